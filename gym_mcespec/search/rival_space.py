"""SHIM: search.rival_space -> search.rival_scorer."""

from gym_mcespec.search.rival_scorer import RivalCandidateScorer as RivalSpace  # noqa: F401
