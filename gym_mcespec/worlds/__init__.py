"""Live envs as layouts, states, atoms and circuits."""
