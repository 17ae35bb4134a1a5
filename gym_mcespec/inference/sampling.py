"""Which layouts are sampled, and how finely. docs/method.md describes the approximation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.circuits.strata import Path, StrataExplorer
from gym_mcespec.inference.config import SamplingConfig
from gym_mcespec.inference.problem import LayoutGroup
from gym_mcespec.worlds.outlines import strata_for


@dataclass(frozen=True)
class Sampling:
    """One way to sample the large layouts of a problem, by merging states that look alike.

    Attributes:
        exact_states: A layout with more states than this is sampled.
        atoms: States that differ in these atoms are never merged.
        level: The index in `config.levels` of the sample's fineness.
        seed: The seed of the sample.
        whole_arrangements: Whether to set `SampleLevel.whole_arrangements` at every level.
        config: The levels.
    """

    exact_states: int
    atoms: frozenset[str] = frozenset()
    level: int = 0
    seed: int = 0
    whole_arrangements: bool = False
    config: SamplingConfig = SamplingConfig()  # noqa: RUF009

    @property
    def n_levels(self) -> int:
        """The number of levels to which a sample can be refined."""
        return len(self.config.levels)

    def explore(
        self,
        group: LayoutGroup,
        depth: int,
        actions: Sequence[int] | None,
        max_states: int,
        spent: int,
        deadline: Deadline,
    ) -> Explorer | None:
        """Explore a layout to a depth: exactly if it is small enough, and otherwise by sampling.

        The last four arguments are those of `Explorer`. The result is None for a kind of world that cannot be sampled.
        """
        if group.outline is None:
            return None

        if self.exact_states:
            try:
                explorer = Explorer(group.circuit, min(self.exact_states, max_states - spent), 0, actions, deadline)
                explorer.deepen(depth)
            except TooLargeError:
                pass
            else:
                explorer.max_states = max_states
                return explorer

        level = self.config.levels[self.level]
        visited = [state for states in group.states for state in states]
        strata = replace(
            strata_for(group.circuit, group.outline, visited, self.atoms, fine=self.level > 0),
            paths=[Path(states, taken) for states, taken in zip(group.states, group.actions)],
            seed=self.seed * len(self.config.levels) + self.level,
            whole_arrangements=level.whole_arrangements or self.whole_arrangements,
            buckets=level.buckets,
            max_outcomes=level.max_outcomes,
        )
        explorer = StrataExplorer(group.circuit, strata, max_states, spent, actions, deadline)
        explorer.deepen(depth)
        return explorer
