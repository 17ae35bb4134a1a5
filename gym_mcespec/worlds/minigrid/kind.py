"""MiniGrid and BabyAI envs as a kind of world."""

from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from operator import attrgetter
from typing import Any

from gymnasium import spaces
from minigrid.core import world_object
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.worlds.kind import Fields, Floorplan, Item, Layout, Outline, State, View, WorldKind, regions_of
from gym_mcespec.worlds.minigrid import internals
from gym_mcespec.worlds.minigrid.circuit import build_grid
from gym_mcespec.worlds.minigrid.families import BABYAI, OBSTACLES, rule_for
from gym_mcespec.worlds.minigrid.grids import as_image, pose_in, read_grid
from gym_mcespec.worlds.minigrid.looks import HANDLED, PORTABLE, TILES, modelled_type, tile_atom, vocabulary
from gym_mcespec.worlds.minigrid.outline import GridOutline
from gym_mcespec.worlds.minigrid.phrases import read_sentence, registered_for
from gym_mcespec.worlds.minigrid.physics import ACTIONS
from gym_mcespec.worlds.minigrid.relations import RELATIONS, GridRelations
from gym_mcespec.worlds.minigrid.things import ABSENT, AHEAD, HELD, PLACED, POSE, Start, things_in
from gym_mcespec.worlds.minigrid.views import view_of
from gym_mcespec.worlds.modifiers import Modifier, plain
from gym_mcespec.worlds.sentences import Relations

_COLOR, _CONTENTS, _LOCK = attrgetter("color"), attrgetter("contains"), attrgetter("is_open", "is_locked")
_RELATION_NAMES = frozenset(RELATIONS)
_STOCK = frozenset(getattr(world_object, kind.capitalize()) for kind in (*HANDLED, *TILES, "wall"))


def _name_atoms(here: Any, ahead: Any, held: Any, *open_doors: Any) -> frozenset[str]:
    names: list[str] = []
    if here is not None and here.type != "door":
        names.append(tile_atom(here.type, here.color))
    for verb, thing in (("has", held), ("facing", ahead), *(("open", door) for door in open_doors)):
        if thing is not None and thing.type in HANDLED:
            names += (f"{verb}_{thing.type}", f"{verb}_{thing.color}_{thing.type}")
    return frozenset(names)


