"""The two exact engines of the paper's model, against the decision tree and against each other."""

import copy
import itertools
import math
import random
import sys

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.results.result import ranking_of
from tests.conftest import DOORKEY, WIN
from tests.oracles import TableEnv, Tree, holds, random_formula, table_moves, text, tile_moves, tile_step

ENGINES = ["tabular", "bdd"]
NAMES = {"L": "lava", "R": "recharge", "W": "water"}


def compare(episodes, paths, moves, label, n_actions, formula, theta, horizon, end_prob):
    """Check both engines against the tree, and return the bdd engine's row."""
    score = 0.0
    satisfaction = 0.0
    for episode, path in zip(episodes, paths):
        actions = episode["actions"]
        n_steps = len(actions) if horizon == "episode" else horizon
        tree = Tree(moves, label, n_actions, formula, theta, n_steps, end_prob)
        null = Tree(moves, label, n_actions, "true", theta, n_steps, end_prob)
        score += tree.log_likelihood(path, actions) - null.log_likelihood(path, actions)
        satisfaction += tree.value(path[:1])[1] / len(episodes)

    demos = mce.read_logs(episodes, epsilon=1e-13)
    for engine in ENGINES:
        result = mce.infer(demos, text(formula), engine=engine, theta=theta, horizon=horizon, end_prob=end_prob)
        assert result.best.relative_log_likelihood == pytest.approx(score, abs=1e-9)
        assert result.best.satisfaction_probability == pytest.approx(satisfaction, abs=1e-9)
        assert result.best.satisfied == sum(holds(formula, [label(state) for state in path]) for path in paths)
        assert sum(steps.sum() for steps in ranking_of(result).step_scores()) == pytest.approx(score, abs=1e-9)
    return result.best


def interesting_formula(rng, atoms):
    a, b = rng.sample(atoms, 2)
    if rng.random() < 0.4:
        return rng.choice([("F", a), ("G", ("!", a)), ("&", ("F", a), ("G", ("!", b))), ("F", ("&", a, ("F", b)))])
    return (rng.choice("FG"), random_formula(rng, atoms, 2))


