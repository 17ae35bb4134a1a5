"""Envs without a model, with their labels, tasks and players."""