class MiniGridKind(WorldKind):
    """A state is x, y, direction; for each door open + 2 * locked; for each object x, y and its place."""

    name = "minigrid"

    @classmethod
    def accepts(cls, env: Any) -> bool:
        return isinstance(env, MiniGridEnv) and not hasattr(env, "world_kind")

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.rule = rule_for(env)
        if not isinstance(env.action_space, spaces.Discrete) or not 3 <= env.action_space.n <= 7:
            raise McespecError(f"{type(env).__name__}'s actions, {env.action_space}, are not MiniGrid's")
        self.trusted = self.rule.built_in and type(env).__module__.startswith("minigrid.")
        self.follows_actions = self.rule is not OBSTACLES
        self.models_endings = self.rule is not BABYAI
        self.has_cell_image = self._observed("image") is not None

    def _observed(self, key: str) -> Any:
        """The space of a part of the observation. A subclass may have replaced MiniGrid's dictionary."""
        space = self.env.observation_space
        return space.spaces.get(key) if isinstance(space, spaces.Dict) else None

    def start(self) -> Layout:
        env = self.env
        width, cells = env.grid.width, env.grid.grid
        marks, tiles, doors, things = ["."] * len(cells), [], [], []
        self._doors: list[Any] = []
        self._where: dict[Any, int] = {}
        self._atoms: dict[tuple[Any, ...], frozenset[str]] = {}
        for index, cell in enumerate(cells):
            if cell is None:
                continue
            kind = cell.type if type(cell) in _STOCK else modelled_type(cell)
            if kind == "wall":
                marks[index] = "#"
            elif kind not in HANDLED:
                tiles.append([index % width, index // width, cell.type, cell.color])
            elif cell.type == "door":
                doors.append([index % width, index // width, cell.color])
                self._doors.append(cell)
            else:
                things.append(cell)
                self._where[cell] = index
        if env.carrying is not None and modelled_type(env.carrying) not in PORTABLE:
            raise McespecError(f"the agent carries a {env.carrying.type}, which is not modelled")
        boxes = self._list_things(things if env.carrying is None else [*things, env.carrying])
        self._colored = [*self._things, *self._doors, *(cells[y * width + x] for x, y, _, _ in tiles)]
        self._boxes = [thing for thing in self._things if thing.type == "box"]
        self._first_cells, self._first_traits = list(cells), self._traits()
        return {
            "kind": self.name,
            "rule": self.rule.name,
            "actions": int(env.action_space.n),
            "rows": ["".join(marks[start : start + width]) for start in range(0, len(marks), width)],
            "tiles": tiles,
            "doors": doors,
            "objects": [[thing.type, thing.color, box] for thing, box in zip(self._things, boxes)],
            "facts": {name: self._fact(name, self._attribute(name)) for name in self.rule.facts},
        }

    def _list_things(self, things: list[Any]) -> list[int | None]:
        """Number the objects, and return the box that each is in."""
        if len({id(thing) for thing in things}) < len(things):
            raise McespecError("one object is in two cells of the grid, which is not modelled")
        holder = {}
        for thing in things:
            if thing.type == "box" and thing.contains is not None:
                if thing.contains.type not in PORTABLE:
                    raise McespecError(f"a box that holds a {thing.contains.type} is not modelled")
                modelled_type(thing.contains)
                holder[id(thing.contains)] = thing
                things.append(thing.contains)
        # An order that ignores positions lets layouts that differ only in them share a circuit.
        turn = {id(thing): i for i, thing in enumerate(self.env.obstacles if self.rule is OBSTACLES else [])}
        self._things = sorted(things, key=lambda thing: (thing.type, thing.color, turn.get(id(thing), 0)))
        return [self._things.index(holder[id(thing)]) if id(thing) in holder else None for thing in self._things]

    def _attribute(self, name: str) -> Any:
        if not hasattr(self.env, name):
            raise McespecError(f"the rule's fact {name!r} is not an attribute of {type(self.env).__name__}")
        return getattr(self.env, name)

    def _fact(self, name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self._fact(name, item) for item in value]
        if not isinstance(value, world_object.WorldObj):
            return plain(value)
        if value in self._doors:
            return {"door": self._doors.index(value)}
        if value in self._things:
            return {"object": self._things.index(value)}
        if self.rule.built_in:
            return None  # the generator overwrote its own target, so the level cannot be won
        raise McespecError(f"the rule's fact {name!r} is neither a door nor an object of this grid")

    def state(self) -> State:
        env = self.env
        x, y = env.agent_pos
        values = [int(x), int(y), int(env.agent_dir)]
        for door in self._doors:
            # Some generators leave NumPy's booleans here.
            values.append((1 if door.is_open else 0) + (2 if door.is_locked else 0))
        cells, width = env.grid.grid, env.grid.width
        for thing in self._things:
            index = self._where.get(thing, 0)
            if cells[index] is thing:
                values += (index % width, index // width, PLACED)
            elif env.carrying is thing:
                values += (0, 0, HELD)
            elif thing in cells:  # an object's own cur_pos is stale once it comes out of a box
                index = self._where[thing] = cells.index(thing)
                values += (index % width, index // width, PLACED)
            else:
                values += (0, 0, ABSENT)
        return tuple(values)

    def position(self) -> tuple[int, int]:
        return int(self.env.agent_pos[0]), int(self.env.agent_pos[1])

    def atoms(self) -> frozenset[str]:
        env = self.env
        x, y = env.agent_pos
        x, y, (dx, dy), grid = int(x), int(y), AHEAD[env.agent_dir], env.grid
        index, inside = y * grid.width + x, 0 <= x + dx < grid.width and 0 <= y + dy < grid.height
        # This runs at every training step, and an episode sees few distinct situations.
        ahead = grid.grid[index + dy * grid.width + dx] if inside else None
        key: tuple[Any, ...] = (grid.grid[index], ahead, env.carrying)
        for door in self._doors:
            if door.is_open:
                key += (door,)
        atoms = self._atoms.get(key)
        if atoms is None:
            atoms = self._atoms[key] = _name_atoms(*key)
        return atoms

    def vocabulary(self) -> frozenset[str]:
        return vocabulary()

    def relation_names(self) -> frozenset[str]:
        return _RELATION_NAMES

    def relations(self, mission: str, layout: Layout, start: State, env_id: str | None) -> Relations:
        return GridRelations(read_sentence(mission, Start.of(layout, start), env_id), layout, start)

    def drawn_at_random(self, layouts: Sequence[Layout], share: float) -> set[str]:
        counts = [
            Counter([*(f"{c}_{kind}" for kind, c, _ in own["objects"]), *(f"{c}_door" for _, _, c in own["doors"])])
            for own in layouts
        ]
        usual = Counter(entry for own in counts for entry in own.items())
        varying = {look for look, _ in usual} - {look for (look, _), n in usual.items() if n >= share * len(layouts)}
        return {f"{verb}_{look}" for look in varying for verb in ("has", "facing", "open")}

    def draws_missions(self) -> bool:
        blanks = getattr(self._observed("mission"), "ordered_placeholders", None)
        return bool(blanks or self.rule.name in ("babyai", "memory"))

    def expects_roles(self, env_id: str | None) -> bool:
        return self.draws_missions() or bool(registered_for(env_id))

    def view(self, wrapped: Any) -> View:
        return view_of(wrapped)

    def is_win(self, reward: float) -> bool:
        here = self.env.grid.get(*self.position())
        return here.type == "goal" if here is not None and here.type in ("goal", "lava") else reward > 0

    def _traits(self) -> list[Any]:
        """What a layout says, but for which cell holds what. A user's own facts are only read at the start."""
        facts = [plain(getattr(self.env, name)) for name in self.rule.facts if self.rule.built_in]
        return [*map(_COLOR, self._colored), *map(_CONTENTS, self._boxes), self.env.grid.width, *facts]

    def snapshot(self) -> object:
        env = self.env
        doors = [*map(_LOCK, self._doors)]
        return *env.agent_pos, env.agent_dir, env.carrying, doors, env.grid.grid[:], self._traits()

    def layout_changed(self) -> bool:
        cells, held = self.env.grid.grid, self.env.carrying
        if len(cells) != len(self._first_cells) or self._traits() != self._first_traits:
            return True
        altered = [(was, now) for was, now in zip(self._first_cells, cells) if was is not now]
        return any(self._fixture(was) != self._fixture(now) for was, now in [*altered, (None, held)])

    def _fixture(self, cell: Any) -> object:
        """None for what the layout lets move. A door or an object is not the same as another that looks like it."""
        if cell is None or cell in self._things:
            return None
        return cell if cell.type in HANDLED else (cell.type, cell.color)

    def why_endings_differ(self) -> str:
        if self.rule is not BABYAI:
            return ""
        then, now = ("unset", "set") if internals.uses_done_actions() else ("set", "not")
        return (
            f"BabyAI ends episodes otherwise if the variable BABYAI_DONE_ACTIONS was {then} for the recording (now it "
            f"is {now}), or if the level was given other instructions than the log's mission"
        )

    def build(self, layout: Layout, modifiers: Sequence[Modifier], env_id: str | None, epsilon: float) -> Circuit:
        return build_grid(layout, modifiers, env_id, epsilon)

    def outline(self, layout: Layout) -> Outline:
        return GridOutline(layout)

    def has_seen(self, layout: Layout, so_far: Sequence[Fields], way: Sequence[Fields]) -> bool:
        needed = {self.cell(state) for state in way}
        if self.cell(way[-1]) not in {(x, y) for x, y, _, _ in layout["tiles"]}:  # the way ends before something
            (x, y), (dx, dy) = self.cell(way[-1]), AHEAD[way[-1]["direction"]]
            needed.add((x + dx, y + dy))
        rows, doors = layout["rows"], layout["doors"]
        walls = [(x, y) for y, row in enumerate(rows) for x, mark in enumerate(row) if mark == "#"]
        for state in reversed(so_far):
            shut = [(x, y) for i, (x, y, _) in enumerate(doors) if not state[f"door{i}"] & 1]
            needed -= internals.cells_in_view(
                self.env, (len(rows[0]), len(rows)), walls + shut, self.cell(state), state["direction"]
            )
            if not needed:
                return True
        return False

    def exported_atoms(self) -> frozenset[str]:
        return frozenset(["goal", "lava"])  # the whole vocabulary would swamp the file

    def spare_action(self) -> int | None:
        return ACTIONS.index("left") if self.rule is OBSTACLES else None

    def action_names(self) -> tuple[str, ...]:
        return ACTIONS

    @classmethod
    def stand_in(cls, layout: Layout) -> tuple[str, dict[str, Any]]:
        return "MiniGrid-Empty-5x5-v0", {}

    def models_endings_of(self, layout: Layout) -> bool:
        return layout.get("rule") != BABYAI.name

    def read_grid(self, grid: Any) -> tuple[Layout, State]:
        if self.rule is OBSTACLES or (self.rule.facts and not self.rule.built_in):
            raise McespecError(
                f"a grid does not show {self.rule.facts[0]!r}, which this env's rule needs. Add the seed"
            )
        if self.rule.facts:
            warn("a grid does not say which object or door ends the episode, so it ends where its recording does")
        layout, start = read_grid(grid)
        rule = "plain" if self.rule.facts else self.rule.name
        return {"kind": self.name, "rule": rule, "actions": self.n_actions(), **layout, "facts": {}}, start

    def poses_in(self, observations: Sequence[Any]) -> list[list[int]] | None:
        poses = [None if (image := as_image(own)) is None else pose_in(image) for own in observations]
        return [pose for pose in poses if pose] if poses and all(poses) else None

    def is_shown_by(self, layout: Layout, state: Fields, observation: Any) -> bool:
        def contents(layout: Layout, state: State) -> set[object]:
            doors = {(*door, state[POSE + i]) for i, door in enumerate(layout["doors"]) if tuple(door[:2]) != state[:2]}
            return doors | {thing[:3] for thing in things_in(layout, state) if thing.cell and thing.kind in PORTABLE}

        return contents(layout, tuple(state.values())) == contents(*read_grid(observation))

    def without_observations(self) -> AbstractContextManager[None]:
        # A user's own step may read the observation.
        return internals.without_observations(self.env) if self.trusted else nullcontext()

    def floorplan(self, layout: Layout) -> Floorplan:
        rows = layout["rows"]
        regions = regions_of(rows, {"#": "wall"})
        for x, y, kind, color in layout["tiles"]:
            regions.setdefault(tile_atom(kind, color), []).append((x, y))
        doors = [Item("door", x, y, color) for x, y, color in layout["doors"]]
        return Floorplan(len(rows[0]), len(rows), regions, doors)

    def items(self, layout: Layout, state: Fields) -> list[Item]:
        return [
            Item(kind, state[f"object{i}_x"], state[f"object{i}_y"], color)
            for i, (kind, color, _) in enumerate(layout["objects"])
            if state[f"object{i}_place"] == PLACED
        ]
