"""The tunable numbers of the rival-rollout model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SteeringConfig:
    """How shortcuts are steered by a regression of what the actions do.

    Attributes:
        lookahead_share: The effect of an action is predicted over this share of the steps between two waypoints.
        most_lookahead: The most steps that this may be.
        most_inputs: The regression reads so many numbers of the observation, the smoothest ones.
        most_samples: It is fitted to so many steps.
        ridge: Its penalty on the squared weights, for each sample.
        options: The actions to choose from are so many from the logs, and as many from the whole space.
        least_control: A number is controlled if the actions explain this share of its otherwise unexplained change.
        velocity_correlation: A number that correlates so well with another's change may be that one's velocity.
        pace_quantile: The player's stride is this quantile of its moves in one step.
        arrival: A shortcut is at a waypoint within so many strides.
        braking: It slows down within this share of the way that the lookahead covers.
    """

    lookahead_share: float = 0.2
    most_lookahead: int = 15
    most_inputs: int = 24
    most_samples: int = 6000
    ridge: float = 1e-3
    options: int = 48
    least_control: float = 0.2
    velocity_correlation: float = 0.55
    pace_quantile: float = 0.7
    arrival: float = 0.5
    braking: float = 0.4


@dataclass(frozen=True)
class RivalsConfig:
    """How rivals are made and how a spec is scored against them. docs/method.md gives the equations.

    Attributes:
        env_steps: The most steps that are taken in the env.
        restarts: Rivals of each episode that play blindly from its start.
        branches: Rivals of each episode that replay a part of it and play blindly from there.
        shortcuts: Rivals of each episode that steer straight for some of its later states.
        block_size: So many episodes get all their rivals before the next ones get any. A log with fewer gets more
            branches and shortcuts for each episode.
        most_rounds_factor: The most by which such a log multiplies them.
        most_restarts: While the evidence for a task is undecided but growing, the restarts are tripled, up to so many
            in all.
        undecided_evidence: The range of that evidence, in nats, in which it counts as undecided.
        prefixes: Where the env cannot be stepped or the actions are unknown, each episode is cut at so many points.
        stretch: The most steps for which blind play follows one logged episode, on average.
        horizon_factor: Blind rivals of an episode that the env ended get this multiple of its length.
        shortcut_horizon_factor: A shortcut is given up after this multiple of the episode's time.
        common_share: A change of an atom is a waypoint for shortcuts if this share of the episodes has it.
        steering: How shortcuts are steered in a continuous env.
        skills: The grid of beta. A demonstrator of skill beta does as well as the best of beta blind rollouts.
        lapse_rates: The grid of epsilon, the share of episodes in which it does no better than blind play.
        effective_episodes: When tasks are ranked by blind rivals, n episodes count as 1 / (1 / n + 1 / this).
        most_episodes: When they are ranked by shortcuts and endings, no more episodes than this count.
        tolerance: When tasks are ranked, a rival within this share of the episode's time is as quick as the episode.
        theta: What satisfying the spec is worth against a shortcut, in nats.
        hastes: The grid of what it costs, in nats, to take twice as long as the episode.
        delay_cost: A shortcut that is slower than the episode tempts nobody. It loses so many nats of its weight for
            taking twice as long. At the same rate it gains weight for the time that leaving out a detour saves.
        most_saving: The share of the time beyond which such a saving counts no further.
        shortcut_weight: The weight of each plan's shortcuts together, where the episode itself has 1.
        ending_gain: The nats that a spec gains on other tasks for each episode that ends as its verdict changes.
        ending_bonus: Where the episodes run to their limit, what it gains in all if the rivals end that way.
        untestable_share: The posterior that is held back where the env is not stepped or the actions are unknown.
        sure_support: A result is only headed "Task" if each of its clauses has this support.
        slack_ratio: A player has time to spare if it takes this many times as long as its quickest rival.
        deadline_prior: The prior odds of a deadline against the same goal without one.
        most_deadline_evidence: The cap, in nats, on what arrival times can say for a deadline. No rival tests it.
    """

    env_steps: int = 200_000
    restarts: int = 3
    branches: int = 3
    shortcuts: int = 5
    block_size: int = 20
    most_rounds_factor: int = 4
    most_restarts: int = 600
    undecided_evidence: tuple[float, float] = (0.5, 10.0)
    prefixes: int = 6
    stretch: int = 10
    horizon_factor: float = 1.25
    shortcut_horizon_factor: float = 1.5
    common_share: float = 0.3
    steering: SteeringConfig = SteeringConfig()
    skills: tuple[float, ...] = (2.0, 4.0, 8.0, 32.0, 128.0, 1024.0)
    lapse_rates: tuple[float, ...] = (0.02, 0.3)
    effective_episodes: float = 10.0
    most_episodes: int = 30
    tolerance: float = 0.1
    theta: float = 3.0
    hastes: tuple[float, ...] = (0.0, 2.0, 5.0)
    delay_cost: float = 10.0
    most_saving: float = 0.15
    shortcut_weight: float = 2.0
    ending_gain: float = 1.0
    ending_bonus: float = 3.0
    untestable_share: float = 0.5
    sure_support: float = 0.9
    slack_ratio: float = 1.5
    deadline_prior: float = 0.05
    most_deadline_evidence: float = 4.0
