"""The two engines, fitting and scoring."""
