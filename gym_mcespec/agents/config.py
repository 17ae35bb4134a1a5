"""These numbers tune `train`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


def _algorithm_kwargs() -> dict[str, dict[str, Any]]:
    ppo = {"n_steps": 128, "batch_size": 256, "n_epochs": 4, "learning_rate": 1e-3, "ent_coef": 0.01}
    lstm = {"lstm_hidden_size": 64, "shared_lstm": True, "enable_critic_lstm": False}
    td3 = {
        "learning_rate": 1e-3,
        "batch_size": 128,
        "tau": 0.02,
        "n_steps": 5,
        "policy_kwargs": {"net_arch": [128, 128]},
    }
    sac = {**td3, "ent_coef": "auto_0.1"}
    return {
        "sac": sac,
        "td3": td3,
        "tqc": sac,
        "ppo": ppo,
        "maskable-ppo": ppo,
        "recurrent-ppo": {**ppo, "policy_kwargs": lstm},
        "a2c": {
            "n_steps": 16,
            "learning_rate": 1e-3,
            "ent_coef": 0.01,
            "gae_lambda": 0.95,
            "use_rms_prop": False,
            "normalize_advantage": True,
        },
        "dqn": {
            "buffer_size": 50_000,
            "learning_starts": 1000,
            "batch_size": 128,
            "learning_rate": 5e-4,
            "train_freq": 1,
            "target_update_interval": 500,
            "exploration_fraction": 0.3,
            "exploration_final_eps": 0.05,
        },
    }


def _guided_algorithm_kwargs() -> dict[str, dict[str, Any]]:
    return {"dqn": {"exploration_fraction": 0.1, "exploration_final_eps": 0.01, "buffer_size": 100_000}}


def _fine_tuning_algorithm_kwargs() -> dict[str, dict[str, Any]]:
    td3 = {"learning_starts": 0}
    sac = {**td3, "ent_coef": 0.005}
    return {"sac": sac, "td3": td3, "tqc": sac}


@dataclass(frozen=True)
class TrainingConfig:
    """The tunable numbers of training.

    A task has *stages* if its monitor has several states in which an episode goes on. Such a task is *guided* if its
    potential is the exact distance to satisfaction.

    Attributes:
        gamma: The discount of the learner and of reward shaping.
        n_envs: The number of envs that are stepped side by side.
        algorithm_kwargs: Each algorithm's arguments for Stable-Baselines3.
        off_policy_updates_per_step: SAC, TD3 and TQC take so many gradient steps for each env step.
        off_policy_reward_scale: The factor on their rewards.
        off_policy_action_std: The standard deviation of TD3's action noise, and that of SAC and TQC after cloning.
        success_window: The reported share of successes is that of so many recent episodes.
        mask_trial_steps: A random walk of this length looks for a state that takes an action away. If it finds one,
            PPO masks actions.
        atom_check_steps: In an env without a model, a warning names the spec's atoms that the labels have not
            mentioned after so many steps of training.
        warm_start_share: The share of the steps in which the network imitates the planner.
        max_warm_start_steps: The upper bound on those steps.
        warm_start_noise: The probability of a random action there, so that the network also sees how to recover.
        max_states_per_plan: The planner explores at most so many states for one plan.
        max_planner_states: The warm start ends early when it has explored so many in all.
        imitation_epochs: The number of passes over the planner's steps.
        imitation_batch_size: The number of steps in a batch, when imitating the planner or cloning logs.
        imitation_episodes_per_batch: The number of episodes in a batch, for a recurrent policy.
        imitation_learning_rate: Adam's learning rate while imitating.
        label_smoothing: The smoothing of the cross-entropy loss, so that no action starts out impossible.
        cloning_updates: Cloning logs takes about so many gradient steps, however long the logs are.
        min_action_std_share: After cloning, a Gaussian policy's standard deviation is at least this share of that of
            the logged actions, so that it still explores.
        action_std_loss_weight: The weight of the loss that brings SAC and TQC to `off_policy_action_std`.
        max_off_policy_input_scale: Cloning standardises the inputs, but for SAC, TD3 and TQC by at most this factor.
            Their critics must also judge states that are far from those of the logs.
        fine_tuning_learning_rate: The learner's rate after a warm start. At its usual rate, noise can undo a good
            policy.
        fine_tuning_algorithm_kwargs: Other changes to `algorithm_kwargs` then. Random first actions are not needed, and
            a tuned bonus for entropy would keep growing if the logged actions are at their bounds.
        anchor_weight: After cloning, the actor of SAC, TD3 or TQC pays for its squared distance from the best policy so
            far. This is the weight, in scaled reward, if that policy always satisfies the spec.
        anchor_episodes: The policy is compared with that anchor after every so many episodes.
        units_per_stage: The number of units that the first layer has for each stage.
        min_first_layer_units: The least size of that layer.
        max_stage_blocks: The layer has units for at most so many stages. Further stages share them.
        second_layer_units: The size of the second layer, for a task with stages.
        stage_on_weight: The initial weight from a stage's input to its own units.
        stage_off_weight: The initial weight from that input to the other units, which switches them off.
        guided_gamma: The learner's discount in a guided task. At 0.99, a wrong step changes the return by only a
            fiftieth.
        guided_reward_scale: The factor on a guided task's rewards. Unscaled, one step of a long path is worth about
            0.01, which is less than a network's own noise.
        guided_patience: A guided episode is cut after so many steps that get no nearer, so that more layouts are seen.
        guided_algorithm_kwargs: Changes to `algorithm_kwargs` in a guided task. Every step says whether it was right,
            so little exploration is needed, and one random step can fail a long task.
        guided_imitation_epochs: The `imitation_epochs` of a guided task.
        guided_other_stages: Its warm start also gives each state an expert action for up to so many other stages.
    """

    gamma: float = 0.99
    n_envs: int = 8
    algorithm_kwargs: Mapping[str, Mapping[str, Any]] = field(default_factory=_algorithm_kwargs)
    off_policy_updates_per_step: float = 0.125
    off_policy_reward_scale: int = 20
    off_policy_action_std: float = 0.1
    success_window: int = 100
    mask_trial_steps: int = 300
    atom_check_steps: int = 2000

    warm_start_share: float = 0.25
    max_warm_start_steps: int = 20_000
    warm_start_noise: float = 0.2
    max_states_per_plan: int = 1_000_000
    max_planner_states: int = 30_000_000

    imitation_epochs: int = 12
    imitation_batch_size: int = 256
    imitation_episodes_per_batch: int = 16
    imitation_learning_rate: float = 2e-3
    label_smoothing: float = 0.03
    cloning_updates: int = 2000
    min_action_std_share: float = 0.1
    action_std_loss_weight: float = 0.01
    max_off_policy_input_scale: float = 50.0

    fine_tuning_learning_rate: float = 3e-4
    fine_tuning_algorithm_kwargs: Mapping[str, Mapping[str, Any]] = field(default_factory=_fine_tuning_algorithm_kwargs)
    anchor_weight: float = 5.0
    anchor_episodes: int = 40

    units_per_stage: int = 24
    min_first_layer_units: int = 96
    max_stage_blocks: int = 32
    second_layer_units: int = 64
    stage_on_weight: float = 0.3
    stage_off_weight: float = -30.0

    guided_gamma: float = 0.6
    guided_reward_scale: int = 50
    guided_patience: int = 40
    guided_algorithm_kwargs: Mapping[str, Mapping[str, Any]] = field(default_factory=_guided_algorithm_kwargs)
    guided_imitation_epochs: int = 4
    guided_other_stages: int = 5


DEFAULT_CONFIG = TrainingConfig()
