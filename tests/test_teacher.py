"""The teacher with habits, against the brute-force tree."""

import itertools
import math
import random

import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.tabular.habits.engine import HabitTabular
from gym_mcespec.inference.teacher.habits import Form, Level
from gym_mcespec.inference.teacher.model import TASK_COST, Teacher, log_prior
from gym_mcespec.logic.alphabet import monitor_of
from tests.conftest import DOORKEY, WIN
from tests.oracles import HabitTree, TableEnv, holds, random_formula, stop_log_likelihood, text, tile_moves

NAMES = {"L": "lava", "R": "recharge"}
PLAIN = [("F", "a"), ("G", ("!", "a")), ("&", ("F", "a"), ("G", ("!", "b"))), ("F", ("&", "a", ("F", "b")))]


class Case:
    """A random table, with chance, endings and missing actions, and episodes of several lengths in it."""

    def __init__(self, seed, episodes=4):
        self.rng = rng = random.Random(seed)
        self.short = seed % 3 == 0  # short enough to double the horizon
        n_states, n_actions = rng.randint(3, 5), rng.randint(2, 3)
        splits = [[1.0]] if seed % 2 else [[1.0], [0.5, 0.5], [1 / 3, 2 / 3], [0.9, 0.1]]
        self.table = table = [
            [
                [(p, rng.randrange(n_states), 0, rng.random() < 0.1) for p in rng.choice(splits)]
                for _ in range(n_actions)
            ]
            for _ in range(n_states)
        ]
        for row in table[1 : seed % n_states]:
            row[rng.randrange(n_actions)] = []
        self.labels = [set(), {"a"}, {"b"}, *(set(rng.sample("ab", rng.randint(0, 2))) for _ in range(n_states - 3))]
        mce.register_labels(TableEnv, lambda env, s: self.labels[s])
        env, self.played, records = TableEnv(table), [], []
        liked = rng.sample(range(n_actions), rng.randint(2, n_actions))
        for number in range(episodes):
            path, actions, ended = [env.reset(seed=number)[0]], [], False
            while not ended and len(actions) < 1 + number % (2 if self.short else 4):
                actions.append(rng.choice([a for a in liked if table[env.s][a]]))
                state, _, ended, _, _ = env.step(actions[-1])
                path.append(state)
            records.append({"env": "Test/Table-v0", "kwargs": {"table": table}, "seed": number, "actions": actions})
            self.played.append((path, actions, ended))
        self.demos = mce.read_logs(records)
        self.formula = rng.choice(PLAIN) if rng.random() < 0.6 else (rng.choice("FG"), random_formula(rng, "ab", 2))
        self.used = sorted({a for _, actions, _ in self.played for a in actions})

    def moves(self, s):
        return {a: [(p, t, end) for p, t, _, end in own] for a, own in enumerate(self.table[s]) if own}

    def tree(self, teacher):
        weights, horizon = teacher.habit.weights, max(len(actions) for _, actions, _ in self.played)

        def habit(previous):
            row = 0 if previous is None or len(weights) == 1 else 1 + self.used.index(previous)
            return dict(zip(self.used, weights[row]))

        idling, cut = dict(zip(self.used, teacher.habit.idling)), horizon if teacher.interrupted else None
        horizon *= 2 if teacher.interrupted else 1
        tree = HabitTree(
            self.moves,
            self.labels.__getitem__,
            self.formula,
            habit,
            *teacher[1:3],
            horizon,
            idling,
            cut,
            teacher.caution,
        )
        extra = [len(path) - 1 - time for path, _, _ in self.played if (time := tree.success_time(path))]
        paths = [path for path, _, _ in self.played]
        undone = [
            len(p) for p in paths if tree.success_time(p) and not holds(self.formula, [self.labels[s] for s in p])
        ]
        only_timeouts = set(undone) == {max(map(len, paths))} and len(undone) < len(extra) / 4
        tree.final = np.count_nonzero(extra) < len(extra) / 4 or only_timeouts
        return tree

    def log_likelihood(self, teacher):
        tree = self.tree(teacher)
        return sum(tree.log_likelihood(*episode, teacher.unrelated) for episode in self.played)

    def stop_cost(self):
        longest = max(len(actions) for _, actions, _ in self.played)

        def moments(formula, path):
            trace = [self.labels[s] for s in path]
            verdicts = [holds(formula, trace[: t + 1]) for t in range(len(path))]
            # Three more letters are enough to rescue any of these formulas that can be rescued.
            endings = [list(end) for n in range(4) for end in itertools.product(self.letters, repeat=n)]
            lost = [not any(holds(formula, trace[: t + 1] + end) for end in endings) for t in range(len(path))]
            won = verdicts.index(True) if any(verdicts) and not verdicts[0] else len(path)
            return [
                "won" if t == won else "after" if t > won else "lost" if lost[t] and not lost[t - 1] else "other"
                for t in range(1, len(path))
            ]

        def likelihood(formula):
            chosen = [not ended and len(actions) < longest for _, actions, ended in self.played]
            return stop_log_likelihood([(moments(formula, path), c) for (path, _, _), c in zip(self.played, chosen)])

        return max(0.0, max(map(likelihood, ["true", ("F", "a"), ("F", "b")])) - likelihood(self.formula))

    def any_teacher(self):
        engine, rng = HabitTabular(Problem(self.demos._demos, Settings())), self.rng
        self.letters = engine.alphabet
        last_resort = rng.choice([None, None, rng.randrange(len(engine.actions))])
        family = engine.habits.family(Form(rng.choice(list(Level)), rng.random() < 0.5, last_resort))
        habit = family.habit(np.array([rng.gauss(0, 0.7) for _ in family.alone.parameters]))
        interrupted = self.short and engine.cut_off.any() and not holds(self.formula, [set()])
        teacher = Teacher(habit, rng.uniform(0.5, 9), rng.uniform(0, 3), rng.uniform(0.01, 0.5), interrupted)
        return engine, family, monitor_of(mce.Spec(text(self.formula)), engine.alphabet), teacher


