"""MiniGrid's atoms about roles, and about what lies beside what.

Each is worked out in two ways that must agree: as a test of a single state, and as a signal for circuits. In this
table, A and B are roles or descriptions such as "red_ball". An atom holds if it does for any things that they denote.

    has_A            The agent holds A.
    facing_A, on_A   A is in the cell in front of the agent, or in the agent's own cell.
    beside_A         A's cell shares a side with the agent's.
    open_A           The door A is open.
    A_next_to_B      Their cells share a side.
    A_near_B         Their cells share a side or a corner.
    opened_A         An event: the last step opened the door A.
    A_put_next_to_B  An event: the last step dropped A in a cell that shares a side with B's.
"""

import itertools
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.names import role_name
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, Word, any_of
from gym_mcespec.circuits.words import same, shift
from gym_mcespec.worlds.layouts import Cell, Layout, State
from gym_mcespec.worlds.minigrid.object_types import COLORS, HANDLED, PORTABLE, descriptions
from gym_mcespec.worlds.minigrid.scene import CellSignals, GridLayout, Scene
from gym_mcespec.worlds.minigrid.things import AHEAD, HELD, OBJECT_SIZE, OPEN, PLACED, POSE_SIZE, Thing, things_in
from gym_mcespec.worlds.missions import Relations, Sentence

_ROLE_NUMBERS = {role_name(number): number for number in range(limits.MISSION_ROLES)}
_PAIR_VERBS = ("next_to", "near")


class Relation(NamedTuple):
    """The parts of an atom's name. `subject` and `other` are each a role or a description."""

    verb: str
    subject: str
    other: str = ""

    @property
    def name(self) -> str:
        """The name of the atom."""
        if self.other:
            return f"{self.subject}_{self.verb}_{self.other}"
        return f"{self.verb}_{self.subject}"


def _all_relations() -> list[Relation]:
    roles = list(_ROLE_NUMBERS)
    subjects = roles + descriptions(COLORS)
    relations = []
    # With a description, the atoms of most of these verbs are built in, and need no request.
    for verb in ("has", "facing", "open", "opened", "on"):
        relations += [Relation(verb, role) for role in roles]
    relations += [Relation("put_next_to", first, second) for first, second in itertools.product(roles, roles)]
    relations += [Relation("beside", subject) for subject in subjects]
    for verb in _PAIR_VERBS:
        relations += [Relation(verb, first, second) for first, second in itertools.product(subjects, subjects)]
    return relations


RELATIONS = {relation.name: relation for relation in _all_relations()}


