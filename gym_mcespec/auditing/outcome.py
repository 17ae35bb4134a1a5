"""The outcome of an audit, from which its text, its JSON and its report are made."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from gym_mcespec.auditing.edits import Edit
from gym_mcespec.auditing.judging import Judgement, Standing
from gym_mcespec.base.places import place_named


class Outcome(NamedTuple):
    """All that an audit of one log or one agent found.

    Attributes:
        ordinary: The judgement of the log, or of the agent's episodes in layouts that nobody chose.
        chosen: The judgement of its episodes in chosen layouts, if there were any.
        edits: The edit of each episode whose layout had one, by the episode's `source`.
        is_live: Whether an agent was played.
    """

    ordinary: Judgement
    chosen: Judgement | None = None
    edits: Mapping[str, Edit] = MappingProxyType({})
    is_live: bool = False

    @property
    def final(self) -> Judgement:
        """The judgement that gives the verdict. It has each alternative as it stands after the experiment."""
        if self.chosen is None:
            return self.ordinary
        tested = [comparison.alternative.spec for comparison in self.chosen.evidence.comparisons]
        others = [standing for standing in self.ordinary.standings if standing.alternative.spec not in tested]
        return self.chosen._replace(standings=self.chosen.standings + others)

    @property
    def shows_no_task(self) -> bool:
        """Whether nothing explains the episodes. Ordinary ones that mostly satisfy the spec still show some task."""
        final = self.final
        succeeds = self.chosen is None and final.evidence.timeline.verdicts.mean() > 0.5
        has_subset = any(standing.is_about_subset for standing in final.standings)
        return not (final.is_any_task_evident or succeeds or has_subset)

    @property
    def leader(self) -> Standing | None:
        """The alternative that the verdict is about: the agent's task, or else the likeliest that is not ruled out."""
        final = self.final
        better = final.with_status("better")
        if not better:
            return next(iter(final.with_status("open", "subgoal")), None)
        # Reaching a thing and coming back to it score much alike. An agent that has arrived at a cell has nothing to
        # do but linger there. One that keeps returning to a label does so for a reason.
        spec_atoms = set(final.evidence.spec.atoms)
        atoms = set(better[0].alternative.spec.atoms) - spec_atoms
        wanted_kind = "place" if all(map(place_named, atoms)) else "search"
        variants = [standing for standing in better if set(standing.alternative.spec.atoms) - spec_atoms == atoms]
        if any(standing.alternative.kind == "place" for standing in variants):
            return next((standing for standing in variants if standing.alternative.kind == wanted_kind), better[0])
        return better[0]
