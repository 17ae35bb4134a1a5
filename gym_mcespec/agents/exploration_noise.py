"""A policy with state-dependent exploration (gSDE) samples by one matrix of noise, which its learner redraws.

`predict` never redraws it, so play must do so as often as training did.
"""

import math
from typing import Any


class ExplorationNoise:
    """Redraws the noise of a Stable-Baselines3 model, or of a bare policy. It does nothing to any other object."""

    def __init__(self, agent: Any) -> None:
        self._policy = agent if hasattr(agent, "reset_noise") else getattr(agent, "policy", None)
        actor = getattr(self._policy, "actor", self._policy)
        self._uses_sde = hasattr(self._policy, "reset_noise") and bool(getattr(actor, "use_sde", False))
        self._rollout_steps = _steps_per_rollout(agent) if self._uses_sde else math.inf
        self._sample_frequency = getattr(agent, "sde_sample_freq", -1)
        self._step = 0

    def start(self) -> None:
        """Begin an episode, which gets new noise so that episodes are independent."""
        self._step = 0

    def before_step(self) -> None:
        """Redraw the noise if training would: at the start of a rollout, and every `sde_sample_freq` steps in it."""
        if not self._uses_sde:
            return
        if self._step >= self._rollout_steps:
            self._step = 0
        is_due = self._sample_frequency > 0 and self._step % self._sample_frequency == 0
        if self._step == 0 or is_due:
            self._policy.reset_noise()  # type: ignore[union-attr]
        self._step += 1


def _steps_per_rollout(agent: Any) -> float:
    """Return the steps that a learner takes between updates. It is infinite for whole episodes, or a bare policy."""
    train_frequency = getattr(agent, "train_freq", None)
    if train_frequency is None:
        return getattr(agent, "n_steps", math.inf)
    if train_frequency.unit.value == "step":
        return train_frequency.frequency
    return math.inf
