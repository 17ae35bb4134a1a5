"""The tunable numbers of the rival-rollout model."""

from dataclasses import dataclass

from gym_mcespec.inference.thresholds.config import ThresholdConfig


@dataclass(frozen=True)
class BlindConfig:
    """How blind policies act. Their actions do not depend on the state.

    Attributes:
        stretch: The most steps for which a blind policy follows one logged episode, on average.
        jump_candidates: After a stretch it draws this many logged steps, and jumps to the one with the nearest action.
        stickiness: Where the logs have no actions, the probability that the sticky policy repeats its last action.
        smoothness: Where the logs have no actions, the autocorrelation of the noise that drives the smooth policy.
    """

    stretch: int = 10
    jump_candidates: int = 32
    stickiness: float = 0.9
    smoothness: float = 0.95


@dataclass(frozen=True)
class ShortcutConfig:
    """Where shortcuts go, and for how long they may try.

    Attributes:
        common_share: A change of an atom is a waypoint if this share of the episodes has it.
        patrol_visits: An episode that is cut off is a patrol if it visits its last waypoint this many times.
        max_changed_waypoints: This many waypoints, from the start of an episode, are left out or swapped one at a time.
        horizon_factor: A shortcut is given up after this multiple of the episode's time, plus `extra_steps`.
        extra_steps: The steps that a shortcut may take beyond that multiple.
        opening_rounds: The steering is fitted to this many rounds of blind rivals.
    """

    common_share: float = 0.3
    patrol_visits: int = 3
    max_changed_waypoints: int = 12
    horizon_factor: float = 1.5
    extra_steps: int = 5
    opening_rounds: int = 3


@dataclass(frozen=True)
class LinearSteeringConfig:
    """How shortcuts are steered in a continuous env, by a regression of what the actions do.

    Attributes:
        lookahead_share: The effect of an action is predicted over this share of the steps between two waypoints.
        max_lookahead: The most steps over which it is predicted.
        max_inputs: The regression reads this many features of the observation, the smoothest ones.
        max_samples: It is fitted to at most this many steps.
        ridge: Its penalty on the squared weights, for each sample.
        candidate_actions: The steering chooses among this many actions from the logs, and as many from the whole space.
        min_control: A feature is controlled if the actions explain this share of its otherwise unexplained change.
        velocity_correlation: A feature that correlates this well with another's change may be that one's velocity.
        velocity_tolerance: It must also reach this share of the best such correlation. The share is below 1 because
            an observation may hold one velocity twice.
        pace_quantile: The demonstrator's stride is this quantile of the distances that it moves in one step.
        arrival: A shortcut has reached a waypoint when it is within this many strides.
        braking: It slows down within this share of the distance that the lookahead covers.
    """

    lookahead_share: float = 0.2
    max_lookahead: int = 15
    max_inputs: int = 24
    max_samples: int = 6000
    ridge: float = 1e-3
    candidate_actions: int = 48
    min_control: float = 0.2
    velocity_correlation: float = 0.55
    velocity_tolerance: float = 0.95
    pace_quantile: float = 0.7
    arrival: float = 0.5
    braking: float = 0.4


@dataclass(frozen=True)
class GraphSteeringConfig:
    """How shortcuts are steered where observations are whole numbers, by a search over known and guessed moves.

    Attributes:
        max_nodes: A search stops after the level at which it has reached this many states.
        max_surprises: A shortcut is given up after this many moves that went another way than predicted.
        max_deciding_values: A feature with no more values than this, such as a heading, may decide what an action does.
        move_share: An action counts as a move if this share of its steps changes the observation.
        deciding_gain: A rule with a deciding feature must predict this many times as many steps as the best so far.
    """

    max_nodes: int = 1500
    max_surprises: int = 20
    max_deciding_values: int = 8
    move_share: float = 0.3
    deciding_gain: float = 1.2


@dataclass(frozen=True)
class DeadlineConfig:
    """When the episodes' arrival times speak for a deadline. A spread is the standard deviation of log times.

    Attributes:
        compared_share: This share of the episodes must succeed and have a much quicker shortcut.
        min_spread: A smaller spread counts as this one.
        max_spread: Arrivals with a larger spread do not bunch.
        max_evidence: The cap, in nats, on what arrival times can say for a deadline, since no rival tests it.
    """

    compared_share: float = 0.75
    min_spread: float = 0.02
    max_spread: float = 0.1
    max_evidence: float = 4.0


