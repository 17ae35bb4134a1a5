"""The teacher with habits, against a brute-force reading of its definition."""

import itertools
import math
import random
from types import SimpleNamespace

import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.teacher.fitting import ParameterPrior, Teacher
from gym_mcespec.inference.teacher.scorer import Scorer
from tests.conftest import DOORKEY, WIN
from tests.oracles import Attentive, TableEnv, holds, stop_log_likelihood, text, tile_moves

CONFIG = HabitsConfig()
PRIOR = ParameterPrior.of(CONFIG)
NAMES = {"L": "lava", "R": "recharge"}
FORMULAS = [
    ("F", "a"),
    ("G", ("!", "a")),
    ("&", ("F", "a"), ("G", ("!", "b"))),
    ("F", ("&", "a", ("F", "b"))),
    ("U", ("!", "b"), "a"),
    ("G", ("->", "a", ("F", "b"))),
    ("F", ("&", "a", ("X", "a"))),
    ("|", ("F", "b"), ("G", ("!", "a"))),
]
PARAMETERS = "haste care further_care noise start enter enter_far stay stay_far variety breadth".split()


def scorer_of(demos):
    return Scorer(EngineChoice().for_habits(Problem(demos._demos, Settings())), CONFIG)


def efforts_of(episodes):
    shares = {a: (sum(a in own for own in episodes) + 1) / (len(episodes) + 1) for own in episodes for a in own}
    return {a: 4 * max(0.0, math.log(0.2 / share)) for a, share in shares.items()}


def spelt_out(teacher, used):
    """The teacher's numbers, as the oracle takes them."""
    own, count = SimpleNamespace(**dict(zip(PARAMETERS, teacher.parameters))), len(used)
    own.haste, own.variety, own.noise = math.exp(own.haste), math.exp(own.variety), 1 / (1 + math.exp(-own.noise))
    weights = [*teacher.weights, *[0.0] * (5 + 2 * count + count**2)]

    def habit(marks, previous, action):
        column = used.index(action)
        pair = 0.0 if previous is None else weights[5 + 2 * count + count * used.index(previous) + column]
        main = sum(itertools.compress(weights, marks)) + weights[5 + column]
        return 2 * main + marks[0] * weights[5 + count + column] + pair

    own.habit = habit
    return own


