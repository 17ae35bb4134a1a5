"""SHIM: inference.teacher -> inference.habits. Delete this whole folder."""