class GridRelations(Relations):
    """The relations of one MiniGrid episode, whose roles are bound at its start."""

    def __init__(self, sentence: Sentence, layout: Layout, start: State) -> None:
        super().__init__(sentence)
        self._layout = layout
        self._things = things_in(layout, start)
        self._n_objects = len(layout["objects"])
        self._objects_offset = POSE_SIZE + len(layout["doors"])  # where the objects begin in a state

    # What names denote.

    @cached_property
    def _things_by_description(self) -> dict[str, list[Thing]]:
        described: dict[str, list[Thing]] = {}
        for thing in self._things:
            if thing.kind in HANDLED:
                described.setdefault(thing.kind, []).append(thing)
                described.setdefault(f"{thing.color}_{thing.kind}", []).append(thing)
        return described

    def _denoted(self, subject: str) -> list[Thing]:
        """Return the things that a role or a description denotes."""
        if subject not in _ROLE_NUMBERS:
            return self._things_by_description.get(subject, [])
        role = _ROLE_NUMBERS[subject]
        if role >= len(self.sentence.roles):
            raise McespecError(
                f"the spec speaks of {subject}, and the mission {brief(self.sentence.form)} has no such role. "
                "Roles are its noun phrases; register_role adds more"
            )
        return [self._things[number] for number in self.sentence.roles[role].things]

    def _door_numbers(self, things: Sequence[Thing]) -> list[int]:
        """Return the numbers, among the layout's doors, of the doors among these things."""
        return [thing.number - self._n_objects for thing in things if thing.kind == "door"]

    # Single states.

    def true_in(self, state: State, names: Sequence[str]) -> list[str]:
        return [name for name in names if self._holds(RELATIONS[name], state)]

    def happened(self, before: State, after: State, name: str) -> bool:
        verb, subject, other = RELATIONS[name]
        things = self._denoted(subject)
        if verb == "opened":
            return any(_is_open(door, after) and not _is_open(door, before) for door in self._door_numbers(things))
        was_held = [thing for thing in things if self._is_held(thing, before)]
        dropped_cells = self._cells_of(was_held, after)
        if not dropped_cells:
            return False
        return _any_touch(dropped_cells, self._cells_of(self._denoted(other), after), corners=False)

    def cells(self, role: int, state: State) -> list[Cell]:
        things = [self._things[number] for number in self.sentence.roles[role].things]
        cells = self._cells_of(things, state)
        if self._is_any_held(things, state):  # MiniGrid shows what is held in the agent's cell
            cells.append((state[0], state[1]))
        return cells

    def _holds(self, relation: Relation, state: State) -> bool:
        verb, subject, other = relation
        things = self._denoted(subject)
        if verb == "has":
            return self._is_any_held(things, state)
        if verb == "open":
            return any(_is_open(door, state) for door in self._door_numbers(things))
        x, y, direction = state[:POSE_SIZE]
        cells = self._cells_of(things, state)
        if verb == "on":
            return (x, y) in cells
        if verb == "facing":
            dx, dy = AHEAD[direction]
            return (x + dx, y + dy) in cells
        other_cells = self._cells_of(self._denoted(other), state) if other else [(x, y)]
        return _any_touch(cells, other_cells, corners=verb == "near")

    def _cell_of(self, thing: Thing, state: State) -> Cell | None:
        """Return a thing's cell in a state, or None if it is off the grid."""
        if thing.number >= self._n_objects:
            return thing.cell
        offset = self._objects_offset + OBJECT_SIZE * thing.number
        x, y, place = state[offset : offset + OBJECT_SIZE]
        return (x, y) if place == PLACED else None

    def _cells_of(self, things: Sequence[Thing], state: State) -> list[Cell]:
        cells = []
        for thing in things:
            cell = self._cell_of(thing, state)
            if cell is not None:
                cells.append(cell)
        return cells

    def _is_held(self, thing: Thing, state: State) -> bool:
        if thing.kind not in PORTABLE:
            return False
        offset = self._objects_offset + OBJECT_SIZE * thing.number
        _, _, place = state[offset : offset + OBJECT_SIZE]
        return place == HELD

    def _is_any_held(self, things: Sequence[Thing], state: State) -> bool:
        for thing in things:  # noqa: SIM110 (this runs at every training step, and a generator is slower)
            if self._is_held(thing, state):
                return True
        return False

    # Signals.

    def signals(self, builder: Builder, names: Sequence[str]) -> dict[str, Bit]:
        scene = Scene.declare(builder, GridLayout(self._layout))
        return {name: self._state_signal(RELATIONS[name], scene) for name in names}

    def event_signals(self, before: Word, after: Word, names: Sequence[str]) -> dict[str, Bit]:
        layout = GridLayout(self._layout)
        scene = Scene.from_bits(before, layout)
        next_scene = Scene.from_bits(after, layout)
        return {name: self._event_signal(RELATIONS[name], scene, next_scene) for name in names}

    def _state_signal(self, relation: Relation, scene: Scene) -> Bit:
        verb, subject, other = relation
        things = self._denoted(subject)
        if verb == "has":
            return any_of(scene.objects[thing.number].held for thing in things if thing.kind in PORTABLE)
        if verb == "open":
            return any_of(scene.doors[door].open for door in self._door_numbers(things))
        locations = _locate(things, scene)
        if verb in ("facing", "on"):
            target = scene.front if verb == "facing" else scene.agent
            return any_of(placed & cell.same_as(target) for placed, cell in locations)
        other_locations = _locate(self._denoted(other), scene) if other else [(TRUE, scene.agent)]
        holds = FALSE
        for placed, cell in locations:
            for other_placed, other_cell in other_locations:
                holds |= placed & other_placed & _touch_signal(cell, other_cell, corners=verb == "near")
        return holds

    def _event_signal(self, relation: Relation, scene: Scene, next_scene: Scene) -> Bit:
        verb, subject, other = relation
        things = self._denoted(subject)
        if verb == "opened":
            return any_of(next_scene.doors[door].open & ~scene.doors[door].open for door in self._door_numbers(things))
        other_locations = _locate(self._denoted(other), next_scene)
        happens = FALSE
        for thing in things:
            if thing.kind not in PORTABLE:
                continue
            moved = next_scene.objects[thing.number]
            for other_placed, other_cell in other_locations:
                is_dropped = scene.objects[thing.number].held & moved.placed
                happens |= is_dropped & other_placed & _touch_signal(moved.cell, other_cell, corners=False)
        return happens

    # Choosing the atoms that are worth a search.

    def role_atoms(self) -> dict[str, list[str]]:
        by_verb: dict[str, list[str]] = {}
        for relation in self._role_relations():
            by_verb.setdefault(relation.verb, []).append(relation.name)
        return by_verb

    def _role_relations(self) -> list[Relation]:
        """List the relations that make sense for this mission's roles. Pairs are of roles that follow each other."""
        roles = list(_ROLE_NUMBERS)[: len(self.sentence.roles)]
        kinds = {}
        for role in roles:
            kinds[role] = {thing.kind for thing in self._denoted(role)}
        movable = [role for role in roles if kinds[role] & set(PORTABLE)]
        pairs = [pair for pair in itertools.pairwise(roles) if pair[0] in movable or pair[1] in movable]

        relations = [Relation("facing", role) for role in roles]
        relations += [Relation("beside", role) for role in roles]
        relations += [Relation("has", role) for role in movable]
        relations += [Relation("open", role) for role in roles if "door" in kinds[role]]
        relations += [Relation("on", role) for role in roles if kinds[role] - set(HANDLED)]
        for verb in _PAIR_VERBS:
            relations += [Relation(verb, first, second) for first, second in pairs]
        return relations

    def achieved(self, first: State, last: State) -> Collection[str]:
        moved = set()
        for thing in self._things[: self._n_objects]:
            last_cell = self._cell_of(thing, last)
            if last_cell is not None and last_cell != self._cell_of(thing, first):
                moved.add(thing)
        described = self._things_by_description
        carried = [description for description, things in described.items() if moved.intersection(things)]

        candidates = [relation for relation in self._role_relations() if relation.verb in ("beside", *_PAIR_VERBS)]
        candidates += [Relation("beside", description) for description in described]
        for verb, subject, other in itertools.product(_PAIR_VERBS, carried, described):
            candidates.append(Relation(verb, subject, other))
        return [relation.name for relation in candidates if self._was_achieved(relation, first, last)]

    def _was_achieved(self, relation: Relation, first: State, last: State) -> bool:
        if not self._holds(relation, last):
            return False
        if relation.verb == "beside":  # facing the thing would be a simpler way to say it
            return not self._holds(relation._replace(verb="facing"), last)
        return not self._holds(relation, first)


