"""Estimating how much the next episode in a layout would tell about the task.

This is the mutual information between the spec and the demonstrator's path, estimated by Monte Carlo:

    I = E[-log sum_j w_j P(path | spec j) / P(path | spec i)],  with spec i drawn from w, and the path from spec i.

The simulated demonstrator is far simpler and quicker than the fitted one, since it only has to rank layouts. It acts
uniformly at random, conditioned on success, with a path of T steps weighed by `discount ** T`. So, relative to uniform
actions, a path that satisfies a spec has the likelihood `discount ** T / Z`. Here Z(q, s), the *partition function*, is
the expected `discount ** T` of uniform actions from monitor state q and world state s.
"""

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.logic.alphabet import MonitorBatch
from gym_mcespec.teaching.config import LayoutConfig
from gym_mcespec.teaching.hypotheses import Belief
from gym_mcespec.teaching.layouts import CandidateLayout

# Z is solved roughly: until no entry grows by more than this factor, or for at most so many sweeps.
_CONVERGED_RATIO = 1.01
_MAX_SWEEPS = 100
# Log likelihood ratios are capped, so that their exponentials cannot overflow.
_MAX_LOG_RATIO = 50


def expected_information(layout: CandidateLayout, belief: Belief, config: LayoutConfig) -> float:
    """Return the information in nats. A spec that the layout does not allow gives no episode, and so gives none."""
    n_paths = config.n_paths
    # Specs are drawn by systematic sampling, so each has paths in proportion to its weight.
    sources = np.searchsorted(belief.weights.cumsum(), (np.arange(n_paths) + 0.5) / n_paths)
    uniforms = 1 - np.random.default_rng(layout.seed).random((n_paths, config.max_path_steps))
    batch = MonitorBatch.of(belief.monitors)
    log_likelihoods = _draw_and_score_paths(layout.graph, layout.letters, batch, sources, uniforms, config.discount)

    under_source = log_likelihoods[np.arange(n_paths), sources]
    is_drawn = under_source > -np.inf
    log_ratios = log_likelihoods[is_drawn] - under_source[is_drawn, None]
    ratios = np.maximum(np.exp(log_ratios.clip(max=_MAX_LOG_RATIO)), config.min_likelihood_ratio)
    return float(-np.log(ratios @ belief.weights).sum() / n_paths)


@njit(nogil=True)
def _draw_and_score_paths(
    graph: Graph, letters: np.ndarray, batch: MonitorBatch, sources: np.ndarray, uniforms: np.ndarray, discount: float
) -> np.ndarray:
    """Draw paths, and return the log likelihood of each under each monitor, relative to uniform actions.

    Args:
        graph: The layout's transitions.
        letters: The letter of each state, shape (n_states,).
        batch: The monitors.
        sources: The monitor for which each path is drawn, shape (n_paths,).
        uniforms: The random numbers in (0, 1] that draw each step, shape (n_paths, max_steps).
        discount: The weight of each step.

    Returns:
        The log likelihoods, shape (n_paths, n_monitors).
    """
    n_monitors = len(batch.offsets) - 1
    n_paths = len(sources)
    traces = np.full((n_paths, uniforms.shape[1] + 1), -1)  # The letters along each path, padded with -1.
    z_at_start = np.empty(n_monitors)
    for monitor in range(n_monitors):
        table = batch.tables[batch.offsets[monitor] : batch.offsets[monitor + 1]]
        accepting = batch.accepting[batch.offsets[monitor] : batch.offsets[monitor + 1]]
        z = _partition_function(graph, letters, table, accepting, discount)
        z_at_start[monitor] = z[table[0, letters[0]], 0]
        for path in range(n_paths):
            if sources[path] == monitor:
                _draw_trace(graph, letters, table, z, uniforms[path], traces[path])

    log_likelihoods = np.full((n_paths, n_monitors), -np.inf)
    for monitor in range(n_monitors):
        if z_at_start[monitor] == 0:
            continue
        table = batch.tables[batch.offsets[monitor] : batch.offsets[monitor + 1]]
        accepting = batch.accepting[batch.offsets[monitor] : batch.offsets[monitor + 1]]
        for path in range(n_paths):
            n_steps = _steps_to_success(table, accepting, traces[path])
            if n_steps >= 0:
                log_likelihoods[path, monitor] = n_steps * np.log(discount) - np.log(z_at_start[monitor])
    return log_likelihoods


