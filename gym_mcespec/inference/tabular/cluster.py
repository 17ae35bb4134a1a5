"""Layouts' models on a Dask cluster.

Each share of the layouts is pinned to a worker, which builds its models once and keeps them. Only monitors
and scores travel. If a worker dies, another builds that share anew.

A run holds a lease, which is a task that the scheduler forgets when the client goes. Workers watch it, so they stop
and drop the models even if the client is killed.
"""

import asyncio
import contextlib
import copy
import functools
import threading
import time
import uuid
from collections.abc import Sequence
from typing import Any

from gym_mcespec.base.deadline import Deadline, OutOfTime
from gym_mcespec.base.errors import McespecError, import_extra
from gym_mcespec.base.interrupts import checkpoint, held
from gym_mcespec.base.progress import Status
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.tabular.layouts import Layout, Letters, Recipe, build_layouts

_SHARES_PER_THREAD = 2
_POLL_SECONDS, _LEASE_SECONDS = 0.25, 1.0
_WAIT_SECONDS, _CLOSING_SECONDS = 30, 3
_ATTEMPTS = 5
# On a worker: the models of each (run, share), and each run's clock, which is stopped when the run is over.
_KEPT: dict[tuple[str, int], list[Layout]] = {}
_CLOCKS: dict[str, Deadline] = {}
_LOCK = threading.RLock()


def _clock(run: str, worker: Any) -> Deadline:
    with _LOCK:
        if run not in _CLOCKS:
            _CLOCKS[run] = Deadline()
            worker.loop.add_callback(_watch_lease, run, worker)
        return _CLOCKS[run]


async def _watch_lease(run: str, worker: Any) -> None:
    """The stopped clock outlives the run a little, for tasks that were already on their way."""
    try:
        with contextlib.suppress(OSError, RuntimeError):  # the scheduler is gone, or the worker is closing
            while (await worker.scheduler.get_task_status(keys=[run]))[run]:
                await asyncio.sleep(_LEASE_SECONDS)
        _forget(run, worker)
        await asyncio.sleep(_LEASE_SECONDS)
    finally:
        with _LOCK:
            _forget(run, worker)
            del _CLOCKS[run]


def _forget(run: str, dask_worker: Any) -> None:
    with _LOCK:
        _clock(run, dask_worker).stop()
        for key in [key for key in _KEPT if key[0] == run]:
            del _KEPT[key]


def _run(
    key: tuple[str, int], recipe: Any, places: list[int], letters: Letters | None, method: str, args: tuple[Any, ...]
) -> Any:
    """This worker's address and the results of some of a share; None if it lacks the share and was sent no recipe."""
    from distributed import get_worker

    worker, results = get_worker(), []
    clock = _clock(key[0], worker)
    try:
        if (models := _KEPT.get(key)) is None:
            if recipe is None:
                return None
            models = list(build_layouts(recipe[0], recipe[1], clock))
            with _LOCK:
                clock.check()
                _KEPT[key] = models
        for place in places:
            clock.check()
            if letters:
                models[place].use_letters(letters)
            results.append(getattr(models[place], method)(*args))
        return worker.address, results
    except OutOfTime:
        return None
    except McespecError as error:
        return error  # raised, it would be logged as a crash


class ClusterPool:
    def __init__(self, problem: Problem, recipe: Recipe, address: str) -> None:
        self._recipe = recipe
        self._dask = import_extra("distributed", "dask")
        self._problem, self._address, self._run = problem, address, f"mcespec-lease-{uuid.uuid4().hex}"
        self._deadline = problem.deadline
        try:
            self._client = self._dask.Client(address, set_as_default=False, timeout=10)
        except (OSError, ValueError) as error:
            raise McespecError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        try:
            count = min(len(problem.groups), _SHARES_PER_THREAD * sum(self._workers().values()))
            self._lease = self._client.submit(int, key=self._run)
        except BaseException:
            self._client.close()
            raise
        self._shares = [list(range(i, len(problem.groups), count)) for i in range(count)]
        self._homes: dict[int, str] = {}
        self._letters: Letters | None = None
        self._unbuilt = set(range(count))
        self._layouts = list(range(len(problem.groups)))

    def part(self, layouts: Sequence[int]) -> "ClusterPool":
        part = copy.copy(self)  # it shares what is known of the workers
        part._layouts = [self._layouts[i] for i in layouts]
        return part

    def _workers(self) -> dict[str, int]:
        try:
            end = time.monotonic() + _WAIT_SECONDS
            while not (threads := self._client.nthreads()):
                if time.monotonic() > end:
                    raise TimeoutError(f"none came in {_WAIT_SECONDS} s")
                checkpoint()
                time.sleep(_POLL_SECONDS)
            return threads
        except (OSError, RuntimeError) as error:
            raise McespecError(f"the Dask cluster at {self._address} has no workers, or is gone: {error}") from error

    def use_letters(self, letters: Letters) -> None:
        self._letters = letters

    def _submit(self, share: int, places: list[int], method: str, args: tuple[Any, ...]) -> Any:
        recipe = None
        if share in self._unbuilt:
            workers, taken = self._workers(), list(self._homes.values())
            if self._homes.get(share) not in workers:
                self._homes[share] = min(workers, key=lambda worker: taken.count(worker) / workers[worker])
            recipe = (self._recipe, [self._problem.groups[i] for i in self._shares[share]])
        task = functools.partial(_run, (self._run, share), recipe, places, self._letters, method, args)
        # A strict pin would hang if the worker died. Elsewhere the task finds no models, and says so.
        return self._client.submit(
            task, key=f"mcespec-{uuid.uuid4().hex}", workers=[self._homes[share]], allow_other_workers=True
        )

    def call(self, method: str, *args: Any) -> list[Any]:
        results: dict[int, Any] = {}
        places: dict[int, list[int]] = {}
        for layout in self._layouts:
            places.setdefault(layout % len(self._shares), []).append(layout // len(self._shares))
        waiting = list(places)
        progress = None if self._homes else self._problem.progress  # the first call builds the models
        for _ in range(_ATTEMPTS):
            futures = {share: self._submit(share, places[share], method, args) for share in waiting}
            waiting = []
            for share, future in futures.items():
                if (answer := self._fetch(future)) is None:
                    waiting.append(share)
                else:
                    self._homes[share] = answer[0]
                    results.update(zip((self._shares[share][place] for place in places[share]), answer[1]))
                    if progress:
                        progress(Status("layouts explored", len(results), len(self._layouts)))
            self._unbuilt -= futures.keys()
            self._unbuilt |= set(waiting)
            if not waiting:
                return [results[i] for i in self._layouts]
        raise McespecError(f"Dask workers died {_ATTEMPTS} times on the same layouts. They may need more memory")

    def _fetch(self, future: Any) -> tuple[str, list[Any]] | None:
        while True:
            self._deadline.check()
            try:
                answer = future.result(timeout=_POLL_SECONDS)
                break
            except TimeoutError:
                self._workers()  # raises if none is left
            except self._dask.KilledWorker:
                return None
            except Exception as error:
                raise McespecError(f"the Dask cluster failed: {error!r}. Workers need the same gym-mcespec") from error
        if isinstance(answer, McespecError):
            raise answer
        return answer

    def close(self) -> None:
        with held():
            with contextlib.suppress(OSError, RuntimeError):
                self._client.run(_forget, self._run, on_error="ignore", callback_timeout=_CLOSING_SECONDS)
            with contextlib.suppress(TimeoutError):
                self._client.close(timeout=_CLOSING_SECONDS)
