"""The dynamics of MiniGrid and BabyAI envs: reading a live env's layout, state and atoms."""

from collections.abc import Sequence
from typing import Any

from gymnasium import spaces
from minigrid.core.world_object import WorldObj
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.worlds.dynamics import Dynamics
from gym_mcespec.worlds.layouts import Cell, Layout, State
from gym_mcespec.worlds.minigrid.circuit import build_grid_circuit
from gym_mcespec.worlds.minigrid.families import BABYAI, OBSTACLES, rule_for
from gym_mcespec.worlds.minigrid.log_support import GridLogSupport
from gym_mcespec.worlds.minigrid.missions import GridMissions
from gym_mcespec.worlds.minigrid.object_types import (
    HANDLED,
    PORTABLE,
    STOCK_CLASSES,
    modelled_type,
    tile_atom,
    vocabulary,
)
from gym_mcespec.worlds.minigrid.observing import GridObservations
from gym_mcespec.worlds.minigrid.outline import GridOutline
from gym_mcespec.worlds.minigrid.physics import ACTIONS, MIN_ACTIONS
from gym_mcespec.worlds.minigrid.pictures import GridPictures
from gym_mcespec.worlds.minigrid.things import ABSENT, AHEAD, HELD, LOCKED, OPEN, PLACED
from gym_mcespec.worlds.plain_data import as_plain_data
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


