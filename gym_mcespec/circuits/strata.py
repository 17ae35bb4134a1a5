"""Exploring a world that is too large to list, by keeping one state of each stratum.

A *stratum* is a set of states that agree on some essential signals, and on a hash of their *arrangement*, which is all
of a state but the agent's pose. The first state to reach a stratum stands for it, and later ones are merged into that
one. So every kept state can really be reached, as early as the graph says. With more values of the hash, the graph
tends to the exact one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.deadline import NO_DEADLINE, Deadline
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.circuits.gates import Netlist
from gym_mcespec.circuits.simulate import as_integer, as_words, evaluate_on_states
from gym_mcespec.circuits.state_table import OutcomeTable, index_keys, look_up, stratum_keys

# The weight of a recorded transition that the sampled outcomes may miss. It keeps the episode possible, and is too
# small to change any value.
_RECORDED_OUTCOME_WEIGHT = 1e-9


class Path(NamedTuple):
    """The states of an episode, and the actions between them."""

    states: Sequence[int]
    actions: Sequence[int]


@dataclass(frozen=True)
class Strata:
    """How to divide a circuit's states into strata.

    Attributes:
        essential: Computes from the latches the signals on which the states of a stratum agree.
        arrangement: A mask of the latches that are not the agent's pose.
        buckets: The number of values of the arrangement's hash.
        max_outcomes: If the random variables have more outcomes than this, only so many are drawn.
        seed: The seed of the hash, and of those draws.
        paths: Episodes whose states are *protected*, which means that they are never merged with others.
        whole_arrangements: Whether to protect every state that shares its arrangement with one of those.
    """

    essential: Netlist
    arrangement: int
    buckets: int = 1
    max_outcomes: int = 64
    seed: int = 0
    paths: Sequence[Path] = ()
    whole_arrangements: bool = False


class StratumKeys:
    """A function from states to keys that are equal within a stratum. Both are rows of 64-bit words."""

    def __init__(self, strata: Strata, n_latches: int) -> None:
        self._strata = strata
        self._arrangement = as_words([strata.arrangement], n_latches)[0]

        mask = strata.arrangement if strata.whole_arrangements else (1 << n_latches) - 1
        protected = sorted({state & mask for path in strata.paths for state in path.states})
        self._protected_mask = as_words([mask], n_latches)[0]
        self._protected = as_words(protected, n_latches)
        n_slots = 1 << (2 * len(protected) + 1).bit_length()
        self._protected_table = index_keys(self._protected, len(protected), n_slots)

    def __call__(self, states: np.ndarray) -> np.ndarray:
        strata = self._strata
        states = np.ascontiguousarray(states)
        essentials = evaluate_on_states(strata.essential, states)
        protected_ids = self.protected_ids(states)
        return stratum_keys(essentials, protected_ids, states, self._arrangement, strata.buckets, strata.seed)

    def protected_ids(self, states: np.ndarray) -> np.ndarray:
        """Return an id for each state that must not be merged, and -1 for the others."""
        return look_up(self._protected_table, self._protected, states & self._protected_mask)


class StrataExplorer(Explorer):
    """An explorer that keeps one state of each stratum, and samples the random outcomes if they are many.

    A sample may miss a transition that an episode took. So it ends with some spare outcomes of negligible weight,
    whose results are overwritten with the recorded next states.
    """

    is_exact = False

    def __init__(
        self,
        circuit: Circuit,
        strata: Strata,
        max_states: int = limits.WORLD_STATES,
        spent: int = 0,
        actions: Sequence[int] | None = None,
        deadline: Deadline = NO_DEADLINE,
    ) -> None:
        self._seed = strata.seed
        self._stratum_keys = StratumKeys(strata, circuit.n_latches)
        self._max_outcomes = strata.max_outcomes
        self._samples_outcomes = circuit.n_outcomes > self._max_outcomes
        self._recorded_successors = _successors_in(strata.paths) if self._samples_outcomes else {}
        super().__init__(circuit, max_states, spent, actions, deadline)

    def _choose_outcomes(self) -> tuple[list[int], OutcomeTable]:
        if not self._samples_outcomes:
            return super()._choose_outcomes()
        drawn = self.circuit.draw_coins(self._max_outcomes, np.random.default_rng(self._seed))
        n_spare = max(map(len, self._recorded_successors.values()), default=0)
        coin_settings = drawn + [drawn[0]] * n_spare
        weights = np.append(np.ones(len(drawn)), np.full(n_spare, _RECORDED_OUTCOME_WEIGHT))
        return coin_settings, OutcomeTable(weights, np.zeros((len(weights), 0), np.int64))

    def _simulate(self, states: np.ndarray) -> np.ndarray:
        rows = super()._simulate(states)
        if not self._recorded_successors:
            return rows
        n_words = states.shape[1]
        by_outcome = rows.reshape(len(states), self._n_simulated_actions, len(self._outcomes.weights), rows.shape[1])
        for i in np.flatnonzero(self._stratum_keys.protected_ids(states) >= 0):
            state = as_integer(states[i])
            for column, action in enumerate(self.actions):
                successors = self._recorded_successors.get((state, action))
                if successors:
                    by_outcome[i, column, -len(successors) :, :n_words] = as_words(successors, self.circuit.n_latches)
        return rows

    def _keys_of(self, states: np.ndarray) -> np.ndarray:
        return self._stratum_keys(states)


def _successors_in(paths: Sequence[Path]) -> dict[tuple[int, int], list[int]]:
    """Return the distinct states that follow each pair of a state and an action in these paths."""
    successors: dict[tuple[int, int], list[int]] = {}
    for path in paths:
        for state, action, next_state in zip(path.states, path.actions, path.states[1:]):
            seen = successors.setdefault((state, action), [])
            if next_state not in seen:
                seen.append(next_state)
    return successors
