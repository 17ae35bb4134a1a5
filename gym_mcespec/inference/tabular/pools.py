"""Where layouts' models live: in this process, spread over threads."""

import copy
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from gym_mcespec.base.progress import Status
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular.layouts import Layout, Letters, Recipe, build_layouts

_WORTH_THREADS = 5_000  # nodes


class Pool(Protocol):
    def use_letters(self, letters: Letters) -> None: ...

    def call(self, method: str, *args: Any) -> list[Any]:
        """Call a method of every layout's model, and return the results in the order of the groups."""

    def part(self, layouts: Sequence[int]) -> "Pool":
        """A pool of some of these same models. Only the whole is ever closed."""

    def close(self) -> None: ...


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThreadPool:
    """The kernels release the GIL, so threads use every core without copying a model."""

    def __init__(self, problem: Problem, recipe: Recipe, workers: int | None) -> None:
        groups, self._deadline = problem.groups, problem.deadline
        self._count = count = min(workers or cores(), len(groups))
        self._threads = ThreadPoolExecutor(count) if count > 1 else None
        self._models: list[Layout] = []
        self._letters: Letters | None = None
        try:
            spread = self._threads.map if self._threads else map
            for model in build_layouts(recipe, groups, self._deadline, count, spread):
                self._models.append(model)
                if problem.progress:
                    problem.progress(Status("layouts explored", len(self._models), len(groups)))
        except BaseException:
            self.close()
            raise
        if not workers and sum(model.work for model in self._models) <= _WORTH_THREADS:
            self.close()
        self._whole: ThreadPool | None = None  # a part uses the whole's threads
        self._share_out()

    def _share_out(self) -> None:
        # A few shares a thread, the largest layouts first, so that all threads finish together.
        order = sorted(range(len(self._models)), key=lambda i: -self._models[i].work)
        self._shares = [share for i in range(4 * self._count) if (share := order[i :: 4 * self._count])]

    def part(self, layouts: Sequence[int]) -> "ThreadPool":
        part = copy.copy(self)
        part._models = [self._models[i] for i in layouts]
        part._whole = self._whole or self
        part._share_out()
        return part

    def use_letters(self, letters: Letters) -> None:
        self._letters = letters

    def call(self, method: str, *args: Any) -> list[Any]:
        def run(share: list[int]) -> list[Any]:
            results = []
            for i in share:
                self._deadline.check()
                if self._letters:  # a part of this pool may have given it others
                    self._models[i].use_letters(self._letters)
                results.append(getattr(self._models[i], method)(*args))
            return results

        threads = (self._whole or self)._threads if len(self._shares) > 1 else None
        done = threads.map(run, self._shares) if threads else map(run, self._shares)
        results = {i: result for share, part in zip(self._shares, done) for i, result in zip(share, part)}
        return [results[i] for i in range(len(results))]

    def close(self) -> None:
        if self._threads:
            self._threads.shutdown(wait=False, cancel_futures=True)
            self._threads = None  # later calls still work, in the caller's thread
