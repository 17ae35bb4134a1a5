"""Phrases that several kinds of note share."""

from collections.abc import Sequence

from gym_mcespec.base.errors import listing
from gym_mcespec.logic.spec import formula_of
from gym_mcespec.results.ranking import Ranking, ScoredSpec

_MAX_LISTED = 5


def short_list(items: Sequence[str]) -> str:
    """Join the first few items with semicolons, and say how many more there are."""
    return listing(items, _MAX_LISTED, "; ")


def row_name(ranking: Ranking, row: ScoredSpec) -> str:
    """Name a row's spec in a sentence. A DFA has no short name, so it goes by its rank."""
    if formula_of(row.spec) or row.spec.forms:
        return str(row.spec)
    rank = next(rank for rank, other in enumerate(ranking.specs, 1) if other is row)
    return f"DFA number {rank} of the --verbose ranking"
