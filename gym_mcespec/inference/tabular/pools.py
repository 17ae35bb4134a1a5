"""The interface of a pool of layout models, and the pool that keeps them in this process."""

import copy
import functools
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, Protocol, TypeVar

from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.progress import Status
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular.layouts import LayoutBuilder, LayoutModel, LetterColumns, build_layouts

_MIN_WORK_FOR_THREADS = 5_000  # With fewer nodes than this, handing work to threads costs more than it saves.
_SHARDS_PER_THREAD = 4  # With several each, the threads finish at about the same time.
_POLL_SECONDS = 0.05  # how often the clock is checked while waiting for threads

Answer = TypeVar("Answer")


class Pool(Protocol):
    """Holds the model of each layout of a problem, and calls them in parallel."""

    def use_columns(self, columns: LetterColumns) -> None:
        """Say which alphabet the monitors of later calls are over."""

    def call(self, method: Callable[..., Answer], *args: Any) -> list[Answer]:
        """Call a method on every layout's model, and return the answers in the order of the problem's groups."""

    def subset(self, layouts: Sequence[int]) -> "Pool":
        """Return a pool of some of these same models. Only the whole pool is ever closed."""

    def close(self) -> None:
        """Release the threads or the connection."""


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class ThreadPool:
    """A `Pool` in this process. The kernels release the GIL, so threads use every core without copying a model."""

    def __init__(self, problem: Problem, builder: LayoutBuilder, workers: int | None) -> None:
        self._deadline = problem.deadline
        self._n_threads = min(workers or available_cores(), len(problem.groups))
        self._executor = ThreadPoolExecutor(self._n_threads) if self._n_threads > 1 else None
        self._whole: ThreadPool | None = None  # A subset uses the executor of the pool that it came from.
        self._columns: LetterColumns | None = None
        try:
            self._models = self._build_models(problem, builder)
        except BaseException:
            self.close()
            raise
        if not workers and sum(model.work for model in self._models) <= _MIN_WORK_FOR_THREADS:
            self.close()
        self._shards = self._make_shards()

    def _build_models(self, problem: Problem, builder: LayoutBuilder) -> list[LayoutModel]:
        clock = self._deadline.branch()
        models = []
        for model in build_layouts(
            builder, problem.groups, clock, self._n_threads, functools.partial(self._map, clock)
        ):
            models.append(model)
            if problem.progress:
                problem.progress(Status("layouts explored", len(models), len(problem.groups)))
        return models

    def _make_shards(self) -> list[list[int]]:
        """Deal the models out into shards, the largest first. A thread takes one shard at a time."""
        largest_first = sorted(range(len(self._models)), key=lambda index: -self._models[index].work)
        n_shards = min(_SHARDS_PER_THREAD * self._n_threads, len(self._models))
        return [largest_first[i::n_shards] for i in range(n_shards)]

    def _map(self, clock: Deadline, function: Callable[..., Answer], *iterables: Iterable[Any]) -> list[Answer]:
        """Do as `map` does, in threads.

        The function must check the clock. That is stopped on any failure or interruption, so that no thread runs on.
        """
        executor = (self._whole or self)._executor
        calls = list(zip(*iterables))
        if executor is None or len(calls) < 2:
            return [function(*args) for args in calls]

        futures = []
        answers = []
        try:
            for args in calls:
                futures.append(executor.submit(function, *args))
            for future in futures:
                clock.check()
                while not future.done() and wait([future], _POLL_SECONDS).not_done:
                    clock.check()
                answers.append(future.result())
        except BaseException:
            clock.stop()
            wait(futures)
            raise
        return answers

    def use_columns(self, columns: LetterColumns) -> None:
        self._columns = columns

    def call(self, method: Callable[..., Answer], *args: Any) -> list[Answer]:
        clock = self._deadline.branch()

        def call_shard(shard: list[int]) -> dict[int, Answer]:
            shard_answers = {}
            for index in shard:
                clock.check()
                model = self._models[index]
                if self._columns:  # Another subset of the pool may have given the model other columns.
                    model.use_columns(self._columns)
                shard_answers[index] = method(model, *args)
            return shard_answers

        answers: dict[int, Answer] = {}
        for shard_answers in self._map(clock, call_shard, self._shards):
            answers.update(shard_answers)
        return [answers[index] for index in range(len(self._models))]

    def subset(self, layouts: Sequence[int]) -> "ThreadPool":
        subset = copy.copy(self)
        subset._models = [self._models[index] for index in layouts]
        subset._whole = self._whole or self
        subset._shards = subset._make_shards()
        return subset

    def close(self) -> None:
        """Stop the threads. Later calls still work, in the caller's thread."""
        executor = self._executor
        self._executor = None
        if executor is not None:
            executor.shutdown(wait=False, cancel_futures=True)
