"""Playing a trained agent just as it was trained, or refusing to."""

import json
import os
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.agents import zoo
from gym_mcespec.agents.agent_file import About, algorithm_of, load_agent
from gym_mcespec.agents.demonstrators import Demonstrator
from gym_mcespec.agents.preprocessing import shapes_of, statistics_of
from gym_mcespec.agents.views import Shown, fits, fitting_views, usual_views
from gym_mcespec.base.errors import McespecError, warn, whole_number
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.modifiers import CHANGE_OBSERVATIONS, HARMLESS, Modifier, action_wrappers, plain, stack_of
from gym_mcespec.worlds.observations import describe_view, view_of, with_view
from gym_mcespec.worlds.world import World, kind_of
from gym_mcespec.wrappers import SpecReward


def _names(view: list[Modifier]) -> list[str]:
    return [entry["name"] for entry in view]


class Trained:
    """A model, with all that its files or its live env say of how it was trained."""

    def __init__(self, source: Any, normalize: Any = None, frame_stack: int | None = None) -> None:
        whole_number("frame_stack", 1 if frame_stack is None else frame_stack, 1)
        self.about: About | None = None
        self.run: zoo.ZooRun | None = None
        self.view: list[Modifier] | None = None
        self.actions: list[Modifier] | None = None  # its action wrappers, if they are known
        if isinstance(source, str | os.PathLike):
            path = zoo.model_in(Path(source)) if os.path.isdir(source) else Path(source)
            self.name, (self.model, self.about) = str(path), load_agent(path)
            self.run = None if self.about else zoo.run_of(path)
            self.actions = self.about.actions if self.about else None
            known = self.run and self.run.statistics
            if self.run:
                self.view = [wrapper for wrapper in self.run.wrappers if wrapper["name"] in CHANGE_OBSERVATIONS]
        else:
            self.name, self.model, known = f"the {type(source).__name__} model", source, source.get_vec_normalize_env()
            if envs := getattr(getattr(source.get_env(), "unwrapped", None), "envs", None):
                self._note_env(envs[0])
        self.frames = frame_stack or (self.run.frame_stack if self.run else None)
        chosen = known if normalize is None else normalize
        self.statistics = statistics_of(chosen) if chosen else None
        if self.statistics is not None and not self.statistics.norm_obs:
            self.statistics = None
        if chosen is None and self._saw_normalised():
            raise McespecError(
                f"{self.name}: the agent was trained under VecNormalize. Give the statistics that it saved, as in "
                "--normalize vecnormalize.pkl; or --normalize none if only rewards were normalised"
            )

    def _note_env(self, env: gym.Env) -> None:
        self.actions = action_wrappers(World(env).modifiers) if kind_of(env.unwrapped).has_model else None
        judged = next((wrapper for wrapper in stack_of(env) if isinstance(wrapper, SpecReward)), None)
        if judged is not None and judged.observation_space is env.observation_space and judged._form != "unchanged":
            judge = "early" if judged._early else "end"
            self.about = About(judged._task, judge, view_of(judged), observation=judged._form)
        else:
            self.view = view_of(env)

    def _saw_normalised(self) -> bool:
        raw, seen = getattr(self.model, "_last_original_obs", None), getattr(self.model, "_last_obs", None)
        if raw is None or seen is None or not hasattr(self.model, "get_vec_normalize_env"):
            return False
        space = self.model.observation_space
        parts: Any = [(raw[k], seen[k], space[k]) for k in raw] if isinstance(raw, dict) else [(raw, seen, space)]
        if hasattr(self.model, "replay_buffer"):
            return any(_looks_normalised(*part) for part in parts)
        return not all(np.array_equal(before, after) for before, after, _ in parts)


def _looks_normalised(raw: np.ndarray, seen: np.ndarray, space: gym.Space) -> bool:
    """Without VecNormalize, off-policy learners keep the previous step as `raw`, so a difference proves nothing."""
    if not isinstance(space, gym.spaces.Box):
        return False
    if raw.dtype != seen.dtype or (seen < space.low).any() or (seen > space.high).any():
        return True
    return not space.is_bounded() and not (raw % 1).any() and bool((seen % 1).any())


