"""Live envs, read as layouts, states, atoms and circuits. Start from `world.World` and `dynamics.Dynamics`."""
