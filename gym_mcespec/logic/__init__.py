"""Formulas, their monitors, and spec files."""
