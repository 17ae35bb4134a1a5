"""The test for steps that are too direct to be noise.

The model with habits takes whatever a spec does not explain for noise. But noise bumps into things and doubles back.
So steps that the spec does not explain, and that double back far less often than noise, had some other purpose.
"""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import counted
from gym_mcespec.inference.habits.features import IDLE, REVISITS, UNDOES, without_history
from gym_mcespec.inference.habits.scorer import HabitsScorer, TaskFit
from gym_mcespec.results.config import FitCheckConfig

_HALF_A_STEP = 0.5  # time costs are real numbers, so they are compared with whole steps to within this


class Phase(enum.Enum):
    """A part of an episode. Its value says what it means if such parts are too direct."""

    BEFORE_SUCCESS = "the player passes up a shorter way"
    AFTER_SUCCESS = "the player goes on after the spec holds"
    UNFINISHED = "the player stops before the spec holds"
    WHOLE = "the player heads somewhere"  # a whole episode, where the spec holds from the start


class Stretch(NamedTuple):
    """One phase of one episode, and how it compares with noise.

    Attributes:
        phase: Which part of the episode it is.
        episode: The episode's index.
        steps: Its steps, among those of all the episodes.
        doubles_back: Whether the demonstrator ever chose to return to a state that it had been in.
        noise_probability: The probability that noise would have done so.
    """

    phase: Phase
    episode: int
    steps: slice
    doubles_back: bool
    noise_probability: float

    @property
    def n_steps(self) -> int:
        return self.steps.stop - self.steps.start


def is_too_seldom(count: int, probabilities: Sequence[float], significance: float) -> bool:
    """Return whether it is unlikely that no more than `count` of some independent events happen.

    This is the lower tail of the Poisson binomial distribution with these probabilities.
    """
    distribution = np.ones(1)
    for probability in probabilities:
        distribution = np.convolve(distribution, [1 - probability, probability])[: count + 1]
    return bool(distribution.sum() < significance)


def find_stretches(scorer: HabitsScorer, fit: TaskFit, config: FitCheckConfig) -> list[Stretch]:
    """Split the episodes into phases, and compare each with noise. Accidents and timeouts are left out.

    Noise is the fitted habit without its memory, among the actions that are as good or as bad as the one taken.
    """
    situations = scorer.fitter.situations  # (n_steps, n_actions), and negative for an invalid action
    time_costs = fit.costs.time  # (n_steps, n_actions)
    taken = (np.arange(len(time_costs)), scorer.engine.steps.actions)

    is_optimal = time_costs < _HALF_A_STEP
    took_optimal = is_optimal[taken]
    is_comparable = (is_optimal == took_optimal[:, None]) & (situations >= 0)
    noise_odds = _noise_odds(fit.demonstrator.habit_odds, situations) * is_comparable
    goes_back = (situations & (IDLE | REVISITS | UNDOES)) > 0
    went_back = goes_back[taken]

    stretches = []
    for phase, episode, steps in _phases(scorer, fit, went_back, config):
        probabilities = (noise_odds[steps] * goes_back[steps]).sum(axis=1) / noise_odds[steps].sum(axis=1)
        # To go back is no noise where that is the only best thing to do, as after a slip.
        had_choice = (probabilities < 1) | ~took_optimal[steps]
        doubles_back = bool((went_back[steps] & had_choice).any())
        noise_probability = 1 - float((1 - probabilities[had_choice]).prod())
        stretches.append(Stretch(phase, episode, steps, doubles_back, noise_probability))
    return stretches


def _without_final_wait(steps: slice, went_back: np.ndarray, min_waiting_steps: int) -> slice:
    """Drop a long run of steps at the end that lead nowhere new. A demonstrator that has arrived must still act."""
    onward_steps = np.flatnonzero(~went_back[steps])
    if len(onward_steps) == 0:
        return steps
    arrival = steps.start + int(onward_steps[-1]) + 1
    return slice(steps.start, arrival) if steps.stop - arrival >= min_waiting_steps else steps


def _noise_odds(habit_odds: np.ndarray, situations: np.ndarray) -> np.ndarray:
    """Return the odds of each action at each step under noise, with shape (n_steps, n_actions).

    A purpose that the spec misses will have sharpened the fitted habit. So the odds of the actions that change the
    state are evened out by a square root, which leaves their sum as it was.
    """
    odds = habit_odds[without_history(situations)]
    changes_state = (situations >= 0) & ((situations & IDLE) == 0)
    flattened = np.sqrt(odds) * changes_state
    total_odds = (odds * changes_state).sum(axis=1, keepdims=True)
    flattened *= total_odds / flattened.sum(axis=1, keepdims=True).clip(1e-300)
    return np.where(changes_state, flattened, odds)


