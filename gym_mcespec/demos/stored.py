"""Checking a replay against the observations, rewards and endings that a log stored."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from minigrid import wrappers as minigrid_wrappers

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.demos.episode import Episode
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.modifiers import CHANGE_OBSERVATIONS, CHANGE_REWARDS
from gym_mcespec.worlds.world import World

# These need no arguments, which datasets do not keep.
_REBUILT = ("ImgObsWrapper", "FullyObsWrapper", "OneHotPartialObsWrapper", "FlatObsWrapper", "SymbolicObsWrapper")
_REWARD_TOLERANCE = 0.0051  # spreadsheets round to two decimals


def mismatch(step: int, difference: str) -> McespecError:
    if step == 0:
        return McespecError(
            f"step 0 (the start) does not replay: {difference}. "
            "Likely cause: another seed, env, kwargs or MiniGrid version than the recording had"
        )
    return McespecError(
        f"step {step} does not replay: {difference}. "
        "Likely cause: an altered action, or a wrapper or chance outcome that the log leaves out"
    )


class OtherOutcome(McespecError):
    """The states replay, but the env pays or ends otherwise than the log says."""


class Stored:
    """Compares step by step, so that an error names the first step that differs."""

    def __init__(self, episode: Episode, world: World) -> None:
        self._episode = episode
        self._views: list[Callable[[Any], Any]] = []
        self._rewards = episode.rewards
        self.observations = episode.observations
        if self._rewards is not None and (names := CHANGE_REWARDS.intersection(episode.wrapper_names)):
            warn(f"the stored rewards are not checked, since {min(names)} changed them")
            self._rewards = None
        env: Any = world.env
        for name in filter(CHANGE_OBSERVATIONS.__contains__, episode.wrapper_names):
            if self.observations is not None and name in _REBUILT and world.kind.has_cell_image:
                with env_errors(f"apply {name}"):
                    env = getattr(minigrid_wrappers, name)(env)
                self._views.append(env.observation)
            elif self.observations is not None and name not in ("FilterObservation", "DictObservationSpaceWrapper"):
                self._give_up(f"{name} changed them")

    def _give_up(self, why: str) -> None:
        warn(f"the stored observations are not checked, since {why}")
        self.observations = None

    def check_observation(self, step: int, observation: Any) -> None:
        if self.observations is None:
            return
        for view in self._views:
            observation = view(observation)
        try:
            by_key = isinstance(self.observations, Mapping)
            stored = {k: v[step] for k, v in self.observations.items()} if by_key else self.observations[step]
            pairs = _comparable(stored, observation)
        except IndexError:
            if step != len(self._episode.actions):  # many logs leave out the final observation
                raise McespecError(f'step {step}: "observations" has fewer entries than there are steps') from None
            return
        except (TypeError, ValueError, KeyError):
            pairs = []
        if not pairs:
            self._give_up("they are not of the env's own form")
        for key, was, now in pairs:
            if not np.array_equal(was, now):
                raise mismatch(step, f"the {key} differs from the stored one")

    def outcome(self, step: int) -> tuple[float, bool, bool]:
        """The reward, and whether the episode terminated or was truncated, as far as the log says."""
        episode, last = self._episode, step == len(self._episode.actions)
        terminated = episode.terminations[step - 1] if episode.terminations else last and episode.terminated
        return episode.rewards[step - 1] if episode.rewards else 0.0, bool(terminated), last and episode.truncated

    def check_outcome(self, step: int, reward: float, terminated: bool, truncated: bool) -> None:
        episode, index = self._episode, step - 1
        if self._rewards is not None and abs(self._rewards[index] - reward) > _REWARD_TOLERANCE:
            difference = f"the reward is {reward:g}, and the log has {brief(self._rewards[index])}"
            raise OtherOutcome(mismatch(step, difference))
        last = step == len(episode.actions)
        stated = episode.terminations[index] if episode.terminations else episode.terminated if last else None
        if stated is not None and bool(stated) != terminated:
            difference = f"the episode {'ends' if terminated else 'goes on'} here, and the log says otherwise"
            raise OtherOutcome(mismatch(step, difference))
        # Collectors mark the last step as truncated wherever they stop.
        if episode.truncations and episode.truncations[index] and not truncated and not last:
            raise mismatch(step, "the log says the episode was truncated here, yet it has more steps")


def _comparable(stored: Any, seen: Any) -> list[tuple[str, np.ndarray, np.ndarray]]:
    if not isinstance(seen, Mapping):
        candidates = [("observation", stored, seen)]
    elif isinstance(stored, Mapping):
        candidates = [(f"observation's {key}", stored[key], seen[key]) for key in seen if key in stored]
    else:
        # Only one part was kept, such as MiniGrid's image. Its shape must tell which.
        fitting = [part for part in seen.values() if np.ndim(part) and np.shape(part) == np.shape(stored)]
        candidates = [("observation", stored, fitting[0])] if len(fitting) == 1 else []
    arrays = [(key, np.asarray(was), np.asarray(now)) for key, was, now in candidates]
    return [(key, was, now) for key, was, now in arrays if was.shape == now.shape and was.dtype.kind in "biuf"]
