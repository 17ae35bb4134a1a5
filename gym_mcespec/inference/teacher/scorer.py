# SHIM: inference.teacher -> inference.habits
# ruff: noqa
# fmt: off
from gym_mcespec.inference.habits.scorer import HabitsScorer, TaskFit as FittedTask, TaskMonitors as Task, is_trivial
class Scorer(HabitsScorer):
    def __init__(self, engine, config, by_form=False): super().__init__(engine, by_form)  # type: ignore
