"""Sequential circuits: building, simulating and exploring them, and AIGER files. Nothing here knows about envs."""
