"""Demonstrators, and training and evaluation with Stable-Baselines3."""
