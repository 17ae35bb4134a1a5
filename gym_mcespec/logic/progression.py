"""The translation of any formula into an automaton, by progression.

After each letter, what a subformula still depends on is its *remainder*: a positive Boolean combination of *claims*
about the next position. A state of the automaton holds the remainder of the whole formula, and one for each past
operator as its memory. So past and future operators nest freely.

Formulas are first put in negation normal form. That needs two operators which users cannot write: the weak yesterday
WY, which is the dual of Y, and trigger, T, which is the dual of S.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.logic.automaton import Automaton, check_size
from gym_mcespec.logic.formula import Bounds, Formula, negation
from gym_mcespec.logic.guards import truth_table

# A claim says that a node holds at the next position. For speed it is a number: 2 * (elapsed * n_nodes + node) + weak.
# A weak claim is also true if there is no next position. `elapsed` is 0, but for a bounded operator whose window began
# that many steps before.
Claim = int
Term = frozenset[Claim]  # A conjunction.
Remainder = frozenset[Term]  # A disjunction of terms, none of which implies another.
State = tuple[Remainder, ...]  # The formula's remainder, and then the memories, unless the former is a constant.

_FALSE: Remainder = frozenset()
_TRUE: Remainder = frozenset([frozenset()])
_DUALS = {
    "&": "|",
    "|": "&",
    "X": "WX",
    "WX": "X",
    "U": "R",
    "R": "U",
    "Y": "WY",
    "S": "T",
    "F[]": "G[]",
    "G[]": "F[]",
}
_MAX_WORK = 2_500_000
_SHRINKAGE = 4  # An automaton may grow to this many times the limit on states, since minimising may still shrink it.


class Budget:
    """Bounds the work of one translation, so that a formula whose automaton explodes is refused soon.

    Work is counted in small operations on sets. Where it is done on arrays, a divisor allows for their speed.
    """

    def __init__(self) -> None:
        self._left = _MAX_WORK

    def spend(self, work: int) -> None:
        """Count some work, and raise `TooLargeError` if the budget has run out."""
        self._left -= work
        if self._left < 0:
            raise TooLargeError("the spec's monitor is past the limit on its size. Use fewer nested operators")

    def spend_on_truth_table(self, formula: Formula, atoms: Sequence[str]) -> None:
        """Count the work of evaluating a propositional formula on every letter."""
        n_letters = 2 ** len(atoms)
        self.spend(formula.size() * (1 + n_letters // 500))


def progress(formula: Formula, budget: Budget) -> Automaton:
    """Return the minimal automaton of a formula, over the letters of `formula.atoms()`."""
    return _Progression(_NormalForm(formula, budget), budget).automaton()


def _rewrite_top(formula: Formula) -> Formula:
    """Return an equivalent formula whose top operator is a negation, or has a dual."""
    args = formula.args
    match formula.op:
        case "->":
            return Formula("|", (negation(args[0]), args[1]))
        case "<->":
            return Formula("|", (Formula("&", args), negation(Formula("|", args))))
        case "W":
            return Formula("R", (args[1], Formula("|", args)))
        case "F":
            return Formula("U", (Formula("true"), args[0]))
        case "G":
            return Formula("R", (Formula("false"), args[0]))
        case "O":
            return Formula("S", (Formula("true"), args[0]))
        case "H":
            return negation(Formula("O", (negation(args[0]),)))
        case "last":
            return Formula("WX", (Formula("false"),))
    return formula


class _Node(NamedTuple):
    """A subformula in negation normal form. Its operator is "test" if it is propositional."""

    op: str
    operands: tuple[int, ...]


class _NormalForm:
    """A formula in negation normal form, as a graph in which equal subformulas are one node.

    Attributes:
        atoms: The formula's atoms.
        nodes: The nodes, each after its operands.
        tests: The truth table of each propositional node.
        bounds: The window of each bounded operator's node.
        root: The node of the whole formula.
    """

    def __init__(self, formula: Formula, budget: Budget) -> None:
        self._budget = budget
        self._node_of: dict[tuple[Formula, bool], int] = {}
        self.atoms = formula.atoms()
        self.nodes: list[_Node] = []
        self.tests: dict[int, np.ndarray] = {}
        self.bounds: dict[int, Bounds] = {}
        self.root = self._add(formula, is_negated=False)

    def _add(self, formula: Formula, is_negated: bool) -> int:
        """Return the node of a formula or of its negation, and add it if it is new."""
        key = (formula, is_negated)
        if key in self._node_of:
            return self._node_of[key]

        rewritten = _rewrite_top(formula)
        if formula.is_propositional():
            node = self._add_test(formula, is_negated)
        elif rewritten.op == "!":
            node = self._add(rewritten.args[0], not is_negated)
        else:
            node = self._add_operator(rewritten, is_negated)
        self._node_of[key] = node
        return node

    def _add_test(self, formula: Formula, is_negated: bool) -> int:
        self._budget.spend_on_truth_table(formula, self.atoms)
        table = truth_table(formula, self.atoms)
        node = len(self.nodes)
        self.tests[node] = ~table if is_negated else table
        self.nodes.append(_Node("test", ()))
        return node

    def _add_operator(self, formula: Formula, is_negated: bool) -> int:
        operands = tuple([self._add(arg, is_negated) for arg in formula.args])
        node = len(self.nodes)
        bounds = formula.bounds
        if bounds:
            check_size(bounds.high, 1)
            if is_negated:  # As with X, negation swaps weak and strong.
                bounds = bounds._replace(is_strong=not bounds.is_strong)
            self.bounds[node] = bounds
        op = _DUALS[formula.op] if is_negated else formula.op
        self.nodes.append(_Node(op, operands))
        return node


class _Progression:
    """Finds the states of a formula's automaton, by progressing each through each letter."""

    def __init__(self, normal_form: _NormalForm, budget: Budget) -> None:
        self._budget = budget
        self._n_letters = 2 ** len(normal_form.atoms)
        self._nodes = normal_form.nodes
        self._n_nodes = len(normal_form.nodes)
        self._tests = normal_form.tests
        self._bounds = normal_form.bounds

        self._past_nodes: list[int] = []
        self._remembered_nodes: list[int] = []  # Yesterday remembers its operand, and since and trigger themselves.
        first_memories = []
        for node, (op, operands) in enumerate(self._nodes):
            if op in ("Y", "WY", "S", "T"):
                self._past_nodes.append(node)
                self._remembered_nodes.append(operands[0] if op in ("Y", "WY") else node)
                first_memories.append(_TRUE if op in ("WY", "T") else _FALSE)
        self._start: State = (self._claim(normal_form.root, is_weak=False), *first_memories)

    def automaton(self) -> Automaton:
        """Return the minimal automaton."""
        example_letters, class_of_letter = self._letter_classes()
        states = [self._start]
        state_ids = {self._start: 0}
        rows = []
        for state in states:  # The list grows as new states are found.
            row = []
            for letter in example_letters:
                target = self._step(state, letter)
                if target not in state_ids:
                    state_ids[target] = len(states)
                    states.append(target)
                row.append(state_ids[target])
            rows.append(row)
            check_size(len(states) // _SHRINKAGE, 1)

        accepting = [_holds_at_the_end(state[0]) for state in states]
        over_classes = Automaton(np.array(rows, np.int32), np.array(accepting)).minimal()
        check_size(len(over_classes), self._n_letters)
        return over_classes.reading(class_of_letter).minimal()

    def _letter_classes(self) -> tuple[list[int], np.ndarray]:
        """Group the letters that pass the same tests. Return one letter of each class, and each letter's class."""
        examples = np.zeros(1, np.int64)
        class_of = np.zeros(self._n_letters, np.int64)
        for test in self._tests.values():
            self._budget.spend(self._n_letters // 20)
            _, examples, class_of = np.unique(2 * class_of + test, return_index=True, return_inverse=True)
        return examples.tolist(), class_of

    def _step(self, state: State, letter: int) -> State:
        """Return the state after one more letter."""
        if len(state) == 1 and state[0] in (_TRUE, _FALSE):
            return state
        values = self._evaluate_nodes(letter, dict(zip(self._past_nodes, state[1:])))
        remainder = self._resolve(state[0], values)
        if remainder in (_TRUE, _FALSE):
            return (remainder,)
        return (remainder, *(values[node] for node in self._remembered_nodes))

    def _evaluate_nodes(self, letter: int, memories: dict[int, Remainder]) -> list[Remainder]:
        """Return what each node comes to at the present position, in claims about the next one."""
        self._budget.spend(2 * self._n_nodes)
        values: list[Remainder] = []
        for node, (op, operands) in enumerate(self._nodes):
            if op == "test":
                value = _TRUE if self._tests[node][letter] else _FALSE
            elif op == "&":
                value = functools.reduce(self._and, [values[operand] for operand in operands])
            elif op == "|":
                value = functools.reduce(self._or, [values[operand] for operand in operands])
            elif op in ("X", "WX"):
                value = self._claim(operands[0], is_weak=op == "WX")
            elif op in ("F[]", "G[]"):
                value = self._evaluate_window(node, 0, values)
            elif op in ("Y", "WY"):
                value = self._resolve(memories[node], values)
            else:
                value = self._unfold(node, memories, values)
            values.append(value)
        return values

    def _unfold(self, node: int, memories: dict[int, Remainder], values: list[Remainder]) -> Remainder:
        """Apply the expansion law of U, R, S or T.

        These are `a U b = b | (a & X(a U b))` and `a R b = b & (a | WX(a R b))`. S and T look back in the same way.
        """
        op, (left, right) = self._nodes[node]
        looks_back = op in ("S", "T")
        neighbour = self._resolve(memories[node], values) if looks_back else self._claim(node, is_weak=op == "R")
        if op in ("U", "S"):
            return self._or(values[right], self._and(values[left], neighbour))
        return self._and(values[right], self._or(values[left], neighbour))

    def _evaluate_window(self, node: int, elapsed: int, values: list[Remainder]) -> Remainder:
        """Return what a bounded operator comes to, `elapsed` steps after the position at which it is judged."""
        op, (operand,) = self._nodes[node]
        low, high, is_strong = self._bounds[node]
        neutral = _FALSE if op == "F[]" else _TRUE
        present = values[operand] if elapsed >= low else neutral
        later = self._claim(node, not is_strong, elapsed + 1) if elapsed < high else neutral
        if op == "F[]":
            return self._or(present, later)
        return self._and(present, later)

    def _claim(self, node: int, is_weak: bool, elapsed: int = 0) -> Remainder:
        """Return the remainder that consists of one claim."""
        claim = 2 * (elapsed * self._n_nodes + node) + int(is_weak)
        return frozenset([frozenset([claim])])

    def _resolve(self, remainder: Remainder, values: list[Remainder]) -> Remainder:
        """Replace the claims about the present position by what they come to."""
        disjunction = _FALSE
        for term in remainder:
            self._budget.spend(len(term))
            conjunction = _TRUE
            for claim in term:
                elapsed, node = divmod(claim // 2, self._n_nodes)
                value = self._evaluate_window(node, elapsed, values) if elapsed else values[node]
                conjunction = self._and(conjunction, value)
            disjunction = self._or(disjunction, conjunction)
        return disjunction

    def _or(self, left: Remainder, right: Remainder) -> Remainder:
        if not left:
            return right
        if not right:
            return left
        return self._simplify(left | right)

    def _and(self, left: Remainder, right: Remainder) -> Remainder:
        if not left or not right:
            return _FALSE
        if left == _TRUE:
            return right
        if right == _TRUE:
            return left
        self._budget.spend(len(left) * len(right))
        return self._simplify(frozenset(left_term | right_term for left_term in left for right_term in right))

    def _simplify(self, terms: Remainder) -> Remainder:
        """Drop each term that implies another, since it adds nothing to their disjunction."""
        self._budget.spend(len(terms) + len(terms) ** 2 // 8)
        if not self._bounds:
            return frozenset(term for term in terms if not any(other < term for other in terms))

        # Without this, a state would list every open window, and there would be exponentially many states.
        terms = frozenset(self._drop_implied_claims(term) for term in terms)
        kept = []
        for term in terms:
            if not any(other != term and self._term_implies(term, other) for other in terms):
                kept.append(term)
        return frozenset(kept)

    def _drop_implied_claims(self, term: Term) -> Term:
        self._budget.spend(len(term) ** 2 // 2)
        kept = []
        for claim in term:
            if not any(other != claim and self._claim_implies(other, claim) for other in term):
                kept.append(claim)
        return frozenset(kept)

    def _term_implies(self, term: Term, other: Term) -> bool:
        self._budget.spend(len(term) * len(other) // 2)
        return all(any(self._claim_implies(claim, wanted) for claim in term) for wanted in other)

    def _claim_implies(self, claim: Claim, other: Claim) -> bool:
        """Of two open windows of one operator, the shorter asks more of an `F`, and the longer more of a `G`."""
        elapsed, node = divmod(claim // 2, self._n_nodes)
        other_elapsed, other_node = divmod(other // 2, self._n_nodes)
        is_same_operator = node == other_node and claim % 2 == other % 2
        if not is_same_operator or node not in self._bounds or min(elapsed, other_elapsed) < self._bounds[node].low:
            return claim == other
        if self._nodes[node].op == "F[]":
            return elapsed >= other_elapsed
        return elapsed <= other_elapsed


def _holds_at_the_end(remainder: Remainder) -> bool:
    """Return whether a remainder is true if no position follows, which takes a term of weak claims only."""
    return any(all(claim % 2 == 1 for claim in term) for term in remainder)
