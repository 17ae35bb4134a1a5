"""The data of a result, and its presentation as text, JSON and HTML. `gym_mcespec.analysis` computes that data."""
