"""A layout's episodes beside simulations of the fitted teacher."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gym_mcespec.inference.tabular.backup import Explored, follow
from gym_mcespec.inference.tabular.habits.backup import Drive, Solution
from gym_mcespec.inference.tabular.habits.product import LOST, WON, Product
from gym_mcespec.inference.tabular.habits.walks import Start, follow_edges, simulate
from gym_mcespec.inference.tabular.pruning import Monitor
from gym_mcespec.inference.teacher.model import NOT_COMPARED, Comparison, Stretch

_CLEARLY_SHORTER = 2  # steps; a planner that does not count its turns loses one now and then


@dataclass
class Comparer:
    layout: Explored
    monitor: Monitor
    product: Product
    distances: Product  # the same, with the steps to go even if the teacher is cautious
    drive: Drive
    solution: Solution
    atoms: Sequence[str]  # those of the labels' masks
    packed_states: np.ndarray
    limit: int  # the longest episode's length, which may be a time limit
    last_resort: int | None  # a way that needs this action is no shortcut to the teacher

    @cached_property
    def _monitor_states(self) -> np.ndarray:
        return follow(self.layout.labels, self.monitor, self.layout.paths)

    def compare(self, episode: int, edges: np.ndarray, related: float, walks: int) -> Comparison:
        paths, product, horizon = self.layout.paths, self.product, len(self.product.within) - 1
        first, last = paths.firsts[episode], paths.firsts[episode + 1] - 1
        rng = np.random.default_rng([episode, zlib.crc32(edges.tobytes())])
        ended = self.layout.graph.done[paths.states[last]]

        def stretch(part: str, begin: int, end: int, most_steps: int) -> tuple[Stretch | None, int, np.ndarray]:
            """Also the atoms that the episode met there, and those that each simulated walk did."""
            row = int(paths.actions[first + begin - 1]) + 1 if begin else 0
            # After success nothing is left to steer by, and the monitor no longer tells states apart.
            node = int(product.path[first + begin]) if part != "after" else LOST
            start = Start(int(paths.states[first + begin]), node, row, begin)
            draws = rng.random((walks, most_steps + 1))
            doubled, atoms, won = simulate(self.layout, product, self.drive, self.solution, start, related, draws)
            if part == "way" and won.any():
                doubled, atoms = doubled[won], atoms[won]
            real = follow_edges(self.layout, product, start, edges[begin:end])
            # Half a walk either way keeps the estimate from claiming certainty.
            chance = (doubled.sum() + 0.5) / (len(doubled) + 1)
            return (Stretch(part, end - begin, real.doubles_back, chance) if end > begin else None), real.atoms, atoms

        # An episode that the env ended might have gone on, so its simulations may.
        allowed, shortcut, after = min(horizon, self.limit) if ended else len(edges), None, None
        successes = np.flatnonzero(product.path[first : last + 1] == WON)
        if not product.hasty:
            main, met, simulated = stretch("whole", 0, len(edges), allowed)
        elif len(successes):
            time = int(successes[0])
            main, met, simulated = stretch("way", 0, time, horizon if related > 0.5 else time)
            after, shortcut = stretch("after", time, len(edges), len(edges) - time)[0], self._shortcut(first, time)
        elif ended or len(edges) == self.limit or self._broke_spec(first, last):
            return NOT_COMPARED  # an accident or a timeout, which any teacher may have
        else:
            main, met, simulated = stretch("unfinished", 0, len(edges), len(edges))
        bits = {name: np.uint64(1 << i) for i, name in enumerate(self.atoms)}
        return Comparison(
            [part for part in (main, after) if part],
            frozenset(name for name, bit in bits.items() if met & bit),
            {name: (np.count_nonzero(simulated & bit) + 0.5) / (len(simulated) + 1) for name, bit in bits.items()},
            shortcut,
        )

    def _broke_spec(self, first: int, last: int) -> bool:
        undecided = self.monitor.undecided[self._monitor_states[[first, last]]]
        return bool(undecided[0] and not undecided[1])

    def _shortcut(self, first: int, success: int) -> tuple[int, list[int]] | None:
        graph, product = self.layout.graph, self.distances
        wasted = success - np.arange(success) - product.to_go[product.path[first : first + success]]
        if not (wasted >= _CLEARLY_SHORTER).any():
            return None
        step = int(np.flatnonzero(wasted >= _CLEARLY_SHORTER)[-1])
        node, states = product.path[first + step], []
        while node != WON:
            state = product.states[node]
            edges = np.arange(graph.starts[state * graph.n_actions], graph.starts[(state + 1) * graph.n_actions])
            targets = product.targets[product.bases[node] + edges]
            best = product.to_go[targets].argmin()
            if np.searchsorted(graph.starts, edges[best], "right") - 1 - state * graph.n_actions == self.last_resort:
                return None
            node = targets[best]
            states.append(int.from_bytes(self.packed_states[graph.targets[edges[best]]].tobytes(), "little"))
        return step, states
