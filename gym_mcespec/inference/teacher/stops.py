# SHIM: inference.teacher -> inference.habits
# ruff: noqa
# fmt: off
from gym_mcespec.inference.config import StopConfig
from gym_mcespec.inference.habits.stops import fit_null_stops, stop_log_likelihoods
log_likelihoods = lambda counts: stop_log_likelihoods(counts, StopConfig())
stops_without_task = lambda demos: fit_null_stops(demos, StopConfig())
