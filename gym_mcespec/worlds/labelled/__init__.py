"""Envs that have labels and no model."""
