# SHIM: worlds.sentences -> see the imports
# ruff: noqa: F401
from gym_mcespec.worlds.missions import Relations, Role, Sentence
