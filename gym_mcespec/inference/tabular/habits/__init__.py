"""The tabular engine's kernels for the teacher with habits."""
