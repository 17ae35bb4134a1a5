"""Formulas to minimal automata, by progression.

After each letter, what a subformula still depends on is a positive combination of claims about the
next position. A state is that remainder for the whole formula and for each past operator's operand,
so past and future operators nest freely. A claim about a bounded operator also counts the steps that
have passed since its window began.
"""

import functools
from collections.abc import Sequence

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.automaton import Automaton, check_atom_count, check_size, widen
from gym_mcespec.logic.formula import Bounds, Formula, join
from gym_mcespec.logic.guards import truth_table

# A disjunction of terms, none containing another. A term is a set of claims: 2n says that there is a
# next position and node n holds there, 2n + 1 that node n holds there if there is one. For a bounded
# operator, n is its node's number plus the number of nodes for each step that has passed.
Remainder = frozenset[frozenset[int]]
State = tuple[Remainder, ...]
_NO: Remainder = frozenset()
_YES: Remainder = frozenset([frozenset()])
_WORK_LIMIT = 2_500_000
# Candidates share most of their clauses, so small automata are kept.
KEPT: dict[Formula, Automaton] = {}
_KEPT_COUNT, _KEPT_CELLS = 2048, 4096
_DUAL = {"&": "|", "|": "&", "X": "WX", "WX": "X", "U": "R", "R": "U", "Y": "WY", "S": "T", "F[]": "G[]", "G[]": "F[]"}
_PAST = ("Y", "O", "H", "S")
_TRUE, _FALSE = Formula("true"), Formula("false")


def translate(formula: Formula) -> Automaton:
    """The minimal automaton of `formula`, over the letters of `formula.atoms()`."""
    check_atom_count(formula.atoms())
    return _translate(formula, _Budget())


class _Budget:
    def __init__(self) -> None:
        self.left = _WORK_LIMIT

    def spend(self, work: int) -> None:
        self.left -= work
        if self.left < 0:
            raise TooLargeError("the spec's monitor is past the limit on its size. Use fewer nested operators")


def _translate(formula: Formula, budget: _Budget) -> Automaton:
    automaton = KEPT.get(formula) or _build(formula, budget)
    if len(KEPT) >= _KEPT_COUNT:
        KEPT.clear()
    if automaton.table.size <= _KEPT_CELLS:
        KEPT[formula] = automaton
    return automaton