def _phases(
    scorer: HabitsScorer, fit: TaskFit, went_back: np.ndarray, config: FitCheckConfig
) -> list[tuple[Phase, int, slice]]:
    """Return each phase that has any steps, with its episode and its steps among those of all the episodes."""
    offsets = scorer.engine.steps.offsets
    max_length = np.diff(offsets).max()
    # Most weak agents get stuck now and then. Waiting only counts as stopping where the spec is the exception.
    mostly_fails = fit.stops.verdicts[0].mean() <= 0.5
    phases = []
    for episode, demo in enumerate(scorer.engine.problem.demos):
        start = offsets[episode]
        end = offsets[episode + 1]
        success_time = fit.stops.success_times[0, episode]
        before_wait = _without_final_wait(slice(start, end), went_back, config.min_waiting_steps)
        if success_time > 0:
            phases.append((Phase.BEFORE_SUCCESS, episode, slice(start, start + success_time)))
            phases.append((Phase.AFTER_SUCCESS, episode, slice(start + success_time, end)))
        elif success_time == 0:
            phases.append((Phase.WHOLE, episode, before_wait))
        else:
            # Any demonstrator may have an accident or run out of time, so those failures show nothing.
            is_accident = demo.terminated or 0 < fit.stops.decision_times[0, episode] < end - start
            is_timeout = demo.truncated or end - start == max_length
            if not is_accident and not is_timeout:
                phases.append((Phase.UNFINISHED, episode, slice(start, end)))
            elif not is_accident and mostly_fails and before_wait.stop < end:
                phases.append((Phase.UNFINISHED, episode, before_wait))
    return [(phase, episode, steps) for phase, episode, steps in phases if steps.stop > steps.start]


def find_too_direct(
    scorer: HabitsScorer, fit: TaskFit, stretches: Sequence[Stretch], config: FitCheckConfig
) -> dict[int, str]:
    """Test stretches of one phase. If they are too direct for noise, return the episodes that show it, with reasons."""
    n_doubling_back = sum(stretch.doubles_back for stretch in stretches)
    probabilities = [stretch.noise_probability for stretch in stretches]
    if n_doubling_back > config.max_backtrack_ratio * sum(probabilities):
        return {}
    if not is_too_seldom(n_doubling_back, probabilities, config.significance):
        return {}

    reasons = {}
    for stretch in stretches:
        if stretch.doubles_back:
            continue
        if stretch.phase is Phase.BEFORE_SUCCESS:
            shortcut = _describe_seen_shortcut(scorer, fit, stretch, config.min_steps_saved)
            if shortcut:
                reasons[stretch.episode] = shortcut
        elif stretch.n_steps > 1:
            noun = "further step" if stretch.phase is Phase.AFTER_SUCCESS else "step"
            reasons[stretch.episode] = f"{counted(stretch.n_steps, noun)} without doubling back"
    if len(reasons) < config.min_episode_share * len(scorer.engine.problem.demos):
        return {}
    return reasons


def _describe_seen_shortcut(scorer: HabitsScorer, fit: TaskFit, stretch: Stretch, min_saved: int) -> str | None:
    """Describe a clearly shorter path to success that the demonstrator had seen and passed up, if there is one.

    A demonstrator that has not yet seen the shorter path is only exploring.
    """
    time_costs = fit.costs.time[stretch.steps]
    actions = scorer.engine.steps.actions[stretch.steps]
    wasted = time_costs[np.arange(len(time_costs)), actions]
    wasted_from_here = wasted[::-1].cumsum()[::-1]
    steps_before_waste = np.flatnonzero(wasted_from_here > min_saved - _HALF_A_STEP)
    if len(steps_before_waste) == 0:
        return None

    step = int(steps_before_waste[-1])
    best_path = scorer.best_path(fit.task, stretch.episode, step)
    if best_path is None:
        return None
    n_steps_taken = len(time_costs) - step
    if n_steps_taken - len(best_path) < min_saved:
        return None

    replay = scorer.engine.problem.demos[stretch.episode].require_replay()
    states_so_far = [replay.circuit.unpack(state) for state in replay.states[: step + 1]]
    shorter_path = [replay.circuit.unpack(state) for state in best_path]
    if not replay.world.observations.has_seen(replay.layout, states_so_far, shorter_path):
        return None
    return f"from step {step + 1} it takes {n_steps_taken} steps where {len(best_path)} could do"
