# SHIM: inference.teacher -> inference.habits
# ruff: noqa
# fmt: off
from gym_mcespec.inference.habits.pursuit import MAX_RECURRENCES as MOST_RECURRENCES