@dataclass(frozen=True)
class RivalsConfig:
    """How rivals are made and how a spec is scored against them. docs/method.md gives the equations.

    Attributes:
        env_steps: The most steps that are taken in the env.
        restarts: The rivals of each episode that act blindly from its start.
        branches: The rivals of each episode that replay a part of it and act blindly from there.
        shortcuts: The rivals of each episode that steer straight for some of its later states.
        prefixes: Where the env cannot be stepped or the actions are unknown, each episode is cut at this many points.
        block_size: This many episodes get all their rivals before the next ones get any. A log with fewer gets more
            branches and shortcuts for each episode.
        max_rounds_factor: The largest factor by which such a log multiplies them.
        restart_growth: While the evidence for a task is undecided but growing, the restarts are multiplied by this.
        max_restarts: They grow up to this many in all.
        undecided_evidence: The range of that evidence, in nats, in which it counts as undecided. The lower end is also
            how much it must have grown.
        horizon_factor: Blind rivals of an episode that the env ended get this multiple of its length.
        long_quantile: For that purpose a length counts as no less than this quantile of the episodes' lengths.
        exploring_every: One in this many branches draws its actions from the whole action space.
        survey_branches: Where threshold atoms are proposed, the branches of each episode that they are fitted to.
        max_copied_states: Where the logs have no seeds, a branch copies the actions of at most this many logged states.
        blind: How blind policies act.
        shortcut: Where shortcuts go.
        linear_steering: How shortcuts are steered in a continuous env.
        graph_steering: How shortcuts are steered where observations are whole numbers.
        thresholds: How threshold atoms are proposed.
        skills: The grid of beta. A demonstrator of skill beta does as well as the best of beta blind rollouts.
        lapse_rates: The grid of epsilon, the share of episodes in which it does no better than a blind rollout.
        effective_episodes: When tasks are ranked by blind rivals, n episodes count as 1 / (1 / n + 1 / this).
        max_episodes: When they are ranked by shortcuts and endings, no more episodes than this count.
        tolerance: When tasks are ranked, a rival within this share of the episode's time is as quick as the episode.
        theta: What satisfying the spec is worth against a shortcut, in nats.
        hastes: The grid of what it costs, in nats, to take twice as long as the episode.
        min_time_scale: Time saved is a share of the episode's time to success, or of this share of its length if that
            is more.
        delay_cost: A shortcut that is slower than the episode tempts nobody. It loses this many nats of its weight for
            taking twice as long. At the same rate it gains weight for the time that leaving out a detour saves.
        max_saving: The share of the time beyond which such a saving counts no further.
        shortcut_weight: The weight of each plan's shortcuts together, where the episode itself has 1.
        ending_gain: The nats that a spec gains on other tasks for each episode that ends as its verdict changes.
        ending_bonus: Where the episodes run to their limit, what it gains in all if the rivals end that way.
        plain_tasks: With proposed atoms, this many specs of the highest prior may also show that there is a task.
        untestable_share: The posterior that is held back where the env is not stepped or the actions are unknown.
        sure_support: A result is only headed "Task" if each of its clauses has this support.
        slack_ratio: A demonstrator has time to spare if it takes this many times as long as its quickest rival.
        deadline_prior: The prior odds of a deadline against the same goal without one.
        deadline: When arrival times speak for a deadline.
    """

    env_steps: int = 200_000
    restarts: int = 3
    branches: int = 3
    shortcuts: int = 5
    prefixes: int = 6
    block_size: int = 20
    max_rounds_factor: int = 4
    restart_growth: int = 3
    max_restarts: int = 600
    undecided_evidence: tuple[float, float] = (0.5, 10.0)
    horizon_factor: float = 1.25
    long_quantile: float = 0.9
    exploring_every: int = 3
    survey_branches: int = 4
    max_copied_states: int = 2000
    blind: BlindConfig = BlindConfig()
    shortcut: ShortcutConfig = ShortcutConfig()
    linear_steering: LinearSteeringConfig = LinearSteeringConfig()
    graph_steering: GraphSteeringConfig = GraphSteeringConfig()
    thresholds: ThresholdConfig = ThresholdConfig()  # noqa: RUF009 (it is frozen)

    skills: tuple[float, ...] = (2.0, 4.0, 8.0, 32.0, 128.0, 1024.0)
    lapse_rates: tuple[float, ...] = (0.02, 0.3)
    effective_episodes: float = 10.0
    max_episodes: int = 30
    tolerance: float = 0.1
    theta: float = 3.0
    hastes: tuple[float, ...] = (0.0, 2.0, 5.0)
    min_time_scale: float = 0.2
    delay_cost: float = 10.0
    max_saving: float = 0.15
    shortcut_weight: float = 2.0
    ending_gain: float = 1.0
    ending_bonus: float = 3.0

    plain_tasks: int = 50
    untestable_share: float = 0.5
    sure_support: float = 0.9
    slack_ratio: float = 1.5
    deadline_prior: float = 0.05
    deadline: DeadlineConfig = DeadlineConfig()
