"""A circuit and a monitor, unrolled into one decision diagram without listing a state.

Variables from the top: the monitor's bits, the latches (each beside its next value), then each step's
action bits and coins, the first step first. A last variable stands for the paper's third leaf.
"""

import functools
import operator
import sys
import time
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.interrupts import checkpoint
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import NO_VALID_ACTION
from gym_mcespec.circuits.words import width_for
from gym_mcespec.inference.bdd.diagram import Diagram
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.monitor_circuit import monitor_netlist
from gym_mcespec.logic.spec import Spec, automaton_of

_BYTES_PER_STATE = 30  # what CUDD may use, for each state that --max-states allows
_LEAST_BYTES = 32 << 20
_SIMPLE = 64  # nodes of a set of states
_CUDD_VARIABLES = 60_000


def _manager(max_states: int, n_variables: int) -> tuple[Any, Any]:
    """A manager that never reorders, since that would break the causal order; and its module."""
    try:
        from dd import cudd
    except ImportError:
        from dd import autoref

        sys.setrecursionlimit(max(sys.getrecursionlimit(), 4 * n_variables + 1000))
        manager = autoref.BDD()
        manager.configure(reordering=False)
        return manager, None
    memory = max(_LEAST_BYTES, _BYTES_PER_STATE * max_states)
    manager = cudd.BDD(memory_estimate=memory, initial_cache_size=1 << 14)
    manager.configure(reordering=False, max_memory=memory)
    return manager, cudd


class Unroller:
    """What all specs share in one layout: the step's functions and the reachable states."""

    def __init__(self, circuit: Circuit, horizon: int, max_states: int, deadline: float) -> None:
        self._circuit, self._horizon = circuit, horizon
        self.deadline = deadline  # a diagram can thrash for minutes within its memory
        self._bits = circuit.n_action_bits + circuit.n_coins
        self._monitor = [f"m{i}" for i in range(width_for(limits.MONITOR_STATES))]
        self._latches = [f"s{i}" for i in range(circuit.n_latches)]
        self._primed = [f"n{i}" for i in range(circuit.n_latches)]
        self._steps = [[f"x{t}_{i}" for i in range(self._bits)] for t in range(max(horizon, 1))]
        # `done` is the last latch, and decides whether the others matter, so it goes first.
        pairs = [*zip(self._latches, self._primed)]
        state = self._monitor + [name for pair in pairs[-1:] + pairs[:-1] for name in pair]
        order = [*state, *(name for step in self._steps for name in step), "invalid"]
        if len(order) > _CUDD_VARIABLES:
            raise MemoryError
        self._first_level = len(state)
        self._bdd, self._cudd = _manager(max_states, len(order))
        self._bdd.declare(*order)
        self._order = order
        bdd = self._bdd
        inputs = [bdd.var(name) for name in self._latches + self._steps[0]]
        *self._next, self._valid = circuit.step.select(range(circuit.n_latches + 1)).evaluate(
            inputs, bdd.false, self._check_time
        )
        self._atoms = dict(zip(circuit.atoms, circuit.labels.evaluate(self._next, bdd.false)))
        self._start = {name: bool(circuit.initial >> i & 1) for i, name in enumerate(self._latches)}
        self._reachable = self._reach()

    def _check_time(self) -> None:
        checkpoint()
        if time.monotonic() > self.deadline:
            raise TimeoutError

    def _reach(self) -> list[Any]:
        """The states within t steps, for each t below the horizon or until nothing is added."""
        bdd, inputs = self._bdd, self._steps[0]
        parts = [bdd.apply("<=>", bdd.var(name), f) for name, f in zip(self._primed, self._next)]
        parts = [self._valid, parts[-1], *parts[:-1]]
        # Each old variable is quantified away right after the last part that reads it.
        last_use = dict.fromkeys(self._latches + inputs, 0)
        last_use |= {name: i for i, part in enumerate(parts) for name in part.support if name in last_use}
        spent = [[name for name, use in last_use.items() if use == i] for i in range(len(parts))]
        back = dict(zip(self._primed, self._latches))
        layers = [bdd.cube(self._start)]
        frontier = layers[0]
        while len(layers) < self._horizon:
            for part, names in zip(parts, spent):
                self._check_time()
                frontier = bdd.exist(names, frontier & part) if names else frontier & part
            frontier = bdd.let(back, frontier) & ~layers[-1]
            if frontier == bdd.false:
                break
            layers.append(layers[-1] | frontier)
        if self._horizon and layers[-1] & ~bdd.exist(inputs, self._valid) != bdd.false:
            raise McespecError(NO_VALID_ACTION)
        return layers

    def _within(self, function: Any, depth: int) -> Any:
        """A small function that agrees with this one on the states reachable by then."""
        care = self._reachable[min(depth, len(self._reachable) - 1)]
        # `restrict` keeps an intricate set out of the result, but walks the whole diagram at every step.
        # A conjunction stops at the state bits.
        return self._cudd.restrict(function, care) if self._cudd and care.dag_size > _SIMPLE else function & care

    def unroll(self, spec: Spec, horizons: list[int]) -> tuple[Diagram, int]:
        """The diagram with a root for each horizon, and CUDD's count of its nodes."""
        bdd, automaton = self._bdd, automaton_of(spec)
        names = self._monitor[: width_for(len(automaton))]
        bits, done = [bdd.var(name) for name in names], bdd.var(self._latches[-1])
        letter = [self._atoms.get(name, bdd.false) for name in spec.atoms]
        moved = monitor_netlist(automaton, len(letter)).evaluate(bits + letter, bdd.false)
        functions = [*(bdd.ite(done, old, new) for old, new in zip(bits, moved)), *self._next]

        def code(state: int) -> dict[str, bool]:
            return {name: bool(state >> i & 1) for i, name in enumerate(names)}

        first = monitor_of(spec, self._circuit.true_atoms([self._circuit.initial])).table[0, 0]
        start, invalid = self._start | code(first), bdd.var("invalid")
        accepting = [bdd.cube(code(q)) for q in range(len(automaton)) if automaton.accepting[q]]
        future = functools.reduce(operator.or_, accepting, bdd.false)
        roots = {0: bdd.let(start, future)}
        # Backwards in time, so that each step only rebuilds the state bits on top.
        for left in range(1, self._horizon + 1):
            depth = self._horizon - left
            rename = dict(zip(self._steps[0], self._steps[depth]))
            step = [self._within(function, depth) for function in (*functions, self._valid)]
            *following, valid = [bdd.let(rename, function) for function in step] if depth and rename else step
            future = bdd.let(dict(zip(names + self._latches, following)), future)
            future = self._within(bdd.ite(valid, future, invalid), depth)
            self._check_time()
            if left in horizons:
                roots[left] = bdd.let(start, future)
        if any(bdd.level_of_var(name) != level for level, name in enumerate(self._order)):
            raise RuntimeError("dd reordered the variables")
        wanted = [roots[horizon] for horizon in horizons]
        leaves = (bdd.false, bdd.true, invalid)
        diagram = Diagram(wanted, leaves, self._first_level, self._bits, self._circuit.n_action_bits)
        return diagram, sum(root.dag_size for root in wanted)
