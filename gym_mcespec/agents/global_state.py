"""Stable-Baselines3 and torch change global state. These context managers give the caller's state back."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np

from gym_mcespec.base.errors import import_extra


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """Run torch on one thread. The networks are so small that more threads would only wait for each other."""
    torch = import_extra("torch", "train")
    n_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(n_threads)


@contextlib.contextmanager
def isolated_generators() -> Iterator[None]:
    """Restore the global random generators of Python, NumPy and torch afterwards, and run torch on one thread."""
    torch = import_extra("torch", "train")
    python_state = random.getstate()
    numpy_state = np.random.get_state()
    devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    try:
        with torch.random.fork_rng(devices=devices), one_torch_thread():
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


def seed_generators(rng: np.random.Generator) -> None:
    """Seed the global generators of Python, NumPy and torch with a number drawn from `rng`."""
    utils = import_extra("stable_baselines3.common.utils", "train")
    utils.set_random_seed(int(rng.integers(1 << 31)))
