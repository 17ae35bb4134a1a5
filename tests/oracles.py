"""Answers that share no code with the package: formula semantics, and the paper's decision tree."""

import collections
import itertools
import math

import gymnasium as gym
from hypothesis import strategies as st

UNARY = ["!", "X", "WX", "F", "G", "Y", "O", "H"]
BINARY = ["&", "|", "->", "<->", "U", "W", "R", "S"]


BOUNDED = [f"{op}[{window}{bang}]" for op in "FG" for window in ("0:0", "0:2", "1:3", "2:2") for bang in ("", "!")]


def formulas(atoms, leaves=6, unary=UNARY):
    return st.recursive(
        st.sampled_from([*atoms, *atoms, "true", "false", "last"]),
        lambda inner: st.tuples(st.sampled_from(unary), inner) | st.tuples(st.sampled_from(BINARY), inner, inner),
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

    if "[" in f[0]:
        # Spot defines these by nested nexts. So a position past the end is true if they are weak, and false if strong.
        low, high = map(int, f[0].strip("FG[!]").split(":"))
        window = [a(j) if j < n else "!" not in f[0] for j in range(i + low, i + high + 1)]
        return any(window) if f[0][0] == "F" else all(window)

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


class Attentive:
    """The teacher with habits, from its definition in docs/method.md. `moves` is as for `Tree`.

    It tells traces apart by how the formula judges their continuations, so it needs no monitor. That is right for
    formulas which three more letters suffice to settle.
    """

    DISCOUNT = 0.97

    def __init__(self, moves, label, formula, letters, efforts):
        self.__dict__.update(locals())
        self.endings = [end for n in range(4) for end in itertools.product(letters, repeat=n)]
        self.futures, self.tables = {}, {}

    def future(self, trace):
        """The verdict after each ending, the empty one first."""
        if trace not in self.futures:
            self.futures[trace] = tuple(holds(self.formula, trace + end) for end in self.endings)
        return self.futures[trace]

    def trace(self, path):
        return tuple(frozenset(self.label(s)) for s in path)

    def options(self, s, trace):
        """For each action, its outcomes: a chance, a node, and a trace that leads there."""
        return {
            a: [(p, (t, ends, self.future(longer := trace + self.trace([t]))), longer) for p, t, ends in outcomes]
            for a, outcomes in self.moves(s).items()
            if a in self.efforts
        }

    def worth(self, action, outcomes, values):
        return self.DISCOUNT ** self.efforts[action] * sum(p * values[node] for p, node, _ in outcomes)

    def table(self, start, keeping):
        if (start, keeping) not in self.tables:
            first = (start, False, self.future(self.trace([start])))
            traces, options, queue = {first: self.trace([start])}, {}, [first]
            for node in queue:
                options[node] = {} if node[1] else self.options(node[0], traces[node])
                for _, other, trace in itertools.chain(*options[node].values()):
                    if other not in traces:
                        traces[other] = trace
                        queue.append(other)
            values = {node: float(node[2][0]) for node in queue}
            is_open = [node for node in queue if options[node] and len(set(node[2])) > 1]
            for _ in range(700):
                for node in is_open:
                    best = max(self.worth(*option, values) for option in options[node].items())
                    if keeping:
                        values[node] = 1 - self.DISCOUNT + self.DISCOUNT * best
                    elif not node[2][0]:
                        values[node] = self.DISCOUNT * best
            self.tables[start, keeping] = traces, values
        return self.tables[start, keeping]

    def has_held(self, path):
        return any(holds(self.formula, self.trace(path[: t + 1])) for t in range(len(path)))

    def values(self, path):
        """Of each action on offer after these states."""
        traces, values = self.table(path[0], self.has_held(path))
        node = (path[-1], False, self.future(self.trace(path)))
        options = self.options(path[-1], traces[node]).items()
        return {a: self.worth(a, outcomes, values) * (len(set(node[2])) > 1) for a, outcomes in options}

    def ways(self, path):
        """The best ways to success that begin with each action, by listing them. None are counted under chance."""
        if self.has_held(path) or not self.is_certain(path[0]):
            return {}
        traces, values = self.table(path[0], False)

        def best(node):
            options = {} if node[1] or node[2][0] else self.options(node[0], traces[node])
            worth = {a: self.DISCOUNT * self.worth(a, outcomes, values) for a, outcomes in options.items()}
            return {a: options[a][0][1] for a in options if worth[a] > values[node] * (1 - 1e-9) > 0}

        def count(node):
            return 1 if node[2][0] else sum(map(count, best(node).values()))

        return {a: count(node) for a, node in best((path[-1], False, self.future(self.trace(path)))).items()}

    def is_certain(self, start):
        """Whether each action has one outcome, wherever the actions in use lead."""
        queue = [start]
        for s in queue:
            for outcomes in (own for a, own in self.moves(s).items() if a in self.efforts):
                if len({(t, ends) for p, t, ends in outcomes if p}) > 1:
                    return False
                queue += {t for p, t, ends in outcomes if p and not ends and t not in queue}
        return True

    def marks(self, path, actions, action):
        """Whether it would change nothing, revisit, undo, repeat, and do as was last done here."""
        merged = collections.Counter()
        for p, t, ends in self.moves(path[-1])[action]:
            merged[t, ends] += p
        after = next((t for (t, ends), p in merged.items() if p > 0.5 and not ends), None)
        here = [a for s, a in zip(path, actions) if s == path[-1]]
        moved = after is not None and after != path[-1]
        returns = [moved and after in path[:-1], moved and path[-2:-1] == [after]]
        return [after == path[-1], *returns, actions[-1:] == [action], here[-1:] == [action]]

    def policies(self, path, actions, teacher):
        """While it wanders and while it attends; and the distance. `teacher.habit` gives an action's log odds."""
        values, held, ways = self.values(path), self.has_held(path), self.ways(path)
        best, wandering, steering = max(values.values()), {}, {}
        for a, value in values.items():
            share = value / best if best else 1.0
            time = 0.0 if held else min(3.0, math.log(share, self.DISCOUNT) if share else 3.0)
            risk = 1 - share / self.DISCOUNT**time
            habit = teacher.habit(self.marks(path, actions, a), actions[-1] if actions else None, a)
            wandering[a] = math.exp(habit - teacher.care * risk)
            steering[a] = wandering[a] * math.exp(-teacher.haste * time - teacher.further_care * risk)
            steering[a] *= (ways[a] / max(ways.values())) ** teacher.breadth if a in ways else 1.0
        wandering, steering = ({a: w / sum(own.values()) for a, w in own.items()} for own in (wandering, steering))
        attending = {a: teacher.noise * wandering[a] + (1 - teacher.noise) * steering[a] for a in values}
        return wandering, attending, math.log(1 + math.log(best, self.DISCOUNT)) - 1.5 if best and not held else 0.0

    def explain(self, episodes, teacher):
        """The log likelihood and each step's chance of attention, by summing over every course of attention."""
        total, attention, done = 0.0, [], collections.defaultdict(list)
        for path, actions in episodes:
            steps = []
            for t, action in enumerate(actions):
                *policies, distance = self.policies(path[: t + 1], actions[:t], teacher)
                past, variety = done[path[t]], teacher.variety
                steps.append(
                    ([(past.count(action) + variety * p[action]) / (len(past) + variety) for p in policies], distance)
                )
                past.append(action)
            chances = {}
            for course in itertools.product((0, 1), repeat=len(steps)):
                chances[course] = 1.0
                for t, (emissions, distance) in enumerate(steps):
                    if t and course[t - 1]:
                        log_odds = teacher.stay + teacher.stay_far * distance
                    else:
                        log_odds = (teacher.enter if t else teacher.start) + teacher.enter_far * distance
                    chances[course] *= emissions[course[t]] / (1 + math.exp(-log_odds if course[t] else log_odds))
            total += math.log(whole := sum(chances.values()))
            attention += [sum(p for course, p in chances.items() if course[t]) / whole for t in range(len(steps))]
        return total, attention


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
    """Each episode is its moments' names, and stops at the last. Each name has its own rate, and few are lost."""
    tallies = {}
    for moments in episodes:
        for step, moment in enumerate(moments, 1):
            tallies.setdefault(moment, [0, 0])[step == len(moments)] += 1
    losing = tallies.get("lost", [0, 0])[1] * math.log(0.1)
    return losing + sum(n * math.log(n / sum(tally)) for tally in tallies.values() for n in tally if n)
