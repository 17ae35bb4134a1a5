"""Playing a trained agent just as it was trained, or refusing to."""

import contextlib
import copy
import json
import os
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecExtractDictObs, VecFrameStack, VecNormalize

from gym_mcespec.agents import zoo
from gym_mcespec.agents.agent_file import About, algorithm_of, load_agent
from gym_mcespec.agents.demonstrators import Demonstrator
from gym_mcespec.agents.kept_view import KeptView, drift, features_of, judge_in, settled, view_wrappers
from gym_mcespec.agents.preprocessing import shapes_of, statistics_of
from gym_mcespec.agents.settings import settings_in
from gym_mcespec.agents.vector_views import changes_observations, channels_order, vector_wrappers
from gym_mcespec.agents.views import Shown, fitting_views, usual_views
from gym_mcespec.base.errors import McespecError, brief, warn, whole_number
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.labelling import Function
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.modifiers import (
    CHANGE_OBSERVATIONS,
    HARMLESS,
    Modifier,
    action_wrappers,
    modifiers_of,
    plain,
    stack_of,
)
from gym_mcespec.worlds.observations import describe_view, view_of, with_view
from gym_mcespec.worlds.world import World, kind_of
from gym_mcespec.wrappers import SpecReward

_SETTLED_DRIFT = 0.05  # statistics of a few thousand steps move less than this in a sample's hundred


def _names(view: list[Modifier]) -> list[str]:
    return [entry["name"] for entry in view]


def _missing(view: list[Modifier], given: list[Modifier]) -> list[Modifier]:
    """The part of a view that is known by its wrappers' names, and that is not given."""
    if _names(view[: len(given)]) != _names(given):
        raise McespecError(
            f"it was trained on {describe_view(view)}, and would be shown {describe_view(given)}. "
            "Leave the wrappers out: they are known"
        )
    for noted, own in zip(view, given):
        for key in noted["kwargs"].keys() & own["kwargs"].keys():
            if (value := noted["kwargs"][key]) != own["kwargs"][key]:
                raise McespecError(f"it was trained under {own['name']} with {key}={value}, not {own['kwargs'][key]}")
    return view[len(given) :]


def _action_wrappers_in(env: gym.Env) -> list[Modifier] | None:
    """Of an env that a model was trained in, whose other wrappers need not be modelled. None if they are unknown."""
    if not kind_of(acting := env.unwrapped).has_model:
        return None
    for wrapper in reversed(list(stack_of(env))):
        if isinstance(wrapper, gym.ActionWrapper) or wrapper.action_space != wrapper.env.action_space:
            twin = copy.copy(wrapper)
            twin.env, acting = acting, twin
    try:
        return action_wrappers(modifiers_of(acting))
    except McespecError:
        return None


def _outline(space: gym.Space) -> str:
    return " ".join(str(space).split())[:200]


