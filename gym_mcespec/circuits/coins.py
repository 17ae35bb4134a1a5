"""Finding a setting of the coins that explains a step: by trying all outcomes if they are few, and else by SAT."""

from __future__ import annotations

from collections.abc import Sequence

from gym_mcespec.circuits.circuit import Circuit

# Up to this many outcomes, simulating all of them is quicker than building a solver.
_MAX_LISTED_OUTCOMES = 64
# The solver returns to Python after this many conflicts, so that Ctrl-C can arrive.
_CONFLICT_BUDGET = 2_000


class CoinSolver:
    """A SAT solver that holds one step of a circuit as clauses, and remembers its answers. Use it in a `with` block."""

    def __init__(self, circuit: Circuit) -> None:
        from pysat.solvers import Solver

        self._circuit = circuit
        self._answers: dict[tuple[int, int, int | None], int | None] = {}
        self._outputs = [_to_dimacs(literal) for literal in circuit.step.outputs.tolist()]

        # This is the Tseitin encoding. DIMACS variable 1 is the constant false, and the inputs start at 2.
        self._solver = Solver(name="minisat22")
        self._solver.add_clause([-1])
        for gate, operands in enumerate(circuit.step.ands.tolist(), start=circuit.step.n_inputs + 2):
            left, right = map(_to_dimacs, operands)
            self._solver.append_formula([[-gate, left], [-gate, right], [gate, -left, -right]])
        valid = self._outputs[circuit.n_latches]
        self._solver.add_clause([valid])

    def __enter__(self) -> CoinSolver:
        return self

    def __exit__(self, *exception: object) -> None:
        self._solver.delete()

    def find(self, state: int, action: int, next_state: int | None = None) -> int | None:
        """Return valid coins that lead to `next_state` (or anywhere, if that is None), or None if there are none."""
        step = (state, action, next_state)
        if step not in self._answers:
            self._answers[step] = self._solve(state, action, next_state)
        return self._answers[step]

    def _solve(self, state: int, action: int, next_state: int | None) -> int | None:
        circuit = self._circuit
        n_given = circuit.n_latches + circuit.n_action_bits
        assumptions = _fix_literals(range(2, 2 + n_given), state | (action << circuit.n_latches))
        if next_state is not None:
            assumptions += _fix_literals(self._outputs[: circuit.n_latches], next_state)
        if not self._is_satisfiable(assumptions):
            return None
        first_coin = 1 + n_given
        coins = self._solver.get_model()[first_coin : first_coin + circuit.n_coins]
        return sum(1 << i for i, literal in enumerate(coins) if literal > 0)

    def _is_satisfiable(self, assumptions: list[int]) -> bool:
        # Unless it expects interruptions, pysat takes SIGINT over, and jumps out of the solver with `longjmp`.
        while True:
            self._solver.conf_budget(_CONFLICT_BUDGET)
            answer = self._solver.solve_limited(assumptions, expect_interrupt=True)
            if answer is not None:
                return answer


def _to_dimacs(literal: int) -> int:
    """Convert an AIGER literal to a DIMACS one, whose variables count from 1 and are inverted by their sign."""
    variable = literal // 2 + 1
    return -variable if literal & 1 else variable


def _fix_literals(literals: Sequence[int], value: int) -> list[int]:
    """Return the assumptions that make DIMACS literals spell out the bits of `value`."""
    return [literal if (value >> i) & 1 else -literal for i, literal in enumerate(literals)]


def first_impossible(circuit: Circuit, states: Sequence[int], actions: Sequence[int]) -> int | None:
    """Return the index of the first step of a path that no coins explain, or None if all are possible."""
    steps = list(zip(states, actions, states[1:]))
    distinct_steps = list(dict.fromkeys(steps))
    if circuit.n_outcomes > _MAX_LISTED_OUTCOMES:
        with CoinSolver(circuit) as solver:
            for step in distinct_steps:
                if solver.find(*step) is None:
                    return steps.index(step)
        return None

    settings = [outcome.coins for outcome in circuit.outcomes()]
    moves = [(state, action, coins) for state, action, _ in distinct_steps for coins in settings]
    successors = circuit.successors(moves)
    for i, step in enumerate(distinct_steps):
        _, _, next_state = step
        if next_state not in successors[i * len(settings) : (i + 1) * len(settings)]:
            return steps.index(step)
    return None


def valid_actions(circuit: Circuit, state: int) -> list[int]:
    """Return the actions that are available in a state."""
    actions = range(circuit.n_actions)
    is_exhaustive = circuit.n_outcomes <= _MAX_LISTED_OUTCOMES
    settings = [0, (1 << circuit.n_coins) - 1]  # All zeros and all ones settle most actions without a solver.
    if is_exhaustive:
        settings = [outcome.coins for outcome in circuit.outcomes()]
    moves = [(state, action, coins) for action in actions for coins in settings]
    successors = circuit.successors(moves)
    valid = {action for (_, action, _), successor in zip(moves, successors) if successor is not None}
    if not is_exhaustive and len(valid) < len(actions):
        with CoinSolver(circuit) as solver:
            valid.update(action for action in actions if solver.find(state, action) is not None)
    return sorted(valid)
