# SHIM: results.support -> analysis.support (also delete its line in pyproject.toml's ignore_imports)
from gym_mcespec.analysis.support import clause_supports as clause_supports
