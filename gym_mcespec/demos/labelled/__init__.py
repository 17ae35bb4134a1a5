"""Episodes of envs that have labels and no model."""
