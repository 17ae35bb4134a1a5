"""`teach`, which records episodes and asks questions until the task is settled."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gym_mcespec.agents.demonstrators import Quit
from gym_mcespec.agents.policies import PolicyLike, Setup
from gym_mcespec.agents.session import open_session
from gym_mcespec.base.errors import whole_number
from gym_mcespec.base.files import PathLike
from gym_mcespec.demos.formats.writer import check_appendable
from gym_mcespec.demos.verdicts import check
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec
from gym_mcespec.results.result import Result
from gym_mcespec.teaching.config import TeachingConfig
from gym_mcespec.teaching.lesson import Answer, Lesson
from gym_mcespec.worlds.making import EnvLike
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


@dataclass(frozen=True)
class Teaching:
    """How `teach` ended.

    Attributes:
        result: What `infer` gives for the log; None if it has no episode. After Ctrl-C it may be incomplete, or None.
        settled: Whether the best spec has 95% of the posterior, fits the episodes, and leaves no atom untested.
        episodes: How many episodes were added to the log.
        questions: How many questions were answered.
    """

    result: Result | None
    settled: bool
    episodes: int
    questions: int


def teach(
    env: EnvLike,
    path: PathLike,
    *,
    policy: PolicyLike = "keyboard",
    episodes: int = 10,
    questions: int = 3,
    answer: Answer | None = None,
    seed: int = 0,
    spec: SpecLike | None = None,
    noise: float = 0.0,
    max_steps: int | None = None,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[WrapperSpec | str] = (),
    normalize: Any = None,
    frame_stack: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Teaching:
    """Record episodes in the layouts that tell most about the task, until it is settled.

    Each episode and answer is added to the log at once. Escape in the window, or Ctrl-C, stops early.

    Args:
        env: An env id, an .aag file, or a live env.
        path: The log. If it exists, teaching goes on from what it holds.
        policy: The demonstrator, as for `record`.
        episodes: The most episodes to add.
        questions: The most times to show an episode and ask whether it does the task.
        answer: Takes such an episode and a description, and returns True, False, or None for "cannot say". By default
            the person at the keyboard answers in the window, and the planner by its task. Others are not asked.
        seed: The layouts are chosen from this seed on.
        spec: As for `record`. The choice of layouts and questions never sees it.
        noise: The probability that an action is replaced by a random one.
        max_steps: Stop each episode after this many steps.
        kwargs: The env's arguments.
        wrappers: As for `record`.
        normalize: As for `record`.
        frame_stack: As for `record`.
        progress: Called after each episode and answer, with the leading spec and what is still in doubt.

    Returns:
        The result for the whole log, and whether it is settled.

    Raises:
        McespecError: An argument is wrong, the log cannot be read or added to, or the policy can play no layout.

    Example:
        >>> taught = teach("MCESpec/RandomTiles-v0", "taught.jsonl", policy="planner", spec="F dry & G !water")
        >>> taught.settled, taught.result.best.spec
        (True, Spec('F dry & G !water'))
    """
    whole_number("episodes", episodes, 0)
    whole_number("questions", questions, 0)
    whole_number("seed", seed, 0)
    check_appendable(path)
    log = os.path.abspath(path)
    config = TeachingConfig()
    setup = Setup(env, kwargs, wrappers, seed, normalize=normalize, frame_stack=frame_stack)

    with open_session(policy, setup, spec, log, noise, max_steps) as session:
        if answer is None and policy == "planner":
            task = session.demonstrator.world.dynamics.task_formula if spec is None else spec
            if task is not None:
                answer = _answer_by_spec(as_spec(task), os.path.dirname(log))
        lesson = Lesson(session, log, seed, answer, progress, config)
        try:
            lesson.run(episodes, questions)
        except (Quit, KeyboardInterrupt) as stop:
            # The result should cover the whole log, but a second Ctrl-C gives up on that.
            time_budget = None if isinstance(stop, Quit) else config.final_seconds
            with contextlib.suppress(KeyboardInterrupt):
                lesson.update_result(time_budget)
        return Teaching(lesson.result, lesson.is_settled, session.count, lesson.n_answers)


def _answer_by_spec(spec: Spec, log_folder: str) -> Answer:
    """Return a function that answers questions by whether the episode satisfies a spec."""

    def answer(episode: dict[str, Any], description: str) -> bool:
        with contextlib.chdir(log_folder):  # A circuit's path is relative to the log.
            return check(spec, episode)[0]

    return answer
