"""Finding coins that explain a step, with a SAT solver."""

from __future__ import annotations

from collections.abc import Sequence

from gym_mcespec.base.interrupts import checkpoint
from gym_mcespec.circuits.circuit import Circuit

_FEW_ROLLS = 64
_CONFLICTS = 2_000  # between looks for a signal


class CoinSolver:
    """Holds one step of a circuit as clauses, and remembers its answers."""

    def __init__(self, circuit: Circuit) -> None:
        from pysat.solvers import Solver

        self._circuit = circuit
        self._answers: dict[tuple[int, int, int | None], int | None] = {}
        self._solver = Solver(name="minisat22")
        self._solver.add_clause([-1])
        for variable, gate in enumerate(circuit.step.ands.tolist(), circuit.step.n_inputs + 2):
            left, right = map(_dimacs, gate)
            self._solver.append_formula([[-variable, left], [-variable, right], [variable, -left, -right]])
        self._outputs = [_dimacs(literal) for literal in circuit.step.outputs.tolist()]
        self._solver.add_clause([self._outputs[circuit.n_latches]])

    def __enter__(self) -> CoinSolver:
        return self

    def __exit__(self, *exception: object) -> None:
        self._solver.delete()

    def _solve(self, assumptions: list[int]) -> bool:
        """Unless it expects interruptions, pysat takes SIGINT over, and jumps out of the solver with `longjmp`."""
        while True:
            checkpoint()
            self._solver.conf_budget(_CONFLICTS)
            if (answer := self._solver.solve_limited(assumptions, expect_interrupt=True)) is not None:
                return answer

    def find(self, state: int, action: int, following: int | None = None) -> int | None:
        """Valid coins that lead to `following` (anywhere, if that is None), or None if there are none."""
        key = (state, action, following)
        if key not in self._answers:
            circuit = self._circuit
            known = circuit.n_latches + circuit.n_action_bits
            given = state | action << circuit.n_latches
            assumptions = [i + 2 if given >> i & 1 else -(i + 2) for i in range(known)]
            if following is not None:
                latches = self._outputs[: circuit.n_latches]
                assumptions += [out if following >> i & 1 else -out for i, out in enumerate(latches)]
            coins = None
            if self._solve(assumptions):
                values = self._solver.get_model()[known + 1 : known + 1 + circuit.n_coins]
                coins = sum(1 << i for i, value in enumerate(values) if value > 0)
            self._answers[key] = coins
        return self._answers[key]


def _dimacs(literal: int) -> int:
    return -(literal // 2 + 1) if literal & 1 else literal // 2 + 1


def first_impossible(circuit: Circuit, states: Sequence[int], actions: Sequence[int]) -> int | None:
    """The index of the first step that no coins explain, if there is one."""
    steps = list(zip(states, actions, states[1:]))
    distinct = list(dict.fromkeys(steps))
    if circuit.n_rolls <= _FEW_ROLLS:
        codes = [coins for coins, _, _ in circuit.rolls()]
        reached = circuit.successors([(state, action, c) for state, action, _ in distinct for c in codes])
        count = len(codes)
        bad = next((s for i, s in enumerate(distinct) if s[2] not in reached[i * count : (i + 1) * count]), None)
    else:
        with CoinSolver(circuit) as solver:
            bad = next((step for step in distinct if solver.find(*step) is None), None)
    return None if bad is None else steps.index(bad)


def valid_actions(circuit: Circuit, state: int) -> list[int]:
    """Trying a few coins settles most actions, and spares building a solver."""
    actions, exhaustive = range(circuit.n_actions), circuit.n_rolls <= _FEW_ROLLS
    codes = [coins for coins, _, _ in circuit.rolls()] if exhaustive else [0, (1 << circuit.n_coins) - 1]
    moves = [(state, action, coins) for action in actions for coins in codes]
    valid = {move[1] for move, following in zip(moves, circuit.successors(moves)) if following is not None}
    if not exhaustive and len(valid) < len(actions):
        with CoinSolver(circuit) as solver:
            valid.update(action for action in actions if solver.find(state, action) is not None)
    return sorted(valid)