class Case:
    """A random table, with chance, endings and missing actions, and episodes of several lengths in it."""

    def __init__(self, seed, episodes=6):
        self.rng = rng = random.Random(seed)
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
            while not ended and len(actions) < 1 + number % 6:
                actions.append(rng.choice([a for a in liked if table[env.s][a]]))
                state, _, ended, _, _ = env.step(actions[-1])
                path.append(state)
            records.append({"env": "Test/Table-v0", "kwargs": {"table": table}, "seed": number, "actions": actions})
            self.played.append((path, actions, ended))
        self.demos = mce.read_logs(records)
        self.formula = FORMULAS[seed // 2 % len(FORMULAS)]
        self.used = sorted({a for _, actions, _ in self.played for a in actions})

    def moves(self, s):
        return {a: [(p, t, end) for p, t, _, end in own] for a, own in enumerate(self.table[s]) if own}

    def set_up(self):
        self.scorer, spec = scorer_of(self.demos), mce.Spec(text(self.formula))
        self.task, efforts = self.scorer.task(spec), efforts_of([actions for _, actions, _ in self.played])
        self.oracle = Attentive(self.moves, self.labels.__getitem__, self.formula, self.scorer.engine.alphabet, efforts)
        return self

    def explain(self, teacher):
        return self.oracle.explain([episode[:2] for episode in self.played], spelt_out(teacher, self.used))

    def any_teacher(self):
        count = len(self.used)
        size = len(PARAMETERS) + self.rng.choice([3, 5 + 2 * count, 5 + 2 * count + count**2])
        return Teacher(np.array([self.rng.gauss(0, 0.5) for _ in range(size)]), 0.0, count, PRIOR)

    def stop_cost(self):
        longest = max(len(actions) for _, actions, _ in self.played)
        chosen = [path for path, actions, ended in self.played if not ended and len(actions) < longest]

        def moments(formula, path, otherwise=None):
            oracle = Attentive(None, self.labels.__getitem__, formula, self.oracle.letters, None)
            futures = [oracle.future(oracle.trace(path[: t + 1])) for t in range(len(path))]
            verdicts, lost = [own[0] for own in futures], [not any(own) for own in futures]
            won = verdicts.index(True) if any(verdicts) and not verdicts[0] else len(path)
            own = ["after" if t > won and verdicts[t] else "lost" if lost[t] else "other" for t in range(len(path))]
            own[won : won + 1] = ["won"]
            return [otherwise[t - 1] if otherwise and lost[t - 1] else own[t] for t in range(1, len(path))]

        def likelihood(formula, cue=None):
            return stop_log_likelihood([moments(formula, path, cue and moments(cue, path)) for path in chosen])

        cue = max(["true", ("F", "a"), ("F", "b")], key=lambda formula: round(likelihood(formula), 9))
        aimless = max(likelihood("true"), likelihood(cue) + math.log(0.15))

        def given_up(formula):
            oracle = Attentive(None, self.labels.__getitem__, formula, self.oracle.letters, None)
            return sum(any(own := oracle.future(oracle.trace(path))) and not own[0] for path in chosen)

        more = math.comb(len(chosen) - given_up(cue) + 3, max(0, given_up(self.formula) - given_up(cue)))
        return aimless - min(likelihood(cue), likelihood(self.formula, cue)) + math.log(more)


@pytest.mark.parametrize("seed", range(64))
def test_values_equal_the_brute_force_ones(seed):
    case = Case(seed).set_up()
    expected = [case.oracle.values(path[: t + 1]) for path, actions, _ in case.played for t in range(len(actions))]
    rows = [[own.get(action, 0.0) for action in case.used] for own in expected]
    # Value iteration stops at changes of 1e-4, which the discount can leave 33 times over.
    assert case.scorer.values(case.task)[:, 0] == pytest.approx(np.array(rows), rel=4e-3, abs=1e-8)
    ways = [case.oracle.ways(path[: t + 1]) for path, actions, _ in case.played for t in range(len(actions))]
    assert case.scorer.values(case.task)[:, 1].tolist() == [[own.get(a, 0) for a in case.used] for own in ways]


def test_the_ways_across_an_open_field_are_counted():
    rows, actions = ["@" + "." * 11, *["." * 12] * 6, "." * 11 + "R"], [1] * 11 + [3] * 7
    scorer = scorer_of(mce.read_logs([{"env": "MCESpec/Tiles-v0", "kwargs": {"layout": rows}, "actions": actions}]))
    ways = scorer.values(scorer.task(mce.Spec("F recharge")))[:, 1]
    assert ways[:11].tolist() == [[math.comb(17 - t, 7), math.comb(17 - t, 6)] for t in range(11)]


def test_a_seldom_used_action_counts_for_several_steps():
    rows = ["@...", "....", "R..."]
    played = [[1, 0]] * 39 + [[3, 1, 0]]
    demos = mce.read_logs([{"env": "MCESpec/Tiles-v0", "kwargs": {"layout": rows}, "actions": own} for own in played])
    scorer, efforts = scorer_of(demos), efforts_of(played)
    values = scorer.values(scorer.task(mce.Spec("F recharge")))
    assert efforts[3] > 5 and values[0, 0, 2] == pytest.approx(0.97 ** (1 + 2 * efforts[3]))


@pytest.mark.parametrize("seed", range(48))
def test_the_likelihood_and_attention_equal_the_sum_over_all_courses_of_attention(seed):
    case = Case(seed).set_up()
    teacher, costs, fitter = case.any_teacher(), case.scorer.costs(case.task), case.scorer.fitter
    (log_likelihood, attention), tolerance = case.explain(teacher), 1e-9 if seed % 2 and seed % 16 < 2 else 0.02
    assert fitter.evidence(costs, teacher) + teacher.penalty == pytest.approx(log_likelihood, abs=tolerance)
    shown = costs.at_stake * (costs.time.any() or costs.risk.any())
    assert case.scorer.account(costs, teacher).attention == pytest.approx(attention * shown, abs=tolerance)


@pytest.mark.parametrize("seed", range(16))
def test_the_gradient_equals_differences_of_the_likelihood(seed):
    case = Case(seed).set_up()
    point, costs, surface = case.any_teacher().point, case.scorer.costs(case.task), case.scorer.fitter.surface
    steps = 1e-6 * np.eye(len(point))
    slopes = [(surface(costs, point + step)[0] - surface(costs, point - step)[0]) / 2e-6 for step in steps]
    assert surface(costs, point)[1]() == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("seed", range(32))
def test_a_reported_score_is_the_brute_force_one_at_the_fitted_teacher(seed):
    case = Case(seed, episodes=12).set_up()
    result = mce.infer(case.demos, text(case.formula), teacher="habits")
    teacher, aimless = result._ranking.scores[0].teacher, case.scorer.fitter.aimless.teacher
    if len(case.task[0]) == 1:
        assert result.best.relative_log_likelihood == 0
        return
    hopeless = not any(case.oracle.values([0]).values()) and not holds(case.formula, [set()])
    layouts = -math.log(math.comb(12 + 3, 12)) if hopeless else 0.0
    fitted = case.explain(teacher)[0] - teacher.penalty - CONFIG.task_cost - case.stop_cost() + layouts
    case.oracle = Attentive(case.moves, case.labels.__getitem__, "true", [], case.oracle.efforts)
    expected = fitted - case.explain(aimless)[0] + aimless.penalty
    assert result.best.relative_log_likelihood == pytest.approx(expected, abs=0.05)
    assert result.best.attention + result.best.unrelated == pytest.approx(1)


@pytest.mark.parametrize("slip", [0, 0.1])
def test_the_fit_is_a_maximum(slip):
    mce.record("MCESpec/RandomTiles-v0", "log.jsonl", spec="F recharge", noise=0.4, kwargs={"slip": slip})
    scorer, rng = scorer_of(mce.read_logs("log.jsonl")), np.random.default_rng(0)
    task = scorer.task(mce.Spec("F recharge"))
    best, costs = scorer.fit(task).teacher, scorer.costs(task)
    assert best.haste > 1
    for spread in (0.03, 0.3, 1.0):
        points = best.point + spread * rng.normal(size=(60, len(best.point)))
        low, high = [-1.2, 0, 3, -3, -10, -10, -3, -10, -3, 2, 0], [5, 20, 20, 2, 10, 10, 0.5, 10, 0.5, 10, 1]
        points[:, :11] = points[:, :11].clip((low - PRIOR.mean) / PRIOR.spread, (high - PRIOR.mean) / PRIOR.spread)
        assert (
            max(scorer.fitter.surface(costs, point)[0] for point in points)
            < scorer.fitter.surface(costs, best.point)[0] + 0.05
        )


def test_habits_are_recovered_and_described():
    rng, episodes = random.Random(0), []
    for seed in range(20):
        actions = []
        for _ in range(60):
            actions.append(actions[-1] if actions and rng.random() < 0.6 else rng.choices(range(3), [1, 1, 6])[0])
        episodes.append({"env": "MiniGrid-DoorKey-6x6-v0", "seed": seed, "actions": actions})
    result = mce.infer(episodes)
    scorer = scorer_of(mce.read_logs(episodes))
    policy = scorer.fitter.forward(scorer.fitter.no_costs, result._ranking.scores[0].teacher.point).policies[:, 0]
    before = np.concatenate([[-1, *episode["actions"][:-1]] for episode in episodes])
    odds = np.array([policy[before == action].mean(0) for action in range(3)])
    assert odds == pytest.approx(0.6 * np.eye(3) + 0.4 * np.array([1, 1, 6]) / 8, abs=0.08)
    said = "; ".join(result.to_dict()["habits"])
    assert "never uses pickup, drop, toggle or done" in said and "favours forward" in said and "repeat" in said
    assert "has_key" in result.text(verbose=True)  # nothing can be said of it, and the result owns up to that


def test_the_fitted_policy_equals_the_brute_force_one_and_stops_at_success():
    rows, formula = ["L@.R"], ("&", ("F", "recharge"), ("G", ("!", "lava")))
    kwargs = {"layout": rows, "slip": 0.2}
    mce.record("MCESpec/Tiles-v0", "log.jsonl", spec=text(formula), noise=0.3, kwargs=kwargs, max_steps=4, episodes=40)
    result = mce.infer("log.jsonl", text(formula), teacher="habits")
    policy, teacher = result.policy(), spelt_out(result._ranking.scores[0].teacher, [0, 1, 2, 3])
    played = [demo.actions for demo in result._ranking.problem.demos]
    letters = [frozenset([name]) for name in (None, *NAMES.values())]
    oracle = Attentive(
        tile_moves(rows, 0.2), lambda cell: {NAMES.get(rows[0][cell[0]])}, formula, letters, efforts_of(played)
    )

    def chance(path, actions):
        if oracle.has_held(path) or len(actions) == policy.horizon:
            return float(oracle.has_held(path))
        return sum(
            weight * p * chance([*path, cell], [*actions, action])
            for action, weight in oracle.policies(path, actions, teacher)[1].items()
            for p, cell, _ in oracle.moves(path[-1])[action]
        )

    path, exact = [(1, 0), (2, 0)], chance([(1, 0)], [])
    expected = list(oracle.policies(path, [1], teacher)[1].values())
    assert policy.probabilities({"actions": [1], "states": path}) == pytest.approx(expected, abs=1e-3)
    episodes = policy.sample(600)
    assert np.mean(mce.check(text(formula), episodes)) == pytest.approx(exact, abs=0.06)
    assert policy.satisfaction_probability == pytest.approx(exact, abs=0.04)
    assert result.best.satisfaction_probability == pytest.approx(exact, abs=0.1)
    assert not any(mce.check("G !lava & F(recharge & !last)", episodes))


def test_a_way_of_many_steps_still_tells_the_actions_apart():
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
    assert best.relative_log_likelihood == pytest.approx(length * math.log(3), rel=0.05)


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
    assert ("Teacher model: the paper's" in result.text(verbose=True)) == (teacher == "paper")


def test_the_papers_options_do_not_go_with_habits():
    with pytest.raises(mce.McespecError, match="theta belongs to the paper's teacher"):
        mce.infer({"env": DOORKEY, "seed": 1, "actions": [3]}, teacher="habits", theta=3)


def test_a_policy_keeps_within_what_was_explored_of_a_large_layout():
    wandering = {"env": "BabyAI-GoToLocal-v0", "seed": 2, "actions": [0, 2, 1, 2, 3, 2, 2, 4, 2, 1] * 6}
    policy = mce.infer([wandering | {"seed": 1, "actions": [2, 1]}, wandering], "true", teacher="habits").policy(0)
    assert 2 <= policy.horizon < 60 and max(len(own["actions"]) for own in policy.sample(10)) == policy.horizon


def test_a_goal_past_what_was_explored_is_far_and_not_impossible():
    table = [[[(1.0, min(s + 1, 200), 0, False)], [(1.0, s, 0, False)]] for s in range(201)]
    mce.register_labels(TableEnv, lambda env, s: {1: ["a"], 2: ["b"], 200: ["a"]}.get(s, []))
    demos = mce.read_logs({"env": "Test/Table-v0", "kwargs": {"table": table}, "seed": 0, "actions": [0, 1, 0]})
    scorer = Scorer(EngineChoice().for_habits(Problem(demos._demos, Settings(max_states=100))), CONFIG)
    costs = scorer.costs(scorer.task(mce.Spec("F(b & F a)")))
    assert not costs.hopeless and costs.at_stake.all()
