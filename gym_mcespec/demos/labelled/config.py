"""The numbers that tune how logs of an env without a model are prepared for inference."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ActionClusterConfig:
    """How recorded actions are sorted into clusters.

    Attributes:
        max_discrete_actions: If actions are whole numbers and there are at most so many, each is its own cluster.
        scalar_clusters: Otherwise, the number of clusters where an action is a single number.
        vector_clusters: The number of clusters where an action has several numbers.
        iterations: The number of iterations of k-means.
    """

    max_discrete_actions: int = 32
    scalar_clusters: int = 5
    vector_clusters: int = 9
    iterations: int = 20


@dataclass(frozen=True)
class LikenessConfig:
    """How an env is compared with the logs before rivals are rolled out in it.

    Attributes:
        opening_steps: The number of steps of an episode that are compared. Rounded actions may take a replay far
            off, but not so soon.
        max_episodes: The greatest number of episodes that are compared.
        budget_share: The greatest share of the budget of env steps that comparing may take.
        candidate_starts: The number of resets among which an episode without a seed finds the nearest start.
        unlike_ratio: The env is another if its episodes are this many times as far from the logs as they are from
            each other.
        same_start_distance: Two starts count as the same if no feature differs by so many standard deviations of
            the logged observations.
    """

    opening_steps: int = 10
    max_episodes: int = 10
    budget_share: float = 0.25
    candidate_starts: int = 200
    unlike_ratio: float = 3.0
    same_start_distance: float = 0.15
