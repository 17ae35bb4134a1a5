"""Playing a log's actions again in the real env."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.log_checker import LogChecker, OutcomeMismatch, step_after_end
from gym_mcespec.worlds.layouts import State
from gym_mcespec.worlds.making import total_reward
from gym_mcespec.worlds.world import World

# Takes a step's observation, reward, terminated and truncated.
StepCallback = Callable[[Any, Any, bool, bool], None]


class Playback(NamedTuple):
    """What the env did under a log's actions.

    Attributes:
        states: The state at the start and after each step.
        executed: The action that each step carried out, if the env can slip.
        terminated: Whether the last step terminated the episode.
        truncated: Whether it truncated the episode instead.
    """

    states: list[State]
    executed: list[int] | None
    terminated: bool
    truncated: bool


def play_back(
    world: World,
    slips: Slips,
    actions: list[int],
    executed: list[int] | None,
    mission: str | None,
    checker: LogChecker,
    on_step: StepCallback | None = None,
) -> Playback:
    """Step an env that has just been reset, and have `checker` compare each step with the log.

    The env is made to slip as `executed` says. Without those, it draws its own slips. `mission` is the log's, which
    may have been chosen in place of the one that the env drew.
    """
    # The env's verdicts on its own mission say nothing of another.
    has_chosen_mission = world.missions.varies() and mission not in (None, "", world.missions.text())
    env_judges = world.dynamics.models_endings or not has_chosen_mission

    states = [world.state()]
    drawn = []
    terminated = False
    truncated = False
    with contextlib.ExitStack() as stack:
        stack.enter_context(_explaining_endings(world))
        if checker.observations is None and on_step is None:
            stack.enter_context(world.observations.skipped())
        stack.enter_context(slips.forced(executed))

        for step, action in enumerate(actions, 1):
            # Stored states may go on past the time limit, since the recorded env may have had more time.
            if terminated or (truncated and checker.states is None):
                raise step_after_end(step, terminated)
            if executed is None and slips.possible:
                drawn.append(slips.next_executed(action))
            try:
                observation, reward, terminated, truncated, _ = world.env.step(action)
            except Exception as error:
                raise McespecError(f"step {step}: the env refuses action {action}: {error!r}") from error

            states.append(world.state())
            checker.check_state(step, states[step])
            if world.dynamics.looks_stale(world.has_custom_step):
                raise McespecError(f"step {step}: the env changed its grid, table or labels, which is not modelled")
            checker.check_observation(step, observation)
            if env_judges:
                checker.check_outcome(step, total_reward(reward), bool(terminated), bool(truncated))
            else:
                reward, terminated, truncated = checker.outcomes.at(step)
            if on_step is not None:
                on_step(observation, reward, terminated, truncated)

    return Playback(states, executed or drawn or None, bool(terminated), bool(truncated and not terminated))


def with_ending_cause(message: str, world: World) -> str:
    """Add to a message what may make this env end otherwise than the recorded one did, if that is known."""
    cause = world.log_support.why_endings_differ()
    return f"{message}. {cause}" if cause else message


@contextlib.contextmanager
def _explaining_endings(world: World) -> Iterator[None]:
    try:
        yield
    except OutcomeMismatch as error:
        raise OutcomeMismatch(with_ending_cause(str(error), world)) from None
