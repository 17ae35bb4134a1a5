"""The engine that lists states."""
