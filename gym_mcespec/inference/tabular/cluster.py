"""A pool of layout models on a Dask cluster.

The layouts are dealt into shards. Each shard is pinned to a worker, which builds its models once and keeps them, so
only monitors and scores travel. If a worker dies, another builds its shards again.

A run holds a lease, which is a task that the scheduler forgets when the client goes. Workers watch the lease, so they
stop and drop their models even if the client is killed.
"""

import asyncio
import contextlib
import copy
import functools
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gym_mcespec.base.deadline import Deadline, OutOfTime
from gym_mcespec.base.errors import McespecError, import_extra
from gym_mcespec.base.progress import Status
from gym_mcespec.inference.problem import LayoutGroup, Problem
from gym_mcespec.inference.tabular.layouts import LayoutBuilder, LayoutModel, LetterColumns, build_layouts
from gym_mcespec.inference.tabular.pools import Answer

_SHARDS_PER_THREAD = 2
_MAX_ATTEMPTS = 5  # at one call, while workers die
_POLL_SECONDS = 0.25  # how often the client checks its clock while it waits
_LEASE_SECONDS = 1.0  # how often a worker checks a lease
_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 30
_CLOSING_SECONDS = 3

# The state of a worker. A run's clock is stopped when the run is over.
_KEPT: dict[tuple[str, int], list[LayoutModel]] = {}  # by run and shard
_CLOCKS: dict[str, Deadline] = {}  # by run
_LOCK = threading.RLock()


class _ShardCall(NamedTuple):
    """A request to call a method on some models of one shard.

    Attributes:
        run: The key of the run's lease.
        shard: The shard's index.
        sources: What the models are built from, or None if the worker should have them already.
        positions: The indices of the wanted models within the shard.
        columns: The alphabet of the monitors.
        method: The method to call.
        args: Its arguments.
    """

    run: str
    shard: int
    sources: tuple[LayoutBuilder, list[LayoutGroup]] | None
    positions: list[int]
    columns: LetterColumns | None
    method: Callable[..., Any]
    args: tuple[Any, ...]


class _ShardReply(NamedTuple):
    """The address of the worker that holds a shard, and the answers of the wanted models."""

    address: str
    answers: list[Any]


def _clock_of(run: str, worker: Any) -> Deadline:
    """Return a run's clock on this worker. The first call starts to watch the run's lease."""
    with _LOCK:
        if run not in _CLOCKS:
            _CLOCKS[run] = Deadline()
            worker.loop.add_callback(_watch_lease, run, worker)
        return _CLOCKS[run]


async def _watch_lease(run: str, worker: Any) -> None:
    """Wait on a worker until a run's lease is gone, and then forget the run."""
    try:
        with contextlib.suppress(OSError, RuntimeError):  # The scheduler is gone, or the worker is closing.
            while (await worker.scheduler.get_task_status(keys=[run]))[run]:
                await asyncio.sleep(_LEASE_SECONDS)
        _forget(run, worker)
        # The stopped clock outlives the run a little, for the tasks that were already on their way.
        await asyncio.sleep(_LEASE_SECONDS)
    finally:
        with _LOCK:
            _forget(run, worker)
            del _CLOCKS[run]


def _forget(run: str, dask_worker: Any) -> None:
    """Stop a run's work on this worker, and drop its models. Dask fills in `dask_worker` by its name."""
    with _LOCK:
        _clock_of(run, dask_worker).stop()
        for key in list(_KEPT):
            if key[0] == run:
                del _KEPT[key]


def _serve(call: _ShardCall) -> _ShardReply | McespecError | None:
    """Answer a call on a worker. The result is None if the worker lacks the shard, or if the run is over."""
    from distributed import get_worker

    worker = get_worker()
    clock = _clock_of(call.run, worker)
    try:
        models = _KEPT.get((call.run, call.shard))
        if models is None:
            if call.sources is None:
                return None
            builder, groups = call.sources
            models = list(build_layouts(builder, groups, clock))
            with _LOCK:
                clock.check()  # A run that has been forgotten meanwhile must not leave models behind.
                _KEPT[call.run, call.shard] = models

        answers = []
        for position in call.positions:
            clock.check()
            if call.columns:
                models[position].use_columns(call.columns)
            answers.append(call.method(models[position], *call.args))
        return _ShardReply(worker.address, answers)
    except OutOfTime:
        return None
    except McespecError as error:
        return error  # If it were raised, Dask would log it as a crash.


