"""The goals of a spec, and the alternatives in which a colour, a shape or another atom takes the place of one."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from gym_mcespec.auditing.alternatives import Alternative, Kind
from gym_mcespec.auditing.config import AlternativeConfig
from gym_mcespec.auditing.things import Look, read_atom, things_at_start, write_atom
from gym_mcespec.auditing.timelines import arrivals_in, timeline_of
from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.requests import with_atoms
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.formula import Formula, atom, join
from gym_mcespec.logic.spec import Spec, formula_of, from_formula
from gym_mcespec.worlds.minigrid.object_types import HANDLED, PORTABLE


class Goal(NamedTuple):
    """An atom of the spec that most successful episodes bring about.

    Attributes:
        name: The atom.
        formula: The spec's formula.
        arrivals: Each episode that brings it about, with the time at which it first does.
        companions: The other atoms that mostly first come true at that same time.
    """

    name: str
    formula: Formula
    arrivals: list[tuple[Trajectory, int]]
    companions: list[str]

    def replaced_by(
        self, substitute: Formula, kind: Kind, doubt: str, remedy: str, is_confounded: bool = False
    ) -> list[Alternative]:
        """Return the alternative that has a formula in this goal's place, unless that is past a monitor's limits."""

        def replaced(node: Formula) -> Formula:
            if node.op == "atom":
                return substitute if node.name == self.name else node
            return node._replace(args=tuple(replaced(arg) for arg in node.args))

        try:
            spec = from_formula(replaced(self.formula))
        except McespecError:
            return []
        return [Alternative(spec, kind, doubt, remedy, replaced=self.name, is_confounded=is_confounded)]


def goals_of(spec: Spec, episodes: Sequence[Trajectory], config: AlternativeConfig) -> list[Goal]:
    """Return the atoms of a spec that the agent brings about when it succeeds. Only a single formula has any."""
    formula = None if spec.forms else formula_of(spec)
    if formula is None:
        return []
    verdicts = timeline_of(spec, episodes).verdicts
    labelled = with_atoms(episodes, [spec.atoms] * len(episodes))
    successes = [(episode, arrivals_in(episode)) for episode, verdict in zip(labelled, verdicts) if verdict]
    goals = []
    for name in spec.atoms:
        arrivals = []
        coincidences: Counter[str] = Counter()
        for episode, times in successes:
            if name in times:
                arrivals.append((episode, times[name]))
                coincidences.update(other for other, time in times.items() if time == times[name] and other != name)
        if arrivals and len(arrivals) >= config.min_share * len(successes):
            companions = [other for other, count in coincidences.items() if count >= config.min_share * len(arrivals)]
            goals.append(Goal(name, formula, arrivals, sorted(companions)))
    return goals


def other_atoms(goal: Goal) -> list[Alternative]:
    """Return the alternatives in which an atom that goes with the goal takes its place."""
    alternatives = []
    for name in goal.companions:
        doubt = f"{name} comes true when {goal.name} does."
        remedy = f"layouts in which {name} and {goal.name} come apart"
        alternatives += goal.replaced_by(atom(name), "atom", doubt, remedy)
    return alternatives


def other_appearances(goal: Goal) -> list[Alternative]:
    """Return the alternatives of going by an object's colour, by its shape, and by both, whichever the goal is not."""
    verb, wanted = read_atom(goal.name)
    shape = Look(wanted.kind)
    looks = [wanted, *(look for other_verb, look in map(read_atom, goal.companions) if other_verb == verb)]
    usual = next((look for look in looks if look.color and shape.describes(look)), None)
    if not verb or usual is None:
        return []

    alternatives = []
    if verb != "open":  # only doors open, so there the colour alone is no other task
        kinds = _kinds_to_confuse(goal, shape.kind, PORTABLE if verb == "has" else HANDLED)
        anything = join("|", [atom(write_atom(verb, Look(kind, usual.color))) for kind in kinds])
        doubt = f"The agent may go by colour, and take anything {usual.color} for the {shape}."
        remedy = f"layouts with a nearer {usual.color} thing that is no {shape}"
        alternatives += goal.replaced_by(anything, "appearance", doubt, remedy)
    if wanted.color:
        substitute = shape
        doubt = f"The agent may go by shape, and take any {shape} for the {usual.color} one."
    else:
        substitute = usual
        doubt = f"The agent may need the {shape} to be {usual.color}, as it is in these episodes."
    remedy = f"layouts with a nearer {shape} that is not {usual.color}"
    return alternatives + goal.replaced_by(atom(write_atom(verb, substitute)), "appearance", doubt, remedy)


def _kinds_to_confuse(goal: Goal, own_kind: str, possible_kinds: Sequence[str]) -> list[str]:
    """Return the goal's kind of object and the others in its layouts. If there are no others, take any one."""
    present = {look.kind for episode, _ in goal.arrivals for look in things_at_start(episode).values()}
    others = [kind for kind in possible_kinds if kind != own_kind]
    return sorted([own_kind, *([kind for kind in others if kind in present] or others[:1])])
