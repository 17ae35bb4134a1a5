"""Tile worlds as circuits."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import gymnasium as gym

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, brief, probability
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.base.patching import forced_draws
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import FALSE, Bit
from gym_mcespec.circuits.words import equals, member, shift, width_for
from gym_mcespec.worlds.atoms import with_user_atoms
from gym_mcespec.worlds.kind import Cell, Floorplan, Layout, State, Wall, WorldKind, declared_kind, regions_of
from gym_mcespec.worlds.minigrid import internals
from gym_mcespec.worlds.modifiers import Modifier, outer_actions, plain_action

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


def check_walls(walls: Any, rows: Sequence[str]) -> list[Wall]:
    if not isinstance(walls, list | tuple):
        raise McespecError(f"walls are a list, not {brief(walls)}")
    for wall in walls:
        is_wall = isinstance(wall, list | tuple) and len(wall) == 3 and wall[2] in ("right", "down")
        if not is_wall or wall[0] not in range(len(rows[0])) or wall[1] not in range(len(rows)):
            raise McespecError(f'a wall is [x, y, "right" or "down"] for a cell of the map, not {brief(wall)}')
    return [(int(x), int(y), side) for x, y, side in walls]


def blocked_cells(walls: Sequence[Wall]) -> tuple[set[Cell], ...]:
    """For each move, the cells from which it meets a wall."""
    right, down = ({(x, y) for x, y, side in walls if side == own} for own in ("right", "down"))
    return {(x + 1, y) for x, y in right}, right, {(x, y + 1) for x, y in down}, down


class TileKind(WorldKind):
    """A state is (x, y)."""

    name = "tiles"
    has_game = False
    has_cell_image = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.has_fixed_start = vars(type(env)).get("fixed_layout", False)
        self.task_formula = env.task_formula
        self.models_endings = env.task_formula is None  # an ending would give the task away

    @classmethod
    def accepts(cls, env: Any) -> bool:
        return declared_kind(env) == cls.name

    def start(self) -> Layout:
        self._layout = self._read()
        return self._layout

    def layout_changed(self) -> bool:
        return self._read() != self._layout

    def snapshot(self) -> object:
        env = self.env
        return (*env.agent_pos, env.slip, *env.rows, *env.legend.items())

    def _read(self) -> Layout:
        rows = [row.replace("@", ".") for row in self.env.rows]
        layout = {"kind": self.name, "rows": rows, "legend": dict(self.env.legend), "slip": self.env.slip}
        return layout | ({"walls": list(map(list, self.env.walls))} if self.env.walls else {})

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
        builder = Builder(outer_actions(len(MOVES), modifiers), epsilon)
        x, y = builder.field("x", width_for(width)), builder.field("y", width_for(height))
        action = plain_action(builder, len(MOVES), modifiers, "a tile world")
        slips, holds = builder.roll([slip, 1 - slip])

        def among(cells: Iterable[Cell]) -> Bit:
            return member(x + y, (column | row << len(x) for column, row in cells if column < width and row < height))

        moves = [action[0] & holds | slips, *(bit & holds for bit in action[1:])]
        blocked = blocked_cells(check_walls(layout.get("walls", []), rows))
        left, right, up, down = (move & ~among(cells) for move, cells in zip(moves, blocked))
        after = shift(x, right & ~equals(x, width - 1), left & ~equals(x, 0))
        after += shift(y, down & ~equals(y, height - 1), up & ~equals(y, 0))
        regions = regions_of(rows, legend)
        atoms = {name: among(cells) for name, cells in regions.items()}
        return builder.finish(after, FALSE, FALSE, with_user_atoms(atoms, (x, y), regions, env_id))

    def n_actions(self) -> int:
        return len(MOVES)

    def action_names(self) -> tuple[str, ...]:
        return ("left", "right", "up", "down")

    def slip_actions(self) -> frozenset[int]:
        return frozenset([0] if self.env.slip else [])

    def draw_slip(self, action: int) -> int:
        return self.env.draw_move(action)

    def forced_slips(self, executed: Sequence[int]) -> AbstractContextManager[None]:
        return forced_draws(self.env, "draw_move", executed)

    @classmethod
    def stand_in(cls, layout: Layout) -> tuple[str, dict[str, Any]]:
        return "MCESpec/Tiles-v0", {"layout": ["@"], "legend": layout.get("legend"), "slip": layout.get("slip")}

    def models_endings_of(self, layout: Layout) -> bool:
        return False  # no circuit of tiles ends, and a stand-in cannot know whether the recorded env had a task

    def without_observations(self) -> AbstractContextManager[None]:
        return internals.without_observations(self.env)

    def legend(self) -> str:
        if self.env.shows_symbols:
            return "    ".join(f"{symbol}: {name}" for symbol, name in self.env.legend.items())
        regions = regions_of(self.env.rows, self.env.legend)
        tiles = {name: self.env.grid.get(*cells[0]) for name, cells in regions.items() if cells}
        return "    ".join(f"{'waves' if tile.type == 'lava' else tile.color}: {name}" for name, tile in tiles.items())

    def feature_space(self) -> gym.Space | None:
        return getattr(self.env, "_feature_space", None)

    def observation(self) -> Any:
        return None if self.feature_space() is None else self.env._features()

    def floorplan(self, layout: Layout) -> Floorplan:
        rows = layout["rows"]
        return Floorplan(len(rows[0]), len(rows), regions_of(rows, layout["legend"]), walls=layout.get("walls", ()))
