"""The tunable numbers of the searches. Scores, log priors and the margins between them are in nats."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PatternWeights:
    """The relative prior weights of the kinds of clause, in which a, b and c stand for different atoms.

    Demonstrations stop when the task is done, so they cannot tell `F a & G !b` from `!b U a`. The weights settle
    such ties in favour of the plainer reading.

    Attributes:
        reach: The weight of `F a`.
        avoid: The weight of `G !a`.
        two_steps: The weight of `F(a & F b)`.
        reach_both: The weight of `F(a & b)`.
        reach_either: The weight of `F(a | b)`.
        remedy_first: The weight of `G(a -> (!c W b))`.
        three_steps: The weight of `F(a & F(b & F c))`.
        strict_order: The weight of `(!b U a) & F b`.
        avoid_until: The weight of `!b U a`.
        avoid_unless: The weight of `!b W a`.
        response: The weight of `G(a -> F b)`.
        avoid_after: The weight of `G(a -> G !b)`.
        keep_until: The weight of `a U b`.
        reach_without: The weight of `F(a & !b)`.
        reach_and_leave: The weight of `F(a & F !a)`.
        partial_order: The weight of two or more steps in a partial order, for all such orders together.
        action: The weight of `F(a & did_ACTION)`, for each action that has an atom.
        user: The weight of each pattern that the user adds. It is that of a middling built-in pattern.
        stay: The weight of `F G a`.
        recurrence: The weight of `G F[0:k] a`.
        count: The weight of a step that is repeated a fixed number of times.
    """

    reach: float = 0.33
    avoid: float = 0.29
    two_steps: float = 0.135
    reach_both: float = 0.05
    reach_either: float = 0.03
    remedy_first: float = 0.03
    three_steps: float = 0.04
    strict_order: float = 0.025
    avoid_until: float = 0.02
    avoid_unless: float = 0.015
    response: float = 0.015
    avoid_after: float = 0.005
    keep_until: float = 0.005
    reach_without: float = 0.005
    reach_and_leave: float = 0.005
    partial_order: float = 0.1
    action: float = 0.3
    user: float = 0.05
    stay: float = 0.15
    recurrence: float = 0.15
    count: float = 0.03


@dataclass(frozen=True)
class StepPriorConfig:
    """The prior over partial orders of two or more steps.

    Attributes:
        two_steps: The probability of exactly two steps. It is low, since patterns say most of what two steps can.
        further_step: From three steps on, the probability that another one follows.
        further_alternative: The probability that a step has one more atom that would also do.
        repeat: The probability that an atom repeats an earlier one.
        one_goal: The probability that the last step is made to follow all the others.
    """

    two_steps: float = 0.1
    further_step: float = 0.7
    further_alternative: float = 0.05
    repeat: float = 0.1
    one_goal: float = 0.75


@dataclass(frozen=True)
class MeaningPriors:
    """The prior probability of each meaning of a word that joins the parts A and B of a mission.

    Attributes:
        both: The probability of "both".
        then: The probability of "A then B", and also that of "B then A".
        then_afresh: The probability of "A then B afresh", and also that of its mirror image.
        then_acts_afresh: The probability of "A then B, acts afresh", and also that of its mirror image.
        either: The probability of "either".
        only: The probability of "only A", and also that of "only B".
    """

    both: float = 0.3
    then: float = 0.16
    then_afresh: float = 0.04
    then_acts_afresh: float = 0.05
    either: float = 0.1
    only: float = 0.05


@dataclass(frozen=True)
class PriorConfig:
    """The built-in prior over formulas.

    Attributes:
        no_task: The probability of `true`.
        stop: The probability that no further clause follows a clause.
        conjunction: The probability that a further clause follows with `&`.
        disjunction: The probability that a further clause follows with `|`.
        passive_factor: The factor on the prior of a task that doing nothing satisfies. Few people set one.
        scattered_factor: The factor on the prior of many steps, some of them in order, that are spread over
            several clauses. People's steps usually serve one goal.
        scattered_steps: The number of steps from which that factor applies.
        facing_factor: The factor for each atom of a constraint that is about where the agent looks. Few rules are.
        unnamed_factor: Where missions name things, the factor for each atom that speaks of none of them. A task that
            ignores the mission altogether pays it once.
        cell_factor: The factor for each atom that names a cell. It is one of many, and was chosen to suit the logs.
        region_factor: The same for a region, which takes two cells to name.
        presence_exponent: An atom's weight is the share of layouts that have it, raised to this power.
        task_odds: The posterior odds against `true` from which a task is evident. To invent a task is worse than
            to miss one.
        pattern_weights: The weights of the kinds of clause.
        steps: The prior over partial orders.
        meanings: The prior over the meanings of joining words.
    """

    no_task: float = 0.5
    stop: float = 0.5
    conjunction: float = 0.45
    disjunction: float = 0.05
    passive_factor: float = 0.25
    scattered_factor: float = 0.1
    scattered_steps: int = 4
    facing_factor: float = 0.25
    unnamed_factor: float = 0.1
    cell_factor: float = 0.02
    region_factor: float = 0.002
    presence_exponent: int = 8
    task_odds: float = 9.0
    pattern_weights: PatternWeights = PatternWeights()
    steps: StepPriorConfig = StepPriorConfig()
    meanings: MeaningPriors = MeaningPriors()


@dataclass(frozen=True)
class ScorerConfig:
    """How a search spends its work under each demonstrator model.

    Work is counted in nodes of the product of a world's graph and a monitor.

    Attributes:
        max_ent_fits: Under maximum causal entropy, the number of a spec's best children that are fitted in full.
        habit_fits: The same number under the model with habits.
        rival_fits: The same number against rival rollouts.
        rival_kept_share: Against rivals, the share of the episodes that satisfy a spec that must still do so with a
            further clause.
        usual_start_share: An atom's negation is searched too if the atom holds at this share of the starts.
        slow_work: A search tries fewer candidates if each takes more work than this.
        batch_work: The work of one batch of candidates, which takes a fraction of a second.
        batch_numbers: The numbers that one batch may hold at once, which bounds its memory.
        min_batch_size: The fewest candidates in a batch.
        max_batch_size: The most candidates in a batch.
        min_work_to_bound: Under maximum causal entropy, scores are bounded before they are computed if a layout
            takes more work than this.
    """

    max_ent_fits: int = 24
    habit_fits: int = 5
    rival_fits: int = 8
    rival_kept_share: float = 0.5
    usual_start_share: float = 0.9
    slow_work: int = 1_000_000
    batch_work: int = 40_000_000
    batch_numbers: int = 2_000_000
    min_batch_size: int = 2
    max_batch_size: int = 512
    min_work_to_bound: int = 5_000


@dataclass(frozen=True)
class BeamConfig:
    """The beam search over formulas. Its width is the `beam` argument of `infer`.

    Attributes:
        max_clauses: The most clauses in a formula.
        greedy_width: The number of formulas of one-atom clauses that the first, greedy pass extends.
        atoms_per_pattern: Patterns of two and of three atoms are filled from this many of the most promising atoms.
        atoms_per_pattern_if_slow: The same two numbers where candidates are slow to score.
        margin: A formula is worth extending while its log posterior is within this margin of the best.
        share_of_best: Unless the search is slow, it is also worth extending with this share of the best log posterior.
        max_setback: The log posterior that a child may lose against its parent, and still be extended.
        relevance_weight: Atoms are ranked by their gain on the parent, plus this share of their gain on their own.
        promising_gain: An atom is promising if a one-atom clause with it adds this much to the parent's score.
        episodes_per_rescue: A disjunct is tried if it rescues more than one episode in this many.
        max_states_with_steps: The most monitor states of a candidate that has a partial order.
    """

    max_clauses: int = 6
    greedy_width: int = 2
    atoms_per_pattern: tuple[int, int] = (8, 5)
    atoms_per_pattern_if_slow: tuple[int, int] = (4, 3)
    margin: float = 12.0
    share_of_best: float = 0.7
    max_setback: float = 2.0
    relevance_weight: float = 0.1
    promising_gain: float = 1.0
    episodes_per_rescue: int = 10
    max_states_with_steps: int = 1000


@dataclass(frozen=True)
class StepConfig:
    """The local search over tasks of many steps.

    Attributes:
        max_steps: The most steps in a task. One of eight may be reached through steps that are dropped again.
        max_stages: The most sets of finished steps that a task may have. Eight steps in any order have 256.
        kept_share: The share of the episodes that must still do the task after a change.
        strict_kept_share: The same share for the kinds of change that have many variants.
        placements: The number of positions in the order that are tried for a step.
        alternative_atoms: A step's alternatives are drawn from this many of the commonest atoms.
        alternative_pairs: The number of new steps with two alternatives that are tried.
        fit_margin: The best neighbour is fitted if its screened log posterior is within this margin of its parent's.
        proposal_margin: The order that the episodes suggest is optimised if it outscores the best spec by this
            margin. One step costs about that much prior.
    """

    max_steps: int = 10
    max_stages: int = 256
    kept_share: float = 0.5
    strict_kept_share: float = 0.8
    placements: int = 4
    alternative_atoms: int = 12
    alternative_pairs: int = 6
    fit_margin: float = 8.0
    proposal_margin: float = 2.0


@dataclass(frozen=True)
class OngoingConfig:
    """When the episodes suggest a clause for staying, coming back, or repeating a step.

    Attributes:
        staying_share: The share of the episodes that must end with a stay.
        min_stay: The share of an episode for which a stay must last.
        max_gap: The longest usual gap between visits, as a share of an episode. With longer gaps, one visit would do.
        usual_quantile: The quantile over the episodes that counts as their usual longest gap, or number of visits.
        outlier_factor: An episode counts as failing if its longest gap is more than this many times the usual one.
        counted_share: The share of the episodes that must reach a count.
        momentary_visit: If visits last at most this many states on average, then states are counted in their place.
        max_count: The most repetitions that are proposed.
    """

    staying_share: float = 0.3
    min_stay: float = 0.05
    max_gap: float = 0.4
    usual_quantile: float = 0.75
    outlier_factor: float = 1.5
    counted_share: float = 0.8
    momentary_visit: float = 1.5
    max_count: int = 8


@dataclass(frozen=True)
class ShortlistConfig:
    """Which of a formula search's candidates are named.

    Attributes:
        simplified_leaders: This many leaders are also tried without each clause, in case it is redundant.
        plausible_margin: Within this margin of the best log posterior, a spec is listed even if it resembles another.
        listed_ties: The most specs with the best one's score that are listed outside that margin.
        checked_ties: The most unlisted specs that are checked for being the same task as a listed one.
        tie_margin: Those specs must be within this margin of the best log posterior.
        spellings_tried: The most other formulas of a listed behaviour that are translated.
        spellings_shown: The most of them that are shown.
        max_respelled_states: A larger monitor gets no other formulas, since each takes long to translate.
    """

    simplified_leaders: int = 100
    plausible_margin: float = 4.0
    listed_ties: int = 6
    checked_ties: int = 40
    tie_margin: float = 8.0
    spellings_tried: int = 8
    spellings_shown: int = 3
    max_respelled_states: int = 300


@dataclass(frozen=True)
class AnnealingConfig:
    """The simulated annealing over DFAs.

    Attributes:
        max_atoms: The most atoms that a DFA reads. Its table has a column for each combination of them.
        chains: The number of chains that run side by side.
        rounds: The number of times that the chains start afresh.
        steps: The number of steps in each round.
        first_temperature: The temperature at the start of a round, as a share of the best log posterior.
        last_temperature: The same at the end of a round.
        min_temperature_scale: While the best log posterior is lower, temperatures are shares of this.
        resample_every: The number of steps after which the weakest chains become copies of the strongest.
        resampled_chains: The number of chains that are then replaced.
        full_prior_episodes: A few episodes cannot pay for any automaton in full, so its description length counts
            in proportion to the number of episodes, up to this many.
        mutation_thresholds: The cumulative probabilities of redirecting a state's transitions on an atom,
            redirecting one transition, redirecting a letter in all states, merging two states, and removing a
            transition. The remaining mutations change whether a state accepts.
        trap_probability: The probability that a new state starts as a trap. Half of the traps accept.
    """

    max_atoms: int = 5
    chains: int = 16
    rounds: int = 5
    steps: int = 150
    first_temperature: float = 0.06
    last_temperature: float = 0.004
    min_temperature_scale: float = 5.0
    resample_every: int = 10
    resampled_chains: int = 2
    full_prior_episodes: int = 40
    mutation_thresholds: tuple[float, float, float, float, float] = (0.3, 0.6, 0.75, 0.85, 0.94)
    trap_probability: float = 0.5


@dataclass(frozen=True)
class TableConfig:
    """The search for a formula for each form of mission.

    Attributes:
        min_satisfied_share: A formula is tried for a part of a sentence if this share of its episodes satisfy it.
        stop_margin: A table is not scored if it explains where the episodes stop this much worse than the best one.
        word_stop_margin: The same margin among the meanings of a joining word.
        affordable_work: Variants are compared on the cheapest forms, whose work adds up to at most this.
    """

    min_satisfied_share: float = 0.25
    stop_margin: float = 15.0
    word_stop_margin: float = 4.0
    affordable_work: int = 80_000_000


@dataclass(frozen=True)
class SearchConfig:
    """All the tunable numbers of the searches.

    Attributes:
        prior: The built-in prior over formulas.
        scorer: How much work goes into scoring candidates.
        beam: The beam search over formulas.
        steps: The local search over tasks of many steps.
        ongoing: The proposals for tasks that go on.
        shortlist: The choice of formulas to name.
        annealing: The search over DFAs.
        table: The search for a formula for each form of mission.
    """

    prior: PriorConfig = PriorConfig()
    scorer: ScorerConfig = ScorerConfig()
    beam: BeamConfig = BeamConfig()
    steps: StepConfig = StepConfig()
    ongoing: OngoingConfig = OngoingConfig()
    shortlist: ShortlistConfig = ShortlistConfig()
    annealing: AnnealingConfig = AnnealingConfig()
    table: TableConfig = TableConfig()


DEFAULT_CONFIG = SearchConfig()
