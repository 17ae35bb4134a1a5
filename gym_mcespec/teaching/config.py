"""The numbers that tune `teach`."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class HypothesisConfig:
    """Which specs `teach` weighs when it chooses what to ask for.

    Attributes:
        max_specs: The most specs of the posterior that are weighed.
        negligible_weight: A spec with less than this share of the leader's weight is left out. Where each form of
            mission has its own spec, this is added to every spec's posterior instead.
        untested_constraint_odds: The odds that the task also avoids an atom which the log has never met. This is
            about the prior odds of one more `G !a`.
        max_guessed_atoms: The most atoms that are guessed at, for an empty log or as untested constraints.
    """

    max_specs: int = 120
    negligible_weight: float = 1e-4
    untested_constraint_odds: float = 0.07
    max_guessed_atoms: int = 8


@dataclass(frozen=True)
class LayoutConfig:
    """How `teach` rates layouts by the information that an episode in each is expected to give.

    Attributes:
        max_seeds: The most unused seeds that are rated for one choice.
        enough_states: A layout is explored outwards from its start until it has this many states.
        max_states: A layout that passes this many states in doing so is too large to rate.
        max_work: The budget of one choice, in states times specs.
        min_work_states: A layout counts for at least this many states, since rating it has a fixed cost.
        monitor_states_per_spec: A spec counts once for every so many states of its monitor.
        n_paths: The number of paths that are drawn to estimate the information.
        max_path_steps: The most steps of such a path.
        discount: The simulated demonstrator weighs a path to success by this factor for each step.
        min_likelihood_ratio: The least likelihood of a path under any spec, relative to the spec that it was drawn
            for. It stands for the probability of an episode that the spec does not explain.
    """

    max_seeds: int = 100
    enough_states: int = 10_000
    max_states: int = 500_000
    max_work: int = 1_500_000
    min_work_states: int = 200
    monitor_states_per_spec: int = 8
    n_paths: int = 48
    max_path_steps: int = 100
    discount: float = 0.15
    min_likelihood_ratio: float = 0.02


@dataclass(frozen=True)
class QuestionConfig:
    """How `teach` makes up episodes to ask about.

    Attributes:
        n_layouts: Questions are sought in this many of the best layouts.
        n_alternatives: The leading spec is set against this many of the next likeliest.
        n_combined: Among this many of the first disagreements, every pair is also tried together.
        max_steps: The most steps of a question, unless `detour_factor` allows more.
        detour_factor: A question may take this many times the steps that the leading spec needs.
        length_cost: The cost in nats of a question of the greatest length, so that the shorter of two is asked.
        min_information: A question that is expected to give fewer nats is not asked.
        max_attempts: In a stochastic env, how often a question is played in the hope that it goes as planned.
        min_played_share: A played question must keep this share of the information that it was planned for.
    """

    n_layouts: int = 3
    n_alternatives: int = 16
    n_combined: int = 4
    max_steps: int = 40
    detour_factor: int = 3
    length_cost: float = 0.04
    min_information: float = 0.02
    max_attempts: int = 8
    min_played_share: float = 0.9


@dataclass(frozen=True)
class TeachingConfig:
    """All the settings of `teach`.

    Attributes:
        settled_posterior: The task is settled once the best spec has this much of the posterior.
        max_refused_layouts: Teaching fails if the demonstrator plays none of this many layouts in a row.
        final_seconds: After Ctrl-C, the time budget for a last result that covers the whole log.
        hypotheses: Which specs are weighed.
        layouts: How layouts are rated.
        questions: How questions are made up.
    """

    settled_posterior: float = 0.95
    max_refused_layouts: int = 40
    final_seconds: float = 2.0
    hypotheses: HypothesisConfig = field(default_factory=HypothesisConfig)
    layouts: LayoutConfig = field(default_factory=LayoutConfig)
    questions: QuestionConfig = field(default_factory=QuestionConfig)
