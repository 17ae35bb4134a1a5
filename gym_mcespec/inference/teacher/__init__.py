"""The teacher with habits and haste, and its fitting. docs/method.md states the model."""