class Agent(Demonstrator):
    def __init__(
        self, world: World, rng: np.random.Generator, trained: Trained, spec: Spec | None, deterministic: bool = False
    ) -> None:
        """`spec` is that of a SpecReward under which an agent may have been trained elsewhere."""
        super().__init__(world, rng)
        self._trained, self._spec, self._deterministic = trained, spec, deterministic
        self._model, self._memory = trained.model, None
        self._algorithm = algorithm_of(type(self._model.policy), ())
        self.sees_spec = trained.about is not None
        if trained.actions not in (None, action_wrappers(world.modifiers)):
            options = " ".join(
                f"--wrapper '{own['name']}={json.dumps(own['kwargs'])}'" for own in trained.actions or ()
            )
            raise McespecError(
                f"{trained.name}: its actions meant something else in training. "
                + (f"Add {options}, or pass the wrapped env" if options else "Leave out the action wrappers")
            )
        if trained.run:
            self._check_zoo(trained.run)

    def _check_zoo(self, run: zoo.ZooRun) -> None:
        applied = {type(wrapper).__name__ for wrapper in stack_of(self.world.env)}
        for name in set(_names(run.wrappers)) - HARMLESS - applied:
            raise McespecError(
                f"{run.config}: the agent was trained under {name}. Add it with --wrapper, or pass the wrapped env"
            )
        spec = self.world.env.unwrapped.spec
        own = plain(spec.kwargs) if spec else {}
        if others := [key for key, value in run.env_kwargs.items() if own.get(key) != value and key != "render_mode"]:
            warn(f"{run.config}: the agent was trained with other values of {', '.join(others)}. Set them with --kwarg")

    def wrap(self, env: gym.Env) -> gym.Env:
        about = self._trained.about
        self._seen = self._as_noted(env, about) if about else self._as_found(env)
        if self._algorithm == "maskable-ppo" and not self._seen.has_wrapper_attr("action_masks"):
            warn(f"{self._trained.name}: the env has no action_masks(), so only the world's own rules mask actions")
        return self._seen

    def _misfit(self) -> McespecError:
        model = self._model
        return McespecError(
            f"{self._trained.name}: the agent takes observations of shape {shapes_of(model.observation_space)} and has "
            f"{model.action_space} actions, which does not fit {self.world.env_id}. Name its wrappers with --wrapper, "
            "or pass the wrapped env in Python. If it was trained under SpecReward, give that --spec"
        )

    def _missing(self, view: list[Modifier], env: gym.Env) -> list[Modifier]:
        """The part of a known view that the env still lacks."""
        name, given = self._trained.name, view_of(env)
        if _names(view[: len(given)]) != _names(given):
            raise McespecError(
                f"{name}: the agent was trained on {describe_view(view)}, and would be shown {describe_view(given)}. "
                "Leave the wrappers out: they are known"
            )
        if "NormalizeObservation" in _names(missing := view[len(given) :]):
            raise McespecError(f"{name}: NormalizeObservation's statistics cannot be made anew. Pass the wrapped env")
        return missing

    def _as_noted(self, env: gym.Env, about: About) -> gym.Env:
        env = with_view(env, [] if about.view is None else self._missing(about.view, env))
        if not fits(self._model, judged := SpecReward(env, about.spec, about.judge, observation=about.observation)):
            raise self._misfit()
        return judged

    def _as_found(self, env: gym.Env) -> gym.Env:
        trained, views = self._trained, usual_views(env, self.world.kind.has_cell_image)
        if is_known := bool(trained.view):
            views = [self._missing(trained.view or [], env)]
            with_view(env, views[0])  # says why, if it cannot be applied
        found = fitting_views(self._model, env, views, self._spec, trained.statistics, trained.frames)
        if not found:
            raise self._misfit()
        if len(found) > 1:
            raise McespecError(
                f"{trained.name}: the agent's observations fit {' and also '.join(map(str, found))}. Say which it was "
                f"trained on, as in {' or '.join(map(_options_for, found[:2]))}"
            )
        if (found[0].view and not is_known) or (found[0].frames > 1 and not trained.frames):
            warn(f"{trained.name} is shown {found[0]}, the one usual view that fits. --wrapper names another")
        self.sees_spec = found[0].by_spec
        return found[0].env

    def start(self) -> None:
        self._memory = None

    def _masks(self) -> np.ndarray:
        if self._seen.has_wrapper_attr("action_masks"):
            return self._seen.get_wrapper_attr("action_masks")()
        return np.isin(range(self._model.action_space.n), self.world.available_actions())

    def act(self, observation: Any) -> Any:
        masks = {"action_masks": self._masks()} if self._algorithm == "maskable-ppo" else {}
        action, self._memory = self._model.predict(
            observation, state=self._memory, deterministic=self._deterministic, **masks
        )
        return int(action) if isinstance(self._model.action_space, gym.spaces.Discrete) else action


def _options_for(shown: Shown) -> str:
    names = _names(shown.view) or ["ViewSizeWrapper"]  # which by default changes nothing
    frames = [f"--frame-stack {shown.frames}"] * (shown.frames > 1)
    return " ".join([*(f"--wrapper {name}" for name in names), *frames])
