"""The few threshold atoms that a search gets, of the many that there could be."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.inference.thresholds.atoms import PricedSignal, ProposedAtom
from gym_mcespec.inference.thresholds.catalogue import list_signals
from gym_mcespec.inference.thresholds.config import ThresholdConfig
from gym_mcespec.inference.thresholds.contrast import Contrast, Finding, Mode
from gym_mcespec.inference.thresholds.endings import explain_endings
from gym_mcespec.inference.thresholds.rates import find_rates
from gym_mcespec.inference.thresholds.survey import Survey
from gym_mcespec.inference.thresholds.zones import Detours, ZoneFinder, choose_position
from gym_mcespec.logic.signals import Signal, Terminated, Threshold


class Proposal(NamedTuple):
    """The proposed atoms.

    Attributes:
        atoms: All of them.
        aim: The name of the one that best sets the episodes apart from their rivals.
        detours: The zones on the way to that aim.
        aimless_cost: The nats that a spec pays for having such a zone without the aim.
        ending_rule: Atoms of which one holds just where the env ended a rollout, if there are such.
        arrival: If the episodes end by arriving somewhere, and blind play in some other way, the formula for that.
    """

    atoms: tuple[ProposedAtom, ...] = ()
    aim: str | None = None
    detours: Detours = Detours()
    aimless_cost: float = 0.0
    ending_rule: tuple[ProposedAtom, ...] = ()
    arrival: str | None = None

    @property
    def thresholds(self) -> list[Threshold]:
        """The atoms alone."""
        return [atom.threshold for atom in self.atoms]

    @property
    def names(self) -> list[str]:
        """Their names in formulas."""
        return [atom.name for atom in self.atoms]

    @property
    def waypoints(self) -> list[str]:
        """The names of those that shortcuts should steer for."""
        return [self.aim, *(atom.name for atom in self.detours.visited)] if self.aim else []

    def cost_of(self, names: Collection[str]) -> float:
        """Return the nats that the prior charges a spec with these atoms.

        A detour was fitted to the way to the aim, so leaving the aim out saves a spec nothing.
        """
        cost = sum(atom.cost for atom in self.atoms if atom.name in names)
        has_detour = any(atom.name in names for atom in (*self.detours.visited, *self.detours.avoided))
        if has_detour and self.aim not in names:
            cost += self.aimless_cost
        return cost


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
    signals = list_signals(survey, rates, config.prior)
    position = choose_position([column for column in controlled if column not in rates], survey)
    zones = ZoneFinder(survey, position, config, rng) if position else None
    goal = zones.find_goal(contrast) if zones else None
    if goal is not None:
        signals.append(goal)

    endings = explain_endings(survey, signals, rates, config, deadline)
    findings = contrast.best([PricedSignal(Terminated(), config.ending_cost), *signals], deadline)
    if zones is not None and goal is not None:
        loose = _loose_signals(findings, goal.signal, zones, config.zones.loose_margin)
        findings = [found for found in findings if found.atom.threshold.signal not in loose]
        signals = [priced for priced in signals if priced.signal not in loose]
    if not findings:
        return Proposal(_distinct(endings.atoms, survey), ending_rule=endings.rule)

    best = findings[0]
    aim = endings.atoms[0] if _is_ending(best) else best.atom
    others = _alternatives(findings, config)
    for found in Contrast(survey, config, rates, best.cut).best(signals, deadline)[:1]:
        if found.cut.gain > config.second_clause_factor * found.atom.cost:
            others.append(found)

    detours = Detours()
    if zones is not None and best.cut.mode != Mode.KEEP:
        detours = zones.find_detours(_arrivals(survey, best))
    atoms = [*endings.atoms, aim, *(found.atom for found in others), *detours.visited, *detours.avoided]
    aimless_cost = aim.cost + config.zones.aimless_cost
    distinct = _distinct(atoms, survey)
    arrival = endings.arrival if set(endings.atoms).issubset(distinct) else None
    return Proposal(distinct, aim.name, detours, aimless_cost, endings.rule, arrival)


def _is_ending(found: Finding) -> bool:
    return isinstance(found.atom.threshold.signal, Terminated)


def _alternatives(findings: Sequence[Finding], config: ThresholdConfig) -> list[Finding]:
    """Return the findings that are nearly as good as the first.

    Where blind play never survives, nothing can be told from survival. The best aim is then offered however far it
    lags, so that the result can list it as untested.
    """
    best = findings[0]
    others = [found for found in findings[1:] if not _is_ending(found)]
    close = [found for found in others if found.net_gain > best.net_gain - config.alternative_margin]
    if not close and _is_ending(best) and best.cut.sign < 0:
        return [found for found in others if found.cut.mode != Mode.KEEP][:1]
    return close[: config.alternatives]


def _loose_signals(findings: Sequence[Finding], goal: Signal, zones: ZoneFinder, margin: float) -> set[Signal]:
    """Return the signals of the loose bounds on the position, if the goal's ball gains about as much as they do.

    Such a bound is cheaper than the ball, but does not say why the episodes all head for one part of it.
    """
    goal_gain = max((found.cut.gain for found in findings if found.atom.threshold.signal == goal), default=-math.inf)
    matched = [found.atom.threshold for found in findings if found.cut.gain < goal_gain + margin]
    return {threshold.signal for threshold in matched if zones.is_loose(threshold)}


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
