"""For play, the view of a model's training is put around an env. An env that cannot have that view is refused."""

import contextlib
from typing import Any

import gymnasium as gym

from gym_mcespec.agents.views import guessing, normalisation
from gym_mcespec.agents.views.detection import features_function, find_spec_reward, view_wrappers
from gym_mcespec.agents.views.named_view import NamedView
from gym_mcespec.agents.views.running_statistics import check_unsaved_statistics, freeze_statistics
from gym_mcespec.agents.views.saved_view import SavedView
from gym_mcespec.agents.views.spaces import shapes_of
from gym_mcespec.agents.views.training_view import SpecRewardView, TrainingView
from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.labelling import LabellingFunction
from gym_mcespec.worlds.plain_data import copy_containers
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import WrapperSpec
from gym_mcespec.worlds.wrapper_stack import ForwardingWrapper
from gym_mcespec.wrappers import SpecReward

_MAX_SPACE_CHARS = 200  # in a message


class _CopiesObservations(ForwardingWrapper):
    """Hands on copies, since a restored wrapper may write over an observation that the labels have yet to read."""

    is_transparent = True

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return copy_containers(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return copy_containers(observation), reward, terminated, truncated, info


class ViewRestorer:
    """Restores one model's view, and afterwards leaves the user's wrappers as they were.

    Args:
        view: What is known of the view. What is unknown is guessed from the model's observation space.
        model: The Stable-Baselines3 model.
        name: What messages call the model.
        world: The world to play in.
        spec: The spec of a `SpecReward` under which a model from elsewhere may have been trained.
        is_new_env: Whether the env was made from its id, so that its wrappers have gathered no statistics.
    """

    def __init__(
        self, view: TrainingView, model: Any, name: str, world: World, spec: Spec | None, is_new_env: bool
    ) -> None:
        self._view = view
        self._model = model
        self._name = name
        self._world = world
        self._spec = spec
        self._is_new_env = is_new_env
        self._undo = contextlib.ExitStack()

    def restore(self, env: gym.Env) -> gym.Env:
        """Return the env as the model saw it, with all statistics frozen, or raise `McespecError`."""
        view = self._view
        if not self._world.has_model:
            env = _CopiesObservations(env)
        if view.spec_reward:
            env = self._restore_spec_reward(view.spec_reward, env)

        # That a live model had no wrappers says nothing of another kind of env.
        has_outer_wrappers = view.outer is not None and bool(view.outer.wrapper_specs)
        knows_outer_wrappers = has_outer_wrappers or view.env_class is type(env.unwrapped)
        if view.outer is not None and knows_outer_wrappers:
            env = self._apply(view.outer, env)
        elif view.spec_reward:
            env = self._apply(SavedView(()), env)  # which refuses any observation wrapper outside the SpecReward
        else:
            check_unsaved_statistics(env, self._count_used_wrappers(env))

        stacks: list[list[WrapperSpec]] = [[]]
        if not knows_outer_wrappers and not find_spec_reward(env):
            stacks = guessing.usual_wrapper_stacks(env, self._world.observations.has_cell_image)
        env = self._fit_to_model(env, stacks)
        freeze_statistics(env, self._undo)
        if not view.knows_statistics:
            normalisation.check_against_env(self._model, self._name, env)
        return env

    def close(self) -> None:
        """Give the user's wrappers their own attributes back."""
        self._undo.close()

    def _restore_spec_reward(self, trained_under: SpecRewardView, env: gym.Env) -> gym.Env:
        """Return the env under the training's `SpecReward` and the wrappers inside that. It may have both already."""
        given = find_spec_reward(env)
        inner_env = given.env if given else env
        viewed_env = inner_env
        if trained_under.inner is not None:
            viewed_env = self._apply(trained_under.inner, inner_env, features_function(env))
        if given is None:
            return SpecReward(
                viewed_env, trained_under.spec, trained_under.judge, observation=trained_under.observation
            )
        lacks_wrappers = viewed_env is not inner_env
        if (
            lacks_wrappers
            or given.monitor.task != trained_under.spec
            or given.observer.mode != trained_under.observation
        ):
            raise McespecError(
                f"{self._name}: the env's SpecReward has another spec or view than the agent was trained "
                "under. Pass the env without it"
            )
        return env

    def _apply(self, view: SavedView | NamedView, env: gym.Env, features: LabellingFunction | None = None) -> gym.Env:
        """Return the env under a known stack of wrappers, of which it may have the first already."""
        try:
            if isinstance(view, SavedView):
                return view.apply(env, self._undo, features)
            viewed_env = view.apply(env)
            check_unsaved_statistics(viewed_env, self._count_used_wrappers(env))
            return viewed_env
        except McespecError as error:
            raise McespecError(f"{self._name}: {error}") from error

    def _count_used_wrappers(self, env: gym.Env) -> int:
        """Count the env's observation wrappers that may be the very ones that the model was trained under."""
        return 0 if self._is_new_env else len(view_wrappers(env))

    def _fit_to_model(self, env: gym.Env, stacks: list[list[WrapperSpec]]) -> gym.Env:
        """Return the env under the one stack of wrappers, with the model's preprocessing, that fits its spaces."""
        view = self._view
        spec = None if find_spec_reward(env) else self._spec
        n_frames = view.n_frames
        is_from_train = view.spec_reward is not None and view.env_class is None
        if n_frames is None and is_from_train:
            n_frames = 1

        fitting = []
        for candidate in guessing.make_candidates(env, stacks, spec):
            fitted = guessing.preprocess_to_fit(candidate, self._model, view.statistics, n_frames, view.channels_order)
            if fitted is not None:
                fitting.append(fitted)
        fitting = guessing.most_plausible(fitting, env)
        if not fitting:
            raise McespecError(self._describe_misfit(env))
        if len(fitting) > 1:
            views = " and also ".join(str(candidate) for candidate in fitting)
            examples = " or ".join(candidate.command_line_flags() for candidate in fitting[:2])
            raise McespecError(
                f"{self._name}: the agent's observations fit {views}. Say which it was trained on, as in {examples}"
            )
        chosen = fitting[0]
        has_guessed_frames = chosen.n_frames > 1 and view.n_frames is None
        if chosen.added_wrappers or has_guessed_frames:
            warn(f"{self._name} is shown {chosen}, the one usual view that fits. --wrapper names another")
        return chosen.env

    def _describe_misfit(self, env: gym.Env) -> str:
        model = self._model
        env_id = self._world.env_id
        model_shapes = shapes_of(model.observation_space)
        if model_shapes == shapes_of(env.observation_space) and model.action_space == env.action_space:
            return (
                f"{self._name}: the agent's observations are {_describe_space(model.observation_space)}, "
                f"which does not fit {env_id}: there they are {_describe_space(env.observation_space)}, "
                "with other bounds. Give the wrappers, arguments and statistics that it was trained with"
            )
        return (
            f"{self._name}: the agent takes observations of shape {model_shapes} and has {model.action_space} "
            f"actions, which does not fit {env_id}. Name a library's observation wrappers with --wrapper, "
            "or pass the wrapped env in Python. If it was trained under SpecReward, give that --spec"
        )


def _describe_space(space: gym.Space) -> str:
    return " ".join(str(space).split())[:_MAX_SPACE_CHARS]
