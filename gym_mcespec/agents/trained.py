"""A trained Stable-Baselines3 agent is played just as it was trained, or it is refused."""

import copy
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.agents import zoo
from gym_mcespec.agents.agent_file import AgentMetadata, load_agent
from gym_mcespec.agents.algorithms import identify_algorithm
from gym_mcespec.agents.demonstrators import Demonstrator
from gym_mcespec.agents.env_settings import settings_of
from gym_mcespec.agents.exploration_noise import ExplorationNoise
from gym_mcespec.agents.views import TrainingView, ViewRestorer, find_spec_reward, first_env_of
from gym_mcespec.base.errors import McespecError, brief, warn, whole_number
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.making import env_errors
from gym_mcespec.worlds.observation_wrappers import needs_frames
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.world import World, has_model
from gym_mcespec.worlds.wrapper_specs import MODELLED, WrapperSpec, action_wrappers, wrapper_specs_of
from gym_mcespec.worlds.wrapper_stack import HARMLESS, stack_of

# Agents of earlier file versions were shown every role in view, even one that they could not know.
_FIRST_VERSION_WITH_HIDDEN_ROLES = 3


@dataclass(frozen=True)
class TrainedModel:
    """A model, with all that its files or its live env say of how it was trained.

    Attributes:
        model: The Stable-Baselines3 model.
        name: What messages call it.
        view: What it was shown in training.
        action_wrappers: The wrappers that gave its actions their meaning, or None if they are unknown.
        metadata: What `train` noted, if that wrote its file.
        zoo_run: The settings of rl-baselines3-zoo, if they lie beside its file.
    """

    model: Any
    name: str
    view: TrainingView
    action_wrappers: list[WrapperSpec] | None = None
    metadata: AgentMetadata | None = None
    zoo_run: zoo.ZooRun | None = None

    @property
    def needs_frames(self) -> bool:
        """Whether it was shown what the env renders."""
        wrapper_specs = list(self.zoo_run.wrappers) if self.zoo_run else []
        inner = self.view.spec_reward.inner if self.view.spec_reward else None
        for wrappers in (inner, self.view.outer):
            if wrappers is not None:
                wrapper_specs += wrappers.wrapper_specs
        return needs_frames(wrapper_specs)


def load_trained_model(source: Any, normalize: Any, frame_stack: int | None) -> TrainedModel:
    """Gather what is known of a live model, an agent file or a zoo folder. The other arguments are as for `record`."""
    if frame_stack is not None:
        whole_number("frame_stack", frame_stack, 1)
    trained = _load_from_path(Path(source)) if isinstance(source, str | os.PathLike) else _inspect_live_model(source)
    trained.view.set_preprocessing(trained.model, trained.name, normalize, frame_stack)
    return trained


def _load_from_path(path: Path) -> TrainedModel:
    if path.is_dir():
        path = zoo.find_model(path)
    model, metadata = load_agent(path)
    if metadata:
        view = TrainingView(spec_reward=metadata.spec_reward, knows_statistics=True)
        return TrainedModel(model, str(path), view, metadata.action_wrappers, metadata)
    run = zoo.read_run(path)
    if run:
        view = TrainingView(statistics=run.statistics_path, knows_statistics=True, n_frames=run.frame_stack)
        return TrainedModel(model, str(path), view, zoo_run=run)
    return TrainedModel(model, str(path), TrainingView())


def _inspect_live_model(model: Any) -> TrainedModel:
    name = f"the {type(model).__name__} model"
    view = TrainingView.from_live_model(model, name)
    env = first_env_of(model.get_env())
    return TrainedModel(model, name, view, None if env is None else _action_wrappers_in(env))


def _action_wrappers_in(env: gym.Env) -> list[WrapperSpec] | None:
    """Describe the action wrappers of an env that a model was trained in. Return None if they cannot be described."""
    if not has_model(env.unwrapped):
        return None
    # The other wrappers need not be modelled, so the stack is built anew without them.
    reduced_env = env.unwrapped
    for wrapper in reversed(list(stack_of(env))):
        if isinstance(wrapper, gym.ActionWrapper) or wrapper.action_space != wrapper.env.action_space:
            wrapper_copy = copy.copy(wrapper)
            wrapper_copy.env = reduced_env
            reduced_env = wrapper_copy
    try:
        return action_wrappers(wrapper_specs_of(reduced_env))
    except McespecError:
        return None


