"""Unrolling a circuit and a monitor into one decision diagram, without listing a state (the paper's section 4.2).

The variables, from the top, are the monitor's bits; the latches, each beside its next value; and then the action bits
and the coins of each step, the first step first. A last variable stands for the paper's third leaf, "invalid".
"""

import sys
import time
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import NO_VALID_ACTION
from gym_mcespec.circuits.words import width_for
from gym_mcespec.inference.bdd.diagram import Diagram
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.monitor_circuit import monitor_netlist
from gym_mcespec.logic.spec import Spec, automaton_of

_BYTES_PER_STATE = 30  # what CUDD may use for each state that --max-states allows
_MIN_BYTES = 32 << 20
_INITIAL_CACHE_SIZE = 1 << 14
_MAX_VARIABLES = 60_000  # about the most that CUDD can number
_MAX_SIMPLE_NODES = 64  # A set of states whose diagram is no larger is cheap to conjoin.
_INVALID = "invalid"

Function = Any  # a Boolean function, as a node of a `dd` manager


def _make_manager(max_states: int, n_variables: int) -> tuple[Any, Any]:
    """Return a BDD manager, and the module `dd.cudd`, or None if `dd` was built without it.

    The manager never reorders its variables, since that would break their causal order.
    """
    try:
        from dd import cudd
    except ImportError:
        from dd import autoref

        # The pure-Python diagrams recurse through every level.
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 4 * n_variables + 1000))
        manager = autoref.BDD()
        manager.configure(reordering=False)
        return manager, None
    memory = max(_MIN_BYTES, _BYTES_PER_STATE * max_states)
    manager = cudd.BDD(memory_estimate=memory, initial_cache_size=_INITIAL_CACHE_SIZE)
    manager.configure(reordering=False, max_memory=memory)
    return manager, cudd


def _assignment(names: list[str], number: int) -> dict[str, bool]:
    """Assign the bits of a number to some variables, the lowest bit first."""
    return {name: bool((number >> bit) & 1) for bit, name in enumerate(names)}


