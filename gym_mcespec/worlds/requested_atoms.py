"""The atoms that exist only on request: places, relations between things, and the last step's action or events.

A layout's base circuit has none of them. An atom about the last step also adds a one-bit field to the state.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.base.names import is_event
from gym_mcespec.base.places import place_named
from gym_mcespec.circuits.builder import Builder
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import Bit
from gym_mcespec.circuits.transforms import with_events, with_last_action
from gym_mcespec.logic.readings import Parts, Readings
from gym_mcespec.logic.signal_parser import thresholds_among
from gym_mcespec.worlds.atoms import AtomView
from gym_mcespec.worlds.labelled.live_thresholds import LiveThresholds
from gym_mcespec.worlds.layouts import State
from gym_mcespec.worlds.missions import Relations, Sentence
from gym_mcespec.worlds.world import World


class RequestedAtoms:
    """Those of some atoms that a world's base circuit lacks, for one episode. It is false if there are none.

    Attributes:
        relations: The episode's roles and their atoms.
        has_events: Whether any of the atoms is an event.
        key: Everything that `extend` depends on, for use in a cache.
    """

    def __init__(self, world: World, relations: Relations, names: Iterable[str]) -> None:
        requested = sorted(world.requested(names))
        self._actions = {name: world.action_atoms[name] for name in requested if name in world.action_atoms}
        self._events = [name for name in requested if is_event(name)]
        self._places = {name: place for name in requested if (place := place_named(name))}
        others = {*self._actions, *self._events, *self._places}
        self._state_atoms = [name for name in requested if name not in others]
        self.relations = relations
        self.has_events = bool(self._events)
        roles = relations.sentence.roles if self._state_atoms or self._events else ()
        self.key = (roles, tuple(requested))

    def __bool__(self) -> bool:
        return bool(self._actions or self._state_atoms or self._events or self._places)

    def extend(self, circuit: Circuit) -> Circuit:
        """Return the base circuit with these atoms added."""
        if self._state_atoms:
            circuit = self._with_state_atoms(circuit)
        if self._places:
            circuit = self._with_places(circuit)
        if self._events:
            circuit = with_events(circuit, functools.partial(self.relations.event_signals, names=self._events))
        if self._actions:
            circuit = with_last_action(circuit, self._actions)
        return circuit

    def _with_state_atoms(self, circuit: Circuit) -> Circuit:
        builder = Builder(circuit.n_actions, limits.EPSILON)
        return _with_labels(circuit, builder, self.relations.signals(builder, self._state_atoms))

    def _with_places(self, circuit: Circuit) -> Circuit:
        builder = Builder(circuit.n_actions, limits.EPSILON)
        x, y, *_ = [builder.field(name, width) for name, width in circuit.fields]
        view = AtomView((x, y), {}, ())
        return _with_labels(circuit, builder, {name: view.inside(*place) for name, place in self._places.items()})

    def state(self, base_state: State, action: int | None = None, before: State | None = None) -> State:
        """Return the extended circuit's state, after `action` led from the base state `before` to `base_state`."""
        step_labels = self._step_labels(base_state, action, before)
        return (*base_state, *map(int, step_labels.values()))

    def true_atoms(self, base_state: State, action: int | None, before: State | None) -> list[str]:
        """Return those of these atoms that hold after `action` led from the base state `before` to `base_state`."""
        step_labels = self._step_labels(base_state, action, before)
        true_of_step = [name for name, holds in step_labels.items() if holds]
        places = [name for name, place in self._places.items() if place.has_cell(*base_state[:2])]
        return self.relations.true_in(base_state, self._state_atoms) + places + true_of_step

    def _step_labels(self, base_state: State, action: int | None, before: State | None) -> dict[str, bool]:
        """Evaluate the atoms about the last step, in the order of their fields. None holds at the start."""
        labels = {}
        for name in self._events:
            labels[name] = before is not None and self.relations.happened(before, base_state, name)
        for name, named_action in self._actions.items():
            labels[name] = bool(action == named_action)
        return labels


