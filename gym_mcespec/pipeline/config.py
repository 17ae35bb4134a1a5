"""The tunable numbers by which `infer` prepares a problem."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PreparationConfig:
    """Which atoms a search gets, and when the engine "auto" samples a layout.

    Attributes:
        max_exact_states: The engine is exact up to so many states in all the layouts together.
        max_exact_search_states: A search scores thousands of specs, so there it is only exact up to so many states
            in each layout.
        min_ending_share: A sampled world keeps an atom right if more than this share of the episodes end on it. The
            default is above the share of any one colour where missions vary.
        min_layout_share: Where missions vary, a thing that a smaller share of the layouts has is clutter.
    """

    max_exact_states: int = 5_000_000
    max_exact_search_states: int = 20_000
    min_ending_share: float = 0.35
    min_layout_share: float = 0.9