@njit(nogil=True)
def _steps_to_success(table: np.ndarray, accepting: np.ndarray, trace: np.ndarray) -> int:
    """Return the step at which a monitor first accepts a padded trace, or -1 if its demonstrator would not give it.

    A demonstrator takes at least one step, and ends with the spec satisfied. It stops at its first success, unless the
    spec holds from the start.
    """
    q = 0
    first_success = -1
    last_step = -1
    for step in range(len(trace)):
        if trace[step] < 0:
            break
        q = table[q, trace[step]]
        last_step = step
        if first_success < 0 and accepting[q]:
            first_success = step
    if last_step > 0 and accepting[q] and first_success in (0, last_step):
        return first_success
    return -1


@njit(nogil=True)
def _partition_function(
    graph: Graph, letters: np.ndarray, table: np.ndarray, accepting: np.ndarray, discount: float
) -> np.ndarray:
    """Solve Z(q, s) = discount * mean_a E[Z(q', s')], with Z = 1 where q accepts. The shape is (n_q, n_states)."""
    z = np.zeros((len(table), len(letters)))
    for q in range(len(table)):
        z[q, :] = accepting[q]
    # Monitors seldom lead back, so their states are solved in turn, from the last. One more round confirms that.
    for _ in range(_MAX_SWEEPS):
        has_changed = False
        for q in range(len(table) - 1, -1, -1):
            if accepting[q]:
                continue
            for sweep in range(_MAX_SWEEPS):
                is_backwards = sweep % 2 == 0
                if not _sweep(graph, letters, table[q], z, q, discount, is_backwards):
                    break
                has_changed = True
        if not has_changed:
            break
    return z


@njit(nogil=True)
def _sweep(
    graph: Graph, letters: np.ndarray, row: np.ndarray, z: np.ndarray, q: int, discount: float, is_backwards: bool
) -> bool:
    """Update `z[q]` in place, and return whether it grew much. `row` is the monitor's next state for each letter."""
    n_states = len(letters)
    action_weight = discount / graph.n_actions
    has_changed = False
    for i in range(n_states):
        state = n_states - 1 - i if is_backwards else i
        total = 0.0
        for edge in range(graph.starts[state * graph.n_actions], graph.starts[(state + 1) * graph.n_actions]):
            target = graph.targets[edge]
            total += action_weight * graph.probabilities[edge] * z[row[letters[target]], target]
        has_changed |= total > _CONVERGED_RATIO * z[q, state]
        z[q, state] = total
    return has_changed


@njit(nogil=True)
def _draw_trace(
    graph: Graph, letters: np.ndarray, table: np.ndarray, z: np.ndarray, uniforms: np.ndarray, trace: np.ndarray
) -> None:
    """Draw a path until it succeeds or cannot, and write its letters to the start of `trace`."""
    state = 0
    q = table[0, letters[state]]
    trace[0] = letters[state]
    for step in range(len(uniforms)):
        if not 0 < z[q, state] < 1:
            break
        first_edge = graph.starts[state * graph.n_actions]
        n_edges = graph.starts[(state + 1) * graph.n_actions] - first_edge
        cumulative = np.empty(n_edges)
        total = 0.0
        for i in range(n_edges):
            target = graph.targets[first_edge + i]
            total += graph.probabilities[first_edge + i] * z[table[q, letters[target]], target]
            cumulative[i] = total
        drawn = np.searchsorted(cumulative, uniforms[step] * total)
        state = graph.targets[first_edge + drawn]
        q = table[q, letters[state]]
        trace[step + 1] = letters[state]
