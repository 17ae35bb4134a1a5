"""The tunable numbers by which a log is split into groups."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ChoiceConfig:
    """What a spec pays, in an env without a model, where an episode passes up a quicker way to end it.

    Attributes:
        haste: The nats for each factor of e by which the other ending is quicker.
        tolerance: The log of a factor that still counts as a tie.
        max_cost: The most nats that one episode pays.
        detour_factor: Leaving the logged paths is taken to be this much slower than a straight line would be.
        max_detour: An ending lies on the way to another if going there first takes at most this many times as long.
        max_routes: At most so many episodes with each ending lend their paths.
    """

    haste: float = 15.0
    tolerance: float = 0.1
    max_cost: float = 5.0
    detour_factor: float = 1.5
    max_detour: float = 1.2
    max_routes: int = 20


@dataclass(frozen=True)
class MixtureConfig:
    """The search for a split of the episodes into groups, and the evidence that a split needs.

    Attributes:
        max_groups: The most groups in a split.
        min_episodes: The fewest episodes in a group.
        min_satisfied_share: More than this share of a group's episodes must satisfy its task.
        runs_probability: The prior probability that the episodes of each task come in runs, and not in any order.
        clear_odds: Plain `infer` reports a split from these posterior odds against the best single spec.
        hopeless_nats: A split whose first estimate is so far below the single spec is not refined.
        failure_nats: Where an episode suits several groups, it is this much less likely in one whose task it fails.
        max_candidates: The most tasks that the traces propose.
        common_share: A goal that this share of the episodes reach is also tried with a rule that only some keep.
        beam: So many mixtures of each size are scored in full, and extended by one more task.
        share_iterations: The iterations of EM that fit the groups' shares.
        max_rounds: The most times that the groups are revised, after a new fit or a search within each.
        n_rows: So many of the leading specs of each search are candidates.
        whole_time_share: The share of a time budget for the search of the whole log. The groups have the rest.
        choice: The cost of passing up a quicker ending, in an env without a model.
    """

    max_groups: int = 4
    min_episodes: int = 3
    min_satisfied_share: float = 0.5
    runs_probability: float = 0.5
    clear_odds: float = 9.0
    hopeless_nats: float = 12.0
    failure_nats: float = 2.0
    max_candidates: int = 60
    common_share: float = 0.9
    beam: int = 40
    share_iterations: int = 8
    max_rounds: int = 3
    n_rows: int = 2
    whole_time_share: float = 0.4
    choice: ChoiceConfig = ChoiceConfig()
