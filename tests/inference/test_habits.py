"""The model with habits, against a brute-force reading of its definition."""

import itertools
import math
import random
from types import SimpleNamespace

import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import HabitPriors, HabitsConfig, ValueConfig
from gym_mcespec.inference.habits.demonstrator import HabitDemonstrator, parameter_prior
from gym_mcespec.inference.habits.engine import PATH_COUNTS, Q_VALUES
from gym_mcespec.inference.habits.hmm import N_PARAMETERS, WANDER
from gym_mcespec.inference.habits.scorer import HabitsScorer
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.results.result import ranking_of
from tests.conftest import DOORKEY, WIN
from tests.inference.habits_oracle import HabitsOracle, stop_log_likelihood
from tests.oracles import TableEnv, holds, table_moves, text, tile_moves

CONFIG = HabitsConfig()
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


def scorer_of(demos, config=CONFIG, **settings):
    problem = Problem(trajectories_of(demos), Settings(**settings))
    return HabitsScorer(EngineChoice().habits_engine(problem, config))


def tile_demos(rows, *episodes):
    records = [{"env": "MCESpec/Tiles-v0", "kwargs": {"layout": rows}, "actions": actions} for actions in episodes]
    return mce.read_logs(records)


def fitted_demonstrator(result):
    return ranking_of(result).scores[0].demonstrator


def efforts_of(episodes):
    """Return the effort of each action in some lists of actions."""
    efforts = {}
    for action in set(itertools.chain(*episodes)):
        share = (sum(action in actions for actions in episodes) + 1) / (len(episodes) + 1)
        efforts[action] = 4 * max(0.0, math.log(0.2 / share))
    return efforts


def spelt_out(demonstrator, used):
    """Return a demonstrator's numbers as the oracle takes them."""
    numbers = SimpleNamespace(**dict(zip(HabitPriors._fields, demonstrator.parameters)))
    numbers.beta_time = math.exp(numbers.log_beta_time)
    numbers.concentration = math.exp(numbers.log_concentration)
    numbers.noise = 1 / (1 + math.exp(-numbers.noise_logit))

    n_actions = len(used)
    weights = np.zeros(5 + 2 * n_actions + n_actions**2)
    weights[: len(demonstrator.weights)] = demonstrator.weights
    by_flag, by_action, by_idle_action, by_pair = np.split(weights, [5, 5 + n_actions, 5 + 2 * n_actions])

    def habit(flags, previous_action, action):
        column = used.index(action)
        log_odds = 2 * (by_flag[flags].sum() + by_action[column])
        if flags[0]:
            log_odds += by_idle_action[column]
        if previous_action is not None:
            log_odds += by_pair[n_actions * used.index(previous_action) + column]
        return log_odds

    numbers.habit = habit
    return numbers