class Trained:
    """A model, with all that its files or its live env say of how it was trained."""

    def __init__(self, source: Any, normalize: Any = None, frame_stack: int | None = None) -> None:
        whole_number("frame_stack", 1 if frame_stack is None else frame_stack, 1)
        self.about: About | None = None
        self.run: zoo.ZooRun | None = None
        self.view: KeptView | list[Modifier] | None = None  # outside its SpecReward, if it had one
        self.env_class: type | None = None  # of a live model's bare env
        self.frames, self.order = frame_stack, None
        self.actions: list[Modifier] | None = None  # its action wrappers, if they are known
        if isinstance(source, str | os.PathLike):
            path = zoo.model_in(Path(source)) if os.path.isdir(source) else Path(source)
            self.name, (self.model, self.about) = str(path), load_agent(path)
            self.run = None if self.about else zoo.run_of(path)
            self.actions = self.about.actions if self.about else None
            known = self.run and self.run.statistics
            if self.run:
                self.view = [wrapper for wrapper in self.run.wrappers if wrapper["name"] in CHANGE_OBSERVATIONS]
                self.frames = frame_stack or self.run.frame_stack
        else:
            self.name, self.model, known = f"the {type(source).__name__} model", source, source.get_vec_normalize_env()
            self._note_envs(source.get_env())
        chosen = known if normalize is None else normalize
        self.statistics = statistics_of(chosen) if chosen else None
        if self.statistics is not None and not self.statistics.norm_obs:
            self.statistics = None
        if chosen is None and self._saw_normalised():
            raise McespecError(
                f"{self.name}: the agent was trained under VecNormalize. Give the statistics that it saved, as in "
                "--normalize vecnormalize.pkl; or --normalize none if only rewards were normalised"
            )

    def _note_envs(self, envs: Any) -> None:
        for wrapper in (wrappers := list(vector_wrappers(envs))):
            if isinstance(wrapper, VecFrameStack):
                self.frames, self.order = self.frames or wrapper.stacked_obs.n_stack, channels_order(wrapper)
            elif not isinstance(wrapper, VecNormalize) and changes_observations(wrapper):
                raise McespecError(
                    f"{self.name} was trained under {type(wrapper).__name__}, which changes observations and cannot "
                    "be put around a single env. Pass a function that does the same and then calls predict"
                )
        if not (own := getattr(getattr(envs, "unwrapped", None), "envs", None)):
            return  # they are in other processes
        self.actions = _action_wrappers_in(env := own[0])
        if any(isinstance(wrapper, VecExtractDictObs) for wrapper in wrappers):
            return  # one of the usual views does the same
        self.view, self.env_class = KeptView.of(env, view_wrappers(env)), type(env.unwrapped)
        if judged := judge_in(env):
            inside = KeptView.of(judged.env, view_wrappers(judged.env), features_of(env))
            self.about = About(judged._task, "early" if judged._early else "end", inside, observation=judged._form)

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
        self,
        world: World,
        rng: np.random.Generator,
        trained: Trained,
        spec: Spec | None,
        deterministic: bool,
        is_new_env: bool,
    ) -> None:
        """`spec` is that of a SpecReward under which an agent may have been trained elsewhere."""
        super().__init__(world, rng)
        self._trained, self._spec, self._deterministic = trained, spec, deterministic
        self._model, self._memory = trained.model, None
        self._is_new_env, self._undo = is_new_env, contextlib.ExitStack()
        self._saw_all_roles = trained.about is not None and trained.about.version < 3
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
        self._seen = settled(self._as_found(self._judged(env, about) if about else env), self._undo)
        self._judge = judge_in(self._seen)
        if self._algorithm == "maskable-ppo" and not self._seen.has_wrapper_attr("action_masks"):
            warn(f"{self._trained.name}: the env has no action_masks(), so only the world's own rules mask actions")
        if about:
            self._warn_of_changes(about)
        return self._seen

    def _warn_of_changes(self, about: About) -> None:
        """Those that may be meant, and whose effect cannot be checked."""
        name, applied = self._trained.name, {type(wrapper).__name__ for wrapper in stack_of(self.world.env)}
        if about.env_id not in (None, self.world.env_id) and not self.world.kind.has_cell_image:
            warn(f"{name} was trained in {about.env_id}, whose observations may mean something else")
        if lacking := [own for own in about.other_wrappers if own not in applied]:
            warn(f"{name} was trained under {', '.join(lacking)}. If that matters to it, pass the wrapped env")
        if about.settings and about.env_id == self.world.env_id:
            now = settings_in(self.world)
            changed = [(key, text) for key, text in about.settings if now.get(key) != text]
            if named := [f"{key}={text}" for key, text in changed if key.partition(".")[0] not in lacking]:
                warn(f"{name} was trained with {', '.join(named)}, unlike this env. --kwarg and --wrapper set those")

    def close(self) -> None:
        self._undo.close()

    def _misfit(self, env: gym.Env) -> McespecError:
        name, wanted = self._trained.name, self._model.observation_space
        if shapes_of(wanted) == shapes_of(env.observation_space) and self._model.action_space == env.action_space:
            return McespecError(
                f"{name}: the agent's observations are {_outline(wanted)}, which does not fit {self.world.env_id}: "
                f"there they are {_outline(env.observation_space)}, with other bounds. Give the wrappers, arguments "
                "and statistics that it was trained with"
            )
        return McespecError(
            f"{name}: the agent takes observations of shape {shapes_of(wanted)} and has {self._model.action_space} "
            f"actions, which does not fit {self.world.env_id}. Name its wrappers with --wrapper, "
            "or pass the wrapped env in Python. If it was trained under SpecReward, give that --spec"
        )

    def _through(self, view: KeptView | list[Modifier], env: gym.Env, features: Function | None = None) -> gym.Env:
        """The env under a known view, of which it may have the first wrappers already."""
        try:
            if isinstance(view, KeptView):
                return view.around(env, self._undo, features)
            shown = with_view(env, _missing(view, view_of(env)))
            self._check_statistics(shown, len(view_wrappers(env)))
        except McespecError as error:
            raise McespecError(f"{self._trained.name}: {error}") from error
        return shown

    def _check_statistics(self, env: gym.Env, given: int) -> None:
        """For wrappers whose state the agent's file does not hold. The first so many came with the env."""
        wrappers = view_wrappers(env)
        drifts = [0.0, *(drift(wrappers[: count + 1]) for count in range(len(wrappers)))]
        for place, (wrapper, before, after) in enumerate(zip(wrappers, drifts, drifts[1:])):
            name = type(wrapper).__name__
            if after > before == 0 and (self._is_new_env or place >= given):
                raise McespecError(
                    f"{name} gathers statistics, and the agent's file does not hold those of its training. "
                    "Pass the env that it was trained in, in Python"
                )
            if after > _SETTLED_DRIFT >= before:
                warn(f"{name} has gathered few statistics or none, so they may not be those of the agent's training")

    def _judged(self, env: gym.Env, about: About) -> gym.Env:
        """Under the SpecReward of the agent's training."""
        given = judge_in(env)
        inside = given.env if given else env
        shown = inside if about.view is None else self._through(about.view, inside, features_of(env))
        if not given:
            return SpecReward(shown, about.spec, about.judge, observation=about.observation)
        if shown is not inside or (given._task, given._form) != (about.spec, about.observation):
            raise McespecError(
                f"{self._trained.name}: the env's SpecReward has another spec or view than the agent was trained "
                "under. Pass the env without it"
            )
        return env

    def _as_found(self, env: gym.Env) -> gym.Env:
        trained, view = self._trained, self._trained.view
        # That a live model had no wrappers says nothing of another kind of env.
        is_known = bool(view.wrappers if isinstance(view, KeptView) else view) or trained.env_class is type(
            env.unwrapped
        )
        if is_known or trained.about:
            env = self._through(view or KeptView(()), env)
        else:
            self._check_statistics(env, len(view_wrappers(env)))
        is_known = is_known or bool(judge_in(env))
        views = [[]] if is_known else usual_views(env, self.world.kind.has_cell_image)
        spec = None if judge_in(env) else self._spec
        frames = trained.frames or (1 if trained.about and not trained.env_class else None)
        found = fitting_views(self._model, env, views, spec, trained.statistics, frames, trained.order)
        if not found:
            raise self._misfit(env)
        if len(found) > 1:
            raise McespecError(
                f"{trained.name}: the agent's observations fit {' and also '.join(map(str, found))}. Say which it was "
                f"trained on, as in {' or '.join(map(_options_for, found[:2]))}"
            )
        if found[0].view or (found[0].frames > 1 and not trained.frames):
            warn(f"{trained.name} is shown {found[0]}, the one usual view that fits. --wrapper names another")
        self.sees_spec = bool(judge_in(found[0].env))
        return found[0].env

    def start(self) -> None:
        self._memory = None

    def _masks(self) -> np.ndarray:
        if self._seen.has_wrapper_attr("action_masks"):
            return self._seen.get_wrapper_attr("action_masks")()
        return np.isin(range(self._model.action_space.n), self.world.available_actions())

    def act(self, observation: Any) -> Any:
        masks = {"action_masks": self._masks()} if self._algorithm == "maskable-ppo" else {}
        name, judge = self._trained.name, self._judge
        if self._saw_all_roles and judge and judge._roles and judge._roles.withholds(judge._observation):
            self._saw_all_roles = False
            warn(f"{name} is of a version that showed it roles which it could not know. They are hidden: train it anew")
        for part in observation.values() if isinstance(observation, dict) else [observation]:
            if (values := np.asarray(part)).dtype.kind == "f" and not np.isfinite(values).all():
                raise McespecError(f"{name} cannot act on an observation that is not finite: {brief(observation)}")
        with env_errors(f"play {name}"):
            action, self._memory = self._model.predict(
                observation, state=self._memory, deterministic=self._deterministic, **masks
            )
        return int(action) if isinstance(self._model.action_space, gym.spaces.Discrete) else action


def _options_for(shown: Shown) -> str:
    names = _names(shown.view) or ["ViewSizeWrapper"]  # which by default changes nothing
    frames = [f"--frame-stack {shown.frames}"] * (shown.frames > 1)
    return " ".join([*(f"--wrapper {name}" for name in names), *frames])
