"""Active learning: asking a demonstrator for the episodes and the answers that settle the task."""
