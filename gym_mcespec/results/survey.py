# SHIM: results.survey -> analysis.reachability (also delete its line in pyproject.toml's ignore_imports)
from gym_mcespec.analysis.reachability import Query, accepted_by, differ

Question = Query
__all__ = ["Question", "accepted_by", "differ"]
