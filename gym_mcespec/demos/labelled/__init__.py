"""Reading and recording the episodes of envs that have no model."""