class ClusterPool:
    """A `Pool` on the workers of a Dask scheduler. Layout i is in shard `i % n_shards`."""

    def __init__(self, problem: Problem, builder: LayoutBuilder, address: str) -> None:
        self._dask = import_extra("distributed", "dask")
        self._problem = problem
        self._builder = builder
        self._address = address
        self._run = f"mcespec-lease-{uuid.uuid4().hex}"
        try:
            self._client = self._dask.Client(address, set_as_default=False, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise McespecError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        try:
            n_threads = sum(self._threads_by_worker().values())
            self._lease = self._client.submit(int, key=self._run)
        except BaseException:
            self._client.close()
            raise

        self._n_shards = min(len(problem.groups), _SHARDS_PER_THREAD * n_threads)
        self._layouts = list(range(len(problem.groups)))
        self._columns: LetterColumns | None = None
        # Subsets of the pool share these two, so they are only ever changed in place.
        self._worker_of_shard: dict[int, str] = {}
        self._unbuilt_shards = set(range(self._n_shards))

    def use_columns(self, columns: LetterColumns) -> None:
        self._columns = columns

    def subset(self, layouts: Sequence[int]) -> "ClusterPool":
        subset = copy.copy(self)
        subset._layouts = [self._layouts[index] for index in layouts]
        return subset

    def call(self, method: Callable[..., Answer], *args: Any) -> list[Answer]:
        layouts_by_shard: dict[int, list[int]] = {}
        for layout in self._layouts:
            layouts_by_shard.setdefault(layout % self._n_shards, []).append(layout)
        is_first_call = not self._worker_of_shard  # The first call builds the models.
        progress = self._problem.progress if is_first_call else None

        answers: dict[int, Answer] = {}
        pending = list(layouts_by_shard)
        for _ in range(_MAX_ATTEMPTS):
            futures = {shard: self._submit(shard, layouts_by_shard[shard], method, args) for shard in pending}
            pending = []
            for shard, future in futures.items():
                reply = self._wait_for(future)
                if reply is None:
                    self._unbuilt_shards.add(shard)
                    pending.append(shard)
                    continue
                self._worker_of_shard[shard] = reply.address
                self._unbuilt_shards.discard(shard)
                answers.update(zip(layouts_by_shard[shard], reply.answers))
                if progress:
                    progress(Status("layouts explored", len(answers), len(self._layouts)))
            if not pending:
                return [answers[layout] for layout in self._layouts]
        raise McespecError(f"Dask workers died {_MAX_ATTEMPTS} times on the same layouts. They may need more memory")

    def _submit(self, shard: int, layouts: list[int], method: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        """Send a call to the worker of a shard, and return its future."""
        sources = None
        if shard in self._unbuilt_shards:
            self._assign_worker(shard)
            sources = (self._builder, self._problem.groups[shard :: self._n_shards])
        positions = [layout // self._n_shards for layout in layouts]
        call = _ShardCall(self._run, shard, sources, positions, self._columns, method, args)
        # A strict pin would hang if the worker died. On another worker the task finds no models, and says so.
        return self._client.submit(
            functools.partial(_serve, call),
            key=f"mcespec-{uuid.uuid4().hex}",
            workers=[self._worker_of_shard[shard]],
            allow_other_workers=True,
        )

    def _assign_worker(self, shard: int) -> None:
        """Give a shard to the worker with the fewest shards for each thread, unless its own worker is still alive."""
        threads = self._threads_by_worker()
        if self._worker_of_shard.get(shard) in threads:
            return
        assigned = list(self._worker_of_shard.values())
        self._worker_of_shard[shard] = min(threads, key=lambda worker: assigned.count(worker) / threads[worker])

    def _threads_by_worker(self) -> dict[str, int]:
        """Return the number of threads at each worker's address, after waiting for there to be a worker."""
        try:
            end = time.monotonic() + _FIRST_WORKER_SECONDS
            while not (threads := self._client.nthreads()):
                if time.monotonic() > end:
                    raise TimeoutError(f"none came in {_FIRST_WORKER_SECONDS} s")
                time.sleep(_POLL_SECONDS)
            return threads
        except (OSError, RuntimeError) as error:
            raise McespecError(f"the Dask cluster at {self._address} has no workers, or is gone: {error}") from error

    def _wait_for(self, future: Any) -> _ShardReply | None:
        """Wait for the reply to a call. The result is None if the shard must be built again."""
        while True:
            self._problem.deadline.check()
            try:
                reply = future.result(timeout=_POLL_SECONDS)
                break
            except TimeoutError:
                self._threads_by_worker()  # This raises if no worker is left.
            except self._dask.KilledWorker:
                return None
            except Exception as error:
                raise McespecError(f"the Dask cluster failed: {error!r}. Workers need the same gym-mcespec") from error
        if isinstance(reply, McespecError):
            raise reply
        return reply

    def close(self) -> None:
        try:
            with contextlib.suppress(OSError, RuntimeError):
                self._client.run(_forget, self._run, on_error="ignore", callback_timeout=_CLOSING_SECONDS)
        finally:
            with contextlib.suppress(TimeoutError):
                self._client.close(timeout=_CLOSING_SECONDS)
