"""Playing rivals in other processes: on this machine, or on a Dask cluster."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym

from gym_mcespec.base.errors import McespecError, import_extra
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.inference.rivals.playing import Job, play_all
from gym_mcespec.inference.rivals.rival import Rival
from gym_mcespec.worlds.labelling import Labelling, labelled_as, labelling_of

_POLL_SECONDS = 0.01
_CONNECT_SECONDS, _WAIT_SECONDS = 10, 30


class _Batch(NamedTuple):
    """Some jobs, with what another process lacks to make their env."""

    origin: Origin
    env_spec: gym.envs.registration.EnvSpec
    labelling: Labelling
    jobs: Sequence[Job]
    seconds: float


def _play_batch(pickled: bytes) -> list[Rival] | McespecError:
    """Errors are returned, since a pool would report a raised one as a crash of its own."""
    try:
        origin, env_spec, labelling, jobs, seconds = cloudpickle.loads(pickled)
    except ImportError as error:
        return McespecError(f"a worker cannot import the env or its labels: {error}")
    end = time.monotonic() + seconds
    gym.registry.setdefault(env_spec.id, env_spec)
    try:
        with labelled_as(env_spec.id, labelling), origin:
            if not origin.world:
                return McespecError(f"a worker cannot make the env: {origin.obstacle}")
            return play_all(origin, jobs, lambda: time.monotonic() > end)
    except McespecError as error:
        return error


class Workers:
    """A pool whose processes each make an env of their own."""

    def __init__(self, count: int, scheduler: str | None) -> None:
        self._name = f"the Dask cluster at {scheduler}" if scheduler else "a worker process"
        if scheduler is None:
            import loky  # unlike the standard pool, it does not run the user's script again

            pool = loky.ProcessPoolExecutor(count)
            self._count = count
            self._submit: Callable[..., Any] = pool.submit
            self.close: Callable[[], None] = functools.partial(pool.shutdown, kill_workers=True)
            return
        distributed = import_extra("distributed", "dask")
        try:
            client = distributed.Client(scheduler, set_as_default=False, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise McespecError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
        try:
            client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except OSError as error:
            client.close()
            raise McespecError(f"{self._name} has no workers, or is gone: {error}") from error
        self._count = sum(client.nthreads().values())
        self._submit = functools.partial(client.submit, pure=False)
        self.close = client.close

    def play(
        self, origin: Origin, jobs: Sequence[Job], seconds: float, should_stop: Callable[[], bool]
    ) -> list[Rival | None]:
        """Return the rival of each job, or None for one that was not finished in so many seconds."""
        assert origin.world and origin.world.env_id
        env_spec, labelling = gym.spec(origin.world.env_id), labelling_of(origin.world.env.unwrapped)
        shares = [range(first, len(jobs), self._count) for first in range(min(self._count, len(jobs)))]
        batches = [_Batch(origin, env_spec, labelling, [jobs[i] for i in share], seconds) for share in shares]
        try:
            futures = [self._submit(_play_batch, cloudpickle.dumps(batch)) for batch in batches]
        except Exception as error:
            raise McespecError(f"cannot send the env and its labels to {self._name}: {error}") from error
        while not should_stop() and not all(future.done() for future in futures):
            time.sleep(_POLL_SECONDS)
        rivals: list[Rival | None] = [None] * len(jobs)
        for share, future in zip(shares, futures):
            for place, rival in zip(share, self._result(future) if future.done() else ()):
                rivals[place] = rival
        return rivals

    def _result(self, future: Any) -> list[Rival]:
        try:
            result = future.result()
        except Exception as error:
            raise McespecError(f"{self._name} failed: {type(error).__name__}: {error}") from error
        if isinstance(result, McespecError):
            raise result
        return result
