"""The priors that users choose by name or supply as a function."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, one_of
from gym_mcespec.logic.spec import Spec, formula_of

PriorFunction = Callable[[Spec], float]  # It returns a spec's unnormalised log prior.
Prior = str | PriorFunction | None


def checked_prior(prior: PriorFunction) -> PriorFunction:
    """Wrap a user's prior, so that a value which is no log weight raises an error that names the spec."""

    def log_weight(spec: Spec) -> float:
        value = prior(spec)
        is_number = isinstance(value, int | float | np.number)
        if not is_number or not value < math.inf:  # This also refuses NaN.
            raise McespecError(f"the prior must give a log weight below infinity, not {brief(value)} for {spec}")
        return float(value)

    return log_weight


def given_log_priors(specs: Sequence[Spec], prior: Prior) -> np.ndarray:
    """Return the log priors of specs that the user gave, normalised over them.

    Under the prior "size", each operator or atom halves a formula's weight, and each state quarters a DFA's.
    """
    if callable(prior):
        log_weight = checked_prior(prior)
        log_weights = np.array([log_weight(spec) for spec in specs])
        if log_weights.max() == -math.inf:
            raise McespecError("the prior rules out every candidate")
    elif prior == "size":
        log_weights = -math.log(2) * np.array([_size_of(spec) for spec in specs])
    else:
        one_of("prior", prior or "uniform", ("uniform", "size"))
        log_weights = np.zeros(len(specs))
    return log_weights - np.logaddexp.reduce(log_weights)


def _size_of(spec: Spec) -> int:
    formula = formula_of(spec)
    if formula is None:
        return 2 * spec.n_states
    return formula.size()
