# SHIM: inference.teacher -> inference.habits
# ruff: noqa
# fmt: off
from gym_mcespec.inference.habits.effort import used_actions
from gym_mcespec.inference.habits.engine import ValueEngine
