"""Answers that share no code with the package: the semantics of formulas, and the paper's decision tree.

A formula here is an atom's name, or a tuple of an operator and its operands. tests/inference/habits_oracle.py has the
oracle of the model with habits.
"""

import math

import gymnasium as gym
from hypothesis import strategies as st

UNARY = ["!", "X", "WX", "F", "G", "Y", "O", "H"]
BINARY = ["&", "|", "->", "<->", "U", "W", "R", "S"]
BOUNDED = [f"{op}[{window}{bang}]" for op in "FG" for window in ("0:0", "0:2", "1:3", "2:2") for bang in ("", "!")]


def formulas(atoms, leaves=6, unary=UNARY):
    """Return a Hypothesis strategy for formulas."""
    return st.recursive(
        st.sampled_from([*atoms, *atoms, "true", "false", "last"]),
        lambda inner: st.tuples(st.sampled_from(unary), inner) | st.tuples(st.sampled_from(BINARY), inner, inner),
        max_leaves=leaves,
    )


def random_formula(rng, atoms, depth=3):
    """Draw a formula whose leaves all lie at one depth."""
    if depth == 0:
        return rng.choice([*atoms, *atoms, *atoms, "last"])
    op = rng.choice(UNARY + BINARY)
    arity = 2 if op in BINARY else 1
    operands = [random_formula(rng, atoms, depth - 1) for _ in range(arity)]
    return (op, *operands)


def text(formula):
    """Write a formula in the package's syntax."""
    if isinstance(formula, str):
        return formula
    if len(formula) == 2:
        op, operand = formula
        return f"{op}({text(operand)})"
    op, left, right = formula
    return f"({text(left)} {op} {text(right)})"


def holds(formula, trace, i=0):
    """Return whether a formula holds at position i of a trace, which is a sequence of sets of atoms."""
    n = len(trace)
    if isinstance(formula, str):
        constants = {"true": True, "false": False, "last": i == n - 1}
        return constants.get(formula, formula in trace[i])
    op = formula[0]

    def a(j):
        return holds(formula[1], trace, j)

    def b(j):
        return holds(formula[2], trace, j)

    if "[" in op:
        # Spot defines these by nested nexts. So a position past the end is true if they are weak, and false if strong.
        low, high = map(int, op.strip("FG[!]").split(":"))
        is_weak = "!" not in op
        window = [a(j) if j < n else is_weak for j in range(i + low, i + high + 1)]
        return any(window) if op.startswith("F") else all(window)

    def until():
        return any(b(j) and all(map(a, range(i, j))) for j in range(i, n))

    return {
        "!": lambda: not a(i),
        "&": lambda: a(i) and b(i),
        "|": lambda: a(i) or b(i),
        "->": lambda: not a(i) or b(i),
        "<->": lambda: a(i) == b(i),
        "X": lambda: i + 1 < n and a(i + 1),
        "WX": lambda: i + 1 == n or a(i + 1),
        "F": lambda: any(map(a, range(i, n))),
        "G": lambda: all(map(a, range(i, n))),
        "U": until,
        "W": lambda: until() or all(map(a, range(i, n))),
        "R": lambda: all(b(j) or any(map(a, range(i, j))) for j in range(i, n)),
        "Y": lambda: i > 0 and a(i - 1),
        "O": lambda: any(map(a, range(i + 1))),
        "H": lambda: all(map(a, range(i + 1))),
        "S": lambda: any(b(j) and all(map(a, range(j + 1, i + 1))) for j in range(i + 1)),
    }[op]()


class Tree:
    """The paper's soft Bellman backup on the tree of all histories. A *path* is a list of states.

    `moves(state)` maps each action on offer to its outcomes, each a probability, a state and whether the episode ends.
    `label(state)` gives the true atoms.
    """

    def __init__(self, moves, label, n_actions, formula, theta, horizon, end_prob=0.0):
        self.moves = moves
        self.label = label
        self.n_actions = n_actions
        self.formula = formula
        self.theta = theta
        self.horizon = horizon
        self.end_prob = end_prob

    def leaf(self, path):
        """Return V and the verdict where an episode ends. Each unused decision adds the entropy of a free choice."""
        verdict = holds(self.formula, [self.label(state) for state in path])
        unused_decisions = self.horizon + 1 - len(path)
        return self.theta * verdict + unused_decisions * math.log(self.n_actions), verdict

    def q_values(self, path):
        """Return, for each action, Q and the probability of satisfying the formula."""
        result = {}
        for action, outcomes in self.moves(path[-1]).items():
            branches = []
            for probability, state, ends in outcomes:
                p_end = 1.0 if ends or len(path) == self.horizon else self.end_prob
                branches.append((probability * p_end, *self.leaf([*path, state])))
                if p_end < 1:
                    branches.append((probability * (1 - p_end), *self.value([*path, state])))
            q_value = sum(probability * value for probability, value, _ in branches)
            satisfaction = sum(probability * p_satisfied for probability, _, p_satisfied in branches)
            result[action] = (q_value, satisfaction)
        return result

    def value(self, path):
        """Return V and the probability of satisfying the formula."""
        by_action = self.q_values(path).values()
        value = math.log(sum(math.exp(q_value) for q_value, _ in by_action))
        return value, sum(math.exp(q_value - value) * satisfaction for q_value, satisfaction in by_action)

    def log_likelihood(self, path, actions):
        """Return the sum of Q - V over an episode's actions."""
        total = 0.0
        for t, action in enumerate(actions):
            q_value, _ = self.q_values(path[: t + 1])[action]
            value, _ = self.value(path[: t + 1])
            total += q_value - value
        return total


def tile_step(rows, cell, action):
    """Return the cell to which an action leads in a tile world, if it does not slip."""
    dx, dy = [(-1, 0), (1, 0), (0, -1), (0, 1)][action]
    x = cell[0] + dx
    y = cell[1] + dy
    is_inside = 0 <= x < len(rows[0]) and 0 <= y < len(rows)
    return (x, y) if is_inside else cell


def tile_moves(rows, slip):
    """Return the `moves` of a tile world, in which a slip carries out action 0."""

    def moves(cell):
        slips = [(slip, tile_step(rows, cell, 0), False)] if slip > 0 else []
        return {action: [(1 - slip, tile_step(rows, cell, action), False), *slips] for action in range(4)}

    return moves


class TableEnv(gym.Env):
    """Runs `table[s][a]`, a list of (probability, state, reward, ends). An empty list takes the action away."""

    def __init__(self, table):
        self.P = table
        self.action_space = gym.spaces.Discrete(len(table[0]))
        self.observation_space = gym.spaces.Discrete(len(table))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.s = 0
        return 0, {}

    def step(self, action):
        outcomes = self.P[self.s][action]
        index = self.np_random.choice(len(outcomes), p=[outcome[0] for outcome in outcomes])
        _, self.s, reward, ends = outcomes[index]
        return self.s, reward, ends, False, {}


def table_moves(table):
    """Return the `moves` of a `TableEnv`."""

    def moves(state):
        by_action = {}
        for action, outcomes in enumerate(table[state]):
            if outcomes:
                by_action[action] = [(probability, target, ends) for probability, target, _, ends in outcomes]
        return by_action

    return moves


gym.register("Test/Table-v0", TableEnv)
