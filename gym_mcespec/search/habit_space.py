"""SHIM: search.habit_space -> search.habit_scorer."""

from gym_mcespec.search.habit_scorer import HabitCandidateScorer as HabitSpace  # noqa: F401
