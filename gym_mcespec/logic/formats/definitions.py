"""Short names for threshold atoms, with their definitions, for formats in which an atom must be one word."""

import itertools

from gym_mcespec.base.names import is_plain_name
from gym_mcespec.logic.formats.monitor import Monitor
from gym_mcespec.logic.observation_names import write_names


def short_names(monitor: Monitor) -> dict[str, str]:
    """Call the threshold atoms p1, p2 and so on, leaving out any such name that a label has."""
    candidates = (f"p{number}" for number in itertools.count(1))
    free_names = (name for name in candidates if name not in monitor.atoms)
    return {atom: next(free_names) for atom in monitor.atoms if not is_plain_name(atom)}


def list_definitions(monitor: Monitor, renamed: dict[str, str]) -> list[str]:
    """Say what each renamed atom stands for, and then each name of the observation's numbers."""
    definitions = [f"{short_name} := {atom}" for atom, short_name in renamed.items()]
    return definitions + [f"{name} := {columns}" for name, columns in write_names(monitor.names).items()]
