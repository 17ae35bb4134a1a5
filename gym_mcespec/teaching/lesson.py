"""The loop of teaching: infer, choose what would tell most, and ask for it, until the task is settled."""

import itertools
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from gym_mcespec.agents.session import RecordingSession
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.formats.writer import append, encode
from gym_mcespec.demos.logs import read_logs, trajectories_of
from gym_mcespec.demos.recorder import setup_of
from gym_mcespec.pipeline.infer import infer
from gym_mcespec.results.result import Result, ranking_of, was_interrupted
from gym_mcespec.teaching.chooser import Choice, Chooser
from gym_mcespec.teaching.config import TeachingConfig
from gym_mcespec.teaching.hypotheses import Hypotheses
from gym_mcespec.teaching.questions import Draft, Question, play_draft
from gym_mcespec.teaching.status import status_lines
from gym_mcespec.worlds.making import copy_env
from gym_mcespec.worlds.world import World

# Takes an episode and its description, and says whether it does the task. None means "cannot say".
Answer = Callable[[dict[str, Any], str], bool | None]


class Lesson:
    """One run of `teach`. All that it learns is in the log, which it reads again after each addition.

    Attributes:
        result: What `infer` gave for the log, or None if that has no demonstration.
        is_settled: Whether that result leaves no doubt.
        n_answers: How many answers have been added to the log.
    """

    def __init__(
        self,
        session: RecordingSession,
        path: str,
        first_seed: int,
        answer: Answer | None,
        progress: Progress | None,
        config: TeachingConfig,
    ) -> None:
        """Prepare a lesson.

        Args:
            session: Lets the demonstrator play, and adds the episodes to the log.
            path: The absolute path of the log.
            first_seed: Layouts are chosen from this seed on.
            answer: Answers questions. Without it, a demonstrator that has a window is asked there.
            progress: Is told how things stand after each addition.
            config: The settings.
        """
        self._session = session
        self._demonstrator = session.demonstrator
        self._path = path
        self._answer = answer
        self._progress = progress
        self._config = config

        # Layouts and questions are tried out in a copy of the env, so that the recorder logs none of that.
        self._demonstrator.world.require_model("teaching")
        self._world = World(copy_env(self._demonstrator.world.env))
        self._world.env.unwrapped.render_mode = "rgb_array" if self._demonstrator.has_window else None
        self._setup = setup_of(self._world, os.path.dirname(path))
        self._chooser = Chooser(self._world, first_seed, config)

        self.result: Result | None = None
        self.is_settled = False
        self.n_answers = 0
        self._inferred_bytes = 0

    def run(self, max_episodes: int, max_questions: int) -> None:
        """Ask for episodes and answers until the task is settled, or no more may be asked for."""
        can_answer = self._answer is not None or self._demonstrator.has_window
        questions_left = max_questions if can_answer else 0
        while True:
            choice = self._review(may_ask=questions_left > 0)
            if self.is_settled:
                return
            may_play = self._session.count < max_episodes
            information_to_beat = self._config.questions.min_information
            if may_play:
                information_to_beat = max(information_to_beat, choice.information)
            if choice.question and choice.question.information > information_to_beat:
                questions_left -= 1
                if self._ask(choice.question):
                    continue
            if not may_play:
                return
            self._request_episode(choice.seeds)

    def update_result(self, time_budget: float | None = None) -> None:
        """Run `infer` if the log has grown. An interrupted result is kept, and `KeyboardInterrupt` is raised again."""
        if not os.path.isfile(self._path):
            return
        n_bytes = os.path.getsize(self._path)
        if n_bytes == self._inferred_bytes:
            return
        demos = read_logs(self._path)
        trajectories = trajectories_of(demos)
        for trajectory in trajectories:
            if trajectory.env_id != self._world.env_id:
                raise McespecError(
                    f"{trajectory.source}: this episode is of {trajectory.env_id}, not of {self._world.env_id}. "
                    "Use another log"
                )
        seeds = [trajectory.start.seed for trajectory in trajectories if trajectory.is_demonstration]
        self._chooser.used_seeds.update(seed for seed in seeds if seed is not None)

        # If inference is stopped, no result is better than one that does not cover the log.
        self.is_settled = False
        self.result = None
        if seeds:
            self.result = infer(demos, time_budget=time_budget)
        self._inferred_bytes = n_bytes
        if self.result and was_interrupted(self.result):
            raise KeyboardInterrupt

    def _review(self, may_ask: bool) -> Choice:
        """Infer, say how things stand, and choose what would tell most."""
        self.update_result()
        result = self.result
        if result is None:
            return self._chooser.choose(Hypotheses(None, self._config.hypotheses), may_ask=False)

        choice = self._chooser.choose(Hypotheses(ranking_of(result), self._config.hypotheses), may_ask)
        is_sure = result.task_evident and result.complete and result.best.posterior >= self._config.settled_posterior
        self.is_settled = is_sure and not choice.untested_atoms and result.settled and result.fits
        lines = status_lines(result, choice.untested_atoms, self.is_settled)
        self._demonstrator.tell(lines)
        if self._progress:
            self._progress("\n".join(lines))
        return choice

    def _request_episode(self, best_seeds: list[int]) -> None:
        """Offer the demonstrator one layout after another, the best first, until it plays one."""
        max_refused = self._config.max_refused_layouts
        seeds = itertools.chain(best_seeds, self._chooser.unused_seeds())
        for seed in itertools.islice(seeds, max_refused):
            self._chooser.used_seeds.add(seed)
            if self._session.play(seed):
                return
        raise McespecError(f"the policy played none of {max_refused} layouts in a row. Can the task be done here?")

    def _ask(self, draft: Draft) -> bool:
        """Play a question and ask it. Return whether an answer was added to the log."""
        question = play_draft(draft, self._world, self._setup, self._config.questions)
        if question is None:
            return False
        does_task = self._get_answer(question)
        if does_task is None:
            return False
        if not isinstance(does_task, bool | np.bool_):
            raise McespecError(f"answer must return True, False or None, not {brief(does_task)}")
        append(self._path, encode(question.record | {"does_task": bool(does_task)}))
        self.n_answers += 1
        return True

    def _get_answer(self, question: Question) -> object:
        if self._answer:
            return self._answer(dict(question.record), question.text)
        caption = self._world.pictures.legend() or self._world.missions.text() or ""
        return self._demonstrator.ask(question.frames, caption)
