"""SHIM: search.space -> search.{scorer, shortlist, atoms}."""

from gym_mcespec.search.atoms import distinct_atoms, presence_of  # noqa: F401
from gym_mcespec.search.scorer import CandidateScorer as Space  # noqa: F401
from gym_mcespec.search.shortlist import SAME_SCORE, Shortlist  # noqa: F401
from gym_mcespec.search.shortlist import FoundSpec as Found  # noqa: F401
from gym_mcespec.search.shortlist import ScoredMonitor as Screened  # noqa: F401
