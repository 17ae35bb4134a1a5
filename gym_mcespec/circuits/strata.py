"""Exploring a world too large to list, by keeping one state of each stratum.

A stratum is the states that agree on some essential signals, and on a hash of all the rest. The first state to reach
it stands for it, and later ones are merged into that one. So every kept state can really be reached, as early as the
graph says. With more values of the hash, the graph tends to the exact one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.deadline import NO_DEADLINE, Deadline
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer, as_words
from gym_mcespec.circuits.gates import Netlist
from gym_mcespec.circuits.simulate import NO_CONTROLS, Rolls, index_states, look_up, simulate, stratum_keys

_UNSEEN_CHANCE = 1e-9  # of an episode's own outcome, where the sampled rolls may miss it


class Path(NamedTuple):
    states: Sequence[int]
    actions: Sequence[int]


@dataclass(frozen=True)
class Strata:
    essential: Netlist  # from the latches
    arrangement: int  # a mask of the latches that are not the agent's pose
    buckets: int = 1  # values of the hash
    rolls: int = 64  # with more outcomes of chance than this, so many are drawn
    seed: int = 0
    # The states of these paths are never merged; with `whole_arrangements`, nor any that shares their arrangement.
    paths: Sequence[Path] = ()
    whole_arrangements: bool = False


class StratumKeys:
    """From rows of states to rows that are equal within a stratum."""

    def __init__(self, strata: Strata, latches: int) -> None:
        self._strata, self._arrangement = strata, as_words([strata.arrangement], latches)[0]
        own_mask = strata.arrangement if strata.whole_arrangements else (1 << latches) - 1
        own = sorted({state & own_mask for path in strata.paths for state in path.states})
        self._own_mask, self._own = as_words([own_mask], latches)[0], as_words(own, latches)
        self._own_table = index_states(self._own, len(own), 1 << (2 * len(own) + 1).bit_length())

    def own(self, states: np.ndarray) -> np.ndarray:
        """A number for each state that must not be merged, and -1 for the others."""
        return look_up(self._own_table, self._own, states & self._own_mask)

    def __call__(self, states: np.ndarray) -> np.ndarray:
        strata, net, states = self._strata, self._strata.essential, np.ascontiguousarray(states)
        essential = simulate(net.ands, net.outputs, net.n_inputs, net.n_inputs, states, NO_CONTROLS)
        return stratum_keys(essential, self.own(states), states, self._arrangement, strata.buckets, strata.seed)


class StrataExplorer(Explorer):
    def __init__(
        self,
        circuit: Circuit,
        strata: Strata,
        max_states: int = limits.WORLD_STATES,
        spent: int = 0,
        actions: Sequence[int] | None = None,
        deadline: Deadline = NO_DEADLINE,
    ) -> None:
        self._strata, self._stratum_keys = strata, StratumKeys(strata, circuit.n_latches)
        self._outcomes: dict[tuple[int, int], list[int]] = {}
        for states, taken in strata.paths if circuit.n_rolls > strata.rolls else ():
            for state, action, following in zip(states, taken, states[1:]):
                if following not in self._outcomes.setdefault((state, action), []):
                    self._outcomes[state, action].append(following)
        self._spare = max(map(len, self._outcomes.values()), default=0)
        super().__init__(circuit, max_states, spent, actions, deadline)

    def _choose_rolls(self) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Drawn rolls come with spare ones, in whose place the episodes' own outcomes go."""
        count = self._strata.rolls
        if self.circuit.n_rolls <= count:
            return super()._choose_rolls()
        coins = self.circuit.draw_coins(count, np.random.default_rng(self._strata.seed))
        weights = np.append(np.ones(count), np.full(self._spare, _UNSEEN_CHANCE))
        return coins + coins[:1] * self._spare, weights, np.zeros((len(weights), 0), np.int64)

    def _simulate(self, states: np.ndarray) -> np.ndarray:
        rows = super()._simulate(states)
        if self._spare:
            rolls: Rolls = self._rolls
            by_move = rows.reshape(len(states), rolls.n_simulated, len(rolls.weights), rows.shape[1])
            for i in np.flatnonzero(self._stratum_keys.own(states) >= 0):
                state = int.from_bytes(states[i].tobytes(), "little")
                for column, action in enumerate(self.actions):
                    if own := self._outcomes.get((state, action)):
                        by_move[i, column, -len(own) :, : states.shape[1]] = as_words(own, self.circuit.n_latches)
        return rows

    def _keys_of(self, states: np.ndarray) -> np.ndarray:
        return self._stratum_keys(states)
