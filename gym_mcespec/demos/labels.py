# SHIM: demos.labels -> demos.annotations
from gym_mcespec.demos.annotations import ERROR_PROBABILITY, Annotations
from gym_mcespec.demos.trajectory import Trajectory

Labels = Annotations
SLIP = ERROR_PROBABILITY


def is_demonstration(demo: Trajectory) -> bool:
    return demo.is_demonstration
