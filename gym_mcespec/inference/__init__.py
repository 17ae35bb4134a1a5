"""Scoring specs and fitting the teacher, over one interface to the engines."""
