"""Playing rivals in other processes, on this machine or on a Dask cluster."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym

from gym_mcespec.base.errors import McespecError, import_extra
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.inference.rivals.jobs import Job, play_all
from gym_mcespec.inference.rivals.rival import Rival
from gym_mcespec.worlds.labelling import Labelling, labelled_as, labelling_of

_POLL_SECONDS = 0.01
_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 30  # how long a cluster may take to start a worker


class _Assignment(NamedTuple):
    """The jobs of one worker and its time for them, with what another process lacks to make their env."""

    origin: Origin
    env_spec: gym.envs.registration.EnvSpec
    labelling: Labelling
    jobs: Sequence[Job]
    seconds: float


class Workers:
    """A pool whose processes each make an env of their own. It is the cluster at `scheduler`, if that is given.

    Attributes:
        close: Stops the local processes, or disconnects from the cluster.
    """

    def __init__(self, count: int, scheduler: str | None) -> None:
        self._submit: Callable[..., Any]
        self.close: Callable[[], None]
        if scheduler is None:
            import loky  # unlike the standard pool, it does not run the user's script again

            pool = loky.ProcessPoolExecutor(count)
            self._name = "a worker process"
            self._count = count
            self._submit = pool.submit
            self.close = functools.partial(pool.shutdown, kill_workers=True)
        else:
            client = _connect(scheduler)
            self._name = f"the Dask cluster at {scheduler}"
            self._count = sum(client.nthreads().values())
            self._submit = functools.partial(client.submit, pure=False)
            self.close = client.close

    def play(
        self, origin: Origin, jobs: Sequence[Job], seconds: float, should_stop: Callable[[], bool]
    ) -> list[Rival | None]:
        """Return the rival of each job, or None for one that was not finished within the seconds or before a stop."""
        assert origin.world and origin.world.env_id
        env_spec = gym.spec(origin.world.env_id)
        labelling = labelling_of(origin.world.env.unwrapped)
        job_indices = [range(worker, len(jobs), self._count) for worker in range(min(self._count, len(jobs)))]
        futures = []
        for indices in job_indices:
            assignment = _Assignment(origin, env_spec, labelling, [jobs[index] for index in indices], seconds)
            try:
                futures.append(self._submit(_play_assignment, cloudpickle.dumps(assignment)))
            except Exception as error:
                raise McespecError(f"cannot send the env and its labels to {self._name}: {error}") from error

        while not should_stop() and not all(future.done() for future in futures):
            time.sleep(_POLL_SECONDS)
        rivals: list[Rival | None] = [None] * len(jobs)
        for indices, future in zip(job_indices, futures):
            if future.done():
                for index, rival in zip(indices, self._result(future)):
                    rivals[index] = rival
        return rivals

    def _result(self, future: Any) -> list[Rival]:
        try:
            result = future.result()
        except Exception as error:
            raise McespecError(f"{self._name} failed: {type(error).__name__}: {error}") from error
        if isinstance(result, McespecError):
            raise result
        return result


def _connect(scheduler: str) -> Any:
    """Return a Dask client whose cluster has at least one worker."""
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(scheduler, set_as_default=False, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise McespecError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except OSError as error:
        client.close()
        raise McespecError(f"the Dask cluster at {scheduler} has no workers, or is gone: {error}") from error
    return client


def _play_assignment(pickled: bytes) -> list[Rival] | McespecError:
    """Play jobs in a worker. Errors are returned, since a pool would report a raised one as a crash of its own."""
    try:
        origin, env_spec, labelling, jobs, seconds = cloudpickle.loads(pickled)
    except ImportError as error:
        return McespecError(f"a worker cannot import the env or its labels: {error}")
    end_time = time.monotonic() + seconds
    gym.registry.setdefault(env_spec.id, env_spec)
    try:
        with labelled_as(env_spec.id, labelling), origin:
            if not origin.world:
                return McespecError(f"a worker cannot make the env: {origin.obstacle}")
            return play_all(origin, jobs, lambda: time.monotonic() > end_time)
    except McespecError as error:
        return error
