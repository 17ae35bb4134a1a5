"""The dynamics of `CircuitEnv`, which runs a user's AIGER circuit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.gates import Gates
from gym_mcespec.circuits.transforms import with_action_table
from gym_mcespec.worlds.atoms import with_user_atoms
from gym_mcespec.worlds.dynamics import Dynamics, declared_kind
from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


class CircuitDynamics(Dynamics):
    """Reads an env that runs a circuit. A state is the file's latches and its atoms, each packed into one number."""

    name = "circuit"
    has_game = False

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.log_support.follows_actions = False

    @classmethod
    def accepts(cls, env: Any) -> bool:
        return declared_kind(env) == cls.name

    def read_layout(self) -> Layout:
        return {"kind": self.name, "digest": self.env.digest}

    def state(self) -> State:
        return tuple(self.env.circuit.unpack(self.env.state).values())

    def snapshot(self) -> object:
        return self.env.state

    def atoms(self) -> frozenset[str]:
        return self.env.circuit.true_atoms([self.env.state])[0]

    def vocabulary(self) -> frozenset[str]:
        return frozenset(self.env.circuit.atoms)

    def n_actions(self) -> int:
        return self.env.circuit.n_actions

    def available_actions(self) -> list[int]:
        return [action for action, is_allowed in enumerate(self.env.action_mask()) if is_allowed]

    def build_circuit(
        self, layout: Layout, wrapper_specs: Sequence[WrapperSpec], env_id: str | None, epsilon: float
    ) -> Circuit:
        if layout["digest"] != self.env.digest:
            raise McespecError("the circuit's file has changed since the recording")
        circuit: Circuit = self.env.circuit
        for spec in wrapper_specs:
            if spec["name"] == "ActionTable":
                circuit = with_action_table(circuit, spec["kwargs"]["table"])
            elif spec["name"] not in ("TimeLimit", "ReseedWrapper"):
                raise McespecError(f"{spec['name']} is not modelled around a circuit")
        gates = Gates()
        latches = gates.inputs(circuit.n_latches)
        file_atoms = dict(zip(circuit.atoms, circuit.labels.signals(latches)))
        atoms = with_user_atoms(file_atoms, None, file_atoms, env_id)
        return replace(circuit, atoms=tuple(atoms), labels=gates.netlist(latches, list(atoms.values())))
