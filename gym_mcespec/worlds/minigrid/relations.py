"""Atoms about roles, and about what lies beside what: as signals for circuits, and as tests of a single state."""

import itertools
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.base.names import role_name
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, Word, any_of
from gym_mcespec.circuits.words import constant, same, shift
from gym_mcespec.worlds.kind import Cell, Layout, State
from gym_mcespec.worlds.minigrid.looks import COLORS, HANDLED, PORTABLE, descriptions
from gym_mcespec.worlds.minigrid.scene import Ground, Scene, Spot
from gym_mcespec.worlds.minigrid.things import AHEAD, HELD, PLACED, POSE, Thing, things_in
from gym_mcespec.worlds.sentences import Relations, Sentence

_ROLES = {role_name(number): number for number in range(limits.MISSION_ROLES)}
_DESCRIPTIONS = descriptions(COLORS)


class Relation(NamedTuple):
    verb: str
    subject: str  # a role or a description
    other: str = ""

    @property
    def name(self) -> str:
        return f"{self.subject}_{self.verb}_{self.other}" if self.other else f"{self.verb}_{self.subject}"


RELATIONS = {
    relation.name: relation
    for relation in (
        *(Relation(verb, role) for verb in ("has", "facing", "open", "opened", "on") for role in _ROLES),
        *(Relation("put_next_to", *pair) for pair in itertools.product(_ROLES, repeat=2)),
        *(Relation("beside", subject) for subject in (*_ROLES, *_DESCRIPTIONS)),
        *(
            Relation(verb, *pair)
            for verb in ("next_to", "near")
            for pair in itertools.product([*_ROLES, *_DESCRIPTIONS], repeat=2)
        ),
    )
}


def _touch(first: Cell, second: Cell, corners: bool) -> bool:
    dx, dy = abs(first[0] - second[0]), abs(first[1] - second[1])
    return (max(dx, dy) if corners else dx + dy) == 1


def _touching(first: Spot, second: Spot, corners: bool) -> Bit:
    def one_apart(a: Word, b: Word) -> Bit:
        a, b = [*a, FALSE], [*b, FALSE]  # so that the edges do not wrap around
        return same(shift(a, TRUE, FALSE), b) | same(a, shift(b, TRUE, FALSE))

    across, along = one_apart(first.x, second.x), one_apart(first.y, second.y)
    sides = (across & same(first.y, second.y)) | (along & same(first.x, second.x))
    return sides | (across & along) if corners else sides


