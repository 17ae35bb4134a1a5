"""This package records demonstrators, and trains and evaluates agents with Stable-Baselines3.

Its entry points are `recording.record`, `training.train` and `evaluation.evaluate`. Those three modules can be imported
without torch. They import the modules that need it only when an agent is trained or played.
"""
