"""Envs that run a user's circuit, as a kind of world."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import Gates
from gym_mcespec.circuits.transforms import with_action_table
from gym_mcespec.worlds.atoms import with_user_atoms
from gym_mcespec.worlds.kind import Layout, State, WorldKind, declared_kind
from gym_mcespec.worlds.modifiers import Modifier


class CircuitKind(WorldKind):
    """A state is the file's latches and its atoms, each as one number."""

    name = "circuit"
    follows_actions = False
    has_game = False

    @classmethod
    def accepts(cls, env: Any) -> bool:
        return declared_kind(env) == cls.name

    def available_actions(self) -> list[int]:
        return [action for action, allowed in enumerate(self.env.action_mask()) if allowed]

    def n_actions(self) -> int:
        return self.env.circuit.n_actions

    def start(self) -> Layout:
        return {"kind": self.name, "digest": self.env.digest}

    def state(self) -> State:
        return tuple(self.env.circuit.unpack(self.env.state).values())

    def snapshot(self) -> object:
        return self.env.state

    def atoms(self) -> frozenset[str]:
        return self.env.circuit.true_atoms([self.env.state])[0]

    def vocabulary(self) -> frozenset[str]:
        return frozenset(self.env.circuit.atoms)

    def build(self, layout: Layout, modifiers: Sequence[Modifier], env_id: str | None, epsilon: float) -> Circuit:
        if layout["digest"] != self.env.digest:
            raise McespecError("the circuit's file has changed since the recording")
        circuit: Circuit = self.env.circuit
        for modifier in modifiers:
            if modifier["name"] == "ActionTable":
                circuit = with_action_table(circuit, modifier["kwargs"]["table"])
            elif modifier["name"] not in ("TimeLimit", "ReseedWrapper"):
                raise McespecError(f"{modifier['name']} is not modelled around a circuit")
        gates = Gates()
        latches = gates.inputs(circuit.n_latches)
        own = dict(zip(circuit.atoms, circuit.labels.signals(latches)))
        atoms = with_user_atoms(own, None, own, env_id)
        return replace(circuit, atoms=tuple(atoms), labels=gates.netlist(latches, list(atoms.values())))
