# SHIM: inference.teacher -> inference.habits
# ruff: noqa
# fmt: off
from gym_mcespec.inference.habits.demonstrator import HabitDemonstrator as Teacher
