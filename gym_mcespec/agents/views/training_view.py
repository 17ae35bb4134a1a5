"""A training view holds all that is known of what a model was shown, from its files or from its live env."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym
from stable_baselines3.common.vec_env import VecExtractDictObs, VecFrameStack, VecNormalize

from gym_mcespec.agents.views import vector_envs
from gym_mcespec.agents.views.detection import features_function, find_spec_reward, view_wrappers
from gym_mcespec.agents.views.named_view import NamedView
from gym_mcespec.agents.views.normalisation import refuse_if_normalised
from gym_mcespec.agents.views.preprocessing import load_statistics
from gym_mcespec.agents.views.saved_view import SavedView
from gym_mcespec.base.errors import McespecError
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.observation_wrappers import observation_wrappers_of
from gym_mcespec.worlds.wrapper_specs import WrapperSpec
from gym_mcespec.worlds.wrapper_stack import CHANGE_OBSERVATIONS


@dataclass(frozen=True)
class SpecRewardView:
    """The `SpecReward` of a model's training.

    Attributes:
        spec: Its argument of that name.
        judge: Its argument of that name.
        observation: Its argument of that name.
        inner: The observation wrappers inside it. An agent file of version 1 does not say, and has None.
    """

    spec: Spec
    judge: str
    observation: str
    inner: SavedView | NamedView | None


@dataclass
class TrainingView:
    """The parts of a model's view, from the env outwards. A part that is None is absent or unknown.

    Attributes:
        env_class: The class of a live model's bare env.
        spec_reward: The `SpecReward` that made its observations.
        outer: The observation wrappers outside that `SpecReward`, or all of them if there was none.
        statistics: Its `VecNormalize`. Until `set_preprocessing` is called, this may be the path of one.
        knows_statistics: Whether it is known if there was a `VecNormalize`. A bare model file does not say.
        n_frames: The number of frames in its `VecFrameStack`.
        channels_order: The argument of that name of its `VecFrameStack`.
    """

    env_class: type | None = None
    spec_reward: SpecRewardView | None = None
    outer: SavedView | NamedView | None = None
    statistics: Any = None
    knows_statistics: bool = False
    n_frames: int | None = None
    channels_order: Any = None

    @classmethod
    def from_live_model(cls, model: Any, name: str) -> "TrainingView":
        """Read the view from the vector env that a model holds. Messages call the model by `name`."""
        view = cls(statistics=model.get_vec_normalize_env(), knows_statistics=model.get_env() is not None)
        wrappers = list(vector_envs.vector_wrappers(model.get_env()))
        for wrapper in wrappers:
            if isinstance(wrapper, VecFrameStack):
                view.n_frames = view.n_frames or wrapper.stacked_obs.n_stack
                view.channels_order = vector_envs.channels_order(wrapper)
            elif not isinstance(wrapper, VecNormalize) and vector_envs.is_custom_observation_wrapper(wrapper):
                raise McespecError(
                    f"{name} was trained under {type(wrapper).__name__}, which changes observations and cannot "
                    "be put around a single env. Pass a function that does the same and then calls predict"
                )
        env = vector_envs.first_env_of(model.get_env())
        # Under VecExtractDictObs the wrappers are guessed instead, since one of the usual views does the same.
        extracts_a_part = any(isinstance(wrapper, VecExtractDictObs) for wrapper in wrappers)
        if env is not None and not extracts_a_part:
            view._capture_wrappers(env)
        return view

    @property
    def predates_wrappers(self) -> bool:
        """Whether the agent's file is of version 1, whose training left out any observation wrappers."""
        return self.spec_reward is not None and self.spec_reward.inner is None

    def name_wrappers(self, wrappers: list[WrapperSpec], env: gym.Env) -> None:
        """Take the view from the names of all the training's wrappers, for play in this env.

        Whether a user's own wrapper changes observations shows only if the env has it.
        """
        in_view = CHANGE_OBSERVATIONS | {wrapper["name"] for wrapper in observation_wrappers_of(env)}
        self.outer = NamedView([wrapper for wrapper in wrappers if wrapper["name"] in in_view])

    def set_preprocessing(self, model: Any, name: str, normalize: Any, frame_stack: int | None) -> None:
        """Load the statistics. The user's `normalize` and `frame_stack`, as for `record`, override what is known."""
        self.n_frames = frame_stack or self.n_frames
        source = self.statistics if normalize is None else normalize
        self.statistics = None
        if source:
            statistics = load_statistics(source)
            if statistics.norm_obs:
                self.statistics = statistics
        if source is not None:
            self.knows_statistics = True
        else:
            refuse_if_normalised(model, name)

    def _capture_wrappers(self, env: gym.Env) -> None:
        self.env_class = type(env.unwrapped)
        self.outer = SavedView.capture(env, view_wrappers(env))
        wrapper = find_spec_reward(env)
        if wrapper:
            inner = SavedView.capture(wrapper.env, view_wrappers(wrapper.env), features_function(env))
            self.spec_reward = SpecRewardView(wrapper.monitor.task, wrapper.monitor.judge, wrapper.observer.mode, inner)
