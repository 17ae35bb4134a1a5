# SHIM: demos.labelled.rollout -> demos.values and demos.start
from gym_mcespec.demos._shims import Rollout
from gym_mcespec.demos.values import LABEL_KEYS, by_step

__all__ = ["LABEL_KEYS", "Rollout", "by_step"]
