"""One run of `train` checks the env, makes the model, starts it warm, lets it learn, and saves it."""

import contextlib
import dataclasses
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from gym_mcespec.agents import fine_tuning, learners, training_checks
from gym_mcespec.agents.action_units import choose_units
from gym_mcespec.agents.agent_file import save_agent
from gym_mcespec.agents.algorithm_kwargs import prepare_algorithm_kwargs
from gym_mcespec.agents.algorithms import CONTINUOUS_ALGORITHMS, OFF_POLICY_ALGORITHMS
from gym_mcespec.agents.cloning import clone
from gym_mcespec.agents.config import DEFAULT_CONFIG, TrainingConfig
from gym_mcespec.agents.env_settings import non_default_settings
from gym_mcespec.agents.global_state import isolated_generators
from gym_mcespec.agents.logged_episodes import LoggedEpisode, replay_logs
from gym_mcespec.agents.replay_buffers import fill_replay_buffer
from gym_mcespec.agents.saving import Checkpointer
from gym_mcespec.agents.training_arguments import TrainingArguments
from gym_mcespec.agents.views import ViewRecorder, copy_wrapped_env, other_wrapper_names
from gym_mcespec.agents.warm_start import imitate_planner
from gym_mcespec.base.errors import McespecWarning, TooLargeError, warn
from gym_mcespec.base.files import PathLike
from gym_mcespec.demos.logs import as_demos, vocabulary_of
from gym_mcespec.worlds.discovery import sample_atoms
from gym_mcespec.worlds.dry_run import dry_run
from gym_mcespec.worlds.labelling import warn_of_unknown
from gym_mcespec.worlds.making import draws_map, env_errors, make_env, reset
from gym_mcespec.worlds.minigrid.internals import silenced
from gym_mcespec.worlds.trial import try_circuit
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import action_wrappers
from gym_mcespec.wrappers import SpecReward
from gym_mcespec.wrappers.potentials import shaping_without_model

# Each run has a range of env seeds to itself, far from the small ones that people record and evaluate with. The
# learner's envs take the first seeds of the range, and the warm start takes the last.
_FIRST_ENV_SEED = 1_000_000
_ENV_SEEDS_PER_RUN = 1000


