"""Reading and recording the episodes of envs that have labels and no model."""
