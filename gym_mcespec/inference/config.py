"""The tunable numbers of the two demonstrator models that need a model of the world."""

from dataclasses import dataclass
from typing import NamedTuple


class SampleLevel(NamedTuple):
    """How finely the states of a large layout are sampled.

    Attributes:
        whole_arrangements: Whether every state that shares its arrangement of objects with a recorded state is kept.
        buckets: The number of states that may be kept from each set of states that look alike.
        max_outcomes: The number of random outcomes that are drawn for an action that has more.
    """

    whole_arrangements: bool
    buckets: int
    max_outcomes: int


@dataclass(frozen=True)
class SamplingConfig:
    """How layouts that are too large to list are sampled.

    Attributes:
        levels: The samples from coarsest to finest. Search uses the first, and refinement the later ones.
    """

    levels: tuple[SampleLevel, ...] = (
        SampleLevel(whole_arrangements=False, buckets=1, max_outcomes=16),
        SampleLevel(whole_arrangements=True, buckets=1, max_outcomes=32),
        SampleLevel(whole_arrangements=True, buckets=3, max_outcomes=48),
        SampleLevel(whole_arrangements=True, buckets=12, max_outcomes=64),
        SampleLevel(whole_arrangements=True, buckets=48, max_outcomes=64),
        SampleLevel(whole_arrangements=True, buckets=192, max_outcomes=64),
    )


@dataclass(frozen=True)
class RefinementConfig:
    """How the scores of the leading specs in a sampled world are refined on finer samples.

    Work is counted in nodes of one forward pass, which take about ten nanoseconds each. The biases are a third of the
    worst that scripts/sampling.py has seen, rounded up.

    Attributes:
        first_level: The index in `SamplingConfig.levels` of the first finer sample that is scored.
        max_work: No sample is drawn that would take more work than this.
        coarse_bias: The share of a score that all coarse samples may miss, because they hide the same shortcut.
        fine_bias: The share of a score that fine samples may miss, because the exact and the sampled engine stop
            exploring at different depths.
        max_resampled: Only some layouts are sampled again, with about this many states in the coarse sample
            altogether, and their changes stand for the rest. With None, all layouts are sampled again.
    """

    first_level: int
    max_work: int
    coarse_bias: float
    fine_bias: float
    max_resampled: int | None


@dataclass(frozen=True)
class MaxEntConfig:
    """The paper's model, which is the policy of maximum causal entropy. Its only parameter, theta, is fitted.

    Attributes:
        min_theta: Search screens candidates at a geometric series of thetas, which starts here.
        theta_factor: The ratio of each theta in that series to the one before.
        high_theta: The series ends below this value, where scores level off.
        child_theta_step: A step and a cap. In a stochastic world each theta costs a backup, so the extensions of a
            formula are screened at a single theta: the formula's own plus the step, up to the cap.
        automaton_theta_step: The step and the cap for DFAs, which start from the theta of the best single atom.
        little_score: A formula that scores fewer nats than this says nothing about theta.
        usual_thetas: The extensions of such a formula are screened at these thetas.
        max_checked_states: The fit check explores the layouts again, up to this many states.
        refinement: How scores are refined in a sampled world.
    """

    min_theta: float = 1.5
    theta_factor: float = 2**0.75
    high_theta: float = 40.0
    child_theta_step: tuple[float, float] = (2.0, 24.0)
    automaton_theta_step: tuple[float, float] = (4.0, 16.0)
    little_score: float = 3.0
    usual_thetas: tuple[float, ...] = (3.0, 10.0)
    max_checked_states: int = 2_000_000
    refinement: RefinementConfig = RefinementConfig(
        first_level=1, max_work=2_000_000_000, coarse_bias=0.01, fine_bias=0.0, max_resampled=None
    )


