"""Rival rollouts: each episode is compared with other ways to play from its start, in the env itself."""
