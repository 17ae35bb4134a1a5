"""Play an episode, infer, choose what to ask for next, and go on until the task is settled."""

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mcespec.agents.demonstrators import Quit
from gym_mcespec.agents.players import PolicyLike, Setup
from gym_mcespec.agents.recording import Session, recording
from gym_mcespec.base.errors import McespecError, brief, whole_number
from gym_mcespec.base.files import PathLike
from gym_mcespec.base.interrupts import guarded, held
from gym_mcespec.demos.formats.writer import append, check_appendable, encode
from gym_mcespec.demos.labels import is_demonstration
from gym_mcespec.demos.logs import episodes_of, read_logs
from gym_mcespec.demos.recorder import setup_of
from gym_mcespec.demos.verdicts import check
from gym_mcespec.logic.spec import SpecLike, as_spec
from gym_mcespec.pipeline.infer import infer, was_interrupted
from gym_mcespec.results.result import Result
from gym_mcespec.teaching import questions
from gym_mcespec.teaching.chooser import Choice, Chooser
from gym_mcespec.teaching.hypotheses import Hypotheses
from gym_mcespec.teaching.status import status_lines
from gym_mcespec.worlds.making import EnvLike, copy_env
from gym_mcespec.worlds.modifiers import Modifier
from gym_mcespec.worlds.world import World

Answer = Callable[[dict[str, Any], str], bool | None]
_SETTLED = 0.95  # the best spec's posterior
_WORTH_ASKING = 0.02  # nats
_MOST_REFUSED = 40  # layouts in a row
_LAST_SECONDS = 2.0  # for a result that covers the whole log, after Ctrl-C


@dataclass(frozen=True)
class Teaching:
    """How `teach` ended.

    Attributes:
        result: What `infer` gives for the log; None if it has no episode. After Ctrl-C it may be incomplete, or None.
        settled: Whether the best spec has 95% of the posterior, fits the episodes, and leaves no atom untested.
        episodes: How many were added.
        questions: How many were answered.
    """

    result: Result | None
    settled: bool
    episodes: int
    questions: int


class _Lesson:
    def __init__(self, session: Session, path: str, seed: int, progress: Callable[[str], None] | None) -> None:
        self._session, self._path, self._progress = session, path, progress or (lambda text: None)
        session.player.world.require_model("teaching")
        world = World(copy_env(session.player.world.env))
        world.env.unwrapped.render_mode = "rgb_array" if session.player.has_window else None
        self._chooser, self._setup = Chooser(world, seed), setup_of(world, os.path.dirname(path))
        self.result: Result | None = None
        self.settled, self.answers = False, 0
        self._inferred_size = 0

    def infer(self, time_budget: float | None = None) -> None:
        """Bring the result up to date with the log."""
        if not os.path.isfile(self._path) or (size := os.path.getsize(self._path)) == self._inferred_size:
            return
        demos, own = read_logs(self._path), self._chooser.world.env_id
        for demo in episodes_of(demos):
            if demo.episode.env != own:
                raise McespecError(
                    f"{demo.where}: this episode is of {demo.episode.env}, not of {own}. Use another log"
                )
        shown = list(filter(is_demonstration, episodes_of(demos)))
        self._chooser.used.update(demo.episode.seed for demo in shown if demo.episode.seed is not None)
        self.result, self.settled = None, False
        self.result, self._inferred_size = infer(demos, time_budget=time_budget) if shown else None, size
        if self.result and was_interrupted(self.result):
            raise KeyboardInterrupt

    def review(self, may_ask: bool) -> Choice:
        """Say how things stand, and choose what would tell most."""
        self.infer()
        result = self.result
        choice = self._chooser.choose(Hypotheses(result._ranking if result else None), may_ask and result is not None)
        if result:
            is_sure = result.task_evident and result.complete and result.best.posterior >= _SETTLED
            self.settled = is_sure and not choice.untested and result.settled and result.fits
            lines = status_lines(result, choice.untested, self.settled)
            self._session.player.tell(lines)
            self._progress("\n".join(lines))
        return choice

    def play(self, choice: Choice) -> None:
        for seed in itertools.islice(itertools.chain(choice.seeds, self._chooser.unused()), _MOST_REFUSED):
            self._chooser.used.add(seed)
            if self._session.play(seed):
                return
        raise McespecError(f"the policy played none of {_MOST_REFUSED} layouts in a row. Can the task be done here?")

    def ask(self, draft: questions.Draft, answer: Answer | None) -> bool:
        """Whether an answer was stored."""
        if (question := questions.play(draft, self._chooser.world, self._setup)) is None:
            return False
        kind, player = self._chooser.world.kind, self._session.player
        caption = kind.legend() or kind.mission() or ""
        said = answer(dict(question.record), question.text) if answer else player.ask(question.frames, caption)
        if not isinstance(said, bool | np.bool_ | None):
            raise McespecError(f"answer must return True, False or None, not {brief(said)}")
        if said is not None:
            with held():
                append(self._path, encode(question.record | {"does_task": bool(said)}))
                self.answers += 1
        return said is not None


def _by_spec(spec: SpecLike, folder: str, episode: dict[str, Any], text: str) -> bool:
    with contextlib.chdir(folder):  # a circuit's path is relative to the log
        return check(spec, episode)[0]


@guarded()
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
    wrappers: Sequence[Modifier | str] = (),
    normalize: Any = None,
    frame_stack: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Teaching:
    """Record episodes in the layouts that tell most about the task, until it is settled.

    Each episode and answer is added to the log at once. Escape in the window, or Ctrl-C, stops early.

    Args:
        env: An env id, an .aag file, or a live env.
        path: The log. If it exists, teaching goes on from what it holds.
        policy: Who plays, as for `record`.
        episodes: The most to add.
        questions: The most times to show an episode and ask whether it does the task.
        answer: Takes such an episode and a description, and returns True, False, or None for "cannot say". By default
            the person at the keyboard answers in the window, and the planner by its task. Others are not asked.
        seed: The layouts are chosen from this seed on.
        spec: As for `record`. The choice of layouts and questions never sees it.
        noise: The chance that an action is replaced by a random one.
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
    for name, value in (("episodes", episodes), ("questions", questions), ("seed", seed)):
        whole_number(name, value, 0)
    check_appendable(path)
    log, setup = os.path.abspath(path), Setup(env, kwargs, wrappers, seed, False, normalize, frame_stack)
    with recording(policy, setup, spec, log, noise, max_steps) as session:
        known = session.player.world.kind.task_formula if spec is None else spec
        if answer is None and policy == "planner" and known is not None:
            answer = functools.partial(_by_spec, as_spec(known), os.path.dirname(log))
        lesson, left = _Lesson(session, log, seed, progress), questions if answer or session.player.has_window else 0
        try:
            while True:
                choice, may_play = lesson.review(left > 0), session.count < episodes
                if lesson.settled:
                    break
                draft, rival = choice.question, choice.information if may_play else 0.0
                if draft and draft.information > max(rival, _WORTH_ASKING):
                    left -= 1
                    if lesson.ask(draft, answer):
                        continue
                if not may_play:
                    break
                lesson.play(choice)
        except (Quit, KeyboardInterrupt) as stop:
            with contextlib.suppress(KeyboardInterrupt):
                lesson.infer(None if isinstance(stop, Quit) else _LAST_SECONDS)
        return Teaching(lesson.result, lesson.settled, session.count, lesson.answers)
