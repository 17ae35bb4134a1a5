"""The census: whether `infer` finds a level's real task. docs/benchmarks.md has the method."""