class Case:
    """A random table with endings and missing actions, episodes of several lengths in it, and a formula.

    The table is stochastic for an even seed.
    """

    def __init__(self, seed, n_episodes=6):
        self.rng = random.Random(seed)
        self.table = self._draw_table(seed)
        self.moves = table_moves(self.table)
        self.labels = [set(), {"a"}, {"b"}]
        for _ in range(len(self.table) - 3):
            self.labels.append(set(self.rng.sample("ab", self.rng.randint(0, 2))))
        mce.register_labels(TableEnv, lambda env, state: self.labels[state])

        self.played = self._play(n_episodes)
        episodes = [actions for _, actions, _ in self.played]
        setup = {"env": "Test/Table-v0", "kwargs": {"table": self.table}}
        self.demos = mce.read_logs([setup | {"seed": i, "actions": actions} for i, actions in enumerate(episodes)])
        self.efforts = efforts_of(episodes)
        self.used = sorted(self.efforts)

        self.formula = FORMULAS[seed // 2 % len(FORMULAS)]
        self.scorer = scorer_of(self.demos)
        self.task = self.scorer.task(mce.Spec(text(self.formula)))
        self.oracle = self.oracle_for(self.formula)

    def _draw_table(self, seed):
        rng = self.rng
        n_states = rng.randint(3, 5)
        n_actions = rng.randint(2, 3)
        splits = [[1.0]] if seed % 2 else [[1.0], [0.5, 0.5], [1 / 3, 2 / 3], [0.9, 0.1]]

        def outcomes():
            return [(p, rng.randrange(n_states), 0, rng.random() < 0.1) for p in rng.choice(splits)]

        table = [[outcomes() for _ in range(n_actions)] for _ in range(n_states)]
        for row in table[1 : seed % n_states]:
            row[rng.randrange(n_actions)] = []
        return table

    def _play(self, n_episodes):
        """Return the path and the actions of each episode, and whether the env ended it."""
        env = TableEnv(self.table)
        n_actions = len(self.table[0])
        liked = self.rng.sample(range(n_actions), self.rng.randint(2, n_actions))
        played = []
        for number in range(n_episodes):
            path = [env.reset(seed=number)[0]]
            actions = []
            ended = False
            while not ended and len(actions) < 1 + number % 6:
                actions.append(self.rng.choice([action for action in liked if self.table[env.s][action]]))
                state, _, ended, _, _ = env.step(actions[-1])
                path.append(state)
            played.append((path, actions, ended))
        return played

    def oracle_for(self, formula):
        return HabitsOracle(self.moves, self.labels.__getitem__, formula, self.scorer.engine.alphabet, self.efforts)

    def prefixes(self):
        """Return the path up to each recorded step."""
        return [path[: t + 1] for path, actions, _ in self.played for t in range(len(actions))]

    def explain(self, demonstrator, oracle=None):
        episodes = [(path, actions) for path, actions, _ in self.played]
        return (oracle or self.oracle).explain(episodes, spelt_out(demonstrator, self.used))

    def random_demonstrator(self):
        n_actions = len(self.used)
        n_weights = self.rng.choice([3, 5 + 2 * n_actions, 5 + 2 * n_actions + n_actions**2])
        point = np.array([self.rng.gauss(0, 0.5) for _ in range(N_PARAMETERS + n_weights)])
        return HabitDemonstrator(point, 0.0, n_actions, CONFIG)

    def phases(self, formula, path, cue=None):
        """Name the phase of each step of a path. After the formula is lost, the phases are those of the cue."""
        oracle = self.oracle_for(formula)
        futures = [oracle.future(oracle.trace(path[: t + 1])) for t in range(len(path))]
        verdicts = [future[0] for future in futures]
        won = verdicts.index(True) if any(verdicts) and not verdicts[0] else len(path)
        phases = []
        for t in range(1, len(path)):
            if cue and not any(futures[t - 1]):
                phases.append(self.phases(cue, path)[t - 1])
            elif t == won:
                phases.append("won")
            elif t > won and verdicts[t]:
                phases.append("after")
            else:
                phases.append("other" if any(futures[t]) else "lost")
        return phases

    def stop_cost(self):
        longest = max(len(actions) for _, actions, _ in self.played)
        chosen = [path for path, actions, ended in self.played if not ended and len(actions) < longest]

        def log_likelihood(formula, cue=None):
            return stop_log_likelihood([self.phases(formula, path, cue) for path in chosen])

        def n_given_up(formula):
            oracle = self.oracle_for(formula)
            futures = [oracle.future(oracle.trace(path)) for path in chosen]
            return sum(any(future) and not future[0] for future in futures)

        cue = max(["true", ("F", "a"), ("F", "b")], key=lambda formula: round(log_likelihood(formula), 9))
        null = max(log_likelihood("true"), log_likelihood(cue) + math.log(0.15))
        n_exceptions = max(0, n_given_up(self.formula) - n_given_up(cue))
        exception_cost = math.log(math.comb(len(chosen) - n_given_up(cue) + 3, n_exceptions))
        return null - min(log_likelihood(cue), log_likelihood(self.formula, cue)) + exception_cost


@pytest.mark.parametrize("seed", range(64))
def test_values_equal_the_brute_force_ones(seed):
    case = Case(seed)
    computed = case.scorer.q_values(case.task)

    def as_rows(function):
        by_step = [function(prefix) for prefix in case.prefixes()]
        return [[by_action.get(action, 0.0) for action in case.used] for by_action in by_step]

    # Value iteration stops at changes of 1e-4, which the discount can leave 33 times over.
    assert computed[:, Q_VALUES] == pytest.approx(np.array(as_rows(case.oracle.q_values)), rel=4e-3, abs=1e-8)
    assert computed[:, PATH_COUNTS].tolist() == as_rows(case.oracle.path_counts)


def test_the_paths_across_an_open_field_are_counted():
    rows = ["@" + "." * 11, *["." * 12] * 6, "." * 11 + "R"]
    scorer = scorer_of(tile_demos(rows, [1] * 11 + [3] * 7))
    counts = scorer.q_values(scorer.task(mce.Spec("F recharge")))[:, PATH_COUNTS]
    assert counts[:11].tolist() == [[math.comb(17 - t, 7), math.comb(17 - t, 6)] for t in range(11)]


def test_a_seldom_used_action_counts_for_several_steps():
    episodes = [[1, 0]] * 39 + [[3, 1, 0]]
    scorer = scorer_of(tile_demos(["@...", "....", "R..."], *episodes))
    effort = efforts_of(episodes)[3]
    q_values = scorer.q_values(scorer.task(mce.Spec("F recharge")))
    assert effort > 5
    assert q_values[0, Q_VALUES, 2] == pytest.approx(0.97 ** (1 + 2 * effort))


def test_the_discount_and_the_time_limit_come_from_the_config():
    config = HabitsConfig(values=ValueConfig(discount=0.5, max_time_cost=1.0))
    scorer = scorer_of(tile_demos([".@..R"], [0, 1, 1, 1, 1]), config)
    task = scorer.task(mce.Spec("F recharge"))
    costs = scorer.costs(task)
    assert scorer.q_values(task)[0, Q_VALUES].tolist() == [0.5**4, 0.5**2]
    assert costs.time[0].tolist() == [1.0, 0.0]
    assert costs.risk[0].tolist() == [0.5, 0.0]


@pytest.mark.parametrize("seed", range(48))
def test_the_likelihood_and_attention_equal_the_sum_over_all_hidden_sequences(seed):
    case = Case(seed)
    demonstrator = case.random_demonstrator()
    costs = case.scorer.costs(case.task)
    log_likelihood, attention = case.explain(demonstrator)
    # Only for `F a` in a deterministic table are the values sure to be free of value iteration's error.
    tolerance = 1e-9 if seed % 16 == 1 else 0.02

    log_evidence = case.scorer.fitter.log_evidence(costs, demonstrator)
    assert log_evidence + demonstrator.penalty == pytest.approx(log_likelihood, abs=tolerance)
    is_shown = costs.at_stake & (costs.time.any() or costs.risk.any())
    explanation = case.scorer.explain_steps(costs, demonstrator)
    assert explanation.attention == pytest.approx(np.where(is_shown, attention, 0.0), abs=tolerance)


@pytest.mark.parametrize("seed", range(16))
def test_the_gradient_equals_differences_of_the_likelihood(seed):
    case = Case(seed)
    point = case.random_demonstrator().point
    costs = case.scorer.costs(case.task)
    log_posterior = case.scorer.fitter.log_posterior
    slopes = []
    for step in 1e-6 * np.eye(len(point)):
        slopes.append((log_posterior(costs, point + step).value - log_posterior(costs, point - step).value) / 2e-6)
    assert log_posterior(costs, point).gradient() == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("seed", range(32))
def test_a_reported_score_is_the_brute_force_one_at_the_fitted_demonstrator(seed):
    case = Case(seed, n_episodes=12)
    result = mce.infer(case.demos, text(case.formula), teacher="habits")
    if len(case.task[0]) == 1:
        assert result.best.relative_log_likelihood == 0
        return

    demonstrator = fitted_demonstrator(result)
    log_evidence = case.explain(demonstrator)[0] - demonstrator.penalty
    null = case.scorer.fitter.null_fit.demonstrator
    null_log_evidence = case.explain(null, case.oracle_for("true"))[0] - null.penalty
    is_infeasible = not any(case.oracle.q_values([0]).values()) and not holds(case.formula, [set()])
    infeasible_cost = math.log(math.comb(12 + 3, 12)) if is_infeasible else 0.0
    expected = log_evidence - null_log_evidence - CONFIG.task_cost - case.stop_cost() - infeasible_cost
    assert result.best.relative_log_likelihood == pytest.approx(expected, abs=0.05)
    assert result.best.attention + result.best.unrelated == pytest.approx(1)


@pytest.mark.parametrize("slip", [0, 0.1])
def test_the_fit_is_a_maximum(slip):
    mce.record("MCESpec/RandomTiles-v0", "log.jsonl", spec="F recharge", noise=0.4, kwargs={"slip": slip})
    scorer = scorer_of(mce.read_logs("log.jsonl"))
    fit = scorer.fit(scorer.task(mce.Spec("F recharge")))
    best_point = fit.demonstrator.point
    best_value = scorer.fitter.log_posterior(fit.costs, best_point).value
    assert fit.demonstrator.beta_time > 1

    prior = parameter_prior(CONFIG.priors)
    low = ([-1.2, 0, 3, -3, -10, -10, -3, -10, -3, 2, 0] - prior.mean) / prior.std
    high = ([5, 20, 20, 2, 10, 10, 0.5, 10, 0.5, 10, 1] - prior.mean) / prior.std
    rng = np.random.default_rng(0)
    for spread in (0.03, 0.3, 1.0):
        points = best_point + spread * rng.normal(size=(60, len(best_point)))
        points[:, :N_PARAMETERS] = points[:, :N_PARAMETERS].clip(low, high)
        assert max(scorer.fitter.log_posterior(fit.costs, point).value for point in points) < best_value + 0.05


def test_habits_are_recovered_and_described():
    rng = random.Random(0)
    episodes = []
    for seed in range(20):
        actions = []
        for _ in range(60):
            repeats = actions and rng.random() < 0.6
            actions.append(actions[-1] if repeats else rng.choices(range(3), [1, 1, 6])[0])
        episodes.append({"env": "MiniGrid-DoorKey-6x6-v0", "seed": seed, "actions": actions})
    result = mce.infer(episodes)

    fitter = scorer_of(mce.read_logs(episodes)).fitter
    policy = fitter.forward(fitter.null_costs, fitted_demonstrator(result).point).policies[:, WANDER]
    previous_actions = np.concatenate([[-1, *episode["actions"][:-1]] for episode in episodes])
    transitions = np.array([policy[previous_actions == action].mean(axis=0) for action in range(3)])
    assert transitions == pytest.approx(0.6 * np.eye(3) + 0.4 * np.array([1, 1, 6]) / 8, abs=0.08)

    said = "; ".join(result.to_dict()["habits"])
    assert "never uses pickup, drop, toggle or done" in said
    assert "favours forward" in said
    assert "repeat" in said
    assert "has_key" in result.text(verbose=True)  # Nothing can be said of it, and the result admits that.


def test_the_fitted_policy_equals_the_brute_force_one_and_stops_at_success():
    rows = ["L@.R"]
    formula = ("&", ("F", "recharge"), ("G", ("!", "lava")))
    kwargs = {"layout": rows, "slip": 0.2}
    mce.record("MCESpec/Tiles-v0", "log.jsonl", spec=text(formula), noise=0.3, kwargs=kwargs, max_steps=4, episodes=40)
    result = mce.infer("log.jsonl", text(formula), teacher="habits")
    policy = result.policy()

    demonstrator = spelt_out(fitted_demonstrator(result), [0, 1, 2, 3])
    efforts = efforts_of([demo.actions for demo in ranking_of(result).problem.demos])
    letters = [frozenset([name]) for name in (None, *NAMES.values())]
    oracle = HabitsOracle(tile_moves(rows, 0.2), lambda cell: {NAMES.get(rows[0][cell[0]])}, formula, letters, efforts)

    def success_probability(path, actions):
        if oracle.has_held(path) or len(actions) == policy.horizon:
            return float(oracle.has_held(path))
        _, attending, _ = oracle.policies(path, actions, demonstrator)
        total = 0.0
        for action, p_action in attending.items():
            for p_outcome, cell, _ in oracle.moves(path[-1])[action]:
                total += p_action * p_outcome * success_probability([*path, cell], [*actions, action])
        return total

    path = [(1, 0), (2, 0)]
    _, expected, _ = oracle.policies(path, [1], demonstrator)
    assert policy.probabilities({"actions": [1], "states": path}) == pytest.approx(list(expected.values()), abs=1e-3)
    exact = success_probability(path[:1], [])
    episodes = policy.sample(600)
    assert np.mean(mce.check(text(formula), episodes)) == pytest.approx(exact, abs=0.06)
    assert policy.satisfaction_probability == pytest.approx(exact, abs=0.04)
    assert result.best.satisfaction_probability == pytest.approx(exact, abs=0.1)
    assert not any(mce.check("G !lava & F(recharge & !last)", episodes))


def test_a_path_of_many_steps_still_tells_the_actions_apart():
    # A combination lock: in each state one action leads on, and the others end the episode.
    length = 700
    code = random.Random(0).choices(range(3), k=length)
    table = []
    for state, digit in enumerate(code):
        row = [[(1.0, state, 0, True)]] * 3
        row[digit] = [(1.0, state + 1, 0, False)]
        table.append(row)
    table.append([[(1.0, 0, 0, True)]] * 3)
    mce.register_labels(TableEnv, lambda env, state: ["goal"] if state == length else [])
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
    search_options = {} if specs else {"atoms": ["goal"]}
    result = mce.infer(WIN, specs, **options, **search_options)
    assert result.to_dict()["teacher"] == teacher
    assert (result.best.haste is None) == (teacher == "paper")
    assert ("Teacher model: the paper's" in result.text(verbose=True)) == (teacher == "paper")


def test_the_papers_options_do_not_go_with_habits():
    with pytest.raises(mce.McespecError, match="theta belongs to the paper's teacher"):
        mce.infer({"env": DOORKEY, "seed": 1, "actions": [3]}, teacher="habits", theta=3)


def test_a_policy_keeps_within_what_was_explored_of_a_large_layout():
    wandering = {"env": "BabyAI-GoToLocal-v0", "seed": 2, "actions": [0, 2, 1, 2, 3, 2, 2, 4, 2, 1] * 6}
    policy = mce.infer([wandering | {"seed": 1, "actions": [2, 1]}, wandering], "true", teacher="habits").policy(0)
    assert 2 <= policy.horizon < 60
    assert max(len(episode["actions"]) for episode in policy.sample(10)) == policy.horizon


def test_a_goal_past_what_was_explored_is_far_and_not_impossible():
    table = [[[(1.0, min(s + 1, 200), 0, False)], [(1.0, s, 0, False)]] for s in range(201)]
    mce.register_labels(TableEnv, lambda env, s: {1: ["a"], 2: ["b"], 200: ["a"]}.get(s, []))
    demos = mce.read_logs({"env": "Test/Table-v0", "kwargs": {"table": table}, "seed": 0, "actions": [0, 1, 0]})
    scorer = scorer_of(demos, max_states=100)
    costs = scorer.costs(scorer.task(mce.Spec("F(b & F a)")))
    assert costs.n_infeasible == 0
    assert costs.at_stake.all()
