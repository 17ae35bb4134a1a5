"""These numbers tune the potentials for reward shaping."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ShapingConfig:
    """The tunable numbers of `SpecReward`'s potentials.

    Attributes:
        max_monitor_potential: The potential of an accepting state when shaping by the monitor. It is below 1, so that
            the verdict stays worth more than any progress towards it.
        max_sampled_states: If the sample of a large layout has more states, shaping falls back to the monitor.
        sampling_overhead: Sampling a layout is taken to cost as much as its states and so many more.
        trial_episodes: So many layouts are sampled before their cost is judged.
        max_cost_per_step: If sampling then costs more states than this for each step, shaping falls back too.
        min_logged_discount: A potential from logs discounts by the learner's gamma, but by at least this.
        max_logged_discount: Its upper bound. Without any discount, every state would be worth the same.
    """

    max_monitor_potential: float = 0.5
    max_sampled_states: int = 300_000
    sampling_overhead: int = 5000
    trial_episodes: int = 10
    max_cost_per_step: int = 500
    min_logged_discount: float = 0.5
    max_logged_discount: float = 0.999