class Unroller:
    """Builds the diagrams of specs in one layout, which share its transition functions and its reachable states.

    It raises `MemoryError` or `TimeoutError`, or one of dd's own errors, if a diagram is too large.

    Attributes:
        deadline: When to give up, on the clock of `time.monotonic`. A diagram can thrash for minutes within its memory.
    """

    def __init__(self, circuit: Circuit, horizon: int, max_states: int, deadline: float) -> None:
        self.deadline = deadline
        self._circuit = circuit
        self._horizon = horizon

        self._step_bits = circuit.n_action_bits + circuit.n_coins
        self._monitor_names = [f"m{i}" for i in range(width_for(limits.MONITOR_STATES))]
        self._latch_names = [f"s{i}" for i in range(circuit.n_latches)]
        self._next_latch_names = [f"n{i}" for i in range(circuit.n_latches)]
        self._input_names = [[f"x{step}_{i}" for i in range(self._step_bits)] for step in range(max(horizon, 1))]
        self._order = self._variable_order()
        if len(self._order) > _MAX_VARIABLES:
            raise MemoryError
        self._bdd, self._cudd = _make_manager(max_states, len(self._order))
        self._bdd.declare(*self._order)

        # These functions read the latches and the first step's inputs. They are renamed for each later step.
        inputs = [self._bdd.var(name) for name in self._latch_names + self._input_names[0]]
        step = circuit.step.select(range(circuit.n_latches + 1))
        *self._next_latches, self._is_valid = step.evaluate(inputs, self._bdd.false, self._check_time)
        self._next_atoms = dict(zip(circuit.atoms, circuit.labels.evaluate(self._next_latches, self._bdd.false)))

        self._start = _assignment(self._latch_names, circuit.initial)
        self._reachable = self._find_reachable()
        if horizon:
            has_valid_action = self._bdd.exist(self._input_names[0], self._is_valid)
            if (self._reachable[-1] & ~has_valid_action) != self._bdd.false:
                raise McespecError(NO_VALID_ACTION)

    def _variable_order(self) -> list[str]:
        pairs = list(zip(self._latch_names, self._next_latch_names))
        order = list(self._monitor_names)
        # The last latch is `done`. It decides whether the others matter, so it goes first.
        for pair in [pairs[-1], *pairs[:-1]]:
            order += pair
        for names in self._input_names:
            order += names
        return [*order, _INVALID]

    def _check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise TimeoutError

    def _transition_parts(self) -> list[tuple[Function, list[str]]]:
        """Return the conjuncts of the transition relation, each with the variables that no later conjunct reads."""
        bdd = self._bdd
        updates = [
            bdd.apply("<=>", bdd.var(name), function)
            for name, function in zip(self._next_latch_names, self._next_latches)
        ]
        parts = [self._is_valid, updates[-1], *updates[:-1]]

        last_reader = dict.fromkeys(self._latch_names + self._input_names[0], 0)
        for index, part in enumerate(parts):
            for name in part.support:
                if name in last_reader:
                    last_reader[name] = index
        finished: list[list[str]] = [[] for _ in parts]
        for name, index in last_reader.items():
            finished[index].append(name)
        return list(zip(parts, finished))

    def _find_reachable(self) -> list[Function]:
        """Return the set of states within t steps, for each t below the horizon or until no state is added."""
        bdd = self._bdd
        parts = self._transition_parts()
        next_to_current = dict(zip(self._next_latch_names, self._latch_names))
        frontier = bdd.cube(self._start)
        reachable = [frontier]
        while len(reachable) < self._horizon:
            # The image is computed with early quantification, which keeps the intermediate diagrams small.
            for part, finished in parts:
                self._check_time()
                frontier = frontier & part
                if finished:
                    frontier = bdd.exist(finished, frontier)
            frontier = bdd.let(next_to_current, frontier) & ~reachable[-1]
            if frontier == bdd.false:
                break
            reachable.append(reachable[-1] | frontier)
        return reachable

    def _simplify(self, function: Function, step: int) -> Function:
        """Return a small function that agrees with this one on the states that can be reached by a step."""
        care_set = self._reachable[min(step, len(self._reachable) - 1)]
        # `restrict` keeps an intricate set out of the result, but walks the whole diagram at every step.
        # A conjunction stops at the state bits.
        if self._cudd and care_set.dag_size > _MAX_SIMPLE_NODES:
            return self._cudd.restrict(function, care_set)
        return function & care_set

    def _at_step(self, functions: list[Function], step: int) -> list[Function]:
        """Simplify some functions of the first step's inputs, and make them read those of another step."""
        simplified = [self._simplify(function, step) for function in functions]
        renaming = dict(zip(self._input_names[0], self._input_names[step]))
        if step == 0 or not renaming:
            return simplified
        return [self._bdd.let(renaming, function) for function in simplified]

    def _next_monitor_bits(self, spec: Spec, names: list[str]) -> list[Function]:
        """Return the monitor's bits after a step. It stands still once the episode is done."""
        bdd = self._bdd
        bits = [bdd.var(name) for name in names]
        letter = [self._next_atoms.get(atom, bdd.false) for atom in spec.atoms]
        moved = monitor_netlist(automaton_of(spec), len(letter)).evaluate(bits + letter, bdd.false)
        done = bdd.var(self._latch_names[-1])
        return [bdd.ite(done, old, new) for old, new in zip(bits, moved)]

    def unroll(self, spec: Spec, horizons: list[int]) -> tuple[Diagram, int]:
        """Return a spec's diagram, with a root for each horizon, and CUDD's count of its nodes."""
        bdd = self._bdd
        automaton = automaton_of(spec)
        monitor_names = self._monitor_names[: width_for(len(automaton))]
        state_names = monitor_names + self._latch_names
        step_functions = [*self._next_monitor_bits(spec, monitor_names), *self._next_latches, self._is_valid]
        first_q = monitor_of(spec, self._circuit.true_atoms([self._circuit.initial])).table[0, 0]
        start = self._start | _assignment(monitor_names, first_q)
        invalid = bdd.var(_INVALID)

        # The verdict is a function of the state and of the inputs of the steps that are left.
        verdict = bdd.false
        for q in range(len(automaton)):
            if automaton.accepting[q]:
                verdict = verdict | bdd.cube(_assignment(monitor_names, q))
        roots = {0: bdd.let(start, verdict)}
        # Going backwards in time, each step rebuilds only the state bits at the top of the diagram.
        for steps_left in range(1, self._horizon + 1):
            step = self._horizon - steps_left
            *next_state, is_valid = self._at_step(step_functions, step)
            verdict = bdd.let(dict(zip(state_names, next_state)), verdict)
            verdict = self._simplify(bdd.ite(is_valid, verdict, invalid), step)
            self._check_time()
            if steps_left in horizons:
                roots[steps_left] = bdd.let(start, verdict)

        if any(bdd.level_of_var(name) != level for level, name in enumerate(self._order)):
            raise RuntimeError("dd reordered the variables")
        wanted = [roots[horizon] for horizon in horizons]
        first_input_level = len(self._monitor_names) + 2 * len(self._latch_names)
        leaves = (bdd.false, bdd.true, invalid)
        diagram = Diagram(wanted, leaves, first_input_level, self._step_bits, self._circuit.n_action_bits)
        return diagram, sum(root.dag_size for root in wanted)
