"""Finding the numbers of an observation that are rates of change, such as velocities."""

import numpy as np

from gym_mcespec.inference.thresholds.catalogue import neighbouring_columns
from gym_mcespec.inference.thresholds.survey import Survey

_MAX_SAMPLES = 3000
_MIN_SCALE = 1e-12


def find_rates(survey: Survey, min_correlation: float) -> set[int]:
    """Return the columns whose size, in blind play, follows the speed of another column or of some neighbours.

    Sizes are compared, and not signed values, so that an angular velocity is found beside a sine and a cosine.
    """
    observations = survey.readings.observations
    spans = zip(survey.firsts[survey.is_restart], survey.lasts[survey.is_restart])
    states = np.concatenate([np.arange(first + 1, last + 1) for first, last in spans])
    if len(states) == 0:
        return set()
    states = states[:: 1 + len(states) // _MAX_SAMPLES]
    changes = observations[states] - observations[states - 1]

    layout = survey.readings.layout
    groups = [range(column, column + 1) for column in range(layout.size)] + list(neighbouring_columns(layout))
    speeds = np.column_stack([np.linalg.norm(changes[:, group], axis=1) for group in groups])
    correlations = _standardise(speeds).T @ _standardise(np.abs(observations[states])) / len(states)
    for row, group in enumerate(groups):
        correlations[row, group] = 0.0
    best = correlations.max(axis=0)

    rates = set()
    for column in np.flatnonzero(best > min_correlation).tolist():
        # A position that drives a velocity, as an angle does under gravity, follows that velocity's change.
        followed = groups[correlations[:, column].argmax()]
        if best[followed].min() <= best[column]:
            rates.add(column)
    return rates


def _standardise(rows: np.ndarray) -> np.ndarray:
    return (rows - rows.mean(axis=0)) / rows.std(axis=0).clip(_MIN_SCALE)
