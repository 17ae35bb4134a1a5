"""The plain data in which every kind of world describes an episode."""

from collections.abc import Mapping
from typing import Any

# What stays fixed during an episode, such as the map. Logs store it as JSON.
Layout = dict[str, Any]
# What changes during an episode: the value of each of the circuit's fields, in order. Logs store this too.
State = tuple[int, ...]
# A state in which the fields are given by name.
Fields = Mapping[str, int]
# The x and y of a grid cell, counted from the top left.
Cell = tuple[int, int]