class GridRelations(Relations):
    def __init__(self, sentence: Sentence, layout: Layout, start: State) -> None:
        super().__init__(sentence)
        self._layout, self._things = layout, things_in(layout, start)
        self._n_objects = len(layout["objects"])
        self._first_object = POSE + len(layout["doors"])

    @cached_property
    def _described(self) -> dict[str, list[Thing]]:
        described: dict[str, list[Thing]] = {}
        for thing in self._things:
            for description in (thing.kind, f"{thing.color}_{thing.kind}") if thing.kind in HANDLED else ():
                described.setdefault(description, []).append(thing)
        return described

    def _denoted(self, subject: str) -> list[Thing]:
        if subject not in _ROLES:
            return self._described.get(subject, [])
        if _ROLES[subject] >= len(self.sentence.roles):
            raise McespecError(
                f"the spec speaks of {subject}, and the mission {brief(self.sentence.form)} has no such role. "
                "Roles are its noun phrases; register_role adds more"
            )
        return [self._things[number] for number in self.sentence.roles[_ROLES[subject]].things]

    def _cell(self, thing: Thing, state: State) -> Cell | None:
        if thing.number >= self._n_objects:
            return thing.cell
        at = self._first_object + 3 * thing.number
        return (state[at], state[at + 1]) if state[at + 2] == PLACED else None

    def _cells(self, things: Sequence[Thing], state: State) -> list[Cell]:
        return [cell for thing in things if (cell := self._cell(thing, state))]

    def _held(self, things: Sequence[Thing], state: State) -> bool:
        return any(t.kind in PORTABLE and state[self._first_object + 3 * t.number + 2] == HELD for t in things)

    def _holds(self, relation: Relation, state: State) -> bool:
        verb, things, (x, y, direction) = relation.verb, self._denoted(relation.subject), state[:POSE]
        if verb == "has":
            return self._held(things, state)
        if verb == "open":
            return any(state[POSE + t.number - self._n_objects] & 1 for t in things if t.kind == "door")
        cells = self._cells(things, state)
        if verb in ("facing", "on"):
            dx, dy = AHEAD[direction] if verb == "facing" else (0, 0)
            return (x + dx, y + dy) in cells
        others = self._cells(self._denoted(relation.other), state) if relation.other else [(x, y)]
        return any(_touch(here, there, verb == "near") for here in cells for there in others)

    def true_in(self, state: State, names: Sequence[str]) -> list[str]:
        return [name for name in names if self._holds(RELATIONS[name], state)]

    def happened(self, before: State, after: State, name: str) -> bool:
        verb, subject, other = RELATIONS[name]
        things = self._denoted(subject)
        if verb == "opened":
            places = [POSE + t.number - self._n_objects for t in things if t.kind == "door"]
            return any(after[at] & ~before[at] & 1 for at in places)
        put = self._cells([thing for thing in things if self._held([thing], before)], after)
        return any(_touch(here, there, False) for here in put for there in self._cells(self._denoted(other), after))

    def _located(self, scene: Scene, things: Sequence[Thing]) -> list[tuple[Bit, Spot]]:
        """Whether each thing is on the grid, and where."""
        return [
            (scene.things[t.number].placed, scene.things[t.number].spot)
            if t.cell is None or t.kind in PORTABLE
            else (TRUE, Spot(constant(t.cell[0], len(scene.agent.x)), constant(t.cell[1], len(scene.agent.y))))
            for t in things
        ]

    def event_signals(self, before: Word, after: Word, names: Sequence[str]) -> dict[str, Bit]:
        was, now = (Scene.of(bits, Ground(self._layout)) for bits in (before, after))

        def signal(verb: str, subject: str, other: str) -> Bit:
            things = self._denoted(subject)
            if verb == "opened":
                doors = [t.number - self._n_objects for t in things if t.kind == "door"]
                return any_of(now.doors[door].open & ~was.doors[door].open for door in doors)
            moved = [(was.things[t.number], now.things[t.number]) for t in things if t.kind in PORTABLE]
            pairs = itertools.product(moved, self._located(now, self._denoted(other)))
            return any_of(a.held & b.placed & q & _touching(b.spot, there, False) for (a, b), (q, there) in pairs)

        return {name: signal(*RELATIONS[name]) for name in names}

    def signals(self, builder: Builder, names: Sequence[str]) -> dict[str, Bit]:
        scene = Scene.declare(builder, Ground(self._layout))

        def located(subject: str) -> list[tuple[Bit, Spot]]:
            return self._located(scene, self._denoted(subject))

        def signal(verb: str, subject: str, other: str) -> Bit:
            things = self._denoted(subject)
            if verb == "has":
                return any_of(scene.things[t.number].held for t in things if t.kind in PORTABLE)
            if verb == "open":
                return any_of(scene.doors[t.number - self._n_objects].open for t in things if t.kind == "door")
            if verb in ("facing", "on"):
                spot = scene.front if verb == "facing" else scene.agent
                return any_of(placed & there.meets(spot) for placed, there in located(subject))
            pairs = itertools.product(located(subject), located(other) if other else [(TRUE, scene.agent)])
            return any_of(p & q & _touching(here, there, verb == "near") for (p, here), (q, there) in pairs)

        return {name: signal(*RELATIONS[name]) for name in names}

    def _role_relations(self) -> list[Relation]:
        roles = list(_ROLES)[: len(self.sentence.roles)]
        kinds = {role: {thing.kind for thing in self._denoted(role)} for role in roles}
        movable = [role for role in roles if kinds[role] & set(PORTABLE)]
        return [
            *(Relation(verb, role) for verb in ("facing", "beside") for role in roles),
            *(Relation("has", role) for role in movable),
            *(Relation("open", role) for role in roles if "door" in kinds[role]),
            *(Relation("on", role) for role in roles if kinds[role] - set(HANDLED)),
            *(
                Relation(verb, first, second)
                for verb in ("next_to", "near")
                for first, second in itertools.pairwise(roles)
                if first in movable or second in movable
            ),
        ]

    def of_roles(self) -> dict[str, list[str]]:
        by_verb: dict[str, list[str]] = {}
        for relation in self._role_relations():
            by_verb.setdefault(relation.verb, []).append(relation.name)
        return by_verb

    def achieved(self, first: State, last: State) -> Collection[str]:
        moved = [t for t in self._things[: self._n_objects] if self._cell(t, last) not in (None, self._cell(t, first))]
        carried = [description for description, things in self._described.items() if set(things) & set(moved)]
        relations = [
            *(relation for relation in self._role_relations() if relation.verb in ("beside", "next_to", "near")),
            *(Relation("beside", description) for description in self._described),
            *(Relation(v, a, b) for v in ("next_to", "near") for a in carried for b in self._described),
        ]

        def is_news(relation: Relation) -> bool:
            if relation.verb == "beside":
                return self._holds(relation, last) and not self._holds(relation._replace(verb="facing"), last)
            return self._holds(relation, last) and not self._holds(relation, first)

        return [relation.name for relation in relations if is_news(relation)]

    def cells(self, role: int, state: State) -> list[Cell]:
        things = [self._things[number] for number in self.sentence.roles[role].things]
        return self._cells(things, state) + ([(state[0], state[1])] if self._held(things, state) else [])
