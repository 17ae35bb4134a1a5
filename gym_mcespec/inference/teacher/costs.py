# SHIM: inference.teacher -> inference.habits
# ruff: noqa
# fmt: off
from gym_mcespec.inference.config import ValueConfig
from gym_mcespec.inference.habits.costs import CostScale, action_costs
costs_of = lambda values, firsts, won: action_costs(values, firsts, won, CostScale.of(ValueConfig()))
