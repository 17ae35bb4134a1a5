"""Checking a replay against the states, observations, rewards and endings that a log stored."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from minigrid import wrappers as minigrid_wrappers

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.demos.outcomes import Outcomes
from gym_mcespec.worlds.layouts import State
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_stack import CHANGE_OBSERVATIONS

# These can be applied again because they need no arguments, which datasets do not keep.
_REBUILDABLE_WRAPPERS = (
    "ImgObsWrapper",
    "FullyObsWrapper",
    "OneHotPartialObsWrapper",
    "FlatObsWrapper",
    "SymbolicObsWrapper",
)
# These drop or encode some keys of an observation. The others can still be compared.
_KEY_WRAPPERS = ("FilterObservation", "DictObservationSpaceWrapper")
# Spreadsheets round to two decimals.
_REWARD_TOLERANCE = 0.0051


class OutcomeMismatch(McespecError):
    """The states replay, but the env pays or ends otherwise than the log says."""


def mismatch(step: int, difference: str) -> McespecError:
    """Make the error for a step that does not replay, with its likely cause."""
    if step == 0:
        return McespecError(
            f"step 0 (the start) does not replay: {difference}. "
            "Likely cause: another seed, env, kwargs or MiniGrid version than the recording had"
        )
    return McespecError(
        f"step {step} does not replay: {difference}. "
        "Likely cause: an altered action, or a wrapper or chance outcome that the log leaves out"
    )


def step_after_end(step: int, terminated: bool) -> OutcomeMismatch:
    """Make the error for a step that follows the termination or truncation of its episode."""
    how = "ended" if terminated else "ended at the time limit"
    return OutcomeMismatch(f"step {step} comes after the episode {how} at step {step - 1}")


class LogChecker:
    """Compares a replay with its log step by step, so that an error names the first step that differs.

    What cannot be compared is passed over with a warning.

    Attributes:
        outcomes: The stored rewards and endings.
        states: The stored states, if there are any.
        observations: The stored observations. It is None if there are none, or if they cannot be compared.
    """

    def __init__(
        self,
        world: World,
        outcomes: Outcomes,
        states: Sequence[State] | None,
        observations: Any = None,
        wrapper_names: Sequence[str] = (),
    ) -> None:
        self.outcomes = outcomes
        self.states = states
        self.observations = observations
        self._rewards = outcomes.rewards
        if self._rewards is not None and outcomes.reward_wrapper:
            warn(f"the stored rewards are not checked, since {outcomes.reward_wrapper} changed them")
            self._rewards = None
        self._transforms: list[Callable[[Any], Any]] = []
        if observations is not None:
            self._rebuild_observation_wrappers(world, wrapper_names)

    def _rebuild_observation_wrappers(self, world: World, names: Sequence[str]) -> None:
        env: Any = world.env
        for name in names:
            if name not in CHANGE_OBSERVATIONS or name in _KEY_WRAPPERS:
                continue
            if name not in _REBUILDABLE_WRAPPERS or not world.observations.has_cell_image:
                self._skip_observations(f"{name} changed them")
                return
            with env_errors(f"apply {name}"):
                env = getattr(minigrid_wrappers, name)(env)
            self._transforms.append(env.observation)

    def _skip_observations(self, reason: str) -> None:
        warn(f"the stored observations are not checked, since {reason}")
        self.observations = None

    def check_state(self, step: int, state: State) -> None:
        """Compare the env's state after so many steps with the stored one."""
        if self.states is not None and self.states[step] != state:
            raise mismatch(step, f"the state is {brief(state)}, and the log has {brief(self.states[step])}")

    def check_observation(self, step: int, observation: Any) -> None:
        """Compare the env's observation after so many steps with the stored one."""
        if self.observations is None:
            return
        for transform in self._transforms:
            observation = transform(observation)
        try:
            parts = _comparable_parts(self._stored_observation(step), observation)
        except IndexError:
            if step == self.outcomes.n_steps:  # many logs leave out the final observation
                return
            raise McespecError(f'step {step}: "observations" has fewer entries than there are steps') from None
        except (TypeError, ValueError, KeyError):
            parts = []
        if not parts:
            self._skip_observations("they are not of the env's own form")
        for name, stored, replayed in parts:
            if not np.array_equal(stored, replayed):
                raise mismatch(step, f"the {name} differs from the stored one")

    def _stored_observation(self, step: int) -> Any:
        if isinstance(self.observations, Mapping):
            return {key: values[step] for key, values in self.observations.items()}
        return self.observations[step]

    def check_outcome(self, step: int, reward: float, terminated: bool, truncated: bool) -> None:
        """Compare what a step, counted from 1, paid and ended with the stored values."""
        if self._rewards is not None and abs(self._rewards[step - 1] - reward) > _REWARD_TOLERANCE:
            difference = f"the reward is {reward:g}, and the log has {brief(self._rewards[step - 1])}"
            raise OutcomeMismatch(mismatch(step, difference))

        stated = self.outcomes.terminated_at(step)
        if stated is not None and stated != terminated:
            verb = "ends" if terminated else "goes on"
            raise OutcomeMismatch(mismatch(step, f"the episode {verb} here, and the log says otherwise"))

        # Collectors mark the last step as truncated wherever they stop.
        is_last = step == self.outcomes.n_steps
        truncations = self.outcomes.truncations
        if truncations and truncations[step - 1] and not truncated and not is_last:
            raise mismatch(step, "the log says the episode was truncated here, yet it has more steps")


def _comparable_parts(stored: Any, replayed: Any) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Pair the numeric parts of two observations that have equal shapes. Each pair comes with a name for messages."""
    if not isinstance(replayed, Mapping):
        candidates = [("observation", stored, replayed)]
    elif isinstance(stored, Mapping):
        candidates = [(f"observation's {key}", stored[key], replayed[key]) for key in replayed if key in stored]
    else:
        # Only one part was kept, such as MiniGrid's image. Its shape must tell which.
        fitting = [part for part in replayed.values() if np.ndim(part) and np.shape(part) == np.shape(stored)]
        candidates = [("observation", stored, fitting[0])] if len(fitting) == 1 else []

    parts = []
    for name, stored_part, replayed_part in candidates:
        stored_array = np.asarray(stored_part)
        replayed_array = np.asarray(replayed_part)
        if stored_array.shape == replayed_array.shape and stored_array.dtype.kind in "biuf":
            parts.append((name, stored_array, replayed_array))
    return parts
