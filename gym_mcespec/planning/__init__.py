"""Distances to satisfying a spec, and the planner that follows them."""
