"""The specs that are still possible, in a form that any new layout can read."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.names import roles_in
from gym_mcespec.circuits.explore import Explorer, Graph
from gym_mcespec.demos.verdicts import Traces, has_form
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.spec import Spec
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.search.space import distinct_atoms
from gym_mcespec.worlds.making import reset
from gym_mcespec.worlds.requests import LiveEpisode
from gym_mcespec.worlds.world import World

_MOST, _NEGLIGIBLE = 120, 1e-4
_UNTESTED = 0.07  # about the prior odds of one more `G !a`
_MOST_ATOMS = 8  # that are guessed at, for an empty log or as untested constraints
_ENOUGH_STATES = 10_000


class Layout(NamedTuple):
    """A seed's, as far as it was explored."""

    seed: int
    episode: LiveEpisode
    explorer: Explorer
    graph: Graph
    label: np.ndarray
    letters: list[frozenset[str]]
    form: str


class Weighted(NamedTuple):
    """Monitors over a layout's letters, the likeliest first."""

    monitors: list[Automaton]
    weights: np.ndarray


def explore(world: World, seed: int, atoms: Sequence[str]) -> Layout:
    """The env is left at the start."""
    reset(world.env, seed)
    world.start()
    sentence = world.relations().sentence
    of_roles = itertools.chain(*world.relations().of_roles().values()) if not atoms else ()
    episode = LiveEpisode(world, [n for n in (*atoms, *of_roles) if max(roles_in(n), default=-1) < len(sentence.roles)])
    explorer = Explorer(episode.circuit(), 50 * _ENOUGH_STATES)
    explorer.deepen(enough=_ENOUGH_STATES)
    return Layout(seed, episode, explorer, explorer.graph(), *explorer.labels(), sentence.form)


_spec: Callable[[str], Spec] = functools.cache(Spec)


class Hypotheses:
    """Made from a ranking alone, so it knows nothing that the log does not say. With none, it guesses simple tasks."""

    def __init__(self, ranking: Ranking | None) -> None:
        self._ranking = ranking
        self.atoms = sorted({*ranking.searched_atoms, *ranking.best.spec.atoms}) if ranking else []
        if ranking:
            weighted = sorted(ranking.beliefs.weighted, key=lambda task: -task[1])
            tasks = [task for task in weighted if len(task[0]) > 1]
            self._tasks = [task for task in tasks[:_MOST] if task[1] > _NEGLIGIBLE * tasks[0][1]]
            # Whoever teaches has a task, so `true` never leads. But it must still be ruled out.
            most = sum(weight for _, weight in self._tasks)
            self._tasks += [(m, min(w, most)) for m, w in weighted if most and len(m) == 1 and m.accepting[0]]
            self._known = frozenset().union(*ranking.beliefs.alphabet, *Traces(ranking.problem.demos).alphabet)

    def untested(self, letters: Alphabet) -> list[str]:
        """The atoms of a layout that none of the log's has, so that no search could weigh them."""
        new = [name for name in distinct_atoms(letters) if self._ranking and name not in self._known]
        return [] if any(map(roles_in, self.atoms)) else new[:_MOST_ATOMS]  # where missions vary, those are clutter

    def over(self, layout: Layout) -> Weighted:
        letters, ranking = layout.letters, self._ranking
        if ranking is None or not (self._tasks or ranking.by_form):
            return _guesses(letters)
        if self._tasks:
            columns = np.array([self._nearest(ranking.beliefs.alphabet, letter) for letter in letters])
            tasks = [(monitor.reading(columns), weight) for monitor, weight in self._tasks]
        else:
            known = [row for row in ranking.specs if has_form(row.spec, layout.form)]
            tasks = [
                (monitor_of(row.spec.for_form(layout.form), letters), row.posterior + _NEGLIGIBLE) for row in known
            ]
        for name in self.untested(letters) if tasks else ():
            avoiding = tasks[0][0].product(monitor_of(_spec(f"G !{name}"), letters), np.logical_and)
            tasks.append((avoiding, _UNTESTED * tasks[0][1]))
        return _weighted(tasks) if tasks else _guesses(letters)

    def _nearest(self, alphabet: Alphabet, letter: frozenset[str]) -> int:
        """The known letter that is most like a new one in the atoms that specs speak of."""
        return min(range(len(alphabet)), key=lambda i: len((alphabet[i] ^ letter).intersection(self.atoms)))


def _guesses(letters: Alphabet) -> Weighted:
    atoms = distinct_atoms(letters)[:_MOST_ATOMS]
    texts = [(f"F {a}", 1.0) for a in atoms]
    texts += [(f"F {a} & G !{b}", 1 / len(atoms)) for a, b in itertools.permutations(atoms, 2)]
    return _weighted([(monitor_of(_spec(text), letters), weight) for text, weight in texts or [("true", 1.0)]])


def _weighted(tasks: Sequence[tuple[Automaton, float]]) -> Weighted:
    weights = np.array([weight for _, weight in tasks])
    return Weighted([monitor for monitor, _ in tasks], weights / weights.sum())
