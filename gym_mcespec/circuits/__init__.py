"""Gates, sequential circuits, AIGER files, simulation and exploration. Nothing here knows an env."""
