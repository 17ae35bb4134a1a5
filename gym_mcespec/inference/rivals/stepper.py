"""Playing rivals within a budget of env steps."""

import threading
from collections.abc import Sequence

from gym_mcespec.base.deadline import Deadline, OutOfTime
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.inference.rivals.playing import Job, play
from gym_mcespec.inference.rivals.rival import Rival
from gym_mcespec.inference.rivals.shortcuts import Shortcut
from gym_mcespec.inference.rivals.workers import Workers

_WORKERS_SHARE = 0.8  # of the time that is left, after which workers send what they have


class Stepper:
    """Plays jobs and keeps their rivals. Which jobs the budget allows does not depend on the clock or the workers.

    Attributes:
        rivals: All that were played, but for the shortcuts that lost their way.
        steps: The env steps taken.
        limit: The most steps to take.
        is_short: Whether some job was left out for want of steps.
        stopped: Set from another thread, to end the work after the current env step.
    """

    def __init__(self, limit: int, workers: Workers | None, deadline: Deadline, progress: Progress | None) -> None:
        self.rivals: list[Rival] = []
        self.steps = 0
        self.limit = limit
        self.is_short = False
        self.stopped = threading.Event()
        self._workers = workers
        self._deadline = deadline
        self._progress = progress

    def spend(self, steps: int) -> None:
        """Count steps that are about to be taken for another purpose."""
        self.steps += steps
        if self.stopped.is_set():
            raise OutOfTime
        self._deadline.check()

    def run(self, origin: Origin, jobs: Sequence[Job]) -> list[Rival]:
        """Play the jobs that the budget allows, the first ones first. Return all their rollouts, kept or not."""
        played: list[Rival] = []
        while wave := self._affordable(jobs[len(played) :]):
            played += self._play_wave(origin, wave)
        self.is_short = self.is_short or len(played) < len(jobs)
        return played

    def _affordable(self, jobs: Sequence[Job]) -> Sequence[Job]:
        """Take jobs for as long as the budget would cover them if none ended early."""
        left = self.limit - self.steps
        for count, job in enumerate(jobs):
            left -= job.horizon
            if left < 0:
                return jobs[:count]
        return jobs

    def _play_wave(self, origin: Origin, jobs: Sequence[Job]) -> list[Rival]:
        if self._workers is None:
            return [self._keep(job, play(origin, job, self.stopped.is_set)) for job in jobs]
        seconds = _WORKERS_SHARE * self._deadline.seconds_left()
        rivals = self._workers.play(origin, jobs, seconds, self.stopped.is_set)
        finished_first = sorted(zip(jobs, rivals), key=lambda pair: pair[1] is None)
        return [self._keep(job, rival) for job, rival in finished_first]

    def _keep(self, job: Job, rival: Rival | None) -> Rival:
        if rival is None:
            raise OutOfTime
        self.steps += rival.steps
        if not isinstance(job.policy, Shortcut):
            self.rivals.append(rival)
        elif job.policy.is_completed_by(rival):
            self.rivals.append(rival._replace(delay=job.policy.delay_of(rival)))
        if self._progress:
            self._progress(f"rival rollouts: {len(self.rivals):,}, in {self.steps:,} env steps")
        self._deadline.check()
        return rival
