"""The thresholds that decide what a result says. None of them changes a score or the order of the specs."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class FitCheckConfig:
    """The tests of whether the best spec fits the episodes, in an env with a model.

    With many episodes, any real demonstrator differs significantly from the model. So a difference must also be
    large (`max_backtrack_ratio`) and common (`min_episode_share`).

    Attributes:
        significance: The significance level of each test. Most logs give only one or two tests a chance to fail.
        max_backtrack_ratio: Steps look purposeful only if they double back at most this share as often as noise.
        min_episode_share: A test fails only if this share of the episodes shows the difference.
        min_steps_saved: A path that the demonstrator passed up counts only if it is so many steps shorter. A planner
            that does not count its turns loses one step now and then.
        min_waiting_steps: So many last steps that lead nowhere new are taken for waiting, and not for noise.
        min_gain: An untried clause matters to an episode if it adds so many nats to the episode's score.
        min_layout_share: An untried atom is tested only if more than this share of the layouts have it.
        max_share_after_success: A note is added if a larger share of the steps comes after the best spec holds.
    """

    significance: float = 0.02
    max_backtrack_ratio: float = 0.5
    min_episode_share: float = 0.1
    min_steps_saved: int = 2
    min_waiting_steps: int = 8
    min_gain: float = 1.0
    min_layout_share: float = 0.5
    max_share_after_success: float = 0.5


@dataclass(frozen=True)
class FindingsConfig:
    """The thresholds at which a result mentions something in its notes.

    Attributes:
        surprising_nats: An action is surprising if the best spec makes it so many nats less likely than `true` does.
        close_posterior_ratio: A runner-up is close if it has this share of the best spec's posterior.
        suggestive_nats: Where no task is evident, a spec that scores more than this is still mentioned.
        few_steps: Logs with fewer steps cannot rule out a task, since a noisy demonstrator can take so many to show
            even a simple one.
        max_support_specs: The support of a clause is summed over at most so many specs, the likeliest ones.
        min_support_posterior: That sum skips the specs that have no more than this posterior.
        min_ordering_posterior: The same for the orderings of two unordered steps, of which there are many.
        doubtful_order_posterior: Two unordered steps are listed if specs with this much posterior order them.
        strong_habit_ratio: A habit favours an action if it multiplies the action's odds by more than this.
        weak_habit_ratio: A habit shuns an action if it multiplies the action's odds by less than this.
        min_attention: An episode looks unrelated to the task if a smaller share of its steps attend to it.
        min_satisfied_share: A given spec is only a guess unless more than this share of the episodes satisfy it.
        strong_evidence_nats: So is a given spec that scores less under the model with habits, and against rival
            rollouts any spec with less evidence from the restarts.
        min_task_posterior: There, so is a spec with less posterior, even if each of its clauses is well supported.
        fit_check: The tests of whether the best spec fits the episodes.
    """

    surprising_nats: float = math.log(3)
    close_posterior_ratio: float = 1 / 20
    suggestive_nats: float = math.log(3)
    few_steps: int = 100
    max_support_specs: int = 500
    min_support_posterior: float = 1e-5
    min_ordering_posterior: float = 1e-3
    doubtful_order_posterior: float = 0.05
    strong_habit_ratio: float = 1.5
    weak_habit_ratio: float = 0.4
    min_attention: float = 0.1
    min_satisfied_share: float = 0.5
    strong_evidence_nats: float = math.log(9)
    min_task_posterior: float = 0.5
    fit_check: FitCheckConfig = FitCheckConfig()
