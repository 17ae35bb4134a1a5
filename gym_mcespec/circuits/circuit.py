"""The one model of a world: a sequential circuit in the random-bit model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.circuits.gates import Netlist
from gym_mcespec.circuits.words import width_for

SIDES_BITS = 4


@dataclass(frozen=True)
class Die:
    """A run of coins, with one code for each class of codes that act alike.

    The circuit is complete without this; it only saves the explorer from trying every code. If
    `variable`, the circuit also outputs a number k, and the first k faces are equally likely.
    """

    n_coins: int
    codes: Sequence[int]
    weights: Sequence[float] | None = None  # None: all alike
    variable: bool = False
    fair_codes: Sequence[int] = ()  # for a variable die: equally likely codes that suit every k


@dataclass(frozen=True, eq=False)
class Circuit:
    """A state is an integer of latches: the fields in order from bit 0, then `done`.

    Attributes:
        step: Latches, action bits and coins in. Out: next latches, `valid`, `wins` (this step wins the
            env's own game) and the sides of each variable die. Chance is uniform over the valid coin
            codes, and an action with none is not available. A state that is done never changes.
        labels: Latches in, atoms out.
    """

    fields: tuple[tuple[str, int], ...]
    n_actions: int
    dice: tuple[Die, ...]
    step: Netlist
    atoms: tuple[str, ...]
    labels: Netlist
    initial: int = 0

    @property
    def n_latches(self) -> int:
        return self.labels.n_inputs

    @property
    def n_action_bits(self) -> int:
        return width_for(self.n_actions)

    @property
    def n_coins(self) -> int:
        return self.step.n_inputs - self.n_latches - self.n_action_bits

    @property
    def n_rolls(self) -> int:
        return math.prod(1 << die.n_coins if die.weights is None else len(die.codes) for die in self.dice)

    def rolls(self) -> list[tuple[int, float, tuple[int, ...]]]:
        """Each combination of faces: its coins, its fixed weight, and the variable dice's faces."""
        result = []
        for faces in itertools.product(*(range(len(die.codes)) for die in self.dice)):
            coins, weight, offset = 0, 1.0, 0
            for die, face in zip(self.dice, faces):
                coins |= die.codes[face] << offset
                weight *= 1.0 if die.weights is None else die.weights[face]
                offset += die.n_coins
            result.append((coins, weight, tuple(f for die, f in zip(self.dice, faces) if die.variable)))
        return result

    def draw_coins(self, count: int, rng: np.random.Generator) -> list[int]:
        """Independent rolls of all the dice."""
        drawn, offset = [0] * count, 0
        for die in self.dice:
            codes = die.fair_codes or die.codes
            weights = None if die.variable or die.weights is None else np.divide(die.weights, sum(die.weights))
            drawn = [coins | codes[i] << offset for coins, i in zip(drawn, rng.choice(len(codes), count, p=weights))]
            offset += die.n_coins
        return drawn

    def starting_at(self, state: int) -> Circuit:
        return replace(self, initial=state)

    def is_done(self, state: int) -> bool:
        return bool(state >> self.n_latches - 1)

    def pack(self, values: Sequence[int], done: bool = False) -> int:
        if len(values) != len(self.fields):
            raise McespecError(f"a state of this layout has {len(self.fields)} numbers, not {len(values)}")
        state, offset = 0, 0
        for (name, width), value in zip(self.fields, values):
            if not 0 <= value < 1 << width:
                raise McespecError(f"{brief(value)} is out of range for the state's {name}")
            state |= value << offset
            offset += width
        return state | done << offset

    def unpack(self, state: int) -> dict[str, int]:
        values = {}
        for name, width in self.fields:
            values[name] = state & (1 << width) - 1
            state >>= width
        return values

    def successors(self, moves: Sequence[tuple[int, int, int]]) -> list[int | None]:
        """The state after each (state, action, coins), or None where that is invalid."""
        latches, coin_offset = self.n_latches, self.n_latches + self.n_action_bits
        rows = self.step.run([state | action << latches | coins << coin_offset for state, action, coins in moves])
        return [row & (1 << latches) - 1 if row >> latches & 1 else None for row in rows]

    def true_atoms(self, states: Sequence[int]) -> list[frozenset[str]]:
        masks = self.labels.run(states)
        names = {mask: frozenset(a for i, a in enumerate(self.atoms) if mask >> i & 1) for mask in set(masks)}
        return [names[mask] for mask in masks]
