"""Kernels that simulate a demonstrator with habits on a layout's graph, while it attends throughout."""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.habits.costs import path_loss_of, time_and_risk
from gym_mcespec.inference.habits.engine import UNAVAILABLE, UNCERTAIN, AttentivePolicy
from gym_mcespec.inference.habits.features import situations
from gym_mcespec.inference.habits.hmm import boltzmann_weights
from gym_mcespec.inference.tabular.arrays import LocalMonitor
from gym_mcespec.inference.tabular.path_counts import count_paths
from gym_mcespec.inference.tabular.q_values import node_q_values
from gym_mcespec.inference.tabular.value_iteration import Solver, keep_values, reach_values


class SolvedMonitor(NamedTuple):
    """One monitor in one layout, with the value of every node.

    Attributes:
        graph: The layout's graph.
        state_letters: The letter of each state, shape (states,).
        solver: The layout's solver.
        monitor: The monitor.
        values: The optimal values, shape (monitor states, states).
        holds_at_start: If so, the values are those of keeping the spec. Otherwise they are those of reaching it.
        known_counts: The memory of `count_paths`. It is empty where paths are not counted.
    """

    graph: Graph
    state_letters: np.ndarray
    solver: Solver
    monitor: LocalMonitor
    values: np.ndarray
    holds_at_start: bool
    known_counts: np.ndarray


def solve(graph: Graph, state_letters: np.ndarray, solver: Solver, monitor: LocalMonitor) -> SolvedMonitor:
    """Compute the value of every node."""
    holds_at_start = bool(monitor.accepting[monitor.table[0, state_letters[0]]])
    if holds_at_start:
        values = keep_values(graph, state_letters, solver, monitor)
    else:
        wanted = np.zeros(0, np.int32)  # If no nodes are singled out, all are solved.
        values = reach_values(graph, state_letters, solver, monitor, wanted)
    counts_paths = solver.counts_paths and not holds_at_start
    known_counts = np.zeros(values.size if counts_paths else 0)
    return SolvedMonitor(graph, state_letters, solver, monitor, values, holds_at_start, known_counts)


@njit(nogil=True)
def likely_successors(graph: Graph, states: np.ndarray) -> np.ndarray:
    """Return the rows of `RecordedSteps.successors` for some states, shape (states, actions)."""
    n_actions = graph.n_actions
    successors = np.empty((len(states), n_actions), np.int64)
    for i, state in enumerate(states):
        for action in range(n_actions):
            start = graph.starts[state * n_actions + action]
            end = graph.starts[state * n_actions + action + 1]
            successors[i, action] = UNCERTAIN if start < end else UNAVAILABLE
            for edge in range(start, end):
                if graph.probabilities[edge] > 0.5:
                    successors[i, action] = graph.targets[edge]
    return successors


@njit(nogil=True)
def action_probabilities(
    solved: SolvedMonitor,
    policy: AttentivePolicy,
    q: int,
    state: int,
    previous_state: int,
    previous_action: int,
    last_actions: np.ndarray,
) -> np.ndarray:
    """Return the probability of each action at a node, or zeros if none is on offer, shape (actions,).

    The last three arguments are those of `features.situations`.
    """
    graph, state_letters, solver, monitor, values, holds_at_start, known_counts = solved
    habit_odds, has_pairs, beta_time, beta_risk, beta_risk_attending, beta_paths, noise = policy
    n_actions = graph.n_actions

    q_values = np.zeros(n_actions)
    max_q = 0.0
    if monitor.undecided[q]:
        max_q = node_q_values(graph, state_letters, solver, monitor, values, q, state, q_values)
    path_counts = np.zeros(n_actions)
    if len(known_counts) and not monitor.accepting[q]:
        node = q * len(state_letters) + state
        count_paths(graph, state_letters, solver, monitor.table, values, node, max_q, known_counts, path_counts)
    max_paths = path_counts.max()

    successors = likely_successors(graph, np.full(1, state, np.int32))[0]
    numbers = situations(state, successors, previous_state, previous_action, last_actions, has_pairs)
    weights = np.zeros((2, n_actions))
    wandering = weights[0]
    attending = weights[1]
    wandering_total = 0.0
    attending_total = 0.0
    for action, situation in enumerate(numbers):
        if situation < 0:
            continue
        share = q_values[action] / max_q if max_q > 0 else 1.0
        time, risk = time_and_risk(share, holds_at_start, solver.cost_scale)
        path_loss = path_loss_of(path_counts[action], max_paths)
        wandering[action], attending[action] = boltzmann_weights(
            habit_odds[situation], time, risk, path_loss, beta_time, beta_risk, beta_risk_attending, beta_paths
        )
        wandering_total += wandering[action]
        attending_total += attending[action]

    probabilities = wandering  # It is overwritten, which saves an allocation.
    if attending_total > 0:
        for action in range(n_actions):
            from_noise = noise * wandering[action] / wandering_total
            probabilities[action] = from_noise + (1 - noise) * attending[action] / attending_total
    return probabilities


@njit(nogil=True)
def _sample_transition(graph: Graph, state: int, probabilities: np.ndarray, draw: float) -> tuple[np.int64, np.int64]:
    """Pick an action and its outcome with one uniform draw. Both are -1 if no action has any probability."""
    picked_action = np.int64(-1)
    picked_target = np.int64(-1)
    remaining = draw
    for action in range(graph.n_actions):
        state_action = state * graph.n_actions + action
        for edge in range(graph.starts[state_action], graph.starts[state_action + 1]):
            if remaining >= 0 and probabilities[action] > 0:
                picked_action = np.int64(action)
                picked_target = np.int64(graph.targets[edge])
            remaining -= probabilities[action] * graph.probabilities[edge]
    return picked_action, picked_target


@njit(nogil=True)
def count_successes(solved: SolvedMonitor, policy: AttentivePolicy, draws: np.ndarray) -> int:
    """Simulate an episode for each row of uniform `draws`, shape (episodes, steps), and count those that succeed."""
    state_letters = solved.state_letters
    table, accepting, undecided, _ = solved.monitor
    n_episodes, max_steps = draws.shape
    last_actions = np.full(len(state_letters), -1, np.int64)
    visited = np.empty(max_steps, np.int64)
    n_successes = 0
    for episode in range(n_episodes):
        # With a literal or a narrower integer, Numba would compile `action_probabilities` once more for each.
        state = np.int64(0)
        q = np.int64(table[0, state_letters[0]])
        previous_state = np.int64(-1)
        previous_action = np.int64(-1)
        n_steps = 0
        while n_steps < max_steps and undecided[q]:
            if accepting[q] and not solved.holds_at_start:
                break  # The demonstrator stops at success.
            probabilities = action_probabilities(
                solved, policy, q, state, previous_state, previous_action, last_actions
            )
            action, target = _sample_transition(solved.graph, state, probabilities, draws[episode, n_steps])
            if target < 0:
                break
            visited[n_steps] = state
            n_steps += 1
            last_actions[state] = action
            previous_state = state
            previous_action = action
            state = target
            q = np.int64(table[q, state_letters[target]])

        for step in range(n_steps):
            last_actions[visited[step]] = -1
        if accepting[q]:
            n_successes += 1
    return n_successes
