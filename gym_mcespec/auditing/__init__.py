"""Auditing an agent: whether it does the task that was meant, and if not, what it does."""
