"""What differs between the supported releases of Gymnasium and MiniGrid."""

import gymnasium as gym
from minigrid import wrappers

HAS_MOVE_WRAPPER = hasattr(wrappers, "MoveActionWrapper")
NO_MOVE_WRAPPER = "MoveActionWrapper came with MiniGrid 3.3"


def installed_id(name: str) -> str:
    """An env's id with the version number that this installation gives it."""
    return f"{name}-v{gym.envs.registration.find_highest_version(None, name)}"


TAXI = installed_id("Taxi")
