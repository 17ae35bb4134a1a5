# SHIM: inference.teacher -> inference.habits
# ruff: noqa
# fmt: off
from gym_mcespec.inference.habits.features import AS_BEFORE, IDLE, REPEATS, REVISITS, UNDOES, N_FLAG_SETS as MARKS, without_history as without_past
