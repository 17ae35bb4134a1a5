"""`audit`, which says whether an agent does the task that was meant."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from gym_mcespec.agents.policies import PolicyLike, Setup
from gym_mcespec.agents.session import open_session
from gym_mcespec.auditing.alternatives import Alternative
from gym_mcespec.auditing.config import AuditConfig
from gym_mcespec.auditing.evidence import Inference
from gym_mcespec.auditing.experiment import Experiment, Player
from gym_mcespec.auditing.judging import Judge
from gym_mcespec.auditing.outcome import Outcome
from gym_mcespec.auditing.result import Audit
from gym_mcespec.base.errors import McespecError, whole_number
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.logs import Demos, Logs, as_demos, trajectories_of
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import check
from gym_mcespec.logic.partial_order import read_steps
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec, formula_of, has_one_formula, is_constant
from gym_mcespec.logic.vocabulary import check_atoms
from gym_mcespec.worlds.making import EnvLike
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import WrapperSpec

_VERDICTS_BEST_FIRST = ("follows", "undetermined", "differs")


class NamedLog(NamedTuple):
    """A log with the name of its row. The command reads logs with its own options, and keeps their names this way."""

    name: str
    log: Logs


def audit(
    spec: SpecLike,
    logs: Logs | None = None,
    *,
    agent: PolicyLike | Sequence[PolicyLike] | None = None,
    env: EnvLike | None = None,
    episodes: int | None = None,
    seed: int = 0,
    max_steps: int | None = None,
    kwargs: Mapping[str, Any] | None = None,
    wrappers: Sequence[WrapperSpec | str] = (),
    normalize: Any = None,
    frame_stack: int | None = None,
    progress: Progress | None = None,
) -> Audit:
    """Say whether an agent does the task that was meant, from its logs or by playing it.

    Args:
        spec: The task that was meant.
        logs: The episodes: anything that `read_logs` takes, or what it returned. A list of paths, or of what
            `read_logs` returned, gets a row for each. With an `agent`, logs only suggest the tasks to test it for.
        agent: A policy, as for `record`, or a list of them, such as the checkpoints of a training run.
        env: Where the agent plays: an env id, an .aag file, or a live env.
        episodes: How many episodes the agent plays before any layouts are chosen for it. The default is 20.
        seed: The seed of its first episode, and of the search.
        max_steps: Stop each of its episodes after this many steps.
        kwargs: The env's arguments.
        wrappers: As for `record`.
        normalize: As for `record`.
        frame_stack: As for `record`.
        progress: A function that is called with a line of text as the work goes on.

    Returns:
        The verdict, with its reason and the episodes that show it.

    Raises:
        McespecError: The spec, a log or an argument is wrong, or the agent cannot play the env.
        TooLargeError: The layouts have too many states.

    Example:
        >>> import gym_mcespec
        >>> _ = gym_mcespec.record("MCESpec/RandomTiles-v0", "wet.jsonl", spec="F recharge")
        >>> found = audit("F recharge & G !water", "wet.jsonl")
        >>> found.verdict, found.ignored
        ('differs', ('G !water',))
    """
    task = as_spec(spec)
    if episodes is not None:
        whole_number("episodes", episodes, 1)
    whole_number("seed", seed, 0)
    if is_constant(task):
        raise McespecError(f"the spec {task} says the same of every episode, so there is nothing to audit")
    if (agent is None) != (env is None):
        raise McespecError("agent and env go together. To read logs that name no env, use read_logs")
    if agent is None and (episodes or kwargs or wrappers or normalize or frame_stack or max_steps):
        raise McespecError("episodes, kwargs, wrappers, normalize, frame_stack and max_steps go with an agent")
    named_logs = [] if logs is None else _split_logs(logs)
    agents = [] if agent is None else _split_agents(agent)
    if not named_logs and not agents:
        raise McespecError("there is nothing to audit. Give logs, or an agent and its env")

    config = AuditConfig()
    judge = Judge(task, Inference(seed, progress, config.verdict), config)
    # All the logs are read first, so that a mistake in the last does not come to light after all the work.
    logged = [(name, _read_episodes(task, log)) for name, log in named_logs]
    outcomes = [(name, Outcome(judge.judge(log_episodes))) for name, log_episodes in logged]
    if env is not None:
        suspected = _suspected_in([outcome for _, outcome in outcomes])
        plays_on = _needs_whole_episodes(task)
        setup = Setup(env, kwargs, wrappers, seed, normalize=normalize, frame_stack=frame_stack, plays_on=plays_on)
        outcomes = []
        for name, policy in agents:
            with tempfile.TemporaryDirectory() as folder:
                log = Path(folder, "episode.jsonl")
                planned = task if isinstance(policy, str) and policy == "planner" else None
                with open_session(policy, setup, planned, log, 0.0, max_steps) as session:
                    world = session.demonstrator.world
                    check_atoms(task, world.vocabulary(task.atoms))
                    for log_name, log_episodes in logged:
                        _check_same_env(log_name, log_episodes, world)
                    experiment = Experiment(task, Player(session, log, task.atoms, progress), judge, seed, config)
                    outcomes.append((name, experiment.run(episodes or config.experiment.episodes, suspected)))

    rows = [Audit(name, outcome, config.verdict) for name, outcome in outcomes]
    if len(rows) == 1:
        return rows[0]
    worst = max(range(len(rows)), key=lambda index: (_VERDICTS_BEST_FIRST.index(rows[index].verdict), index))
    return Audit(*outcomes[worst], config.verdict, rows)


def _needs_whole_episodes(spec: Spec) -> bool:
    """Return whether a spec needs whole episodes, since it is about their end or has nothing but rules."""
    formula = formula_of(spec)
    if formula is None or not has_one_formula(spec):
        return False
    order, _ = read_steps(formula)
    return formula.is_about_the_end() or not order.steps


def _check_same_env(name: str, episodes: Sequence[Trajectory], world: World) -> None:
    """Refuse a log whose signals mean something else than those of the env in which the agent plays."""
    logged_id = episodes[0].env_id
    has_models = world.has_model and episodes[0].replay is not None
    if not has_models and logged_id is not None and world.env_id not in (None, logged_id):
        raise McespecError(f"{name}: the log is of {logged_id}, and the agent plays {world.env_id}. Audit them apart")


def _split_logs(logs: Logs) -> list[NamedLog]:
    """Name each log that gets a row. Any other list, such as one of episodes, is a single log."""
    each: list[Any] = [logs]
    if isinstance(logs, list | tuple) and all(isinstance(log, str | os.PathLike | Demos | NamedLog) for log in logs):
        each = list(logs)
    return [
        log if isinstance(log, NamedLog) else NamedLog(_name_of(log, f"log {number}"), log)
        for number, log in enumerate(each, 1)
    ]


def _split_agents(agent: PolicyLike | Sequence[PolicyLike]) -> list[tuple[str, PolicyLike]]:
    each = agent if isinstance(agent, list | tuple) else [agent]
    return [(_name_of(policy, f"agent {number}"), policy) for number, policy in enumerate(each, 1)]


def _name_of(given: Any, default: str) -> str:
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    return getattr(given, "__name__", default)


def _read_episodes(spec: Spec, log: Logs) -> list[Trajectory]:
    """Read a log's episodes, without the questions that `teach` made up. An annotated failure is the agent's too."""
    demos = as_demos(log)
    check(spec, demos)  # This refuses a spec that cannot speak of the episodes.
    episodes = [replace(episode, does_task=None) for episode in trajectories_of(demos) if not episode.is_question]
    if not episodes:
        raise McespecError(f"{demos.places[0]}: every episode of this log is a question. Add some that an agent played")
    return episodes


def _suspected_in(outcomes: Sequence[Outcome]) -> list[Alternative]:
    """Return the tasks that logs did not rule out. Whether the agent's env confounds them is yet to be seen."""
    standings = [standing for outcome in outcomes for standing in outcome.final.with_status("better", "open")]
    return [standing.alternative._replace(is_confounded=False) for standing in standings]
