"""In a modelled env, the network starts by imitating the planner.

The planner is the policy of maximum causal entropy in its limit of a large theta and the tightest horizon.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.agents.config import DEFAULT_CONFIG, TrainingConfig
from gym_mcespec.agents.guidance import GuidedVecEnv
from gym_mcespec.agents.imitation import ExpertData, discounted_returns, imitate
from gym_mcespec.planning.distances import SMALL_WORLD
from gym_mcespec.planning.planner import Planner
from gym_mcespec.worlds.making import reset
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers import SpecReward


class ExpertStep(NamedTuple):
    """An observation, and the action that the network should learn to take there."""

    observation: Any
    action: int


class PlannerImitation(NamedTuple):
    """The env steps that a warm start took, and whether the planner found any action to imitate."""

    steps: int
    has_imitated: bool


def imitate_planner(
    model: Any, env: SpecReward, max_steps: int, seed: int, report: Callable[[int], None], config: TrainingConfig
) -> PlannerImitation:
    """Let the planner play about `max_steps` steps, and fit the model to them.

    After each episode, `report` is called with the steps so far.
    """
    is_guided = isinstance(model.get_env().unwrapped, GuidedVecEnv)
    collector = _PlannerCollector(env, seed, is_guided, config)
    returns: list[float] = []
    episode_lengths = []
    steps_taken = 0
    while steps_taken < max_steps and collector.planner.explored < config.max_planner_states:
        rewards = collector.play_episode(seed if steps_taken == 0 else None)
        returns += discounted_returns(rewards, model.gamma)
        if rewards:
            episode_lengths.append(len(rewards))
        steps_taken += max(1, len(rewards))  # an episode without a plan counts too, so that the loop ends
        report(steps_taken)

    steps = collector.steps + collector.other_stage_steps
    if not steps:
        return PlannerImitation(steps_taken, has_imitated=False)
    epochs = config.imitation_epochs
    if is_guided:
        # A guided critic looks only a few steps ahead, which it soon learns by itself.
        returns = [0.0] * len(steps)
        epochs = config.guided_imitation_epochs
    observations = np.array([step.observation for step in steps])
    actions = np.array([step.action for step in steps])
    imitate(model, ExpertData(observations, actions, returns, episode_lengths), epochs, config)
    return PlannerImitation(steps_taken, has_imitated=True)


class _PlannerCollector:
    """Plays episodes with a noisy planner, and collects its expert actions.

    Attributes:
        planner: The planner.
        steps: The steps that were played, in order.
        other_stage_steps: In guided training, the same states as they would be in other stages of the task.
    """

    def __init__(self, env: SpecReward, seed: int, is_guided: bool, config: TrainingConfig) -> None:
        self._env = env
        self._is_guided = is_guided
        self._config = config
        self._rng = np.random.default_rng([seed, 2])
        self._world = World(env)
        self.planner = Planner(self._world, env.monitor.task, self._rng, config.max_states_per_plan, SMALL_WORLD)
        self.steps: list[ExpertStep] = []
        self.other_stage_steps: list[ExpertStep] = []

    def play_episode(self, seed: int | None) -> list[float]:
        """Play until the episode is over or the planner has no plan, and return the rewards."""
        observation, _ = reset(self._env, seed)
        self._world.start()
        self.planner.start()
        rewards = []
        is_over = False
        while not is_over and (expert_action := self.planner.act()) is not None:
            self.steps.append(ExpertStep(observation, expert_action))
            if self._is_guided:
                self.other_stage_steps += steps_in_other_stages(self._env, self._rng, self._config)
            action = self._add_noise(expert_action)
            observation, reward, is_over, _, _ = self._env.step(action)
            self.planner.observe(action)
            rewards.append(float(reward))
        return rewards

    def _add_noise(self, action: int) -> int:
        # In a large world there is no noise, since every detour would mean planning anew.
        if not self.planner.is_large and self._rng.random() < self._config.warm_start_noise:
            return int(self._rng.choice(self._world.available_actions()))
        return action


def steps_in_other_stages(
    env: SpecReward, rng: np.random.Generator, config: TrainingConfig = DEFAULT_CONFIG
) -> list[ExpertStep]:
    """Find what the agent would see in the env's current state, and should do, in some other stages of the task.

    The steps of one stage look much alike, so without these a few hundred episodes would be learned by heart.
    """
    if not env.potential.is_exact:
        return []
    states = env.counterfactual_states()
    steps = []
    for index in rng.permutation(len(states))[: config.guided_other_stages]:
        best_actions = env.potential.best_actions(states[index].monitor_state)
        if best_actions:
            action = best_actions[rng.integers(len(best_actions))]
            steps.append(ExpertStep(states[index].observation, action))
    return steps
