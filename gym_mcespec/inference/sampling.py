"""Which layouts are sampled, and how finely. docs/method.md describes the approximation."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.circuits.strata import Path, StrataExplorer
from gym_mcespec.inference.problem import Group
from gym_mcespec.worlds.essentials import strata_for


class Fineness(NamedTuple):
    whole_arrangements: bool
    buckets: int
    rolls: int


LEVELS = (
    Fineness(False, 1, 16),
    Fineness(True, 1, 32),
    Fineness(True, 3, 48),
    Fineness(True, 12, 64),
    Fineness(True, 48, 64),
    Fineness(True, 192, 64),
)


@dataclass(frozen=True)
class Sampling:
    exact_states: int  # a layout with more is sampled
    atoms: frozenset[str] = frozenset()  # those that merging must keep right
    level: int = 0
    seed: int = 0
    whole_arrangements: bool = False  # even at the coarsest level

    def explore(
        self, group: Group, depth: int, actions: Sequence[int] | None, max_states: int, spent: int, deadline: Deadline
    ) -> Explorer | None:
        """An explorer that has reached the depth; None for a kind of world that cannot be sampled."""
        if group.outline is None:
            return None
        if self.exact_states:
            with contextlib.suppress(TooLargeError):
                explorer = Explorer(group.circuit, min(self.exact_states, max_states - spent), 0, actions, deadline)
                explorer.deepen(depth)
                explorer.max_states = max_states
                return explorer
        visited = [state for states in group.states for state in states]
        strata = replace(
            strata_for(group.circuit, group.outline, visited, self.atoms, fine=self.level > 0),
            paths=list(map(Path, group.states, group.actions)),
            seed=self.seed * len(LEVELS) + self.level,
            **LEVELS[self.level]._asdict(),
        )
        strata = replace(strata, whole_arrangements=strata.whole_arrangements or self.whole_arrangements)
        explorer = StrataExplorer(group.circuit, strata, max_states, spent, actions, deadline)
        explorer.deepen(depth)
        return explorer
