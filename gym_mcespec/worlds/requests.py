"""The atoms that exist only on request: relations, and the action or the event of the last step."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.base.names import is_event
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.transforms import with_events, with_last_action
from gym_mcespec.worlds.kind import State
from gym_mcespec.worlds.sentences import Relations
from gym_mcespec.worlds.world import World


class Request:
    """Those of some atoms that a world's plain circuit lacks, for one episode."""

    def __init__(self, world: World, relations: Relations, names: Iterable[str]) -> None:
        asked = sorted(set(names) & world.on_request)
        self.relations = relations
        self._actions = {name: world.action_atoms[name] for name in asked if name in world.action_atoms}
        self._events = list(filter(is_event, asked))
        self._related = [name for name in asked if name not in self._actions and not is_event(name)]
        self.has_events = bool(self._events)
        # All that `extend` depends on.
        self.key = (relations.sentence.roles if self._related or self._events else (), tuple(asked))

    def __bool__(self) -> bool:
        return bool(self._actions or self._related or self._events)

    def extend(self, circuit: Circuit) -> Circuit:
        """The plain circuit with these outputs too."""
        if self._related:
            builder = Builder(circuit.n_actions, limits.EPSILON)
            added = {n: bit for n, bit in self.relations.signals(builder, self._related).items() if bit.literal}
            state = [*builder.latches, builder.done]
            labels = builder.gates.netlist(state, [*circuit.labels.signals(state), *added.values()])
            circuit = replace(circuit, atoms=(*circuit.atoms, *added), labels=labels)
        if self._events:
            circuit = with_events(circuit, functools.partial(self.relations.event_signals, names=self._events))
        return with_last_action(circuit, self._actions) if self._actions else circuit

    def _last_step(self, plain: State, action: int | None, before: State | None) -> dict[str, bool]:
        events = {name: before is not None and self.relations.happened(before, plain, name) for name in self._events}
        return events | {name: bool(action == own) for name, own in self._actions.items()}

    def state(self, plain: State, action: int | None = None, before: State | None = None) -> State:
        """A state of the extended circuit, after an action in the plain state `before`."""
        return (*plain, *map(int, self._last_step(plain, action, before).values()))

    def true_atoms(self, plain: State, action: int | None, before: State | None) -> list[str]:
        latest = [name for name, holds in self._last_step(plain, action, before).items() if holds]
        return self.relations.true_in(plain, self._related) + latest


class LiveEpisode:
    """A world's current episode, with some atoms on request. Make one after each reset and `World.start`."""

    def __init__(self, world: World, names: Iterable[str]) -> None:
        self._world, self.request = world, Request(world, world.relations(), names)
        self._action: int | None = None
        self._before: State | None = None
        self._reached = world.state()

    @property
    def last_action(self) -> int | None:
        """Whoever steps the env sets this, once after each step."""
        return self._action

    @last_action.setter
    def last_action(self, action: int | None) -> None:
        self._action = action
        if self.request.has_events:
            self._before, self._reached = self._reached, self._world.state()

    def state(self) -> State:
        return self.request.state(self._world.state(), self._action, self._before)

    def atoms(self) -> frozenset[str]:
        if not self.request:
            return self._world.atoms()
        return self._world.atoms().union(self.request.true_atoms(self._world.state(), self._action, self._before))

    def circuit(self) -> Circuit:
        """It starts from the current state."""
        circuit = self.request.extend(self._world.circuit_of(self._world.layout))
        return circuit.starting_at(circuit.pack(self.state()))


def shown_episode(world: World, names: Sequence[str]) -> LiveEpisode:
    """The current episode as users get its circuit: with these atoms, and those of its roles if missions change."""
    if isinstance(names, str):
        raise McespecError("atoms is a list, even of one")
    for name in names:
        if name not in (known := world.vocabulary()):
            raise McespecError(f"unknown atom {brief(name)}.{did_you_mean(name, known)}")
    of_roles = world.relations().of_roles().values() if world.kind.expects_roles(world.env_id) else ()
    return LiveEpisode(world, itertools.chain(names, *of_roles))