class AgentDemonstrator(Demonstrator):
    """Plays a trained model.

    Args:
        world: The world to play in.
        rng: The source of random actions.
        trained: The model.
        spec: The spec of a `SpecReward` under which an agent from elsewhere may have been trained.
        deterministic: Whether to take the likeliest action, instead of sampling one.
        is_new_env: Whether the env was made from its id, so that its wrappers have gathered no statistics.
    """

    def __init__(
        self,
        world: World,
        rng: np.random.Generator,
        trained: TrainedModel,
        spec: Spec | None,
        deterministic: bool,
        is_new_env: bool,
    ) -> None:
        super().__init__(world, rng)
        self._name = trained.name
        self._model = trained.model
        self._metadata = trained.metadata
        self._deterministic = deterministic
        self._restorer = ViewRestorer(trained.view, trained.model, trained.name, world, spec, is_new_env)
        self._uses_masks = identify_algorithm(type(trained.model.policy)) == "maskable-ppo"
        self._noise = ExplorationNoise(trained.model)
        self._hidden_state = None
        self._may_expect_hidden_roles = bool(
            self._metadata and self._metadata.version < _FIRST_VERSION_WITH_HIDDEN_ROLES
        )
        if trained.view.spec_reward:
            self.spec = trained.view.spec_reward.spec
        _check_action_wrappers(trained, world)
        if trained.zoo_run:
            _check_zoo_run(trained.zoo_run, world)
            trained.view.name_wrappers(trained.zoo_run.wrappers, world.env)

    def wrap(self, env: gym.Env) -> gym.Env:
        self._env = self._restorer.restore(env)
        spec_reward = find_spec_reward(self._env)
        self.sees_spec = spec_reward is not None
        self._roles = spec_reward.observer.roles if spec_reward else None
        if self._uses_masks and not self._env.has_wrapper_attr("action_masks"):
            warn(f"{self._name}: the env has no action_masks(), so only the world's own rules mask actions")
        if self._metadata:
            _warn_of_changes(self._name, self._metadata, self.world)
        return self._env

    def start(self) -> None:
        self._noise.start()
        self._hidden_state = None

    def act(self, observation: Any) -> Any:
        options = {"action_masks": self._action_masks()} if self._uses_masks else {}
        if self._may_expect_hidden_roles and self._roles and self._roles.hides_a_role():
            self._may_expect_hidden_roles = False  # one warning is enough
            warn(
                f"{self._name} is of a version that showed it roles which it could not know. "
                "They are hidden: train it anew"
            )
        if not _is_finite(observation):
            raise McespecError(f"{self._name} cannot act on an observation that is not finite: {brief(observation)}")
        with env_errors(f"play {self._name}"):
            if not self._deterministic:
                self._noise.before_step()
            action, self._hidden_state = self._model.predict(
                observation, state=self._hidden_state, deterministic=self._deterministic, **options
            )
        if isinstance(self._model.action_space, gym.spaces.Discrete):
            return int(action)
        return action

    def close(self) -> None:
        self._restorer.close()

    def _action_masks(self) -> np.ndarray:
        if self._env.has_wrapper_attr("action_masks"):
            return self._env.get_wrapper_attr("action_masks")()
        return np.isin(range(self._model.action_space.n), self.world.available_actions())


def _is_finite(observation: Any) -> bool:
    parts = observation.values() if isinstance(observation, dict) else [observation]
    for part in parts:
        values = np.asarray(part)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            return False
    return True


def _wrapper_names(env: gym.Env) -> set[str]:
    return {type(wrapper).__name__ for wrapper in stack_of(env)}


def _wrapper_flag(wrapper: WrapperSpec) -> str:
    return f"--wrapper '{wrapper['name']}={json.dumps(wrapper['kwargs'])}'"


def _check_action_wrappers(trained: TrainedModel, world: World) -> None:
    """Refuse a world in which the numbers of the actions mean something else than in training."""
    if trained.action_wrappers is None or trained.action_wrappers == action_wrappers(world.wrapper_specs):
        return
    flags = [_wrapper_flag(wrapper) for wrapper in trained.action_wrappers]
    advice = f"Add {' '.join(flags)}, or pass the wrapped env" if flags else "Leave out the action wrappers"
    raise McespecError(f"{trained.name}: its actions meant something else in training. {advice}")


def _check_zoo_run(run: zoo.ZooRun, world: World) -> None:
    """Refuse a world that lacks a wrapper of the zoo's run, and warn if the env has other arguments."""
    present = _wrapper_names(world.env)
    for wrapper in run.wrappers:
        name = wrapper["name"]
        if name in HARMLESS or name in present:
            continue
        advice = "Pass the wrapped env, in Python"
        if name in MODELLED:
            advice = f"Add {_wrapper_flag(wrapper)}, or pass the wrapped env"
        raise McespecError(f"{run.config_path}: the agent was trained under {name}. {advice}")
    env_spec = world.env.unwrapped.spec
    env_kwargs = as_plain_data(env_spec.kwargs) if env_spec else {}
    changed = [key for key, value in run.env_kwargs.items() if key != "render_mode" and env_kwargs.get(key) != value]
    if changed:
        warn(
            f"{run.config_path}: the agent was trained with other values of {', '.join(changed)}. Set them with --kwarg"
        )


def _warn_of_changes(name: str, metadata: AgentMetadata, world: World) -> None:
    """Warn of differences from the training env that the user may intend, and whose effect cannot be checked."""
    is_other_env = metadata.env_id not in (None, world.env_id)
    if is_other_env and not world.observations.has_cell_image:  # MiniGrid's cells mean the same in every level
        warn(f"{name} was trained in {metadata.env_id}, whose observations may mean something else")

    present = _wrapper_names(world.env)
    missing_wrappers = [wrapper for wrapper in metadata.other_wrappers if wrapper not in present]
    if missing_wrappers:
        warn(f"{name} was trained under {', '.join(missing_wrappers)}. If that matters to it, pass the wrapped env")

    if not metadata.settings or metadata.env_id != world.env_id:
        return
    current_settings = settings_of(world, metadata.other_wrappers)
    changed = []
    advice = "--kwarg and --wrapper set those"
    for key, text in metadata.settings.items():
        wrapper_name = key.partition(".")[0]
        if current_settings.get(key) == text or wrapper_name in missing_wrappers:
            continue
        changed.append(f"{key}={text}")
        if wrapper_name in metadata.other_wrappers:
            advice = "Pass an env that is made as it was then"
    if changed:
        warn(f"{name} was trained with {', '.join(changed)}, unlike this env. {advice}")
