"""Choosing what to ask for next, from the log and the layouts alone."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.teaching.hypotheses import Hypotheses, Layout, explore
from gym_mcespec.teaching.information import expected_information
from gym_mcespec.teaching.questions import Draft, best_draft
from gym_mcespec.worlds.world import World

_SEEDS = 100
_WORK = 1_500_000  # states times specs, for all the seeds of one choice
_FIXED_COST = 200  # of a layout, in states
_USUAL_STATES = 8  # a spec whose monitor has more counts as several
_QUESTION_LAYOUTS = 3


class Choice(NamedTuple):
    seeds: list[int]  # the most telling first
    information: float  # expected of the first, in nats
    question: Draft | None
    untested: list[str]  # atoms that other layouts have, and none in the log


class Chooser:
    def __init__(self, world: World, first_seed: int) -> None:
        self.world, self._first_seed, self.used = world, first_seed, set[int]()
        self._layouts: dict[int, Layout] = {}
        self._atoms: set[str] | None = None

    def unused(self) -> Iterator[int]:
        return (seed for seed in itertools.count(self._first_seed) if seed not in self.used)

    def _layout(self, seed: int, atoms: list[str]) -> Layout:
        if (requested := set(atoms) & self.world.on_request) != self._atoms:
            self._layouts, self._atoms = {}, requested
        if seed not in self._layouts:
            self._layouts[seed] = explore(self.world, seed, sorted(requested))
        return self._layouts[seed]

    def choose(self, hypotheses: Hypotheses, may_ask: bool) -> Choice:
        rated, work, untested = [], 0, set[str]()
        for seed in itertools.islice(self.unused(), _SEEDS):
            try:
                layout = self._layout(seed, hypotheses.atoms)
            except TooLargeError:
                break
            weighted = hypotheses.over(layout)
            rated.append((expected_information(layout, weighted), layout, weighted))
            untested.update(hypotheses.untested(layout.letters))
            specs = sum(math.ceil(len(monitor) / _USUAL_STATES) for monitor in weighted.monitors)
            if (work := work + max(len(layout.label), _FIXED_COST) * specs) > _WORK:
                break
        rated.sort(key=lambda entry: -entry[0])
        drafts = [best_draft(*entry[1:]) for entry in rated[:_QUESTION_LAYOUTS] if may_ask]
        question = max(drafts, key=lambda draft: draft.information, default=None)
        return Choice([entry[1].seed for entry in rated], rated[0][0] if rated else 0.0, question, sorted(untested))
