"""Concept classes, priors, search, and what a result does not tell."""
