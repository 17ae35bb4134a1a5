"""SHIM: search.space -> search.atoms (scripts/recovery.py)."""

from gym_mcespec.search.atoms import distinct_atoms  # noqa: F401
