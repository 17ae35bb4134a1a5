"""The `SpecReward` wrapper rewards an agent for satisfying a spec."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, one_of, probability, warn
from gym_mcespec.demos.logs import Logs
from gym_mcespec.logic.spec import SpecLike, as_spec, names_of
from gym_mcespec.logic.vocabulary import check_atoms
from gym_mcespec.worlds.action_tables import count_actions
from gym_mcespec.worlds.labelled.unseen import report_unseen_atoms
from gym_mcespec.worlds.labelling import warn_of_unknown
from gym_mcespec.worlds.making import check_reset
from gym_mcespec.worlds.requested_atoms import LiveEpisode
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers.env_outcome import EnvOutcome
from gym_mcespec.wrappers.inner_stack import InnerStack, StepResult
from gym_mcespec.wrappers.monitor_run import JUDGES, REWARDS, MonitorRun
from gym_mcespec.wrappers.observer import OBSERVATION_MODES, Observer
from gym_mcespec.wrappers.plain_values import Counterfactuals, as_argument
from gym_mcespec.wrappers.potentials import SHAPINGS, Potential
from gym_mcespec.wrappers.role_features import depends_on_mission

# An env that declares no time limit may still truncate episodes. One that has not in so many steps is taken not to.
_STEPS_TO_AWAIT_TRUNCATION = 5000
_TIME_LIMIT_ADVICE = "Add TimeLimit, as with --kwarg max_episode_steps=200"


class CounterfactualState(NamedTuple):
    """The env's current state, as it would be with the monitor in another state."""

    monitor_state: int
    observation: Any
    potential: float


def _refuse_to_recompute_rewards(*args: Any, **kwargs: Any) -> None:
    raise McespecError(
        "compute_reward, which hindsight experience replay (HER) calls, would give the env's reward and not the "
        "spec's. A spec's reward depends on the whole episode, and not on a goal. Use a plain replay buffer"
    )


