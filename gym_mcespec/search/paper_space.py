"""SHIM: search.paper_space -> search.max_ent_scorer."""

from gym_mcespec.search.max_ent_scorer import MaxEntCandidateScorer as PaperSpace  # noqa: F401