@pytest.mark.parametrize("seed", range(40))
def test_tile_worlds_equal_the_tree(seed):
    rng = random.Random(seed)
    width = rng.randint(2, 3)
    height = rng.randint(1, 3)
    slip = rng.choice([0, 0, 0.25, 0.1, 1 / 3])
    cells = rng.choices("..LRW", k=width * height)
    start = rng.randrange(len(cells))
    cells[start] = "@"
    rows = ["".join(cells[y * width : (y + 1) * width]) for y in range(height)]

    setup = {"env": "MCESpec/Tiles-v0", "kwargs": {"layout": rows, "slip": slip}}
    episodes = []
    paths = []
    for _ in range(3):
        actions = rng.choices(range(4), k=rng.randint(1, 3))
        executed = [0 if rng.random() < slip else action for action in actions]
        path = [(start % width, start // width)]
        for action in executed:
            path.append(tile_step(rows, path[-1], action))
        episodes.append(setup | {"actions": actions, "executed": executed})
        paths.append(path)

    def label(cell):
        return {NAMES.get(rows[cell[1]][cell[0]])}

    formula = interesting_formula(rng, list(NAMES.values()))
    horizon = rng.choice(["episode", 3, 4])
    end_prob = rng.choice([0, 0, 0.3])
    theta = rng.uniform(0, 12)
    row = compare(episodes, paths, tile_moves(rows, slip), label, 4, formula, theta, horizon, end_prob)
    if horizon != "episode" and not end_prob:
        n_coins = {0: 0, 0.25: 2, 0.1: 4, 1 / 3: 2}[slip]
        papers_bound = horizon * (2 + n_coins) * 2**n_coins * 4 * width * height * row.spec.n_states
        assert row.nodes <= papers_bound


@pytest.mark.parametrize("seed", range(40))
def test_masks_odd_coins_and_endings_equal_the_tree(seed):
    rng = random.Random(seed)
    n_states = rng.randint(2, 5)
    n_actions = rng.randint(2, 3)
    splits = [[1.0]]
    if seed % 3:
        splits += [[0.5, 0.5], [1 / 3, 2 / 3], [0.9, 0.1], [1 / math.pi, 1 - 1 / math.pi]]

    def outcomes():
        return [(p, rng.randrange(n_states), 0, rng.random() < 0.15) for p in rng.choice(splits)]

    table = [[outcomes() for _ in range(n_actions)] for _ in range(n_states)]
    for row in table[: seed % n_states]:
        row[rng.randrange(n_actions)] = []
    labels = [set(rng.sample("ab", rng.randint(0, 2))) for _ in range(n_states - 1)] + [{"a", "b"}]
    mce.register_labels(TableEnv, lambda env, state: labels[state])

    env = TableEnv(table)
    episodes = []
    paths = []
    for number in range(3):
        path = [env.reset(seed=number)[0]]
        actions = []
        ended = False
        while not ended and len(actions) < 2 + number:
            actions.append(rng.choice([action for action in range(n_actions) if table[env.s][action]]))
            state, _, ended, _, _ = env.step(actions[-1])
            path.append(state)
        episodes.append({"env": "Test/Table-v0", "kwargs": {"table": table}, "seed": number, "actions": actions})
        paths.append(path)

    formula = interesting_formula(rng, ["a", "b"])
    horizon = rng.choice(["episode", 4])
    theta = rng.uniform(0, 12)
    end_prob = rng.choice([0, 0.2])
    compare(episodes, paths, table_moves(table), labels.__getitem__, n_actions, formula, theta, horizon, end_prob)


def test_minigrid_equals_the_tree_of_the_real_env():
    def moves(env):
        if not hasattr(env, "outcomes"):
            twins = [copy.deepcopy(env) for _ in range(7)]
            env.outcomes = {a: [(1.0, twin, twin.step(a)[2])] for a, twin in enumerate(twins)}
        return env.outcomes

    def label(env):
        return {"has_key"} if env.carrying else set()

    path = [gym.make(DOORKEY).unwrapped]
    path[0].reset(seed=4)
    for action in (6, 3):
        path.append(moves(path[-1])[action][0][1])
    formula = ("F", ("&", "has_key", ("X", ("!", "has_key"))))
    compare([{"env": DOORKEY, "seed": 4, "actions": [6, 3]}], [path], moves, label, 7, formula, 6.0, 3, 0)


@pytest.mark.parametrize("engine", ENGINES)
def test_results_stay_exact_where_p0_underflows(engine):
    # A combination lock: one of seven actions leads on, and the rest end the episode.
    length = 400
    table = [[[(1.0, state + 1, 0, False)]] + [[(1.0, state, 0, True)]] * 6 for state in range(length)]
    table.append([[(1.0, length, 0, True)]] * 7)
    mce.register_labels(TableEnv, lambda env, state: ["goal"] if state == length else [])
    episode = {"env": "Test/Table-v0", "kwargs": {"table": table}, "seed": 0, "actions": [0] * length}
    best = mce.infer(episode, "F goal", engine=engine).best
    assert best.relative_log_likelihood == pytest.approx(length * math.log(7), abs=1e-6)
    assert best.theta == pytest.approx(2 * length * math.log(7))


@pytest.mark.parametrize("slip", [0, 1 / 32])
def test_finite_at_horizon_1000(slip):
    episode = {"env": "MCESpec/Recharge-v0", "kwargs": {"slip": slip}, "actions": [2, 2], "executed": [2, 2]}
    best = mce.infer(episode, "G !lava & F recharge", horizon=1000, competency=0.6).best
    assert best.satisfaction_probability == pytest.approx(0.6)
    assert math.isfinite(best.relative_log_likelihood)


@pytest.mark.parametrize("env", ["FrozenLake-v1", "MiniGrid-LavaGapS7-v0"])
def test_likelihood_fit_is_the_maximum(env):
    mce.record(env, "log.jsonl", episodes=12, noise=0.5)
    demos = mce.read_logs("log.jsonl")
    best = mce.infer(demos, "F goal", horizon=100).best
    assert 0 < best.theta < 100
    for theta in [*np.linspace(0, 100, 21), best.theta - 0.01, best.theta + 0.01]:
        other = mce.infer(demos, "F goal", horizon=100, theta=float(theta)).best
        assert other.relative_log_likelihood <= best.relative_log_likelihood


def test_priors_and_posterior():
    specs = ["F goal", "F has_key & F goal", "F has_key"]
    uniform, by_size = (mce.infer(WIN, specs, prior=prior).specs for prior in (None, "size"))
    assert [row.posterior for row in uniform[:2]] == pytest.approx([0.5, 0.5], abs=1e-4)
    assert by_size[0].posterior / by_size[1].posterior == pytest.approx(2**3)
    assert sum(math.exp(row.log_prior) for row in by_size) == pytest.approx(1)
    assert (
        str(mce.infer(WIN, specs, prior=lambda spec: -100.0 if "goal" in spec.atoms else 0.0).best.spec) == "F has_key"
    )


def test_horizons():
    with pytest.raises(mce.McespecError, match=r"episode 1.*7 steps, more than the horizon of 6"):
        mce.infer(WIN, "F goal", horizon=6)
    limited = WIN | {"wrappers": [{"name": "TimeLimit", "kwargs": {"max_episode_steps": 9}}]}
    scores = [
        mce.infer(e, "F goal", horizon=h).best.relative_log_likelihood for e, h in [(limited, 15), (WIN, 9), (WIN, 15)]
    ]
    assert scores[0] == scores[1] > scores[2]
    assert [mce.horizon_for(0.5, 0.25), mce.horizon_for(0.5, 0.24)] == [2, 3]


@pytest.mark.parametrize("engine", ENGINES)
def test_an_episode_without_steps_scores_nothing(engine):
    best = mce.infer(WIN | {"actions": []}, "G !goal", engine=engine).best
    assert (best.relative_log_likelihood, best.satisfied, best.satisfaction_probability) == (0, 1, 1)


@pytest.mark.parametrize("engine", [*ENGINES, "auto"])
def test_a_large_problem_is_refused(engine):
    mce.record("MiniGrid-DoorKey-8x8-v0", "log.jsonl", episodes=1)
    with pytest.raises(mce.TooLargeError, match="raise --max-states"):
        mce.infer("log.jsonl", "F goal", engine=engine, horizon=40, max_states=500)


FIELD = ["R".ljust(64, "."), *["." * 64] * 15, "." * 16 + "@" + "." * 47, *["." * 64] * 47]


def test_auto_turns_to_bdd_where_states_are_too_many_and_cannot_be_sampled():
    mce.record("MCESpec/Tiles-v0", "log.jsonl", episodes=1, spec="F recharge", kwargs={"layout": FIELD})
    listed, symbolic = (mce.infer("log.jsonl", "F recharge", max_states=limit) for limit in (10**6, 1000))
    assert (listed.engine, symbolic.engine) == ("tabular", "bdd")
    assert symbolic.best.relative_log_likelihood == pytest.approx(listed.best.relative_log_likelihood)


def test_bdd_works_without_cudd(monkeypatch):
    import dd

    expected = mce.infer(WIN, "F goal", theta=9).best.relative_log_likelihood
    monkeypatch.delattr(dd, "cudd", raising=False)
    monkeypatch.setitem(sys.modules, "dd.cudd", None)
    assert mce.infer(WIN, "F goal", theta=9, engine="bdd").best.relative_log_likelihood == pytest.approx(expected)


def test_policy_equals_the_tree_and_samples_from_it():
    rows = ["L@.R"]
    formula = ("&", ("F", "recharge"), ("G", ("!", "lava")))
    tree = Tree(tile_moves(rows, 0.2), lambda cell: {NAMES.get(rows[0][cell[0]])}, 4, formula, 4.0, 4, 0.1)
    policy = mce.Policy(
        text(formula), "MCESpec/Tiles-v0", kwargs={"layout": rows, "slip": 0.2}, theta=4, horizon=4, end_prob=0.1
    )
    path = [(1, 0), (2, 0)]
    expected = [math.exp(q - tree.value(path)[0]) for q, _ in tree.q_values(path).values()]
    assert policy.probabilities({"actions": [1], "states": path}) == pytest.approx(expected)
    _, satisfaction = tree.value(path[:1])
    assert policy.satisfaction_probability == pytest.approx(satisfaction)
    assert np.mean(mce.check(text(formula), policy.sample(1500))) == pytest.approx(satisfaction, abs=0.04)
    assert policy.sample(3, seed=5) == policy.sample(3, seed=5)
    with pytest.raises(mce.McespecError, match="chance decides"):
        policy.probabilities([1])


def test_the_fitted_policy_gives_the_score():
    result = mce.infer(WIN, "F goal", theta=12, horizon=9)
    policy = result.policy()
    actions = WIN["actions"]
    score = sum(math.log(7 * policy.probabilities(actions[:t])[a]) for t, a in enumerate(actions))
    assert score == pytest.approx(result.best.relative_log_likelihood)


@pytest.mark.parametrize(
    ("env", "policy", "task"),
    [("MiniGrid-Dynamic-Obstacles-5x5-v0", "planner", "F goal"), ("BabyAI-GoToRedBall-v0", "random", "F facing_ball")],
    ids=["a varying number of outcomes", "states of two words"],
)
def test_the_engines_agree(env, policy, task):
    mce.record(env, "log.jsonl", episodes=1, policy=policy, max_steps=6)
    listed, symbolic = (mce.infer("log.jsonl", task, engine=engine, theta=9).best for engine in ENGINES)
    assert listed.relative_log_likelihood == pytest.approx(symbolic.relative_log_likelihood, abs=1e-9)
    assert abs(listed.relative_log_likelihood) > 0.1


def test_more_atoms_than_a_word_holds():
    table = [[[(1.0, (s + 1) % 70, 0, False)], [(1.0, (s - 1) % 70, 0, False)]] for s in range(70)]
    mce.register_labels(TableEnv, lambda env, s: [f"s{s:02}"])
    episode = {"env": "Test/Table-v0", "kwargs": {"table": table}, "seed": 0, "actions": [1, 1, 1]}
    n_paths = sum(-3 in itertools.accumulate(steps) for steps in itertools.product((1, -1), repeat=3))
    assert mce.infer(episode, "F s67").best.relative_log_likelihood == pytest.approx(math.log(8 / n_paths))
    assert mce.infer(episode, "F s67", horizon=40, theta=5).best.relative_log_likelihood == pytest.approx(
        mce.infer(episode, "F s67", horizon=40, theta=5, engine="bdd").best.relative_log_likelihood
    )