def parameter_cost(engine, habit):
    return habit.parameters @ habit.parameters / 2 + engine.habits.family(habit.form).cost


@pytest.mark.parametrize("seed", range(48))
def test_the_likelihood_equals_the_tree(seed):
    case = Case(seed)
    engine, _, monitor, teacher = case.any_teacher()
    gain = engine.likelihood(monitor, teacher).gain
    alone = teacher.habit.merit + parameter_cost(engine, teacher.habit)
    assert alone + gain == pytest.approx(case.log_likelihood(teacher), abs=1e-9)
    assert sum(steps.sum() for steps in engine.step_scores(monitor, teacher)) == pytest.approx(gain, abs=1e-9)
    assert engine.success_chance(monitor, teacher) == pytest.approx(case.tree(teacher).value([0])[1], abs=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_the_gradient_equals_differences_of_the_tree(seed):
    case, step = Case(seed), 1e-6
    engine, family, monitor, teacher = case.any_teacher()
    found, habit = engine.likelihood(monitor, teacher), teacher.habit
    expected = [
        case.log_likelihood(teacher._replace(**{name: getattr(teacher, name) + step}))
        for name in ("theta", "haste", "unrelated")
    ]
    expected += [
        case.log_likelihood(teacher._replace(habit=family.habit(habit.parameters + step * unit)))
        for unit in np.eye(len(habit.parameters))
    ]
    slopes = [*found[1:4], *(family.gradient(habit, found.by_log_odds) + habit.parameters)]
    assert slopes == pytest.approx((np.array(expected) - case.log_likelihood(teacher)) / step, abs=1e-3)


@pytest.mark.parametrize("seed", range(16))
def test_a_cautious_teacher_equals_the_tree(seed):
    case, step = Case(seed), 1e-6
    case.formula = ("F", "a") if seed % 4 < 2 else ("F", ("&", "a", ("F", "b")))
    engine, _, monitor, teacher = case.any_teacher()
    if len(monitor.minimal()) == 1:
        pytest.skip("the formula cannot be satisfied here")
    teacher = teacher._replace(interrupted=False, caution=case.rng.uniform(0.5, 4))
    found, exact = engine.likelihood(monitor, teacher), case.log_likelihood(teacher)
    assert teacher.habit.merit + parameter_cost(engine, teacher.habit) + found.gain == pytest.approx(exact, abs=1e-9)
    assert engine.success_chance(monitor, teacher) == pytest.approx(case.tree(teacher).value([0])[1], abs=1e-6)
    for name in ("theta", "haste", "caution"):
        moved = case.log_likelihood(teacher._replace(**{name: getattr(teacher, name) + step}))
        assert getattr(found, f"by_{name}") == pytest.approx((moved - exact) / step, abs=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_a_reported_score_is_the_trees_at_the_fitted_teacher(seed):
    case = Case(seed, episodes=12)
    case.formula = PLAIN[seed // 2 % len(PLAIN)]
    engine = case.any_teacher()[0]
    result = mce.infer(case.demos, text(case.formula), teacher="habits")
    teacher, aimless = result._ranking.scores[0].teacher, Teacher(engine.habits.without_task)
    fitted = case.log_likelihood(teacher) - parameter_cost(engine, teacher.habit)
    if len(monitor_of(result.best.spec, engine.alphabet).minimal()) > 1:
        fitted += log_prior(teacher) - case.stop_cost()
    baseline = case.log_likelihood(aimless) - parameter_cost(engine, aimless.habit)
    assert result.best.relative_log_likelihood == pytest.approx(fitted - baseline, abs=1e-6)
    assert result.best.satisfaction_probability == pytest.approx(case.tree(teacher).value([0])[1], abs=1e-6)
    assert (result.best.theta, result.best.haste, result.best.unrelated) == teacher[1:4]


@pytest.mark.parametrize("slip", [0, 0.1])
def test_the_fit_is_a_maximum(slip):
    mce.record("MCESpec/RandomTiles-v0", "log.jsonl", spec="F recharge", noise=0.4, kwargs={"slip": slip})
    demos = mce.read_logs("log.jsonl")
    best = mce.infer(demos, "F recharge", teacher="habits")._ranking.scores[0].teacher
    engine = HabitTabular(Problem(demos._demos, Settings()))
    monitor = monitor_of(mce.Spec("F recharge"), engine.alphabet)

    def merit(teacher):
        return engine.likelihood(monitor, teacher).gain + log_prior(teacher)

    assert 0.3 < best.haste < 4
    others = [
        best._replace(theta=theta, haste=haste, unrelated=unrelated)
        for theta in (3, 10, 20, 40, 100)
        for haste in (0, 0.5, 1, 1.5, 2, 4)
        for unrelated in (1e-3, 0.1)
    ]
    assert max(map(merit, others)) < merit(best) + 0.1


def test_habits_are_recovered_and_described():
    rng, episodes = random.Random(0), []
    for seed in range(20):
        actions = []
        for _ in range(60):
            actions.append(actions[-1] if actions and rng.random() < 0.6 else rng.choices(range(3), [1, 1, 6])[0])
        episodes.append({"env": "MiniGrid-DoorKey-6x6-v0", "seed": seed, "actions": actions})
    result = mce.infer(episodes)
    habit = result._ranking.scores[0].teacher.habit
    assert habit.form == Form(Level.REPEATS)
    assert habit.weights[1:] == pytest.approx(0.6 * np.eye(3) + 0.4 * np.array([1, 1, 6]) / 8, abs=0.08)
    said = "; ".join(result.to_dict()["habits"])
    assert "never uses pickup, drop, toggle or done" in said and "favours forward" in said and "repeat" in said
    assert "has_key" in str(result)  # nothing can be said of it, and the result owns up to that


def test_the_fitted_policy_equals_the_tree_and_stops_at_success():
    rows, formula = ["L@.R"], ("&", ("F", "recharge"), ("G", ("!", "lava")))
    kwargs = {"layout": rows, "slip": 0.2}
    mce.record("MCESpec/Tiles-v0", "log.jsonl", spec=text(formula), noise=0.3, kwargs=kwargs, max_steps=4, episodes=40)
    result = mce.infer("log.jsonl", text(formula), teacher="habits")
    policy, (habit, theta, haste, *_) = result.policy(), result._ranking.scores[0].teacher

    def odds(previous):
        return dict(enumerate(habit.weights[0 if previous is None or len(habit.weights) == 1 else previous + 1]))

    tree = HabitTree(
        tile_moves(rows, 0.2),
        lambda cell: {NAMES.get(rows[0][cell[0]])},
        formula,
        odds,
        theta,
        haste,
        policy.horizon,
        habit.idling.tolist(),
    )
    path = [(1, 0), (2, 0)]
    expected = [w * math.exp(tree.q_value(path, a)[0] - tree.value(path, 1)[0]) for a, w in tree.odds(path, 1).items()]
    assert policy.probabilities({"actions": [1], "states": path}) == pytest.approx(expected, abs=1e-6)
    episodes = policy.sample(600)
    assert np.mean(mce.check(text(formula), episodes)) == pytest.approx(tree.value(path[:1])[1], abs=0.06)
    assert not any(mce.check("G !lava & F(recharge & !last)", episodes))


@pytest.mark.parametrize("slip", [0.0, 0.2])
def test_a_last_resort_is_on_offer_only_in_the_layouts_that_show_it(slip):
    down, formula = 3, ("F", "recharge")
    played = [(("@.", "R."), [down]), (("@.", ".R"), [1, 0, 1]), (("@.", ".R"), [0]), (("R@", ".."), [1, 0])]
    records, paths = [], []
    for rows, actions in played:
        paths.append([(rows[0].index("@"), 0)])
        for action in actions:
            paths[-1].append(tile_moves(rows, 0)(paths[-1][-1])[action][0][1])
        kwargs = {"layout": list(rows), "slip": slip}
        records.append({"env": "MCESpec/Tiles-v0", "kwargs": kwargs, "actions": actions, "executed": actions})
    engine = HabitTabular(Problem(mce.read_logs(records)._demos, Settings()))
    habit = engine.habits.family(Form(Level.ODDS, False, engine.actions.index(down))).alone
    expected = 0.0
    for (rows, actions), path in zip(played, paths):
        odds = {a: weight for a, weight in zip(engine.actions, habit.weights[0]) if a != down or down in actions}
        labels = {(x, y): {NAMES.get(tile)} for y, row in enumerate(rows) for x, tile in enumerate(row)}
        tree = HabitTree(tile_moves(rows, slip), labels.get, formula, lambda _, odds=odds: odds, 5.0, 0.7, 3)
        expected += tree.log_likelihood(path, actions, False, 0.1)
    monitor = monitor_of(mce.Spec(text(formula)), engine.alphabet)
    gain = engine.likelihood(monitor, Teacher(habit, 5.0, 0.7, 0.1)).gain
    assert habit.merit + parameter_cost(engine, habit) + gain == pytest.approx(expected, abs=1e-9)


def test_scores_stay_exact_where_chances_underflow():
    length = 700
    table = [[[(1.0, s + 1, 0, False)]] + [[(1.0, s, 0, True)]] * 2 for s in range(length)] + [
        [[(1.0, 0, 0, True)]] * 3
    ]
    code = random.Random(0).choices(range(3), k=length)
    for row, digit in zip(table, code):
        row[0], row[digit] = row[digit], row[0]
    mce.register_labels(TableEnv, lambda env, s: ["goal"] if s == length else [])
    episode = {"env": "Test/Table-v0", "kwargs": {"table": table}, "seed": 0, "actions": code}
    best = mce.infer(episode, "F goal", teacher="habits").best
    assert best.relative_log_likelihood == pytest.approx(length * math.log(3) - TASK_COST, abs=0.01)


@pytest.mark.parametrize(
    ("specs", "options", "teacher"),
    [
        (None, {}, "habits"),
        (None, {"fit": "likelihood"}, "habits"),
        ("F goal", {}, "paper"),
        ("F goal", {"teacher": "habits"}, "habits"),
        (None, {"teacher": "paper"}, "paper"),
        (None, {"horizon": "episode"}, "paper"),
        (None, {"horizon": 9}, "paper"),
        (None, {"end_prob": 0.1}, "paper"),
        (None, {"fit": "match"}, "paper"),
        (None, {"theta": 20}, "paper"),
        (None, {"competency": 0.9}, "paper"),
        (None, {"engine": "bdd"}, "paper"),
    ],
)
def test_which_teacher_is_used(specs, options, teacher):
    result = mce.infer(WIN, specs, **options, **({} if specs else {"atoms": ["goal"]}))
    assert result.to_dict()["teacher"] == teacher and (result.best.haste is None) == (teacher == "paper")
    assert ("Teacher model: the paper's" in str(result)) == (teacher == "paper")


def test_the_papers_options_do_not_go_with_habits():
    with pytest.raises(mce.McespecError, match="theta belongs to the paper's teacher"):
        mce.infer({"env": DOORKEY, "seed": 1, "actions": [3]}, teacher="habits", theta=3)