def _with_labels(circuit: Circuit, builder: Builder, signals: dict[str, Bit]) -> Circuit:
    """Add atoms to a circuit, given as signals over a builder in which its fields have been declared."""
    # A literal of 0 is the constant false, and a circuit lists only atoms that can hold.
    added = {name: signal for name, signal in signals.items() if signal.literal}
    state_bits = [*builder.latches, builder.done]
    labels = builder.gates.netlist(state_bits, [*circuit.labels.signals(state_bits), *added.values()])
    return replace(circuit, atoms=(*circuit.atoms, *added), labels=labels)


class LiveEpisode:
    """A world's current episode, with some requested atoms. Make one after each reset and `World.start`.

    In an env without a model, these are the threshold atoms. `observation_names` are those that their spec carries.

    Attributes:
        request: The requested atoms.
        has_requests: Whether there are any. If not, `atoms` are the world's, and `last_action` need not be set.
    """

    def __init__(self, world: World, names: Iterable[str], observation_names: Parts | None = None) -> None:
        names = list(names)
        requested = world.requested(names)
        # Reading the mission costs as much as a step, so it is spared where no atom needs it.
        relations = world.relations() if requested else Relations(Sentence(""))
        self.request = RequestedAtoms(world, relations, requested)
        self._thresholds: LiveThresholds | None = None
        self._start_labels: frozenset[str] | None = None
        self._knows_start_labels = True
        if world.labelled is not None:
            thresholds = thresholds_among(names)
            self._knows_start_labels = world.labelled.knows_atoms() or len(thresholds) == len(set(names)) > 0
            if thresholds:
                self._thresholds = LiveThresholds(world.labelled, thresholds, observation_names or {})
            self._start_labels = world.atoms() if self._knows_start_labels else None
        self.has_requests = bool(self.request or self._thresholds)
        self._world = world
        self._action: int | None = None
        # The base states on both sides of the last step are only kept up to date for events.
        self._before: State | None = None
        self._after = world.state()

    @property
    def last_action(self) -> int | None:
        """The action of the last step. Whoever steps the env sets this, once after each step."""
        return self._action

    @last_action.setter
    def last_action(self, action: int | None) -> None:
        self._action = action
        if self.request.has_events:
            self._before = self._after
            self._after = self._world.state()

    def state(self) -> State:
        """Return the current state of the extended circuit."""
        return self.request.state(self._world.state(), self._action, self._before)

    def atoms(self) -> frozenset[str]:
        """Return the atoms that are true now, the requested ones included."""
        atoms = self._world.atoms()
        if not self.has_requests:
            return atoms
        if self._thresholds is not None:
            return atoms.union(self._thresholds.true_now())
        return atoms.union(self.request.true_atoms(self._world.state(), self._action, self._before))

    def knows_start(self) -> bool:
        """Return whether the start's atoms are known at the reset. Many envs fill their info only in steps."""
        return self._knows_start_labels and (self._thresholds is None or self._thresholds.knows_start())

    def start_atoms(self) -> frozenset[str]:
        """Return the start's atoms, right after the first step, whose info stands in for what the reset lacked."""
        labels = self._world.atoms() if self._start_labels is None else self._start_labels
        if self._thresholds is None:
            return labels
        return labels.union(self._thresholds.true_at_start())

    def readings(self) -> Readings:
        """Return the current state as signals read it. Some atom must be a threshold."""
        assert self._thresholds is not None
        return self._thresholds.readings()

    def circuit(self) -> Circuit:
        """Return the extended circuit, starting from the current state."""
        circuit = self.request.extend(self._world.circuit_of(self._world.layout))
        return circuit.starting_at(circuit.pack(self.state()))


def episode_with_roles(world: World, names: Sequence[str]) -> LiveEpisode:
    """Return the current episode with the atoms that a user asked for, and with its roles' atoms if missions vary."""
    if isinstance(names, str):
        raise McespecError("atoms is a list, even of one")
    requested = list(names)
    for name in requested:
        known = world.vocabulary(world.requested([name]))
        if name not in known:
            raise McespecError(f"unknown atom {brief(name)}.{did_you_mean(name, known)}")
    if world.missions.expects_roles(world.env_id):
        for atoms_of_verb in world.relations().role_atoms().values():
            requested += atoms_of_verb
    return LiveEpisode(world, requested)