class Gaussian(NamedTuple):
    """The Gaussian prior of a parameter, and the bounds within which the parameter is fitted.

    Attributes:
        mean: The prior's mean.
        std: The prior's standard deviation.
        low: The lower bound.
        high: The upper bound.
    """

    mean: float
    std: float
    low: float
    high: float


class HabitPriors(NamedTuple):
    """The priors of the fitted parameters of the model with habits, in the order of its parameter vector.

    Attributes:
        log_beta_time: The log of the inverse temperature on lost steps while the demonstrator attends. Results report
            the inverse temperature as `haste`. Below the lower bound, attending would mean nothing.
        beta_risk: The inverse temperature on risk, which applies at all times.
        beta_risk_attending: What is added to `beta_risk` while the demonstrator attends. Below the lower bound, lost
            time alone could keep it off lava, and nothing would once it has succeeded.
        noise_logit: The log odds that an attending demonstrator takes a single action as if it wandered. No model is
            right at every step, so the lower bound keeps any single step from counting for much.
        start_logit: The log odds of attending at an episode's first step.
        enter_logit: The log odds of attending after a step of wandering.
        enter_slope: The slope of those two log odds in the log distance to success. The upper bound is low, because a
            demonstrator who lost interest as it drew near would explain any last steps away.
        stay_logit: The log odds of attending after a step of attending.
        stay_slope: The slope of those log odds in the log distance to success.
        log_concentration: The log of the Dirichlet concentration, which is the number of visits to a state after which
            the actions taken there weigh as much as the policy. Below the lower bound, this memory would explain away
            any task on a single map.
        beta_paths: The weight of the path-count term. With 1 the demonstrator takes each optimal path equally often,
            and with 0 each optimal action.
    """

    log_beta_time: Gaussian = Gaussian(1.0, 1.5, -1.2, 5.0)
    beta_risk: Gaussian = Gaussian(1.0, 3.0, 0.0, 20.0)
    beta_risk_attending: Gaussian = Gaussian(4.0, 4.0, 3.0, 20.0)
    noise_logit: Gaussian = Gaussian(-3.0, 1.5, -3.0, 2.0)
    start_logit: Gaussian = Gaussian(1.0, 2.5, -10.0, 10.0)
    enter_logit: Gaussian = Gaussian(-3.0, 2.0, -10.0, 10.0)
    enter_slope: Gaussian = Gaussian(0.0, 1.0, -3.0, 0.5)
    stay_logit: Gaussian = Gaussian(3.5, 2.0, -10.0, 10.0)
    stay_slope: Gaussian = Gaussian(0.0, 1.0, -3.0, 0.5)
    log_concentration: Gaussian = Gaussian(3.0, 3.0, 2.0, 10.0)
    beta_paths: Gaussian = Gaussian(0.0, 1.0, 0.0, 1.0)


@dataclass(frozen=True)
class ValueConfig:
    """How the model with habits computes Q-values, and turns them into the costs of actions.

    Attributes:
        discount: The discount for each step. With 0.97, a risk of 3% weighs as much as a step.
        max_time_cost: The most lost steps that count as time. Demonstrators do not weigh a bad move against a worse
            one, so any further loss of value counts as risk.
        typical_log_distance: About the log of the steps left to success in most logs. Distances are centred on it.
        tolerance: Value iteration stops when no value changes by more than this share.
        unknown_path_steps: The length assumed for a path to success, where the explored part of a layout has none.
        usual_action_share: An action that fewer than this share of the episodes show counts as several steps.
        effort_scale: The steps that such an action gains for each factor of e by which it is rarer than that.
        enough_states: Beyond the depth of its episodes, a layout is explored until it has this many states.
        enough_sampled_states: The same limit for a kind of world that can be sampled.
    """

    discount: float = 0.97
    max_time_cost: float = 3.0
    typical_log_distance: float = 1.5
    tolerance: float = 1e-4
    unknown_path_steps: int = 100
    usual_action_share: float = 0.2
    effort_scale: float = 4.0
    enough_states: int = 50_000
    enough_sampled_states: int = 5_000


