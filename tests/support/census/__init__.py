"""The census: whether `infer` finds a level's real task. docs/development.md has the method."""
