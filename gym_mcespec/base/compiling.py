"""Numba's `njit`, cached where that is possible."""

from collections.abc import Callable
from typing import Any

import numba

from gym_mcespec.base.errors import warn


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def compile_lazily(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder for the cache can be written
            warn("compiled code cannot be cached, so each run compiles anew. Set NUMBA_CACHE_DIR to a writable folder")
            return numba.njit(**options)(function)

    return compile_lazily
