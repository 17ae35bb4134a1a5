"""Patterns, priors, and the searches over formulas and DFAs."""