def _is_open(door: int, state: State) -> bool:
    return bool(state[POSE_SIZE + door] & OPEN)


def _any_touch(cells: Sequence[Cell], other_cells: Sequence[Cell], corners: bool) -> bool:
    """Return whether any cell of one list shares a side with one of the other, or with `corners` also a corner."""
    for x, y in cells:
        for other_x, other_y in other_cells:
            dx = abs(x - other_x)
            dy = abs(y - other_y)
            distance = max(dx, dy) if corners else dx + dy
            if distance == 1:
                return True
    return False


def _locate(things: Sequence[Thing], scene: Scene) -> list[tuple[Bit, CellSignals]]:
    """Return, as signals, whether each thing is on the grid and in which cell."""
    locations = []
    for thing in things:
        if thing.cell is None or thing.kind in PORTABLE:
            item = scene.objects[thing.number]
            locations.append((item.placed, item.cell))
        else:
            locations.append((TRUE, scene.constant_cell(thing.cell)))
    return locations


def _touch_signal(first: CellSignals, second: CellSignals, corners: bool) -> Bit:
    """Return whether two cells share a side, or with `corners` also a corner."""
    adjacent_columns = _differ_by_one(first.x, second.x)
    adjacent_rows = _differ_by_one(first.y, second.y)
    touch = (adjacent_columns & same(first.y, second.y)) | (adjacent_rows & same(first.x, second.x))
    if corners:
        touch |= adjacent_columns & adjacent_rows
    return touch


def _differ_by_one(first: Word, second: Word) -> Bit:
    # An extra bit keeps the edges of the grid from wrapping around.
    first = [*first, FALSE]
    second = [*second, FALSE]
    return same(shift(first, TRUE, FALSE), second) | same(first, shift(second, TRUE, FALSE))
