"""Keeping Stable-Baselines3 and torch from changing the caller's global state."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np

from gym_mcespec.base.errors import import_extra


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """The networks are so small that more threads only wait for each other."""
    torch = import_extra("torch", "train")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextlib.contextmanager
def own_generators() -> Iterator[None]:
    """Models seed the global generators and draw from them. Afterwards those are as they were."""
    torch, states = import_extra("torch", "train"), (random.getstate(), np.random.get_state())
    devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    try:
        with torch.random.fork_rng(devices=devices), one_torch_thread():
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])


def seed_generators(rng: np.random.Generator) -> None:
    import_extra("stable_baselines3.common.utils", "train").set_random_seed(int(rng.integers(1 << 31)))
