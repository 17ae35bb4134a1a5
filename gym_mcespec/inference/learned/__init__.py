"""Learning what actions are worth, in envs that have no model."""
