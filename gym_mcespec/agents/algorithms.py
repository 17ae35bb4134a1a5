"""These are the algorithms of Stable-Baselines3 and sb3-contrib that can be trained or played, by name."""

from collections.abc import Container
from typing import Any

from gym_mcespec.base.errors import import_extra, one_of

CONTINUOUS_ALGORITHMS = ("sac", "td3", "tqc")  # which take only continuous actions
OFF_POLICY_ALGORITHMS = ("dqn", *CONTINUOUS_ALGORITHMS)
TRAINABLE_ALGORITHMS = ("ppo", "a2c", "dqn", "recurrent-ppo", *CONTINUOUS_ALGORITHMS)

# Each algorithm's package and class.
_CLASSES = {
    "ppo": ("stable_baselines3", "PPO"),
    "a2c": ("stable_baselines3", "A2C"),
    "dqn": ("stable_baselines3", "DQN"),
    "recurrent-ppo": ("sb3_contrib", "RecurrentPPO"),
    "maskable-ppo": ("sb3_contrib", "MaskablePPO"),
    "qrdqn": ("sb3_contrib", "QRDQN"),
    "trpo": ("sb3_contrib", "TRPO"),
    "sac": ("stable_baselines3", "SAC"),
    "td3": ("stable_baselines3", "TD3"),  # which plays DDPG's files too
    "tqc": ("sb3_contrib", "TQC"),
}
_ALGORITHMS_BY_POLICY_CLASS = {
    "RecurrentActorCriticPolicy": "recurrent-ppo",
    "MaskableActorCriticPolicy": "maskable-ppo",
    "QRDQNPolicy": "qrdqn",
    "DQNPolicy": "dqn",
    "SACPolicy": "sac",
    "TD3Policy": "td3",
    "TQCPolicy": "tqc",
}


def algorithm_class(name: str) -> Any:
    """Import and return an algorithm's class."""
    one_of("the algorithm", name, tuple(_CLASSES))
    package, class_name = _CLASSES[name]
    return getattr(import_extra(package, "train"), class_name)


def identify_algorithm(policy_class: type, model_attributes: Container[str] = ()) -> str | None:
    """Name the algorithm of a saved model, which its file does not state. Return None if it is unknown.

    PPO, A2C and TRPO share a policy class, so they are told apart by the names of the model's attributes.
    """
    class_names = [cls.__name__ for cls in policy_class.__mro__]
    for name in class_names:
        if name in _ALGORITHMS_BY_POLICY_CLASS:
            return _ALGORITHMS_BY_POLICY_CLASS[name]
    if "ActorCriticPolicy" not in class_names:
        return None
    if "cg_max_steps" in model_attributes:
        return "trpo"
    if "clip_range" in model_attributes:
        return "ppo"
    return "a2c"
