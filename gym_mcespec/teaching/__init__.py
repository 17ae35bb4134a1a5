"""Asking a teacher for the episodes and answers that settle the task."""
