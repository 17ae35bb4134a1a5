# SHIM: worlds.essentials -> see the imports
# ruff: noqa: F401
from gym_mcespec.worlds.outlines import strata_for
