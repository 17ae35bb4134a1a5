"""Whether the best spec fits the episodes, and not merely beats the other candidates.

The model takes whatever a spec does not explain for noise. Noise has a mark: it bumps into things and
doubles back. So steps that the spec does not explain, yet that are tidier than the fitted teacher's,
had a purpose that the spec misses.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import counted, listing
from gym_mcespec.demos.demo import Demo
from gym_mcespec.inference.teacher.model import Comparison
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.search.space import distinct_atoms

_SIGNIFICANCE = 0.02  # of each test; most logs give only one or two a chance to fail
# With many episodes any real teacher differs from the model, so a difference must also be large and common.
_MOST_RATIO, _LEAST_SHARE = 0.5, 0.1
_MOST_ATOM_ODDS_RATIO = 0.25
_LISTED = 5
_COMPLAINTS = {
    "way": "the teacher passes up a shorter way",
    "after": "the teacher goes on after the spec holds",
    "unfinished": "the teacher stops before the spec holds",
    "whole": "the teacher heads somewhere",
}


@dataclass(frozen=True)
class Misfit:
    """An episode that the best spec does not explain. Episodes and steps count from 1."""

    episode: int
    where: str
    reason: str


class FitCheck(NamedTuple):
    misfits: tuple[Misfit, ...] = ()
    sentences: tuple[str, ...] = ()


def is_too_seldom(count: int, chances: Sequence[float], significance: float) -> bool:
    """Whether so few of some independent events, with these chances, are unlikely."""
    distribution = np.ones(1)
    for chance in chances:
        distribution = np.convolve(distribution, [1 - chance, chance])[: count + 1]
    return bool(distribution.sum() < significance)


def _seen_shortcut(demo: Demo, comparison: Comparison) -> str | None:
    """A teacher that has not yet seen the shorter way is exploring."""
    if comparison.shortcut is None:
        return None
    step, states = comparison.shortcut
    so_far, way = ([demo.circuit.unpack(state) for state in own] for own in (demo.states[: step + 1], states))
    if not demo.world.kind.has_seen(demo.layout, so_far, way):
        return None
    return f"from step {step + 1} it takes {comparison.stretches[0].steps - step} steps where {len(states)} could do"


def _tidy_stretches(demos: Sequence[Demo], comparisons: Sequence[Comparison], part: str) -> dict[int, str]:
    """The episodes in which this part is too tidy for noise, each with its reason."""
    own = {i: s for i, comparison in enumerate(comparisons) for s in comparison.stretches if s.part == part}
    count, chances = sum(s.doubles_back for s in own.values()), [s.expected for s in own.values()]
    if count > _MOST_RATIO * sum(chances) or not is_too_seldom(count, chances, _SIGNIFICANCE):
        return {}
    reasons: dict[int, str | None] = {}
    for i, stretch in own.items():
        if stretch.doubles_back:
            continue
        if part == "way":
            reasons[i] = _seen_shortcut(demos[i], comparisons[i])
        elif stretch.steps > 1:
            more = "further " if part == "after" else ""
            reasons[i] = f"{counted(stretch.steps, f'{more}step')} without doubling back"
    found = {i: reason for i, reason in reasons.items() if reason}
    return found if len(found) >= _LEAST_SHARE * len(demos) else {}


def _telling_atoms(comparisons: Sequence[Comparison], atoms: Sequence[str]) -> list[tuple[str, bool, dict[int, str]]]:
    """The atoms that the teacher meets far more (True) or less often than the fitted one, with the episodes."""
    compared = {i: comparison for i, comparison in enumerate(comparisons) if comparison.stretches}
    telling = []
    for name in atoms:
        own = {i: (name in c.atoms, c.atom_chances[name]) for i, c in compared.items() if name in c.atom_chances}
        for seeks in (False, True):
            chances = {i: 1 - chance if seeks else chance for i, (_, chance) in own.items()}
            count = sum(met != seeks for met, _ in own.values())
            expected = sum(chances.values())
            common = expected - count >= _LEAST_SHARE * len(comparisons)
            # Odds, since a ratio of counts would overlook a rare atom that is met in half of the episodes.
            large = count * (len(own) - expected) <= _MOST_ATOM_ODDS_RATIO * expected * (len(own) - count)
            if common and large and is_too_seldom(count, list(chances.values()), _SIGNIFICANCE / len(atoms) / 2):
                odd = sorted((i for i in own if own[i][0] == seeks), key=lambda i: -chances[i])
                reason = f"it {'meets' if seeks else 'keeps clear of'} {name}"
                telling.append((name, seeks, dict.fromkeys(odd[: max(1, round(expected) - count)], reason)))
    return telling


def check_fit(ranking: Ranking) -> FitCheck | None:
    """None if every episode was an accident or a timeout, which leaves nothing to compare."""
    demos, settings, comparisons = ranking.problem.demos, ranking.problem.settings, ranking.compare()
    if not any(comparison.stretches for comparison in comparisons):
        return None
    # The paper's options can say that episodes are cut off at any point.
    may_stop = settings.horizon != "episode" or settings.end_prob > 0
    complaints, reasons = [], dict[int, str]()
    for part, complaint in _COMPLAINTS.items():
        if not (part == "unfinished" and may_stop) and (found := _tidy_stretches(demos, comparisons, part)):
            complaints.append(f"in {len(found)} of {len(demos)} {complaint}, too tidily for noise")
            reasons = found | reasons
    # Search has already weighed the atoms that it was allowed.
    alphabet = ranking.beliefs.alphabet
    tried = [*ranking.searched_atoms, *ranking.best.spec.atoms]
    untried = [a for a in distinct_atoms(alphabet) if not any(_agree(a, other, alphabet) for other in tried)]
    telling = _telling_atoms(comparisons, untried)[:_LISTED]
    for name, seeks, found in telling:
        complaints.append(f"the teacher {'seeks' if seeks else 'avoids'} {name}")
        reasons = found | reasons
    if not complaints:
        return FitCheck()
    misfits = tuple(Misfit(i + 1, demos[i].where, reasons[i]) for i in sorted(reasons))
    examples = listing([f"{misfit.where} ({misfit.reason})" for misfit in misfits], _LISTED, "; ")
    sentences = (
        f"The best spec does not fit the episodes: {'; '.join(complaints)}.",
        f"These do not fit: {examples}.",
        f"What to try: {'; '.join(_advice(ranking, [name for name, _, _ in telling]))}.",
    )
    return FitCheck(misfits, sentences)


def coverage_notes(ranking: Ranking, check: FitCheck | None) -> list[str]:
    """What a verdict on the fit leaves unsaid."""
    if check is None:
        return ["No episode could be compared with the best spec's teacher, so its fit was not checked."]
    comparisons, notes = ranking.compare(), []
    if left_out := sum(comparison.is_too_large for comparison in comparisons):
        notes.append(f"The check of fit left out {counted(left_out, 'episode')} in layouts too large to simulate.")
    after = sum(s.steps for comparison in comparisons for s in comparison.stretches if s.part == "after")
    steps = sum(len(demo.actions) for demo in ranking.problem.demos)
    if not check.misfits and 2 * after > steps:
        notes.append(
            f"{after / steps:.0%} of the steps come after the best spec holds, and show no further purpose. "
            "If the teacher is a half-trained agent, this may be only the part of its task that it has learned."
        )
    return notes


def _agree(first: str, second: str, alphabet: Sequence[frozenset[str]]) -> bool:
    return all((first in letter) == (second in letter) for letter in alphabet)


def _advice(ranking: Ranking, atoms: Sequence[str]) -> list[str]:
    advice = []
    if atoms:
        advice.append(f"{'add to --atoms' if ranking.searched_atoms else 'a spec that speaks of'} {', '.join(atoms)}")
    if len({demo.plain_mission for demo in ranking.problem.demos}) > 1 and not ranking.best.spec.forms:
        advice.append("--by mission")
    if not ranking.complete:
        advice.append("a search that runs to its end")
    elif not atoms:
        advice.append("an atom of your own for what the teacher seeks or avoids (register_atom)")
        advice.append("--pattern or --search dfa" if ranking.searched_atoms else "a search, without --spec")
    return advice
