"""Standard errors for the scores in a sampled world, from scoring again on ever finer samples."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.analysis.posterior import FittedSpec
from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.demos.verdicts import spec_for
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import RefinementConfig
from gym_mcespec.inference.engine import SearchEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score
from gym_mcespec.models.config import SettlingConfig

_ROUNDING = 1e-9  # nats


class Rescored(NamedTuple):
    """The scores of some specs on a finer sample.

    Attributes:
        scores: The score of each spec.
        work: What that took, in nodes of one forward pass.
        resampled_share: The share of the episodes whose layouts were sampled again.
    """

    scores: list[Score]
    work: int
    resampled_share: float


def work_of(engine: SearchEngine, n_passes: int, config: SettlingConfig) -> int:
    """Count the work of exploring an engine's sample, and of so many passes over it."""
    return config.work_per_state * engine.weight + n_passes * engine.work


def refine_scores(
    fitted_specs: Sequence[FittedSpec],
    problem: Problem,
    engines: EngineChoice,
    rescore: Callable[[Sequence[FittedSpec], EngineChoice], Rescored],
    config: RefinementConfig,
    settling: SettlingConfig,
) -> tuple[list[FittedSpec], bool]:
    """Score specs on finer samples, until the lead is settled and the scores are precise, or that costs too much.

    Returns:
        The specs with their latest scores and standard errors, and whether the best one surely leads. The errors are
        infinite if not even one finer sample could be had.
    """
    assert engines.sampling is not None
    refined = [_with_error(fitted, math.inf, True, settling) for fitted in fitted_specs]
    is_settled = False
    atoms: set[str] = set()
    for fitted in refined:
        for demo in problem.demos:
            atoms.update(spec_for(fitted.spec, demo).atoms)
    scores_by_sample = [[fitted.score.episode_scores for fitted in refined]]

    for level in range(config.first_level, engines.sampling.n_levels):
        try:
            scores, work, resampled_share = rescore(refined, engines.finer(level, atoms))
        except (OutOfTime, TooLargeError):
            break
        except KeyboardInterrupt:
            problem.deadline.interrupt()
            break
        scores_by_sample.append([score.episode_scores for score in scores])
        histories = np.swapaxes(scores_by_sample, 0, 1)  # (n_specs, n_samples, n_episodes)

        is_rough = level < settling.first_reliable_level
        # Episodes that were not sampled again keep all that the coarsest sample hides.
        fine_bias = config.fine_bias + (1 - resampled_share) * config.coarse_bias
        hidden_share = config.coarse_bias if is_rough else fine_bias
        errors = [standard_error(history, resampled_share, hidden_share) for history in histories]
        refined = [
            _with_error(FittedSpec(fitted.found, score), error, is_rough, settling)
            for fitted, score, error in zip(refined, scores, errors)
        ]

        is_settled = _surely_leads(refined, histories, resampled_share, hidden_share, settling)
        is_precise = not is_rough and max(errors) < settling.precise_error
        if is_settled and (is_precise or work > settling.cheap_work):
            break
        if settling.work_growth * work > config.max_work:
            break
    return refined, is_settled


def standard_error(history: np.ndarray, resampled_share: float, hidden_share: float) -> float:
    """Estimate the standard error of a score, or of a difference of scores, from how it changed between samples.

    Args:
        history: Each episode's part of the score on each sample, with shape (n_samples, n_episodes).
        resampled_share: The share of the episodes that were sampled again. Their changes stand for the rest.
        hidden_share: The share of the score by which all the samples may be off in the same way.

    Returns:
        The error in nats.
    """
    # Two samples may agree by luck, so the error only falls after two small changes in a row.
    last_two_changes = np.diff(history[-3:], axis=0)
    recent_error = max(_size_of_change(change) for change in last_two_changes) / resampled_share
    unrefined_error = _size_of_change(history[-1] - history[0]) * (1 - resampled_share) / resampled_share
    hidden_error = hidden_share * np.abs(history[-1]).sum()
    return math.hypot(max(recent_error, unrefined_error), hidden_error)


def _size_of_change(changes: np.ndarray) -> float:
    """Combine the drift of the episodes' scores between two samples, which may go on, with their scatter."""
    return math.hypot(changes.sum(), np.linalg.norm(changes))


def _surely_leads(
    fitted_specs: Sequence[FittedSpec],
    histories: np.ndarray,
    resampled_share: float,
    hidden_share: float,
    settling: SettlingConfig,
) -> bool:
    """Return whether the best spec leads each other one by enough standard errors of their difference.

    The specs share their samples, so a difference is often surer than either score.
    """
    best = max(range(len(fitted_specs)), key=lambda index: fitted_specs[index].log_joint)
    for fitted, history in zip(fitted_specs, histories):
        lead = fitted_specs[best].log_joint - fitted.log_joint
        error = standard_error(histories[best] - history, resampled_share, hidden_share)
        is_clear = lead + _ROUNDING >= settling.lead_in_errors * error
        if not is_clear:
            return False
    return True


def _with_error(fitted: FittedSpec, error: float, is_rough: bool, settling: SettlingConfig) -> FittedSpec:
    is_zero_by_definition = not fitted.is_task and fitted.score.total == 0 and error < math.inf
    error = 0.0 if is_zero_by_definition else max(error, settling.min_error)
    return fitted._replace(score=fitted.score._replace(standard_error=error, is_rough=is_rough))
