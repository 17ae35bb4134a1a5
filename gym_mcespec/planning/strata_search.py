"""A plan in a world too large to list: breadth first, going on from only one state of each stratum.

Every step of the plan is real. It may not be shortest, since a state that was passed over may have had a shorter way.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import as_words, too_large
from gym_mcespec.circuits.simulate import NO_CONTROLS, add_keys, index_states, simulate
from gym_mcespec.circuits.strata import Strata, StratumKeys
from gym_mcespec.logic.automaton import letter_of
from gym_mcespec.logic.spec import Spec, automaton_of

Plan = list[tuple[int, int]]  # each state on the way, with the action to take there
_FINER = 8  # times the buckets, after a search that found nothing
_TRIES = 3


class _Outcome(NamedTuple):
    plan: Plan | None
    poses: int = 0  # how many a search that failed reached, in each of the monitor's states


def _search(circuit: Circuit, spec: Spec, q: int, strata: Strata, actions: list[int], max_states: int) -> _Outcome:
    """Chance takes its likeliest outcome."""
    monitor, latches, keys_of = automaton_of(spec), circuit.n_latches, StratumKeys(strata, circuit.n_latches)
    alive, coins = monitor.can_accept(), max(circuit.rolls(), key=lambda roll: roll[1])[0]
    bits = circuit.n_action_bits
    controls = as_words([action | coins << bits for action in actions], bits + circuit.n_coins)
    shown = [i for i, name in enumerate(circuit.atoms) if name in spec.atoms]
    labels, step = circuit.labels.select(shown), circuit.step
    subsets = itertools.product(*([(), (circuit.atoms[i],)] for i in reversed(shown)))
    letters = np.array([letter_of(spec.atoms, itertools.chain(*subset)) for subset in subsets])
    outputs = np.concatenate([step.outputs[:latches], np.zeros(-latches % 64, np.int32), step.outputs[latches:][:1]])

    def keyed(states: np.ndarray, qs: np.ndarray) -> np.ndarray:
        return np.column_stack([keys_of(states), qs.astype(np.uint64)])

    states, qs = as_words([circuit.initial], latches), np.array([q])
    keys, count = keyed(states, qs), 1
    table = index_states(keys, count, 16)
    levels: list[tuple[np.ndarray, np.ndarray]] = []  # each one's states, and the rows that gave the next
    pose_mask, poses = ~as_words([strata.arrangement], latches), list[np.ndarray]()
    while len(states):
        poses.append(np.column_stack([states & pose_mask, qs.astype(np.uint64)]))
        rows = simulate(step.ands, outputs, latches, step.n_inputs, states, controls)
        after = np.ascontiguousarray(rows[:, :-1])
        masks = simulate(labels.ands, labels.outputs, latches, latches, after, NO_CONTROLS).sum(1).astype(np.int64)
        qs, valid = monitor.table[np.repeat(qs, len(actions)), letters[masks]], rows[:, -1] > 0
        if len(won := np.flatnonzero(valid & monitor.accepting[qs])):
            return _Outcome(_way_back([*levels, (states, won[:1])], actions))
        going_on = np.flatnonzero(valid & alive[qs] & (after[:, -1] >> np.uint64((latches - 1) % 64) == 0))
        if (most := count + len(going_on)) > len(keys):
            keys = np.resize(keys, (2 * most, keys.shape[1]))
            table = index_states(keys, count, 1 << (4 * most).bit_length())
        fresh = going_on[add_keys(table, keys, count, keyed(after[going_on], qs[going_on]))]
        levels.append((states, fresh))
        states, qs, count = after[fresh], qs[fresh], count + len(fresh)
        if count > max_states:
            raise too_large(f"the states within {len(levels)} steps are", max_states)
    rows = np.concatenate(poses)
    return _Outcome(None, len(np.unique(rows.view(f"V{rows[0].nbytes}"))))


def _way_back(levels: list[tuple[np.ndarray, np.ndarray]], actions: list[int]) -> Plan:
    plan, place = [], 0
    for states, rows in reversed(levels):
        place, column = divmod(int(rows[place]), len(actions))
        plan.append((int.from_bytes(states[place].tobytes(), "little"), actions[column]))
    return plan[::-1]


def find_plan(
    circuit: Circuit, spec: Spec, q: int, strata: Strata, rng: np.random.Generator, max_states: int
) -> Plan | None:
    """From the circuit's initial state and the monitor's state q; None if ever finer strata show no way."""
    reached = 0
    for attempt in range(_TRIES):
        actions = rng.permutation(circuit.n_actions).tolist()  # so that ties fall differently each time
        plan, poses = _search(circuit, spec, q, replace(strata, buckets=_FINER**attempt), actions, max_states)
        if plan or poses <= reached:  # finer strata led nowhere new, so merging is not what bars the way
            return plan
        reached = poses
    return None