def _build(formula: Formula, budget: _Budget) -> Automaton:
    atoms = formula.atoms()
    if formula.op == "!":
        return (~_translate(formula.args[0], budget)).minimal()
    if split := _first_and_then(formula):
        return _waiting(*split, atoms, budget)
    if formula.op not in ("&", "|"):
        return _Progression(formula, atoms, budget).automaton()
    # Products of small minimal automata stay far smaller than one progression of the whole.
    result, seen = Automaton(np.zeros((1, 1), np.int32), np.array([formula.op == "&"])), tuple[str, ...]()
    for arg in formula.args:
        wider = tuple(sorted({*seen, *arg.atoms()}))
        part = widen(_translate(arg, budget), arg.atoms(), wider)
        result = widen(result, seen, wider).product(part, np.logical_and if formula.op == "&" else np.logical_or)
        budget.spend(result.table.size // 8 + 8 * len(result))
        seen = wider
    return result


def _first_and_then(formula: Formula) -> tuple[Formula, Formula] | None:
    """For `F(p & F q & F r ...)`, where p has no temporal operator and nothing looks back: p, and the rest."""
    if formula.op != "F" or formula.args[0].op != "&" or any(node.op in _PAST for node in formula.walk()):
        return None
    first = [arg for arg in formula.args[0].args if arg.is_propositional()]
    then = [arg for arg in formula.args[0].args if arg.op == "F"]
    is_all = len(first) + len(then) == len(formula.args[0].args)
    return (join("&", first), join("&", then)) if first and then and is_all else None


def _waiting(first: Formula, then: Formula, atoms: Sequence[str], budget: _Budget) -> Automaton:
    """The earliest p serves as well as any, so one state waits for it. Progression would try every letter."""
    rest = widen(_translate(then, budget), then.atoms(), atoms)
    budget.spend(rest.table.size // 8 + first.size() * (1 + rest.table.shape[1] // 500))
    waiting = np.where(truth_table(first, atoms), rest.table[0] + 1, 0)
    return Automaton(np.vstack([waiting, rest.table + 1], dtype=np.int32), np.append(False, rest.accepting)).minimal()


def _expand(formula: Formula) -> Formula:
    """The same formula with a core operator on top."""
    op, args = formula.op, formula.args
    if op == "->":
        return Formula("|", (Formula("!", args[:1]), args[1]))
    if op == "<->":
        return Formula("|", (Formula("&", args), Formula("!", (Formula("|", args),))))
    if op == "W":
        return Formula("R", (args[1], Formula("|", args)))
    if op == "H":
        return Formula("!", (Formula("O", (Formula("!", args),)),))
    core = {"F": ("U", _TRUE), "G": ("R", _FALSE), "O": ("S", _TRUE), "last": ("WX", _FALSE)}
    return Formula(core[op][0], (core[op][1], *args)) if op in core else formula


class _Progression:
    def __init__(self, formula: Formula, atoms: Sequence[str], budget: _Budget) -> None:
        self.atoms, self.budget = atoms, budget
        self.nodes: list[tuple[str, tuple[int, ...]]] = []  # negation normal form, operands first
        self.index: dict[tuple[Formula, bool], int] = {}
        self.tests: dict[int, np.ndarray] = {}
        self.bounds: dict[int, Bounds] = {}
        self.root = self._add(formula, True)
        self.past = [i for i, (op, _) in enumerate(self.nodes) if op in ("Y", "WY", "S", "T")]

    def _add(self, formula: Formula, positive: bool) -> int:
        if (formula, positive) in self.index:
            return self.index[formula, positive]
        core = _expand(formula)
        if formula.is_propositional():
            self.budget.spend(formula.size() * (1 + (1 << len(self.atoms)) // 500))
            self.tests[len(self.nodes)] = truth_table(formula, self.atoms) == positive
            self.nodes.append(("test", ()))
        elif core.op == "!":
            return self._add(core.args[0], not positive)
        else:
            operands = tuple([self._add(arg, positive) for arg in core.args])
            if core.bounds:
                check_size(core.bounds.high, 1)
                # As with X, negation swaps weak and strong.
                self.bounds[len(self.nodes)] = core.bounds._replace(is_strong=core.bounds.is_strong == positive)
            self.nodes.append((core.op if positive else _DUAL[core.op], operands))
        self.index[formula, positive] = len(self.nodes) - 1
        return len(self.nodes) - 1

    def automaton(self) -> Automaton:
        # Letters that pass the same tests behave alike, so only one of each kind is progressed.
        kind = np.zeros(1 << len(self.atoms), np.int64)
        for test in self.tests.values():
            self.budget.spend(len(kind) // 20)
            _, examples, kind = np.unique(2 * kind + test, return_index=True, return_inverse=True)
        memory = [_YES if self.nodes[i][0] in ("WY", "T") else _NO for i in self.past]
        states: list[State] = [(_claim(2 * self.root), *memory)]
        index, rows = {states[0]: 0}, []
        for state in states:
            row = []
            for letter in examples.tolist():
                target = self._step(state, letter)
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                row.append(index[target])
            rows.append(row)
            check_size(len(states) // 4, 1)  # minimising may still shrink it
        accepting = [any(all(claim & 1 for claim in term) for term in state[0]) for state in states]
        small = Automaton(np.array(rows, np.int32), np.array(accepting)).minimal()
        check_size(len(small), len(kind))
        return small.reading(kind).minimal()

    def _step(self, state: State, letter: int) -> State:
        if len(state) == 1 and state[0] in (_YES, _NO):
            return state
        self.budget.spend(2 * len(self.nodes))
        memory = dict(zip(self.past, state[1:]))
        now: list[Remainder] = []
        for i, (op, args) in enumerate(self.nodes):
            if op == "test":
                value = _YES if self.tests[i][letter] else _NO
            elif op in ("&", "|"):
                value = functools.reduce(self._and if op == "&" else self._or, [now[arg] for arg in args])
            elif op in ("X", "WX"):
                value = _claim(2 * args[0] + (op == "WX"))
            elif i in self.bounds:
                value = self._window(i, 0, now)
            elif op in ("Y", "WY"):
                value = self._resolve(memory[i], now)
            else:
                rest = self._resolve(memory[i], now) if i in memory else _claim(2 * i + (op == "R"))
                outer, inner = (self._or, self._and) if op in ("U", "S") else (self._and, self._or)
                value = outer(now[args[1]], inner(now[args[0]], rest))
            now.append(value)
        remainder = self._resolve(state[0], now)
        if remainder in (_YES, _NO):
            return (remainder,)
        kept = [self.nodes[i][1][0] if self.nodes[i][0] in ("Y", "WY") else i for i in self.past]
        return (remainder, *(now[i] for i in kept))

    def _window(self, node: int, elapsed: int, now: list[Remainder]) -> Remainder:
        """What a bounded operator comes to, so many steps after the position that it speaks of."""
        op, (operand,) = self.nodes[node]
        low, high, is_strong = self.bounds[node]
        neutral, combine = (_NO, self._or) if op == "F[]" else (_YES, self._and)
        here = now[operand] if elapsed >= low else neutral
        following = node + len(self.nodes) * (elapsed + 1)
        later = _claim(2 * following + (not is_strong)) if elapsed < high else neutral
        return combine(here, later)

    def _value(self, claim: int, now: list[Remainder]) -> Remainder:
        elapsed, node = divmod(claim >> 1, len(self.nodes))
        return self._window(node, elapsed, now) if elapsed else now[node]

    def _implies(self, claim: int, other: int) -> bool:
        """Of two open windows of one operator, the shorter asks more of an `F`, and the longer more of a `G`."""
        elapsed, node = divmod(claim >> 1, len(self.nodes))
        other_elapsed, other_node = divmod(other >> 1, len(self.nodes))
        if node != other_node or node not in self.bounds or (claim ^ other) & 1:
            return claim == other
        if min(elapsed, other_elapsed) < self.bounds[node].low:
            return claim == other
        return elapsed >= other_elapsed if self.nodes[node][0] == "F[]" else elapsed <= other_elapsed

    def _resolve(self, remainder: Remainder, now: list[Remainder]) -> Remainder:
        """Replace claims about this position by what they come to."""
        result = _NO
        for term in remainder:
            self.budget.spend(len(term))
            result = self._or(result, functools.reduce(self._and, [self._value(claim, now) for claim in term], _YES))
        return result

    def _or(self, left: Remainder, right: Remainder) -> Remainder:
        return self._absorb(left | right) if left and right else left or right

    def _and(self, left: Remainder, right: Remainder) -> Remainder:
        if left == _YES or right == _YES:
            return right if left == _YES else left
        self.budget.spend(len(left) * len(right))
        return self._absorb(frozenset(a | b for a in left for b in right))

    def _absorb(self, terms: Remainder) -> Remainder:
        self.budget.spend(len(terms) + len(terms) ** 2 // 8)
        if not self.bounds:
            return frozenset(term for term in terms if not any(other < term for other in terms))
        # Without this, a state would list every open window, and there would be exponentially many states.
        terms = frozenset(map(self._strongest, terms))
        return frozenset(
            term for term in terms if not any(other != term and self._entails(term, other) for other in terms)
        )

    def _strongest(self, term: frozenset[int]) -> frozenset[int]:
        self.budget.spend(len(term) ** 2 // 2)
        return frozenset(
            claim for claim in term if not any(other != claim and self._implies(other, claim) for other in term)
        )

    def _entails(self, term: frozenset[int], other: frozenset[int]) -> bool:
        self.budget.spend(len(term) * len(other) // 2)
        return all(any(self._implies(claim, wanted) for claim in term) for wanted in other)


def _claim(claim: int) -> Remainder:
    return frozenset([frozenset([claim])])


clear_cache = KEPT.clear
