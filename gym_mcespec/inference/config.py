"""The tunable numbers of the two demonstrator models that need a model of the world."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class RefinementConfig:
    """How the leaders' scores in a sampled world are refined on finer samples.

    Work is counted in nodes of one forward pass, about ten nanoseconds each. The biases are a third of the worst that
    scripts/sampling.py has seen, rounded up.

    Attributes:
        first_level: The first of the finer samples that is scored.
        most_work: No sample is drawn that would take more.
        coarse_bias: The share of a score that coarse samples may all miss, since they hide the same short cut.
        fine_bias: The same for fine samples, where the engines stop exploring at different depths.
        most_resampled: Layouts with so many states in the coarse sample stand for the rest. None means all of them.
    """

    first_level: int
    most_work: int
    coarse_bias: float
    fine_bias: float
    most_resampled: int | None


@dataclass(frozen=True)
class MaxEntConfig:
    """The paper's model: the policy of maximum causal entropy. Theta is its only parameter, and is fitted.

    Attributes:
        least_theta: Search screens candidates at a ladder of thetas, which starts here.
        theta_factor: The ratio of one rung to the one before.
        high_theta: The top of the ladder, where scores level off.
        child_theta_step: Where each theta costs a backup, a formula's extensions are screened at one theta alone: so
            much above the formula's own, but at most the second number.
        automaton_theta_step: The same for DFAs, against the best single atom.
        little_score: A formula that scores fewer nats says nothing of theta.
        usual_thetas: Its extensions are screened at these.
        most_checked_states: Checking the fit explores the layouts anew, up to so many states.
        refinement: For sampled worlds.
    """

    least_theta: float = 1.5
    theta_factor: float = 2**0.75
    high_theta: float = 40.0
    child_theta_step: tuple[float, float] = (2.0, 24.0)
    automaton_theta_step: tuple[float, float] = (4.0, 16.0)
    little_score: float = 3.0
    usual_thetas: tuple[float, ...] = (3.0, 10.0)
    most_checked_states: int = 2_000_000
    refinement: RefinementConfig = RefinementConfig(1, 2_000_000_000, 0.01, 0.0, None)


class Gaussian(NamedTuple):
    """A parameter's prior, and the bounds within which it is fitted."""

    mean: float
    spread: float
    low: float
    high: float


class HabitPriors(NamedTuple):
    """The priors of the parameters that `teacher.likelihood` defines, in its order."""

    haste: Gaussian = Gaussian(1.0, 1.5, -1.2, 5.0)  # below that haste, to attend would mean nothing
    care: Gaussian = Gaussian(1.0, 3.0, 0.0, 20.0)
    # With less, time alone could keep the player off lava, and nothing would once it has succeeded.
    further_care: Gaussian = Gaussian(4.0, 4.0, 3.0, 20.0)
    # No model is right at every step, so no single step may count for much.
    noise: Gaussian = Gaussian(-3.0, 1.5, -3.0, 2.0)
    start: Gaussian = Gaussian(1.0, 2.5, -10.0, 10.0)
    enter: Gaussian = Gaussian(-3.0, 2.0, -10.0, 10.0)
    # A player who lost interest as it drew near would explain any last steps away.
    enter_far: Gaussian = Gaussian(0.0, 1.0, -3.0, 0.5)
    stay: Gaussian = Gaussian(3.5, 2.0, -10.0, 10.0)
    stay_far: Gaussian = Gaussian(0.0, 1.0, -3.0, 0.5)
    variety: Gaussian = Gaussian(3.0, 3.0, 2.0, 10.0)  # with less, memory would explain away any task on one map
    breadth: Gaussian = Gaussian(0.0, 1.0, 0.0, 1.0)


@dataclass(frozen=True)
class HabitsConfig:
    """The model with habits: a Boltzmann policy over optimal action values, with lapses of attention.

    Its discount is compiled into the solver, and so is the constant `teacher.engine.DISCOUNT`.

    Attributes:
        priors: Those of the fitted parameters.
        task_cost: The nats that a task pays for the parameters that `true` does not have.
        cut_off_chance: The prior chance that an env or a script ends aimless play on an atom.
        kept_share: Of the episodes that satisfy a spec, the share that must still do so with a further clause.
        walks: The simulated episodes behind a satisfaction probability.
        simulated_layouts: They are spread over the layouts of at most so many episodes, since each costs a solve.
        refinement: For sampled worlds. The coarsest sample is much like the next, which is therefore skipped.
    """

    priors: HabitPriors = HabitPriors()  # noqa: RUF009
    task_cost: float = 2.0
    cut_off_chance: float = 0.15
    kept_share: float = 0.5
    walks: int = 200
    simulated_layouts: int = 20
    refinement: RefinementConfig = RefinementConfig(2, 600_000_000, 0.03, 2e-4, 150_000)