class SpecReward(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Replaces the env's reward by the verdict of a spec: 1 if the trace satisfies it, else 0.

    The observation is one flat vector: the env's own (one-hot where it is categorical), the monitor's
    state, and the share of the time limit that has passed. For a spec with roles it also marks their
    cells in the agent's view, and what is still to do, as far as it can know them. Every verdict is
    final, so episodes always end as `terminated`. `info` has `atoms`, `monitor_state`, `is_success`, and
    the env's own `env_terminated` and `env_success`, which is true once the env is known to be won. A `Monitor`
    inside it logs the spec's episodes and returns. Hindsight experience replay is refused, since it would recompute
    the env's rewards.

    Args:
        env: Any env. If its rules are modelled, its wrappers must be too.
        spec: A `Spec`, a formula, or a spec file.
        judge: With "early", the episode ends as soon as the spec turns satisfied or can no longer be.
            A spec that holds from the start or has `F G` is only paid at the end. With "end", every spec waits.
        shaping: "none", "monitor" for progress through the monitor, "margin" to also count how near each threshold
            is, or "model" for the distance to satisfaction in the world. All are potential-based, so they keep the
            best policy.
        gamma: The learner's discount, which potential-based shaping and the per-step reward must share.
        observation: "flat"; "dict", which keeps the env's image and puts the rest of the vector under "task"; or
            "unchanged", which is enough if the spec needs no memory. If the env has a features function, its
            result takes the place of the env's own observation in the first two.
        logs: For "model" in an env that has none: episodes whose steps to success stand in for those distances.
        counterfactuals: For off-policy learners: `info["counterfactuals"]` lists what the step would have been in each
            other state of the monitor, as (observation, reward, next observation, terminated).
        reward: With "verdict", only an episode's last step is paid. With "per-step", each earlier step after which the
            spec holds is also paid 1 - gamma, so that tasks that go on, such as `G a` and `F G a`, can be learned.

    Attributes:
        monitor: The run of the spec's monitor. It has the spec as `task`, and the current `state`.
        potential: The shaping potential. It has the `shaping` in use, and the `current` value.
        observer: What makes the observations. Its `mode` is the argument `observation`.
        env_outcome: The env's own `episode_return` so far, and whether the episode `is_won`.
        env_world: The inner env, seen as layouts, states and atoms.

    Raises:
        McespecError: The env's model does not cover its wrappers, the spec is malformed or names an unknown atom, or
            another argument is wrong.

    Example:
        >>> env = SpecReward(gym.make("MiniGrid-DoorKey-5x5-v0"), "F has_key")
        >>> _ = env.reset(seed=1)
        >>> _, reward, terminated, _, info = env.step(3)
        >>> reward, terminated, info["is_success"]
        (1.0, True, True)
    """

    preserves_dynamics = True

    def __init__(
        self,
        env: gym.Env,
        spec: SpecLike,
        judge: str = "early",
        shaping: str = "none",
        gamma: float = 0.99,
        observation: str = "flat",
        logs: Logs | None = None,
        counterfactuals: bool = False,
        reward: str = "verdict",
    ) -> None:
        one_of("reward", reward, REWARDS)
        one_of("judge", judge, JUDGES)
        one_of("shaping", shaping, SHAPINGS)
        one_of("observation", observation, OBSERVATION_MODES)
        probability("gamma", gamma)
        if counterfactuals and observation == "unchanged":
            raise McespecError(
                'counterfactuals differ in the monitor\'s state, which observation="unchanged" leaves out'
            )
        task = as_spec(spec)
        world = World(env)
        check_atoms(task, world.vocabulary(task.atoms))
        if task.forms:
            world.require_model("a spec for forms of mission")

        optional_arguments: dict[str, Any] = {}
        if logs is not None:
            logs = as_argument(logs)
            optional_arguments["logs"] = logs
        if counterfactuals:
            optional_arguments["counterfactuals"] = True
        if reward != "verdict":
            optional_arguments["reward"] = reward
        gym.utils.RecordConstructorArgs.__init__(
            self,
            spec=task.to_dict(),
            judge=judge,
            shaping=shaping,
            gamma=gamma,
            observation=observation,
            **optional_arguments,
            _disable_deepcopy=True,
        )
        gym.Wrapper.__init__(self, world.env)

        self.env_world = world
        self.env_outcome = EnvOutcome(world)
        self.monitor = MonitorRun(task, judge, step_payment=1 - gamma if reward == "per-step" else 0.0)
        self.potential = Potential(world, task, shaping, gamma, logs)
        self.observer = Observer(world, task, observation)
        if self.observer.space is not None:
            self.observation_space = self.observer.space
        if self.env.has_wrapper_attr("compute_reward"):
            # This hides the env's method. It is no method of the class, since it marks an env as one with goals.
            self.compute_reward = _refuse_to_recompute_rewards

        self._gamma = gamma
        self._lists_counterfactuals = counterfactuals
        self._reads_features = self.observer.uses_features or not world.has_model
        self._inner_stack = InnerStack(self, self.env_outcome.needs_bare_reward)
        self._steps = 0
        self._env_observation: Any = None  # as the inner env returned it
        self._features: Any = None  # the bare env's observation or its feature vector, if they are needed
        self._observation: Any = None  # as this wrapper returned it
        self._info: dict[str, Any] = {}
        self._has_reset = False
        self._has_finished_episode = False
        self._steps_left_to_await_truncation: float = _STEPS_TO_AWAIT_TRUNCATION

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env, and let the monitor read the start state.

        Args:
            seed: The seed, passed on to the env.
            options: Passed on to the env.

        Returns:
            The observation, and the env's info with the monitor's keys.

        Raises:
            McespecError: The spec is judged at the time limit and the env has none, it has no formula for the
                mission, or the layout is not modelled.
        """
        env_observation, env_info = check_reset(self.env, self.env.reset(seed=seed, options=options))
        self._start_episode(env_observation, env_info)
        return self._observation, self._info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step the env and the monitor.

        Args:
            action: One of the env's actions. One that the env does not take here ends the episode as a failure.

        Returns:
            The observation, the reward with its shaping, whether the episode is over, False for truncation,
            and the info.

        Raises:
            McespecError: The spec has roles, and the mission or the layout was changed in mid-episode; or the flat
                observation would not be finite.
            ResetNeeded: The wrapper has not been reset yet.
        """
        if not self._has_reset:
            raise gym.error.ResetNeeded("SpecReward must be reset first")
        world = self.env_world
        monitor = self.monitor
        change = world.detect_change()
        if change:
            self._follow_change(change)
        other_states = self.counterfactual_states() if self._lists_counterfactuals else ()
        offered_actions = world.offered_actions()
        if offered_actions is not None and action not in offered_actions:
            return self._inner_stack.count(action, self._fail_episode(other_states))

        result, bare_reward = self._inner_stack.step(self.env, action)
        env_observation, _, terminated, truncated, env_info = result
        self.env_outcome.note_step(result, bare_reward)
        world.note_step()
        self._steps += 1
        action_number = world.action_number(action) if world.has_model else None
        if self._episode.has_requests:
            self._episode.last_action = action_number
            atoms = self._episode.atoms()
        else:
            atoms = world.atoms()
        if not monitor.has_read_start:
            monitor.read_start(self._episode.start_atoms(), are_known=True)
        monitor.read(atoms)
        self._observe(env_observation, env_info, atoms)

        has_ended = terminated or truncated
        reward, is_over, self.potential.current = self._judge(monitor.state, self.potential.current, has_ended)
        if is_over and not self._has_finished_episode and world.labelled is not None:
            self._has_finished_episode = True
            report_unseen_atoms(world.labelled, monitor.task.atoms)
        # Another SpecReward may be inside, and have ended an episode that the env would let go on.
        env_terminated = bool(env_info.get("env_terminated", terminated))
        info = self._info
        info["is_success"] = is_over and monitor.accepting[monitor.state]
        info["env_terminated"] = env_terminated
        info["env_success"] = self.env_outcome.is_won
        if not monitor.pays_early and monitor.step_limit == math.inf:
            self._await_truncation(truncated or info["is_success"])
        for other_state in other_states:
            info["counterfactuals"].append(self._counterfactual_step(other_state, has_ended))
        return self._inner_stack.count(action, (self._observation, reward, is_over, False, info))

    def action_masks(self) -> np.ndarray:
        """Find the actions that the world allows now, as sb3-contrib's `MaskablePPO` asks.

        Returns:
            True for each of those, and False for the others. An `action_masks` of the env or an inner wrapper counts.
        """
        inner_masks = None
        if self.env.has_wrapper_attr("action_masks"):
            inner_masks = self.env.get_wrapper_attr("action_masks")()
        if inner_masks is not None and not self.env_world.has_model:
            return np.asarray(inner_masks, bool)
        masks = np.zeros(count_actions(self.env), bool)
        masks[self.env_world.available_actions()] = True
        # Beneath a wrapper that drops actions, the env's own mask has another length and speaks of other actions.
        if inner_masks is not None and len(inner_masks) == len(masks):
            masks &= np.asarray(inner_masks, bool)
        return masks

    def counterfactual_states(self) -> list[CounterfactualState]:
        """List the other states that the monitor could be in now, without those that would end the episode.

        Returns:
            For each, the monitor's state, the observation that the agent would be shown, and the potential.
        """
        states = []
        for monitor_state in self.monitor.other_states():
            potential = self._potential_in(monitor_state)
            states.append(CounterfactualState(monitor_state, self._observation_in(monitor_state), potential))
        return states

    def _observation_in(self, monitor_state: int) -> Any:
        """Make the current observation, with the monitor shown in the given state."""
        time_share = self._steps / self.monitor.step_limit
        return self.observer.observe(self._env_observation, self._features, monitor_state, time_share)

    def _potential_in(self, monitor_state: int) -> float:
        return self.potential.value(monitor_state, self._features, self.monitor.true_atoms)

    def _start_episode(self, env_observation: Any, env_info: dict[str, Any]) -> None:
        world = self.env_world
        monitor = self.monitor
        is_first_episode = not self._has_reset
        world.start()
        form = world.relations().sentence.form if monitor.task.forms else ""
        step_limit = world.step_limit()
        # The libraries' envs declare their time limits, but any other code may truncate an episode by itself.
        may_be_truncated = step_limit is not None or world.has_custom_step
        monitor.start(form, step_limit or math.inf, may_be_truncated)
        self.env_outcome.start()
        self._episode = LiveEpisode(world, monitor.spec.atoms, names_of(monitor.spec))
        self._steps = 0
        if self.observer.roles:
            self.observer.roles.start(form, monitor.spec)

        atoms = self._episode.atoms()
        monitor.read_start(atoms, self._episode.knows_start())
        self._observe(env_observation, env_info, atoms)
        self._has_reset = True
        if is_first_episode and world.labelled is not None and world.labelled.lists_all:
            warn_of_unknown(monitor.task.atoms, world.vocabulary(), "the labels")
        if not monitor.pays_early and not may_be_truncated:
            raise McespecError(f"this spec is judged at the time limit, and the env has none. {_TIME_LIMIT_ADVICE}")
        self.potential.start(monitor.spec, self._episode)
        self.potential.current = self._potential_in(monitor.state)

    def _await_truncation(self, has_come: bool) -> None:
        """Warn, once, if an env without a known time limit keeps a spec from being paid."""
        if has_come:
            self._steps_left_to_await_truncation = math.inf
        self._steps_left_to_await_truncation -= 1
        if self._steps_left_to_await_truncation == 0:
            warn(
                f"this spec is judged at the time limit, and the env has shown none in "
                f"{_STEPS_TO_AWAIT_TRUNCATION:,} steps. {_TIME_LIMIT_ADVICE}"
            )

    def _observe(self, env_observation: Any, env_info: dict[str, Any], atoms: frozenset[str]) -> None:
        """Make the observation and the info of a new state, whose atoms the monitor has read."""
        monitor = self.monitor
        self._env_observation = env_observation
        if self._reads_features:
            self._features = self.env_world.observations.current()
        shown_state = monitor.state
        if self.observer.roles is not None:
            shown_state = self.observer.roles.update(env_observation, atoms, monitor.state)
        time_share = self._steps / monitor.step_limit
        self._observation = self.observer.observe(env_observation, self._features, shown_state, time_share)
        # Every key is there from the reset on, since replay buffers are laid out by the first info.
        self._info = {
            **env_info,
            "atoms": monitor.true_atoms,
            "monitor_state": monitor.state,
            "is_success": False,
            "env_terminated": False,
            "env_success": False,
        }
        if self._lists_counterfactuals:
            self._info["counterfactuals"] = Counterfactuals()

    def _follow_change(self, change: str) -> None:
        """Adapt to a change that the user's code has made to the env since the reset or the last step."""
        if change == "start":
            self._start_episode(self._env_observation, self._info)
            return
        if change in ("layout", "mission") and depends_on_mission(self.monitor.task, self.env_world):
            raise McespecError(f"the {change} was changed in mid-episode, so the spec's roles are unknown. Reset first")
        self._episode = LiveEpisode(self.env_world, self.monitor.spec.atoms)
        # The current potential stays, so that the shaping terms of the episode still cancel.
        self.potential.start(self.monitor.spec, self._episode)

    def _judge(self, monitor_state: int, previous_potential: float, has_ended: bool) -> tuple[float, bool, float]:
        """Return the shaped reward for reaching a monitor state, whether the episode is over, and the new potential."""
        is_over = bool(has_ended or self.monitor.ends_episode(monitor_state))
        # A final state has the potential 0, or ending there would be paid.
        potential = 0.0 if is_over else self._potential_in(monitor_state)
        reward = self.monitor.payment(monitor_state, is_over) + self._gamma * potential - previous_potential
        return reward, is_over, potential

    def _counterfactual_step(self, before: CounterfactualState, has_ended: bool) -> tuple[Any, float, Any, bool]:
        """Return what the latest step would have been from another monitor state."""
        next_state = self.monitor.successors[before.monitor_state]
        reward, is_over, _ = self._judge(next_state, before.potential, has_ended)
        return before.observation, reward, self._observation_in(next_state), is_over

    def _fail_episode(self, other_states: Sequence[CounterfactualState]) -> StepResult:
        """Return the step that ends an episode as a failure, without stepping the env."""
        info = self._info | {"is_success": False, "env_terminated": False}
        if self._lists_counterfactuals:
            info["counterfactuals"] = Counterfactuals(
                (state.observation, -state.potential, state.observation, True) for state in other_states
            )
        return self._observation, -self.potential.current, True, False, info
