"""Where layouts' models live: in this process, spread over threads."""

import copy
import functools
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, Protocol

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.progress import Status
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular.layouts import Layout, Letters, Recipe, build_layouts

_WORTH_THREADS = 5_000  # nodes
_POLL_SECONDS = 0.05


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
        self._whole: ThreadPool | None = None  # a part uses the whole's threads
        try:
            clock = self._deadline.branch()
            for model in build_layouts(recipe, groups, clock, count, functools.partial(self._spread, clock)):
                self._models.append(model)
                if problem.progress:
                    problem.progress(Status("layouts explored", len(self._models), len(groups)))
        except BaseException:
            self.close()
            raise
        if not workers and sum(model.work for model in self._models) <= _WORTH_THREADS:
            self.close()
        self._share_out()

    def _spread(self, clock: Deadline, work: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
        """As `map`. The work must check the clock, which is stopped on a failure so that no thread runs on."""
        threads, calls = (self._whole or self)._threads, list(zip(*arguments))
        if not threads or len(calls) < 2:
            return [work(*call) for call in calls]
        futures, results = [], []
        try:
            futures += [threads.submit(work, *call) for call in calls]
            for future in futures:
                clock.check()
                while not future.done() and wait([future], _POLL_SECONDS).not_done:
                    clock.check()
                results.append(future.result())
        except BaseException:
            clock.stop()
            wait(futures)
            raise
        return results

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
        clock = self._deadline.branch()

        def run(share: list[int]) -> list[Any]:
            results = []
            for i in share:
                clock.check()
                if self._letters:  # a part of this pool may have given it others
                    self._models[i].use_letters(self._letters)
                results.append(getattr(self._models[i], method)(*args))
            return results

        done = self._spread(clock, run, self._shares)
        results = {i: result for share, part in zip(self._shares, done) for i, result in zip(share, part)}
        return [results[i] for i in range(len(results))]

    def close(self) -> None:
        if self._threads:
            self._threads.shutdown(wait=False, cancel_futures=True)
            self._threads = None  # later calls still work, in the caller's thread
