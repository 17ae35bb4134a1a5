"""What a result says of the threshold atoms that were proposed."""

import math
from typing import Any

from gym_mcespec.inference.thresholds.atoms import ProposedAtom
from gym_mcespec.inference.thresholds.proposal import Proposal
from gym_mcespec.logic.signals import Distance, Terminated
from gym_mcespec.logic.spec import Spec

_RANGE_DIGITS = 2  # of a range's width, to which its ends are shown


def threshold_facts(proposal: Proposal | None, best: Spec) -> dict[str, Any]:
    """Return the entries of `Result.model` that are about proposed atoms. There are none if none were sought."""
    if proposal is None:
        return {}
    return {
        "proposed_atoms": [atom.name for atom in proposal.atoms],
        "ranges": {atom.name: list(atom.allowed) for atom in _used(proposal, best) if atom.allowed},
        "ending_rule": [atom.name for atom in proposal.ending_rule],
    }


def threshold_notes(proposal: Proposal | None, best: Spec) -> list[str]:
    """Give the range of each threshold of the best spec, and the rule for the env's endings if the spec needs it."""
    if proposal is None:
        return []
    rule = [atom.name for atom in proposal.ending_rule]
    notes = []
    if rule and not {str(Terminated()), *rule}.isdisjoint(best.atoms):
        notes.append(f"In all rollouts, the env ended an episode just when {' or '.join(rule)}.")

    used = _used(proposal, best)
    ranges = [f"{_format_range(*atom.allowed)} in {atom.name}" for atom in used if atom.allowed]
    if ranges:
        note = f"The logs allow any number from {'; from '.join(ranges)}."
        if any(atom.name not in rule for atom in used):
            note += " They show how well the player does, and not what the task tolerates."
        notes.append(note)
    if any(_is_a_zone(atom) for atom in used):
        notes.append(
            "A zone is fitted to the side on which the player meets it, so its centre and far side are guesses."
        )
    return notes


def _used(proposal: Proposal, spec: Spec) -> list[ProposedAtom]:
    return [atom for atom in proposal.atoms if atom.name in spec.atoms]


def _is_a_zone(atom: ProposedAtom) -> bool:
    signal = atom.threshold.signal
    return isinstance(signal, Distance) and isinstance(signal.target, tuple)


def _format_range(low: float, high: float) -> str:
    """Print both ends with as many digits as it takes to tell them apart."""
    decimals = _RANGE_DIGITS - 1 - math.floor(math.log10(high - low))
    return f"{round(low, decimals) + 0.0:.12g} to {round(high, decimals) + 0.0:.12g}"
