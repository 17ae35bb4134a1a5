"""The model of a world: a sequential circuit in the random-bit model of Vazquez-Chanlatte and Seshia.

The next state is a function of the state, the action and some *coins*, which are fair random bits. All of a world's
stochasticity comes from the coins.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.circuits.gates import Netlist
from gym_mcespec.circuits.words import width_for

# The width of the word in which a circuit outputs the size of a random variable.
SIZE_BITS = 4


@dataclass(frozen=True)
class RandomVariable:
    """A run of coins that together draw one value. A *code* is a setting of those coins, read as a number.

    The circuit is complete without this description. It only spares the explorer from trying every code.

    Attributes:
        n_coins: The number of coins.
        codes: One code for each value. All codes of a value act alike.
        weights: The probability of each value, or None if all are equally likely.
        has_variable_size: Whether the circuit outputs a size k that depends on the state. The variable is then uniform
            over its first k values.
        fair_codes: For a variable size, codes such that a uniform draw among them is uniform for every k.
    """

    n_coins: int
    codes: Sequence[int]
    weights: Sequence[float] | None = None
    has_variable_size: bool = False
    fair_codes: Sequence[int] = ()

    @property
    def n_values(self) -> int:
        """The number of values that the variable can take."""
        if self.weights is None:
            return 1 << self.n_coins  # `len` would overflow on a user's circuit with many coins.
        return len(self.codes)

    def draw_codes(self, count: int, rng: np.random.Generator) -> list[int]:
        """Draw `count` codes independently."""
        codes = self.fair_codes or self.codes
        probabilities = None
        if self.weights is not None and not self.has_variable_size:
            probabilities = np.divide(self.weights, sum(self.weights))
        return [codes[i] for i in rng.choice(len(codes), count, p=probabilities)]


class Outcome(NamedTuple):
    """One joint value of all of a circuit's random variables.

    Attributes:
        coins: A setting of all the coins that gives this outcome.
        weight: The product of the values' weights.
        value_ids: The index of the value of each variable whose size varies. Its probability depends on the state.
    """

    coins: int
    weight: float
    value_ids: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Circuit:
    """A world's dynamics and atoms in one layout.

    A state is the values of the latches, packed into an integer: the fields in order from bit 0, and then `done`.
    A state that is done never changes.

    Attributes:
        fields: The name and the width in bits of each part of the state.
        n_actions: The number of actions.
        random_variables: What the coins stand for, in their order.
        step: The transition function. Its inputs are the latches, the action's bits and the coins. Its outputs are the
            next latches, `valid`, `wins` (this step wins the env's own game), and the size of each random variable
            whose size varies. All valid settings of the coins are equally likely, and an action that has none is not
            available.
        atoms: The names of the atoms.
        labels: The labelling function, from the latches to the atoms.
        initial: The initial state.
    """

    fields: tuple[tuple[str, int], ...]
    n_actions: int
    random_variables: tuple[RandomVariable, ...]
    step: Netlist
    atoms: tuple[str, ...]
    labels: Netlist
    initial: int = 0

    @property
    def n_latches(self) -> int:
        """The number of bits in a state, including `done`."""
        return self.labels.n_inputs

    @property
    def n_action_bits(self) -> int:
        """The number of inputs that give the action."""
        return width_for(self.n_actions)

    @property
    def n_coins(self) -> int:
        """The number of random bits that each step reads."""
        return self.step.n_inputs - self.n_latches - self.n_action_bits

    @property
    def is_stochastic(self) -> bool:
        """Whether the circuit has any random variable."""
        return bool(self.random_variables)

    @property
    def n_outcomes(self) -> int:
        """The length of `outcomes()`, which may be far too long to list."""
        return math.prod(variable.n_values for variable in self.random_variables)

    def outcomes(self) -> list[Outcome]:
        """List every joint value of the random variables. A deterministic circuit has one."""
        outcomes = []
        choices = [range(len(variable.codes)) for variable in self.random_variables]
        for joint_value in itertools.product(*choices):
            coins = 0
            weight = 1.0
            value_ids = []
            offset = 0
            for variable, value_id in zip(self.random_variables, joint_value):
                coins |= variable.codes[value_id] << offset
                offset += variable.n_coins
                if variable.weights is not None:
                    weight *= variable.weights[value_id]
                if variable.has_variable_size:
                    value_ids.append(value_id)
            outcomes.append(Outcome(coins, weight, tuple(value_ids)))
        return outcomes

    def draw_coins(self, count: int, rng: np.random.Generator) -> list[int]:
        """Draw `count` independent settings of all the coins."""
        settings = [0] * count
        offset = 0
        for variable in self.random_variables:
            codes = variable.draw_codes(count, rng)
            settings = [coins | (code << offset) for coins, code in zip(settings, codes)]
            offset += variable.n_coins
        return settings

    def starting_at(self, state: int) -> Circuit:
        """Return the same circuit with another initial state."""
        return replace(self, initial=state)

    def is_done(self, state: int) -> bool:
        """Return whether the episode has ended in this state."""
        return bool(state >> (self.n_latches - 1))

    def pack(self, values: Sequence[int], done: bool = False) -> int:
        """Return the state whose fields have these values."""
        if len(values) != len(self.fields):
            raise McespecError(f"a state of this layout has {len(self.fields)} numbers, not {len(values)}")
        state = 0
        offset = 0
        for (name, width), value in zip(self.fields, values):
            if not 0 <= value < (1 << width):
                raise McespecError(f"{brief(value)} is out of range for the state's {name}")
            state |= value << offset
            offset += width
        return state | (done << offset)

    def unpack(self, state: int) -> dict[str, int]:
        """Return the value of each field in a state."""
        values = {}
        for name, width in self.fields:
            values[name] = state & ((1 << width) - 1)
            state >>= width
        return values

    def successors(self, moves: Sequence[tuple[int, int, int]]) -> list[int | None]:
        """Return the state that follows each (state, action, coins), or None where that is not valid."""
        n_latches = self.n_latches
        coin_offset = n_latches + self.n_action_bits
        inputs = [state | (action << n_latches) | (coins << coin_offset) for state, action, coins in moves]
        valid_bit = 1 << n_latches
        state_mask = valid_bit - 1
        return [outputs & state_mask if outputs & valid_bit else None for outputs in self.step.run(inputs)]

    def true_atoms(self, states: Sequence[int]) -> list[frozenset[str]]:
        """Return the atoms that hold in each state."""
        masks = self.labels.run(states)
        atoms_of = {mask: self.atoms_in(mask) for mask in set(masks)}
        return [atoms_of[mask] for mask in masks]

    def atoms_in(self, mask: int) -> frozenset[str]:
        """Return the atoms whose bits are set in an output of `labels`."""
        return frozenset(atom for i, atom in enumerate(self.atoms) if (mask >> i) & 1)
