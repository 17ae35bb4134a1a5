"""Priors that users choose or supply."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, one_of
from gym_mcespec.logic.spec import Spec, formula_of

Prior = str | Callable[[Spec], float] | None


def checked_prior(prior: Callable[[Spec], float]) -> Callable[[Spec], float]:
    def log_weight(spec: Spec) -> float:
        value = prior(spec)
        if not isinstance(value, int | float | np.number) or not value < math.inf:
            raise McespecError(f"the prior must give a log weight below infinity, not {brief(value)} for {spec}")
        return float(value)

    return log_weight


def given_log_priors(specs: Sequence[Spec], prior: Prior) -> np.ndarray:
    """Normalised over the candidates. By "size", each operator, atom or DFA state halves a spec's weight."""
    if callable(prior):
        weights = np.array([checked_prior(prior)(spec) for spec in specs])
        if weights.max() == -math.inf:
            raise McespecError("the prior rules out every candidate")
    else:
        one_of("prior", prior or "uniform", ("uniform", "size"))
        formulas = [formula_of(spec) for spec in specs]
        sizes = [formula.size() if formula else 2 * spec.n_states for spec, formula in zip(specs, formulas)]
        weights = -math.log(2) * np.array(sizes) if prior == "size" else np.zeros(len(specs))
    return weights - np.logaddexp.reduce(weights)
