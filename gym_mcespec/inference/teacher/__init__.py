"""The teacher with habits, and its fitting. docs/method.md states the model."""
