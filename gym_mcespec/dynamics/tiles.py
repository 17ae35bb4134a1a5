"""Tile worlds as circuits."""

from collections.abc import Mapping, Sequence
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, probability
from gym_mcespec.base.gates import FALSE
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.base.words import equals, member, shift, width_for
from gym_mcespec.dynamics.atoms import with_user_atoms
from gym_mcespec.dynamics.builder import Builder
from gym_mcespec.dynamics.circuit import Circuit
from gym_mcespec.dynamics.modifiers import Modifier, plain_action
from gym_mcespec.dynamics.reader import Layout, Reader, State

LEGEND = {"L": "lava", "R": "recharge", "W": "water", "D": "dry"}
MOVES = ((-1, 0), (1, 0), (0, -1), (0, 1))


def check_rows(rows: Any) -> list[str]:
    if not isinstance(rows, list | tuple) or not rows or not all(isinstance(row, str) and row for row in rows):
        raise McespecError(f"a map is a list of rows of text, not {brief(rows)}")
    if max(len(rows), len(rows[0])) > limits.GRID_SIDE:
        raise TooLargeError(f"the grid is past the limit of {limits.GRID_SIDE} cells a side")
    for y, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise McespecError(f"row {y + 1} of the map has {len(row)} cells, and row 1 has {len(rows[0])}")
    return list(rows)


def check_map(rows: Any, legend: Any) -> list[str]:
    if not isinstance(legend, Mapping):
        raise McespecError(f"the legend maps characters to names, and cannot be {brief(legend)}")
    for symbol, name in legend.items():
        if not isinstance(symbol, str) or len(symbol) != 1 or symbol in ".@\0":
            raise McespecError(f"the legend's keys are single characters other than . and @, not {brief(symbol)}")
        check_atom_name(name)
    for y, row in enumerate(check_rows(rows)):
        for x, symbol in enumerate(row):
            if symbol not in legend and symbol not in ".@":
                raise McespecError(f"row {y + 1}, column {x + 1} of the map: {symbol!r} is not in the legend")
    return list(rows)


class TileReader(Reader):
    """A state is (x, y)."""

    kind = "tiles"

    def start(self) -> Layout:
        rows = [row.replace("@", ".") for row in self.env.rows]
        return {"kind": self.kind, "rows": rows, "legend": self.env.legend, "slip": self.env.slip}

    def state(self) -> State:
        return self.position()

    def position(self) -> tuple[int, int]:
        x, y = self.env.agent_pos
        return int(x), int(y)

    def atoms(self) -> frozenset[str]:
        x, y = self.env.agent_pos
        name = self.env.legend.get(self.env.rows[y][x])
        return frozenset([name] if name else [])

    def vocabulary(self) -> frozenset[str]:
        return frozenset(self.env.legend.values())

    def build(self, layout: Layout, modifiers: Sequence[Modifier], env_id: str | None, epsilon: float) -> Circuit:
        legend, slip = layout["legend"], layout["slip"]
        rows = check_map(layout["rows"], legend)
        probability("slip", slip)
        width, height = len(rows[0]), len(rows)
        builder = Builder(len(MOVES), epsilon)
        x, y = builder.field("x", width_for(width)), builder.field("y", width_for(height))
        action = plain_action(builder, modifiers, "a tile world")
        slips, holds = builder.roll([slip, 1 - slip])
        left, right, up, down = (bit & holds for bit in action)
        after = shift(x, right & ~equals(x, width - 1), (left | slips) & ~equals(x, 0))
        after += shift(y, down & ~equals(y, height - 1), up & ~equals(y, 0))
        cells: dict[str, list[int]] = {name: [] for name in legend.values()}
        for row, symbols in enumerate(rows):
            for column, symbol in enumerate(symbols):
                if symbol in legend:
                    cells[legend[symbol]].append(column | row << len(x))
        atoms = {name: member(x + y, codes) for name, codes in cells.items()}
        return builder.finish(after, FALSE, FALSE, with_user_atoms(atoms, (x, y), cells, env_id))
