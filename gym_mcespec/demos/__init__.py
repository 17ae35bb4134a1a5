"""Reading, checking and recording episodes.

`logs.read_logs` is the way in. The readers in `formats` yield a *record* for each episode, which is a plain mapping.
`record` validates it. Then `replay` makes a `trajectory.Trajectory` of it if its env has a model, and `labelled` does
if not. The rest of the package sees only trajectories.
"""