class TrainingRun:
    """The constructor checks the env, and settles the algorithm and the shaping. `run` then trains.

    Every env that either of them makes is closed when `cleanup` is.
    """

    def __init__(
        self, arguments: TrainingArguments, cleanup: contextlib.ExitStack, config: TrainingConfig = DEFAULT_CONFIG
    ) -> None:
        self._cleanup = cleanup
        self._arguments = arguments
        self._config = config if arguments.n_envs is None else dataclasses.replace(config, n_envs=arguments.n_envs)
        self._callbacks = training_checks.check_callbacks(arguments.callbacks)
        self._env_seed = _FIRST_ENV_SEED + _ENV_SEEDS_PER_RUN * arguments.seed
        self._uses_counterfactuals = arguments.algorithm == "dqn"
        self._starts_warm = arguments.warm_start and arguments.algorithm != "dqn"  # it has no actor to fit
        self._stdout = sys.stdout
        self._warm_start_steps = 0
        self._steps_at_checkpoint = 0
        self._has_checked_atoms = False

        self._original = (
            None if isinstance(arguments.env, str | os.PathLike) else training_checks.inspect_live_env(arguments)
        )
        self._world = World(self._make_inner_env())
        self._demos = None if arguments.logs is None else as_demos(arguments.logs)
        action_space = self._world.env.action_space
        training_checks.check_action_space(arguments.algorithm, action_space)
        self._algorithm_kwargs = prepare_algorithm_kwargs(arguments.algorithm, arguments.algorithm_kwargs, action_space)
        self._gamma = self._algorithm_kwargs.get("gamma", config.gamma)
        self._shaping = arguments.shaping
        if not self._world.has_model:
            training_checks.check_env_without_model(self._world, self._demos)
            if self._starts_warm and self._demos is None:
                warn("the env has no model to plan in, so training starts cold. Give --logs to clone")
            if self._shaping == "model" and self._demos is None:
                self._shaping = shaping_without_model(arguments.task)

        # This env serves the warm start. Its first layout shows which shaping the learner's envs can afford.
        self._first_env = self._make_env()
        self._algorithm = self._choose_algorithm()
        with _quiet_shaping_fallback():
            reset(self._first_env, self._env_seed)
        self._shaping = self._first_env.potential.shaping
        self._metadata = self._describe_training()
        self._view_recorder = ViewRecorder(self._first_env.env)

    def run(self) -> Any:
        """Train the agent and save it. Return the Stable-Baselines3 model."""
        # BabyAI's levels print whenever they reject a layout.
        silence = contextlib.nullcontext() if self._world.dynamics.models_endings else silenced()
        with isolated_generators(), silence, _quiet_shaping_fallback():
            episodes = self._replay_logs()
            episodes_to_clone = self._choose_episodes_to_clone(episodes)
            self._model = self._make_model(will_clone=bool(episodes_to_clone))
            if episodes and self._algorithm in OFF_POLICY_ALGORITHMS:
                fill_replay_buffer(self._model, episodes, self._model.get_env().reward_scale)

            self._checkpointer = Checkpointer(self._model, self._arguments.path, self._save)
            with self._checkpointer.saving_at_exit():
                is_pretrained = self._start_warm(episodes_to_clone)
                self._learn(is_pretrained)
            self._check_atoms()
        return learners.as_agent(self._model)

    def _make_inner_env(self) -> gym.Env:
        """Make the env from its id, or copy the user's live env."""
        arguments = self._arguments
        if self._original is None:
            env = make_env(arguments.env, arguments.kwargs, arguments.wrappers, seed=arguments.seed)
        else:
            env = copy_wrapped_env(self._original)
        self._cleanup.callback(env.close)
        return env

    def _make_env(self) -> SpecReward:
        env = self._make_inner_env()
        if self._world.labelled:
            self._world.labelled.vouch_for(env)
        return SpecReward(
            env,
            self._arguments.task,
            judge=self._arguments.judge,
            shaping=self._shaping,
            gamma=self._gamma,
            logs=self._demos,
            counterfactuals=self._uses_counterfactuals,
            reward=self._arguments.reward,
        )

    def _choose_algorithm(self) -> str:
        """Try the world's circuit against its env, and find out whether PPO needs action masks."""
        algorithm = self._arguments.algorithm
        with dry_run():
            reset(self._world.env, self._env_seed)
            self._world.start()
            try_circuit(self._world)
            if algorithm == "ppo" and training_checks.takes_actions_away(self._world, self._config.mask_trial_steps):
                return "maskable-ppo"
        return algorithm

    def _describe_training(self) -> dict[str, Any]:
        """Return the metadata for the agent file."""
        arguments = self._arguments
        world = self._world
        other_wrappers = other_wrapper_names(world.env)
        metadata: dict[str, Any] = {
            "spec": arguments.task.to_dict(),
            "judge": arguments.judge,
            "shaping": self._shaping,
            "algorithm": self._algorithm,
            "env": world.env_id,
            "settings": non_default_settings(world, other_wrappers),
            "actions": action_wrappers(world.wrapper_specs),
            "other_wrappers": other_wrappers,
        }
        if isinstance(arguments.env, str) and world.env_id and draws_map(world.env_id, arguments.kwargs or {}):
            metadata["map_seed"] = arguments.seed
        return metadata

    def _replay_logs(self) -> list[LoggedEpisode]:
        """Return the logs as the learner would have met them, if it has a use for them."""
        fills_buffer = self._algorithm in OFF_POLICY_ALGORITHMS and not self._world.has_model
        if self._demos and (self._starts_warm or fills_buffer):
            return replay_logs(self._first_env, self._demos, self._gamma)
        return []

    def _choose_episodes_to_clone(self, episodes: list[LoggedEpisode]) -> list[LoggedEpisode]:
        if not self._starts_warm or not episodes:
            return []
        chosen = [episode for episode in episodes if episode.is_worth_cloning]
        if not chosen:
            warn("no episode of the logs satisfies the spec, so training starts cold")
        return chosen

    def _make_model(self, will_clone: bool) -> Any:
        arguments = self._arguments
        overrides: dict[str, Any] = {}
        if will_clone:
            overrides.update(self._config.fine_tuning_algorithm_kwargs.get(self._algorithm, {}))
        overrides.update(self._algorithm_kwargs)
        if arguments.tensorboard_log is not None:
            overrides["tensorboard_log"] = os.fspath(arguments.tensorboard_log)

        action_units = None
        # State-dependent noise cannot always be converted to other units.
        if self._algorithm not in OFF_POLICY_ALGORITHMS and not overrides.get("use_sde"):
            action_units = choose_units(self._world.env.action_space, self._demos if self._starts_warm else None)
        if action_units is not None:
            training_checks.warn_of_learner_units(self._callbacks)
        with env_errors(f"train {self._algorithm} in this env"):
            return learners.make_model(
                self._algorithm,
                self._make_env,
                self._env_seed,
                device=arguments.device,
                counterfactuals=self._uses_counterfactuals,
                config=self._config,
                action_units=action_units,
                overrides=overrides,
            )

    def _start_warm(self, episodes: list[LoggedEpisode]) -> bool:
        """Clone the logs, or imitate the planner. Return whether the network has learned from either."""
        config = self._config
        if episodes:
            self._report(0)
            self._checkpointer.is_playable = False  # cloning feeds the network standardised inputs
            clone(self._model, episodes, config)
            self._checkpointer.is_playable = True
            return True
        if not self._starts_warm or not self._world.has_model:
            return False
        max_steps = min(config.max_warm_start_steps, int(config.warm_start_share * self._arguments.steps))
        seed = self._env_seed + _ENV_SEEDS_PER_RUN - 1
        try:
            imitation = imitate_planner(self._model, self._first_env, max_steps, seed, self._report, config)
        except TooLargeError:
            warn(f"{self._world.env_id} is too large to plan in, so training starts cold")
            return False
        self._warm_start_steps = imitation.steps
        if imitation.steps:
            self._view_recorder.share_statistics([env.env for env in self._model.get_env().envs])
        return imitation.has_imitated

    def _learn(self, is_pretrained: bool) -> None:
        """Let the algorithm learn for the remaining steps, without undoing what the network has learned before."""
        model = self._model
        callbacks: list[Any] = [learners.ProgressCallback(self._on_step, self._config)]
        if is_pretrained and "learning_rate" not in self._algorithm_kwargs:
            fine_tuning.lower_learning_rate(model, self._config)
        if is_pretrained and self._algorithm in CONTINUOUS_ALGORITHMS:
            callbacks.append(fine_tuning.AnchorCallback(self._config))
        remaining_steps = max(1, self._arguments.steps - self._warm_start_steps)
        model.learn(remaining_steps, callback=[*callbacks, *self._callbacks])
        if self._arguments.tensorboard_log is not None:
            model.logger.close()

    def _on_step(self, learner_steps: int, success_rate: float) -> bool:
        steps = self._warm_start_steps + learner_steps
        self._report(min(steps, self._arguments.steps), success_rate)
        if learner_steps >= self._config.atom_check_steps:
            self._check_atoms()
        if steps - self._steps_at_checkpoint >= self._arguments.checkpoint_every:
            self._steps_at_checkpoint = steps
            self._checkpointer.save_checkpoint()
        return True

    def _check_atoms(self) -> None:
        """Warn, once, of the spec's atoms that no label has mentioned so far, since they may be misspelt."""
        if self._has_checked_atoms:
            return
        self._has_checked_atoms = True
        labelled = self._first_env.env_world.labelled
        # Labels that list their false atoms too have been checked by SpecReward, at the first reset.
        if labelled is None or labelled.lists_all:
            return
        atoms = self._arguments.task.atoms
        mentioned = set(vocabulary_of(self._demos)) if self._demos else set()
        for env in self._model.get_env().envs:
            mentioned |= env.env_world.vocabulary()
        if not mentioned.issuperset(atoms):
            searched = "the logs or in training so far" if self._demos else "training so far"
            warn_of_unknown(atoms, mentioned | sample_atoms(labelled), searched)

    def _report(self, steps: int, success_rate: float | None = None) -> None:
        if self._arguments.progress:
            with contextlib.redirect_stdout(self._stdout):  # only the env is meant to be silenced
                self._arguments.progress(steps, success_rate)

    def _save(self, path: PathLike) -> None:
        # Each env gathers its own statistics, if its view has any. Until the learner starts, only the first has some.
        env = self._model.get_env().envs[0] if self._model.num_timesteps else self._first_env
        metadata = self._metadata | {"shaping": env.potential.shaping}
        save_agent(learners.as_agent(self._model), path, metadata, self._view_recorder.capture(env.env))


@contextlib.contextmanager
def _quiet_shaping_fallback() -> Iterator[None]:
    """Hide the warning that shaping falls back to the monitor.

    In `train`, "model" is the default, and asks for the best shaping that is worth its cost. The file notes which.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is used for shaping", McespecWarning)
        yield
