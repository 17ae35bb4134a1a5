"""Playing rivals within a budget of env steps."""

import threading
from collections.abc import Sequence

from gym_mcespec.base.deadline import Deadline, OutOfTime
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.inference.rivals.jobs import Job, play
from gym_mcespec.inference.rivals.rival import Rival
from gym_mcespec.inference.rivals.shortcuts import ShortcutPolicy
from gym_mcespec.inference.rivals.workers import Workers

# Workers stop after this share of the time that is left, so that their rivals arrive before the deadline.
_WORKERS_TIME_SHARE = 0.8


class Stepper:
    """Plays jobs and keeps their rivals. Which jobs the budget allows does not depend on the clock or the workers.

    Attributes:
        rivals: All that were played, but for the shortcuts that did not complete their plan.
        steps: The env steps taken so far.
        limit: The most steps to take.
        is_short: Whether some job was left out for want of steps.
        stopped: Another thread sets this to end the work after the current env step.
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
        # Rollouts that end early leave steps over, so there may be several waves.
        while wave := self._affordable_jobs(jobs[len(played) :]):
            played += self._play_wave(origin, wave)
        if len(played) < len(jobs):
            self.is_short = True
        return played

    def _affordable_jobs(self, jobs: Sequence[Job]) -> Sequence[Job]:
        """Take jobs for as long as the budget would cover them if none ended early."""
        steps_left = self.limit - self.steps
        for count, job in enumerate(jobs):
            steps_left -= job.horizon
            if steps_left < 0:
                return jobs[:count]
        return jobs

    def _play_wave(self, origin: Origin, jobs: Sequence[Job]) -> list[Rival]:
        """Play and keep all these jobs. If the time runs out, keep those that were finished and raise OutOfTime."""
        played = []
        if self._workers is None:
            for job in jobs:
                rival = play(origin, job, self.stopped.is_set)
                if rival is None:
                    break
                self._keep(job, rival)
                played.append(rival)
        else:
            seconds = _WORKERS_TIME_SHARE * self._deadline.seconds_left()
            for job, rival in zip(jobs, self._workers.play(origin, jobs, seconds, self.stopped.is_set)):
                if rival is not None:
                    self._keep(job, rival)
                    played.append(rival)
        if len(played) < len(jobs):
            raise OutOfTime
        return played

    def _keep(self, job: Job, rival: Rival) -> None:
        self.steps += rival.steps
        if not isinstance(job.policy, ShortcutPolicy):
            self.rivals.append(rival)
        elif job.policy.is_completed_by(rival):
            self.rivals.append(rival._replace(delay=job.policy.delay_of(rival)))
        if self._progress:
            self._progress(f"rival rollouts: {len(self.rivals):,}, in {self.steps:,} env steps")
        self._deadline.check()
