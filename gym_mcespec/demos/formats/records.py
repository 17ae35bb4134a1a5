"""What the readers hand on: logs, and the records of their episodes."""

from gym_mcespec.demos.formats.json_logs import Entry, Note
from gym_mcespec.demos.formats.sources import Log

__all__ = ["Entry", "Log", "Note"]
