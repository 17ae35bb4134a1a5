"""The dynamics of tile worlds, such as `TilesEnv`, Office and Craft, with their optional parts."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import gymnasium as gym

from gym_mcespec.base.errors import probability
from gym_mcespec.base.patching import forced_draws
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import FALSE, Bit
from gym_mcespec.circuits.words import equals, member, shift, width_for
from gym_mcespec.worlds.action_signals import count_outer_actions, inner_action
from gym_mcespec.worlds.atoms import with_user_atoms
from gym_mcespec.worlds.dynamics import Dynamics, declared_kind
from gym_mcespec.worlds.layouts import Cell, Layout, State
from gym_mcespec.worlds.log_support import LogSupport, Slips
from gym_mcespec.worlds.minigrid import internals
from gym_mcespec.worlds.observing import Observations
from gym_mcespec.worlds.pictures import Floorplan, Pictures, regions_of
from gym_mcespec.worlds.tile_maps import MOVES, SLIP_MOVE, blocked_cells, check_map, check_walls
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


class TileDynamics(Dynamics):
    """Reads a tile world. A state is the agent's (x, y), and each name in the map's legend is an atom."""

    name = "tiles"
    has_game = False
    has_places = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.task_formula = env.task_formula
        self.models_endings = env.task_formula is None  # an ending would give the task away
        self.pictures = TilePictures(env)
        self.observations = TileObservations(env)
        self.log_support = TileLogSupport(env)
        self.slips = TileSlips(env)

    @classmethod
    def accepts(cls, env: Any) -> bool:
        return declared_kind(env) == cls.name

    @classmethod
    def stand_in(cls, layout: Layout) -> tuple[str, dict[str, Any]]:
        return "MCESpec/Tiles-v0", {"layout": ["@"], "legend": layout.get("legend"), "slip": layout.get("slip")}

    def read_layout(self) -> Layout:
        self._layout = self._live_layout()
        return self._layout

    def _live_layout(self) -> Layout:
        env = self.env
        rows = [row.replace("@", ".") for row in env.rows]
        layout = {"kind": self.name, "rows": rows, "legend": dict(env.legend), "slip": env.slip}
        if env.walls:
            layout["walls"] = [list(wall) for wall in env.walls]
        return layout

    def layout_changed(self) -> bool:
        return self._live_layout() != self._layout

    def snapshot(self) -> object:
        env = self.env
        return (*env.agent_pos, env.slip, *env.rows, *env.legend.items())

    def state(self) -> State:
        return self.position()

    def position(self) -> Cell:
        x, y = self.env.agent_pos
        return int(x), int(y)

    def atoms(self) -> frozenset[str]:
        x, y = self.env.agent_pos
        name = self.env.legend.get(self.env.rows[y][x])
        return frozenset([name] if name else [])

    def vocabulary(self) -> frozenset[str]:
        return frozenset(self.env.legend.values())

    def n_actions(self) -> int:
        return len(MOVES)

    def action_names(self) -> tuple[str, ...]:
        return ("left", "right", "up", "down")

    def build_circuit(
        self, layout: Layout, wrapper_specs: Sequence[WrapperSpec], env_id: str | None, epsilon: float
    ) -> Circuit:
        legend = layout["legend"]
        slip = layout["slip"]
        rows = check_map(layout["rows"], legend)
        probability("slip", slip)
        width = len(rows[0])
        height = len(rows)

        builder = Builder(count_outer_actions(len(MOVES), wrapper_specs), epsilon)
        x = builder.field("x", width_for(width))
        y = builder.field("y", width_for(height))

        def is_among(cells: Iterable[Cell]) -> Bit:
            codes = [column | (row << len(x)) for column, row in cells if column < width and row < height]
            return member(x + y, codes)

        action = inner_action(builder, len(MOVES), wrapper_specs, "a tile world")
        slips, is_kept = builder.sample([slip, 1 - slip])
        moves = []
        for move, is_chosen in enumerate(action):
            is_made = is_chosen & is_kept
            if move == SLIP_MOVE:
                is_made |= slips
            moves.append(is_made)

        blocked = blocked_cells(check_walls(layout.get("walls", []), rows))
        left, right, up, down = (is_made & ~is_among(cells) for is_made, cells in zip(moves, blocked))
        next_x = shift(x, right & ~equals(x, width - 1), left & ~equals(x, 0))
        next_y = shift(y, down & ~equals(y, height - 1), up & ~equals(y, 0))

        regions = regions_of(rows, legend)
        atoms = {name: is_among(cells) for name, cells in regions.items()}
        return builder.finish(next_x + next_y, FALSE, FALSE, with_user_atoms(atoms, (x, y), regions, env_id))


class TilePictures(Pictures):
    """Shows the tiles and thin walls of a map."""

    def __init__(self, env: Any) -> None:
        self._env = env

    def legend(self) -> str:
        env = self._env
        if env.shows_symbols:
            return "    ".join(f"{symbol}: {name}" for symbol, name in env.legend.items())
        entries = []
        for name, cells in regions_of(env.rows, env.legend).items():
            if cells:
                tile = env.grid.get(*cells[0])
                appearance = "waves" if tile.type == "lava" else tile.color
                entries.append(f"{appearance}: {name}")
        return "    ".join(entries)

    def floorplan(self, layout: Layout) -> Floorplan:
        rows = layout["rows"]
        return Floorplan(len(rows[0]), len(rows), regions_of(rows, layout["legend"]), walls=layout.get("walls", ()))


class TileObservations(Observations):
    """Describes a tile world's image of its whole map, and the features that Office and Craft offer in its place."""

    has_cell_image = True

    def __init__(self, env: Any) -> None:
        self._env = env

    def feature_space(self) -> gym.Space | None:
        return self._env.signpost_space

    def current(self) -> Any:
        return None if self.feature_space() is None else self._env.signposts()

    def skipped(self) -> AbstractContextManager[None]:
        return internals.without_observations(self._env)


class TileLogSupport(LogSupport):
    """Tells log readers whether a tile world's map is fixed, and that its endings are not modelled."""

    def __init__(self, env: Any) -> None:
        # The flag is not inherited, since a subclass may draw maps.
        self.has_fixed_start = vars(type(env)).get("fixed_layout", False)

    def models_endings_of(self, layout: Layout) -> bool:
        return False  # no circuit of tiles ends, and a stand-in cannot know whether the recorded env had a task


class TileSlips(Slips):
    """Controls the slips of a tile world, which replace a move by a move left."""

    def __init__(self, env: Any) -> None:
        self._env = env

    def actions(self) -> frozenset[int]:
        return frozenset([SLIP_MOVE] if self._env.slip else [])

    def draw(self, action: int) -> int:
        return self._env.draw_move(action)

    def forced(self, executed: Sequence[int]) -> AbstractContextManager[None]:
        return forced_draws(self._env, "draw_move", executed)
