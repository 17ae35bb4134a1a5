"""Choosing what to ask for next, from the log and the layouts alone."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.teaching.config import TeachingConfig
from gym_mcespec.teaching.hypotheses import Belief, Hypotheses
from gym_mcespec.teaching.information import expected_information
from gym_mcespec.teaching.layouts import CandidateLayout, explore_layout
from gym_mcespec.teaching.questions import Draft, best_draft
from gym_mcespec.worlds.world import World


class Choice(NamedTuple):
    """What would tell most about the task.

    Attributes:
        seeds: The seeds in which to ask for an episode, with the most informative first.
        information: What an episode in the first is expected to give, in nats.
        question: The best question, if one may be asked.
        untested_atoms: The atoms that some of those layouts have, and none in the log.
    """

    seeds: list[int]
    information: float
    question: Draft | None
    untested_atoms: list[str]


class _Rating(NamedTuple):
    information: float
    layout: CandidateLayout
    belief: Belief


class Chooser:
    """Rates the layouts of unused seeds, and drafts questions in the best of them.

    Attributes:
        used_seeds: The seeds that have been played, or refused. The caller adds to this.
    """

    def __init__(self, world: World, first_seed: int, config: TeachingConfig) -> None:
        self._world = world
        self._first_seed = first_seed
        self._config = config
        self.used_seeds: set[int] = set()
        self._layouts: dict[int, CandidateLayout] = {}
        self._requested_atoms: set[str] = set()  # Those with which the cached layouts were explored.

    def unused_seeds(self) -> Iterator[int]:
        """Return an endless iterator over the seeds that have not been used, in rising order."""
        return (seed for seed in itertools.count(self._first_seed) if seed not in self.used_seeds)

    def choose(self, hypotheses: Hypotheses, may_ask: bool) -> Choice:
        """Rank the unused seeds. If `may_ask` is set, also draft a question."""
        ratings = self._rate_layouts(hypotheses)
        untested_atoms: set[str] = set()
        for rating in ratings:
            untested_atoms.update(hypotheses.untested_atoms(rating.layout.alphabet))
        question = None
        if may_ask:
            config = self._config.questions
            drafts = [best_draft(rating.layout, rating.belief, config) for rating in ratings[: config.n_layouts]]
            question = max(drafts, key=lambda draft: draft.information, default=None)
        return Choice(
            seeds=[rating.layout.seed for rating in ratings],
            information=ratings[0].information if ratings else 0.0,
            question=question,
            untested_atoms=sorted(untested_atoms),
        )

    def _rate_layouts(self, hypotheses: Hypotheses) -> list[_Rating]:
        """Rate unused seeds until the budget of work is spent, and return the most informative first."""
        config = self._config.layouts
        ratings = []
        work = 0
        for seed in itertools.islice(self.unused_seeds(), config.max_seeds):
            try:
                layout = self._layout_of(seed, hypotheses.atoms)
            except TooLargeError:
                break
            belief = hypotheses.belief_in(layout)
            ratings.append(_Rating(expected_information(layout, belief, config), layout, belief))
            n_specs = sum(math.ceil(len(monitor) / config.monitor_states_per_spec) for monitor in belief.monitors)
            work += max(len(layout.letters), config.min_work_states) * n_specs
            if work > config.max_work:
                break
        return sorted(ratings, key=lambda rating: -rating.information)

    def _layout_of(self, seed: int, atoms: list[str]) -> CandidateLayout:
        """Explore a seed's layout, or take it from the cache if it was explored with the same atoms."""
        requested_atoms = set(self._world.requested(atoms))
        if requested_atoms != self._requested_atoms:
            self._layouts = {}
            self._requested_atoms = requested_atoms
        if seed not in self._layouts:
            self._layouts[seed] = explore_layout(self._world, seed, sorted(requested_atoms), self._config.layouts)
        return self._layouts[seed]