@dataclass(frozen=True)
class FeatureConfig:
    """The features on which the log odds of a habit are linear.

    Attributes:
        main_std: The prior standard deviation of the log odds of each flag and of each action.
        interaction_std: The prior standard deviation of the log odds of each idle action and of each pair of actions.
        max_paired_actions: With more actions than this, pairs of consecutive actions get no weights.
        max_weighted_actions: With more actions than this, single actions get no weights either.
    """

    main_std: float = 2.0
    interaction_std: float = 1.0
    max_paired_actions: int = 10
    max_weighted_actions: int = 256


@dataclass(frozen=True)
class StopConfig:
    """How the points at which episodes stop are scored.

    Attributes:
        cut_off_probability: The prior probability that an env or a script ends episodes on an atom although the
            demonstrator has no task. Its negative log is the most that a spec can gain from the stops.
        loss_probability: The probability that an episode ends by losing its spec. It is fixed, because with a fitted
            one, losing could pass for the demonstrator's aim.
    """

    cut_off_probability: float = 0.15
    loss_probability: float = 0.1


@dataclass(frozen=True)
class FittingConfig:
    """How the parameters of the model with habits are optimised. Distances are in standard deviations of the prior.

    Attributes:
        max_iterations: The most BFGS steps in one optimisation.
        max_halvings: The most times that the line search halves a step.
        max_step: The most that one step may change any parameter.
        tolerance: BFGS stops when a further step is predicted to gain fewer nats than this.
        max_habit_weight: The bound on the size of each weight of the habit.
        sharp_start: A second optimisation starts with `log_beta_time` and `noise_logit` this far above their means.
        late_attention_shift: One of the demonstrators that screen candidates attends only when success is near. Its
            `start_logit` and `enter_slope` are shifted by this much.
        gain_margin: A richer feature set is skipped if it would not win even with this many times the gain that
            its gradient predicts.
    """

    max_iterations: int = 100
    max_halvings: int = 12
    max_step: float = 1.0
    tolerance: float = 2e-3
    max_habit_weight: float = 7.0
    sharp_start: float = 1.5
    late_attention_shift: float = -1.3
    gain_margin: float = 2.0


@dataclass(frozen=True)
class HabitsConfig:
    """The model with habits, which is a Boltzmann policy over optimal Q-values, with lapses of attention.

    Attributes:
        priors: The priors of the fitted parameters.
        values: How Q-values and the costs of actions are computed.
        features: The features of the habit.
        stops: How stopping points are scored.
        fitting: How the parameters are optimised.
        task_cost: The nats that a task pays for the parameters that `true` does not have.
        exception_prior: The share of the episodes that are exceptions to a spec has a Beta(1, b) prior, with this b.
        kept_share: Of the episodes that satisfy a spec, the share that must still do so with a further clause.
        simulated_episodes: The number of simulated episodes behind the satisfaction probability of a result.
        simulated_layouts: They are spread over the layouts of at most this many episodes, since each costs a solve.
        policy_episodes: The number of simulated episodes behind the satisfaction probability of a `Policy`. The
            default gives a standard error of about 1%.
        refinement: How scores are refined in a sampled world. The coarsest sample is much like the next one, which is
            therefore skipped.
    """

    priors: HabitPriors = HabitPriors()  # noqa: RUF009
    values: ValueConfig = ValueConfig()
    features: FeatureConfig = FeatureConfig()
    stops: StopConfig = StopConfig()
    fitting: FittingConfig = FittingConfig()
    task_cost: float = 2.0
    exception_prior: float = 4.0
    kept_share: float = 0.5
    simulated_episodes: int = 200
    simulated_layouts: int = 20
    policy_episodes: int = 2000
    refinement: RefinementConfig = RefinementConfig(
        first_level=2, max_work=600_000_000, coarse_bias=0.03, fine_bias=2e-4, max_resampled=150_000
    )
