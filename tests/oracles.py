"""Answers that share no code with the package: formula semantics, and the paper's decision tree."""

import math

import gymnasium as gym
from hypothesis import strategies as st

UNARY = ["!", "X", "WX", "F", "G", "Y", "O", "H"]
BINARY = ["&", "|", "->", "<->", "U", "W", "R", "S"]


def formulas(atoms, leaves=6):
    return st.recursive(
        st.sampled_from([*atoms, *atoms, "true", "false", "last"]),
        lambda inner: st.tuples(st.sampled_from(UNARY), inner) | st.tuples(st.sampled_from(BINARY), inner, inner),
        max_leaves=leaves,
    )


def random_formula(rng, atoms, depth=3):
    if depth == 0:
        return rng.choice([*atoms, *atoms, *atoms, "last"])
    op = rng.choice(UNARY + BINARY)
    return (op, *(random_formula(rng, atoms, depth - 1) for _ in range(1 + (op in BINARY))))


def text(f):
    if isinstance(f, str):
        return f
    return f"{f[0]}({text(f[1])})" if len(f) == 2 else f"({text(f[1])} {f[0]} {text(f[2])})"


def holds(f, trace, i=0):
    n = len(trace)
    if isinstance(f, str):
        return {"true": True, "false": False, "last": i == n - 1}.get(f, f in trace[i])

    def a(j):
        return holds(f[1], trace, j)

    def b(j):
        return holds(f[2], trace, j)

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
    }[f[0]]()


class Tree:
    """Every history spelt out. `moves(s)` maps each available action to its (chance, state, ends) outcomes."""

    def __init__(self, moves, label, n_actions, formula, theta, horizon, end_prob=0.0):
        self.__dict__.update(locals())

    def leaf(self, path):
        verdict = holds(self.formula, [self.label(s) for s in path])
        return self.theta * verdict + (self.horizon + 1 - len(path)) * math.log(self.n_actions), verdict

    def q_values(self, path):
        result = {}
        for action, outcomes in self.moves(path[-1]).items():
            branches = []
            for p, state, ends in outcomes:
                stop = 1.0 if ends or len(path) == self.horizon else self.end_prob
                branches.append((p * stop, self.leaf([*path, state])))
                if stop < 1:
                    branches.append((p * (1 - stop), self.value([*path, state])))
            result[action] = [sum(p * pair[i] for p, pair in branches) for i in (0, 1)]
        return result

    def value(self, path):
        """V, and the chance of satisfying the formula."""
        qs = self.q_values(path).values()
        v = math.log(sum(math.exp(q) for q, _ in qs))
        return v, sum(math.exp(q - v) * chance for q, chance in qs)

    def log_likelihood(self, path, actions):
        return sum(self.q_values(path[: t + 1])[a][0] - self.value(path[: t + 1])[0] for t, a in enumerate(actions))


class HabitTree:
    """The teacher with habits, every history spelt out. `habit(previous action or None)` maps actions to odds,
    and `idling` to the factor on them where they would most likely change nothing. An episode of `cut`
    steps was interrupted. With `final`, what follows success does not count. With `caution`, the formula must be
    one that is never lost before the episode ends.
    """

    def __init__(self, moves, label, formula, habit, theta, haste, horizon, idling=None, cut=None, caution=0):
        self.__dict__.update(locals())
        self.values, self.final = {}, False

    def holds(self, path):
        return holds(self.formula, [self.label(s) for s in path])

    def success_time(self, path):
        """None for a formula that holds from the start, which is judged at the end."""
        times = [t for t in range(len(path)) if self.holds(path[: t + 1])]
        return times[0] if times and times[0] > 0 else None

    def odds(self, path, previous):
        moves = self.moves(path[-1])
        odds = {a: weight for a, weight in self.habit(previous).items() if a in moves}
        for a in odds if self.idling else ():
            if sum(p for p, s, ends in moves[a] if s == path[-1] and not ends) > 0.5:
                odds[a] *= self.idling[a]
        return {a: weight / sum(odds.values()) for a, weight in odds.items()}

    def q_value(self, path, action):
        branches = [(p, self.value([*path, s], action, ends)) for p, s, ends in self.moves(path[-1])[action]]
        return [sum(p * pair[i] for p, pair in branches) for i in (0, 1)]

    def value(self, path, previous=None, ended=False):
        """V, and the chance of success."""
        if (key := (tuple(path), previous, ended)) not in self.values:
            self.values[key] = self.compute_value(path, previous, ended)
        return self.values[key]

    def compute_value(self, path, previous, ended):
        if (time := self.success_time(path)) is not None:
            return self.caution + max(0.0, self.theta - self.haste * time), 1.0
        if self.caution and len(path) > self.horizon and not ended and self.odds(path, previous):
            return self.caution, 0.0
        if ended or len(path) > self.horizon or not self.odds(path, previous):
            return (self.theta, 1.0) if self.holds(path) else (0.0, 0.0)
        qs = [(weight, *self.q_value(path, a)) for a, weight in self.odds(path, previous).items()]
        v = max(q for _, q, _ in qs)
        v += math.log(sum(weight * math.exp(q - v) for weight, q, _ in qs))
        return v, sum(weight * math.exp(q - v) * chance for weight, q, chance in qs)

    def log_likelihood(self, path, actions, ended, unrelated):
        previous, alone, gain = [None, *actions], 0.0, 0.0
        for t, action in enumerate(actions):
            alone += math.log(self.odds(path[: t + 1], previous[t])[action])
            gain += self.q_value(path[: t + 1], action)[0] - self.value(path[: t + 1], previous[t])[0]
        succeeded = self.holds(path) or (self.final and self.success_time(path) is not None)
        cut = self.horizon if self.caution else self.cut
        if not succeeded and not (len(actions) == cut and self.success_time(path) is None):
            # To stop in failure is to give up what was still to be had.
            gain -= self.value(path, previous[-1], ended)[0]
        return alone + math.log(unrelated + (1 - unrelated) * math.exp(gain))


def tile_moves(rows, slip):
    def go(cell, action):
        x, y = cell[0] + (-1, 1, 0, 0)[action], cell[1] + (0, 0, -1, 1)[action]
        return (x, y) if 0 <= x < len(rows[0]) and 0 <= y < len(rows) else cell

    return lambda cell: {
        a: [(1 - slip, go(cell, a), False)] + [(slip, go(cell, 0), False)] * (slip > 0) for a in range(4)
    }


class TableEnv(gym.Env):
    """Runs `table[s][a]`, a list of (chance, state, reward, ends). An empty list takes the action away."""

    def __init__(self, table):
        self.P = table
        self.action_space, self.observation_space = (
            gym.spaces.Discrete(len(table[0])),
            gym.spaces.Discrete(len(table)),
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.s = 0
        return 0, {}

    def step(self, action):
        outcomes = self.P[self.s][action]
        _, self.s, reward, ends = outcomes[self.np_random.choice(len(outcomes), p=[o[0] for o in outcomes])]
        return self.s, reward, ends, False, {}


gym.register("Test/Table-v0", TableEnv)


def stop_log_likelihood(episodes):
    """Each episode is its moments' names, and whether it chose to stop at the last. Each name has its own rate."""
    tallies = {}
    for moments, chosen in episodes:
        for step, moment in enumerate(moments, 1):
            if step < len(moments) or chosen:
                tallies.setdefault(moment, [0, 0])[step == len(moments)] += 1
    return sum(n * math.log(n / sum(tally)) for tally in tallies.values() for n in tally if n)