class MiniGridDynamics(Dynamics):
    """Reads a MiniGrid or BabyAI env. The module `things` describes its layouts and states."""

    name = "minigrid"
    has_places = True
    exported_atoms = frozenset(["goal", "lava"])  # the whole vocabulary would swamp the file

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.rule = rule_for(env)
        actions = env.action_space
        if not isinstance(actions, spaces.Discrete) or not MIN_ACTIONS <= actions.n <= len(ACTIONS):
            raise McespecError(f"{type(env).__name__}'s actions, {actions}, are not MiniGrid's")
        self.trusted = self.rule.built_in and type(env).__module__.startswith("minigrid.")
        self.models_endings = self.rule is not BABYAI
        if self.rule is OBSTACLES:
            self.spare_action = ACTIONS.index("left")
        self.missions = GridMissions(env, self.rule)
        self.pictures = GridPictures()
        self.observations = GridObservations(env, can_skip=self.trusted)
        self.log_support = GridLogSupport(env, self.rule, self.name)

    @classmethod
    def accepts(cls, env: Any) -> bool:
        return isinstance(env, MiniGridEnv) and not hasattr(env, "world_kind")

    @classmethod
    def stand_in(cls, layout: Layout) -> tuple[str, dict[str, Any]]:
        return "MiniGrid-Empty-5x5-v0", {}

    def vocabulary(self) -> frozenset[str]:
        return vocabulary()

    def action_names(self) -> tuple[str, ...]:
        return ACTIONS

    def build_circuit(
        self, layout: Layout, wrapper_specs: Sequence[WrapperSpec], env_id: str | None, epsilon: float
    ) -> Circuit:
        return build_grid_circuit(layout, wrapper_specs, env_id, epsilon)

    def outline(self, layout: Layout) -> GridOutline:
        return GridOutline(layout)

    # The layout.

    def read_layout(self) -> Layout:
        env = self.env
        width = env.grid.width
        cells = env.grid.grid
        marks = ["."] * len(cells)
        tiles = []
        doors = []
        objects = []
        tile_objects = []
        self._doors: list[Any] = []
        self._last_index: dict[Any, int] = {}  # where in the grid each object was last found
        self._atom_cache: dict[tuple[Any, ...], frozenset[str]] = {}
        for index, cell in enumerate(cells):
            if cell is None:
                continue
            kind = cell.type if type(cell) in STOCK_CLASSES else modelled_type(cell)
            if kind == "wall":
                marks[index] = "#"
            elif kind == "door":
                doors.append([index % width, index // width, cell.color])
                self._doors.append(cell)
            elif kind in PORTABLE:
                objects.append(cell)
                self._last_index[cell] = index
            else:
                tiles.append([index % width, index // width, cell.type, cell.color])
                tile_objects.append(cell)
        if env.carrying is not None:
            if modelled_type(env.carrying) not in PORTABLE:
                raise McespecError(f"the agent carries a {env.carrying.type}, which is not modelled")
            objects.append(env.carrying)
        self._objects = self._sort_objects(_with_contents(objects))

        # `layout_changed` compares with these.
        self._colored = [*self._objects, *self._doors, *tile_objects]
        self._boxes = [item for item in self._objects if item.type == "box"]
        self._first_cells = list(cells)
        self._first_traits = self._traits()
        return {
            "kind": self.name,
            "rule": self.rule.name,
            "actions": int(env.action_space.n),
            "rows": ["".join(marks[start : start + width]) for start in range(0, len(marks), width)],
            "tiles": tiles,
            "doors": doors,
            "objects": self._describe_objects(),
            "facts": {name: self._read_fact(name) for name in self.rule.facts},
        }

    def _sort_objects(self, objects: list[Any]) -> list[Any]:
        """Order the objects without regard to their cells, so that layouts which differ only there share a circuit."""
        obstacles = self.env.obstacles if self.rule is OBSTACLES else []
        move_order = {id(obstacle): turn for turn, obstacle in enumerate(obstacles)}
        return sorted(objects, key=lambda item: (item.type, item.color, move_order.get(id(item), 0)))

    def _describe_objects(self) -> list[list[Any]]:
        """List each object's type, its colour, and the number of the box that holds it."""
        box_numbers = {id(box.contains): self._objects.index(box) for box in self._boxes}
        return [[item.type, item.color, box_numbers.get(id(item))] for item in self._objects]

    def _read_fact(self, name: str) -> Any:
        """Read an attribute of the env that the rule needs."""
        if not hasattr(self.env, name):
            raise McespecError(f"the rule's fact {name!r} is not an attribute of {type(self.env).__name__}")
        return self._encode_fact(name, getattr(self.env, name))

    def _encode_fact(self, name: str, value: Any) -> Any:
        """Convert a fact to plain data, in which doors and objects go by their numbers."""
        if isinstance(value, list | tuple):
            return [self._encode_fact(name, item) for item in value]
        if not isinstance(value, WorldObj):
            return as_plain_data(value)
        if value in self._doors:
            return {"door": self._doors.index(value)}
        if value in self._objects:
            return {"object": self._objects.index(value)}
        if self.rule.built_in:
            return None  # the generator overwrote its own target, so the level cannot be won
        raise McespecError(f"the rule's fact {name!r} is neither a door nor an object of this grid")

    # The current state.

    def state(self) -> State:
        env = self.env
        x, y = env.agent_pos
        values = [int(x), int(y), int(env.agent_dir)]
        for door in self._doors:
            door_value = OPEN if door.is_open else 0
            if door.is_locked:
                door_value |= LOCKED
            values.append(door_value)
        cells = env.grid.grid
        width = env.grid.width
        for item in self._objects:
            index = self._last_index.get(item, 0)
            if cells[index] is item:
                values += (index % width, index // width, PLACED)
            elif env.carrying is item:
                values += (0, 0, HELD)
            elif item in cells:
                # The grid is searched because an object's `cur_pos` is stale once it comes out of a box.
                index = cells.index(item)
                self._last_index[item] = index
                values += (index % width, index // width, PLACED)
            else:
                values += (0, 0, ABSENT)
        return tuple(values)

    def position(self) -> Cell:
        return int(self.env.agent_pos[0]), int(self.env.agent_pos[1])

    def atoms(self) -> frozenset[str]:
        env = self.env
        grid = env.grid
        x, y = env.agent_pos
        x = int(x)
        y = int(y)
        dx, dy = AHEAD[env.agent_dir]
        index = y * grid.width + x
        ahead = None
        if 0 <= x + dx < grid.width and 0 <= y + dy < grid.height:
            ahead = grid.grid[index + dy * grid.width + dx]

        # This runs at every training step, and an episode sees few distinct situations.
        situation: tuple[Any, ...] = (grid.grid[index], ahead, env.carrying)
        for door in self._doors:
            if door.is_open:
                situation += (door,)
        atoms = self._atom_cache.get(situation)
        if atoms is None:
            atoms = _atoms_of(*situation)
            self._atom_cache[situation] = atoms
        return atoms

    def has_won(self, ended: bool, reward: float) -> bool:
        if not ended:
            return False
        underfoot = self.env.grid.get(*self.position())
        if underfoot is not None and underfoot.type in ("goal", "lava"):
            return underfoot.type == "goal"
        return reward > 0

    # Changes made by users' code.

    def snapshot(self) -> object:
        env = self.env
        x, y = env.agent_pos
        doors = []
        for door in self._doors:
            doors.append((door, door.is_open, door.is_locked))
        return x, y, env.agent_dir, env.carrying, env.grid.grid[:], doors

    def differs_from(self, snapshot: Any) -> bool:
        # Comparing in place is quicker than taking another snapshot.
        env = self.env
        x, y, direction, carrying, cells, doors = snapshot
        now_x, now_y = env.agent_pos
        if (x, y, direction, carrying, cells) != (now_x, now_y, env.agent_dir, env.carrying, env.grid.grid):
            return True
        for door, is_open, is_locked in doors:
            if door.is_open != is_open or door.is_locked != is_locked:
                return True
        # No step changes the traits, so snapshots leave them out.
        return self._traits() != self._first_traits

    def layout_changed(self) -> bool:
        cells = self.env.grid.grid
        if len(cells) != len(self._first_cells) or self._traits() != self._first_traits:
            return True
        for before, now in zip(self._first_cells, cells):
            if before is not now and self._fixture(before) != self._fixture(now):
                return True
        return self._fixture(self.env.carrying) is not None

    def _traits(self) -> list[Any]:
        """List what the layout says, apart from which cell holds what."""
        traits = [self.env.grid.width]
        for item in self._colored:
            traits.append(item.color)
        for box in self._boxes:
            traits.append(box.contains)
        if self.rule.built_in:  # the facts of a user's rule are only read at the start
            for name in self.rule.facts:
                traits.append(as_plain_data(getattr(self.env, name)))
        return traits

    def _fixture(self, content: Any) -> object:
        """Return what the layout fixes about a cell's content, which is None for nothing and for a movable object."""
        if content is None or content in self._objects:
            return None
        if content.type in HANDLED:
            return content  # a door or an object differs from another that looks the same
        return content.type, content.color


def _with_contents(objects: list[Any]) -> list[Any]:
    """Return the objects, followed by those that lie in boxes at any depth."""
    if len({id(item) for item in objects}) < len(objects):
        raise McespecError("one object is in two cells of the grid, which is not modelled")
    found = list(objects)
    for item in found:  # the list grows, so boxes within boxes are reached too
        if item.type == "box" and item.contains is not None:
            if item.contains.type not in PORTABLE:
                raise McespecError(f"a box that holds a {item.contains.type} is not modelled")
            modelled_type(item.contains)  # refuses an object that behaves in its own way
            found.append(item.contains)
    return found


def _atoms_of(underfoot: Any, ahead: Any, held: Any, *open_doors: Any) -> frozenset[str]:
    """Name the atoms that hold in a situation. Each argument is one of MiniGrid's objects, or None."""
    names = []
    if underfoot is not None and underfoot.type != "door":
        names.append(tile_atom(underfoot.type, underfoot.color))
    statements = [("has", held), ("facing", ahead)]
    statements += [("open", door) for door in open_doors]
    for verb, item in statements:
        if item is not None and item.type in HANDLED:
            names.append(f"{verb}_{item.type}")
            names.append(f"{verb}_{item.color}_{item.type}")
    return frozenset(names)
