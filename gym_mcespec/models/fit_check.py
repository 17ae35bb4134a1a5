"""Whether the best spec fits the episodes, and not merely beats the other candidates.

The model takes whatever a spec does not explain for noise. Noise has a mark: it bumps into things and
doubles back. So steps that the spec does not explain, yet that are tidier than noise, had a purpose that
the spec misses.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import counted
from gym_mcespec.inference.teacher.habits import IDLE, REVISITS, UNDOES, without_past
from gym_mcespec.inference.teacher.scorer import FittedTask, Scorer
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.logic.spec import Spec
from gym_mcespec.results.ranking import FitCheck, Misfit, Ranking
from gym_mcespec.search.space import distinct_atoms, presence_of

_SIGNIFICANCE = 0.02  # of each test; most logs give only one or two a chance to fail
# With many episodes any real teacher differs from the model, so a difference must also be large and common.
_MOST_RATIO, _LEAST_SHARE = 0.5, 0.1
_CLEARLY_SHORTER = 2  # steps; a planner that does not count its turns loses one now and then
_TELLING = 1.0  # nats that a clause adds to an episode
_COMMON = 0.5  # of the layouts
_LISTED = 5
_COMPLAINTS = {
    "way": "the player passes up a shorter way",
    "after": "the player goes on after the spec holds",
    "unfinished": "the player stops before the spec holds",
    "whole": "the player heads somewhere",
}


class Stretch(NamedTuple):
    """A part of an episode, beside what noise would do there."""

    part: str  # "way" to success, "after" it, "unfinished", or the "whole" of an episode judged at its end
    episode: int
    steps: slice  # among those of all episodes
    doubles_back: bool  # it chose to return to a state that it had been in
    expected: float  # the chance that noise would have


def is_too_seldom(count: int, chances: Sequence[float], significance: float) -> bool:
    """Whether so few of some independent events, with these chances, are unlikely."""
    distribution = np.ones(1)
    for chance in chances:
        distribution = np.convolve(distribution, [1 - chance, chance])[: count + 1]
    return bool(distribution.sum() < significance)


def _noise(habit: np.ndarray, situations: np.ndarray) -> np.ndarray:
    """Odds by [step, action]. A purpose that the spec misses has sharpened the habit, so its moves are evened out."""
    odds, moves = habit[without_past(situations)], (situations >= 0) & (situations & IDLE == 0)
    flatter = np.sqrt(odds) * moves
    flatter *= (odds * moves).sum(1, keepdims=True) / flatter.sum(1, keepdims=True).clip(1e-300)
    return np.where(moves, flatter, odds)


def _stretches(scorer: Scorer, fit: FittedTask) -> Iterator[Stretch]:
    """Noise is the fitted habit without its memory, among actions as good or bad as the one taken."""
    steps, reading = scorer.engine.steps, fit.reading
    time, situations = fit.costs.time, scorer.fitter.situations
    taken, longest = (np.arange(len(time)), steps.actions), np.diff(steps.firsts).max()
    is_alike = ((time < 0.5) == (time[taken] < 0.5)[:, None]) & (situations >= 0)
    odds = _noise(fit.teacher.steering.odds, situations) * is_alike
    returns = situations & (IDLE | REVISITS | UNDOES) > 0
    for episode, demo in enumerate(scorer.engine.problem.demos):
        first, end, won = *steps.firsts[episode : episode + 2], reading.won[0, episode]
        if won > 0:
            parts = {"way": slice(first, first + won), "after": slice(first + won, end)}
        elif won == 0:
            parts = {"whole": slice(first, end)}
        elif demo.ended or demo.cut_off or end - first == longest or 0 < reading.decided[0, episode] < end - first:
            continue  # an accident or a timeout, which any teacher may have
        else:
            parts = {"unfinished": slice(first, end)}
        for part, span in parts.items():
            # To go back is no noise where that is the only best thing to do, as after a slip.
            chances = (odds[span] * returns[span]).sum(1) / odds[span].sum(1)
            is_free = (chances < 1) | (time[taken][span] >= 0.5)
            if span.stop > span.start:
                doubles_back = bool((returns[taken][span] & is_free).any())
                yield Stretch(part, episode, span, doubles_back, 1 - float((1 - chances[is_free]).prod()))


def _seen_shortcut(scorer: Scorer, fit: FittedTask, stretch: Stretch) -> str | None:
    """A teacher that has not yet seen the shorter way is exploring."""
    time, actions = fit.costs.time[stretch.steps], scorer.engine.steps.actions[stretch.steps]
    wasted = time[np.arange(len(time)), actions][::-1].cumsum()[::-1]
    if not (is_wasteful := wasted > _CLEARLY_SHORTER - 0.5).any():
        return None
    step, demo = int(np.flatnonzero(is_wasteful)[-1]), scorer.engine.problem.demos[stretch.episode]
    if (states := scorer.best_way(fit.task, stretch.episode, step)) is None:
        return None
    so_far, way = ([demo.circuit.unpack(state) for state in own] for own in (demo.states[: step + 1], states))
    if len(time) - step - len(way) < _CLEARLY_SHORTER or not demo.world.kind.has_seen(demo.layout, so_far, way):
        return None
    return f"from step {step + 1} it takes {len(time) - step} steps where {len(way)} could do"


def _too_tidy(scorer: Scorer, fit: FittedTask, stretches: Sequence[Stretch]) -> dict[int, str]:
    """The episodes in which these stretches of one kind are too tidy for noise, each with its reason."""
    count, chances = sum(own.doubles_back for own in stretches), [own.expected for own in stretches]
    if count > _MOST_RATIO * sum(chances) or not is_too_seldom(count, chances, _SIGNIFICANCE):
        return {}
    reasons: dict[int, str | None] = {}
    for stretch in (own for own in stretches if not own.doubles_back):
        if stretch.part == "way":
            reasons[stretch.episode] = _seen_shortcut(scorer, fit, stretch)
        elif (length := stretch.steps.stop - stretch.steps.start) > 1:
            more = "further " if stretch.part == "after" else ""
            reasons[stretch.episode] = f"{counted(length, f'{more}step')} without doubling back"
    found = {i: reason for i, reason in reasons.items() if reason}
    return found if len(found) >= _LEAST_SHARE * len(scorer.engine.problem.demos) else {}


def _untried_atoms(ranking: Ranking, alphabet: Alphabet) -> list[str]:
    """Search has already weighed those that it was allowed, and what few layouts have is clutter."""
    names = (*ranking.searched_atoms, *ranking.best.spec.atoms)
    tried = {tuple(name in letter for letter in alphabet) for name in names}
    presence = presence_of(ranking.problem.demos, distinct_atoms(alphabet))
    common = [name for name, share in presence.items() if share > _COMMON]
    return [name for name in common if tuple(name in letter for letter in alphabet) not in tried]


def _telling_atoms(ranking: Ranking, scorer: Scorer, fit: FittedTask) -> Iterator[tuple[str, bool, list[int]]]:
    """The atoms that the teacher seeks (True) or avoids, with the episodes that show it."""
    untried, guides = _untried_atoms(ranking, scorer.engine.alphabet), [fit.teacher, *scorer.fitter.guesses()]
    for name, seeks in itertools.product(untried, (False, True)):
        clause = scorer.task(Spec(f"F {name}" if seeks else f"G !{name}"))
        for task in (tuple(first.product(second, np.logical_and) for first, second in zip(fit.task, clause)), clause):
            if 2 * scorer.read([task]).verdicts.sum() < ranking.episodes:
                continue
            if scorer.screen(task, scorer.costs(task), guides) < fit.steps_score + _TELLING:
                continue
            rival = scorer.fit(task)
            theirs, ours = (scorer.account(own.costs, own.teacher).gains for own in (rival, fit))
            gains = [steps.sum() for steps in scorer.by_episode(theirs - ours)]
            episodes = [episode for episode, gain in enumerate(gains) if gain > _TELLING]
            is_significant = rival.score - max(fit.score, 0.0) > np.log(2 * len(untried) / _SIGNIFICANCE)
            if is_significant and len(episodes) >= _LEAST_SHARE * len(gains):
                yield name, seeks, episodes
                break


def check_fit(ranking: Ranking, scorer: Scorer) -> FitCheck | None:
    """None if every episode was an accident or a timeout."""
    demos, settings = ranking.problem.demos, ranking.problem.settings
    ranking.problem.deadline.check()
    fit = scorer.fit(scorer.task(ranking.best.spec))
    if not (stretches := list(_stretches(scorer, fit))):
        return None
    # The paper's options can say that episodes are cut off at any point.
    may_stop = settings.horizon != "episode" or settings.end_prob > 0
    complaints, reasons, telling = [], dict[int, str](), []
    for part, complaint in _COMPLAINTS.items():
        own = [stretch for stretch in stretches if stretch.part == part and not (part == "unfinished" and may_stop)]
        if found := _too_tidy(scorer, fit, own):
            complaints.append(f"in {len(found)} of {len(demos)} {complaint}, too directly to be chance")
            reasons = found | reasons
    for name, seeks, episodes in itertools.islice(_telling_atoms(ranking, scorer, fit), _LISTED):
        telling.append(name)
        complaints.append(f"the player {'seeks' if seeks else 'avoids'} {name}")
        reasons = dict.fromkeys(episodes, f"it {'heads for' if seeks else 'keeps clear of'} {name}") | reasons
    if not complaints:
        after = sum(own.steps.stop - own.steps.start for own in stretches if own.part == "after")
        return FitCheck(share_after=after / len(fit.costs.time))
    misfits = tuple(Misfit(i + 1, demos[i].where, reasons[i]) for i in sorted(reasons))
    sentences = (
        f"The best spec does not fit the episodes: {'; '.join(complaints)}.",
        f"What to try: {'; '.join(_advice(ranking, telling))}.",
    )
    return FitCheck(misfits, sentences)


def _advice(ranking: Ranking, atoms: Sequence[str]) -> list[str]:
    advice = []
    if names := ", ".join(atoms):
        advice.append(f"add {names} to --atoms" if ranking.searched_atoms else f"a spec that speaks of {names}")
    if len({demo.plain_mission for demo in ranking.problem.demos}) > 1 and not ranking.best.spec.forms:
        advice.append("--by mission")
    if not ranking.complete:
        advice.append("a search that runs to its end")
    elif not atoms:
        advice.append("an atom of your own for what the player seeks or avoids (register_atom)")
        advice.append("--pattern or --search dfa" if ranking.searched_atoms else "a search, without --spec")
    return advice
