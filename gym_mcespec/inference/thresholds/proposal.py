"""The few threshold atoms that a search gets, of the many that there could be."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.inference.thresholds.atoms import PricedSignal, ProposedAtom
from gym_mcespec.inference.thresholds.catalogue import list_signals
from gym_mcespec.inference.thresholds.config import ThresholdConfig
from gym_mcespec.inference.thresholds.contrast import Contrast, Finding, Mode
from gym_mcespec.inference.thresholds.endings import find_ending_rule, find_own_ending, seeks_ending
from gym_mcespec.inference.thresholds.rates import find_rates
from gym_mcespec.inference.thresholds.survey import Survey
from gym_mcespec.inference.thresholds.zones import Detours, ZoneFinder, choose_position
from gym_mcespec.logic.signals import Terminated, Threshold


class Proposal(NamedTuple):
    """The proposed atoms.

    Attributes:
        atoms: All of them.
        waypoints: The names of those that shortcuts should steer for.
        ending_rule: Atoms of which one holds just where the env ended a rollout, if there are such.
    """

    atoms: tuple[ProposedAtom, ...] = ()
    waypoints: tuple[str, ...] = ()
    ending_rule: tuple[ProposedAtom, ...] = ()

    @property
    def thresholds(self) -> list[Threshold]:
        """The atoms alone."""
        return [atom.threshold for atom in self.atoms]

    @property
    def costs(self) -> dict[str, float]:
        """The nats that the prior charges for each atom, by name."""
        return {atom.name: atom.cost for atom in self.atoms}


def propose_atoms(
    survey: Survey, controlled: Sequence[int], config: ThresholdConfig, rng: np.random.Generator, deadline: Deadline
) -> Proposal:
    """Propose atoms for the env's endings, for the episodes' aim, and for their detours.

    Args:
        survey: The episodes and their blind rivals.
        controlled: The columns of the observation that the actions steer, without their velocities.
        config: The tunable numbers.
        rng: The source of the search for zones.
        deadline: The clock.

    Returns:
        The atoms. Whether they make a task, and which, is left to the search.
    """
    rates = find_rates(survey, config.rate_correlation)
    contrast = Contrast(survey, config, rates)
    signals = list_signals(survey, config.prior)
    position = choose_position([column for column in controlled if column not in rates], survey.readings.layout)
    zones = None
    if position and any(np.ptp(episode.features[:, position], axis=0).any() for episode in survey.episodes):
        zones = ZoneFinder(survey, position, config, rng)
        signals.append(zones.find_goal(contrast))

    rule = find_ending_rule(survey, signals, config, deadline)
    endings = _ending_atoms(survey, signals, rule, config, deadline)
    findings = contrast.best([PricedSignal(Terminated(), config.ending_cost), *signals], deadline)
    if not findings:
        return Proposal(tuple(endings), ending_rule=rule)

    best = findings[0]
    is_ending = isinstance(best.atom.threshold.signal, Terminated)
    aim = endings[0] if is_ending else best.atom
    close = [found for found in findings[1:] if found.net_gain > best.net_gain - config.alternative_margin]
    others = [found for found in close if not isinstance(found.atom.threshold.signal, Terminated)]
    others = others[: config.alternatives]
    for found in Contrast(survey, config, rates, best.cut).best(signals, deadline)[:1]:
        if found.cut.gain > config.second_clause_factor * found.atom.cost:
            others.append(found)

    detours = Detours()
    if zones is not None and best.cut.mode != Mode.KEEP:
        detours = zones.find_detours(_arrivals(survey, best))
    atoms = _distinct([*endings, aim, *(found.atom for found in others), *detours.visited, *detours.avoided], survey)
    waypoints = tuple(atom.name for atom in (aim, *detours.visited))
    return Proposal(atoms, waypoints, rule)


def _ending_atoms(
    survey: Survey,
    signals: Sequence[PricedSignal],
    rule: Sequence[ProposedAtom],
    config: ThresholdConfig,
    deadline: Deadline,
) -> list[ProposedAtom]:
    """Return the atom that marks the env's endings, and then any that marks the episodes' own kind of ending.

    A rule only replaces `terminated` where the ending is sought. The env may have endings that no rollout met, and a
    spec that avoids only the known ones would allow those.
    """
    if not survey.terminated.any():
        return []
    if len(rule) == 1 and seeks_ending(survey):
        return [rule[0]._replace(cost=config.ending_cost)]
    atoms = [ProposedAtom(Threshold.flag(Terminated()), config.ending_cost)]
    own_ending = find_own_ending(survey, signals, config, deadline)
    if own_ending is not None:
        atoms.append(own_ending._replace(cost=config.ending_cost))
    return atoms


def _arrivals(survey: Survey, aim: Finding) -> list[int | None]:
    """Return the step at which the aim last comes to hold in each episode, if it does."""
    arrivals: list[int | None] = []
    for holds in survey.by_episode(aim.atom.threshold.holds(survey.readings)):
        steps = np.flatnonzero(holds[1:] & ~holds[:-1]) + 1
        arrivals.append(int(steps[-1]) if len(steps) else None)
    return arrivals


def _distinct(atoms: Iterable[ProposedAtom], survey: Survey) -> tuple[ProposedAtom, ...]:
    """Of the atoms that agree in every state of the survey, keep the first. The rollouts' own come before all."""
    letters = [letter for rollout in survey.rollouts for letter in rollout.trace()]
    known_names = frozenset().union(*set(letters))
    seen = set()
    for name in known_names:
        holds = np.array([name in letter for letter in letters])
        seen.update([holds.tobytes(), (~holds).tobytes()])

    distinct = []
    for atom in atoms:
        truth = atom.threshold.holds(survey.readings).tobytes()
        if truth not in seen and atom.name not in known_names:
            seen.add(truth)
            distinct.append(atom)
    return tuple(distinct)
