"""Inference and training with a learned model."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.demos.labelled.likeness import obstacle_to_stepping
from gym_mcespec.demos.logs import episodes_of
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.learned import experience
from gym_mcespec.inference.learned.blending import blend
from gym_mcespec.inference.learned.words import Words, facts
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.teacher.scorer import Scorer
from gym_mcespec.wrappers import RecordDemos, SpecReward
from tests.conftest import read_lines
from tests.support.labelled import envs
from tests.support.labelled.hidden import hidden_log
from tests.support.labelled.tasks import TASKS, aimless, make, play, steering, zone_labels


@pytest.fixture(autouse=True)
def less_play(monkeypatch):
    monkeypatch.setattr(experience, "_PROBING_STEPS", 20_000)
    monkeypatch.setattr(experience, "_AIMLESS_STEPS", 10_000)


def log_of(name, **options):
    return play(make(TASKS[name]), TASKS[name].player, "log.jsonl", **options)


def values_of(log, spec):
    scorer = Scorer(EngineChoice().for_habits(Problem(episodes_of(mce.read_logs(log)), Settings())))
    return scorer.values(scorer.task(mce.Spec(spec)))[:, 0]


def test_learned_values_in_a_grid_are_the_discounted_distances():
    values, expected = values_of(log_of("Grid", episodes=5), "F on_target"), []
    for episode in read_lines("log.jsonl"):
        for seen in episode["observations"][:-1]:
            reached = np.clip(seen["agent"] + envs.GridEnv.MOVES, 0, 6)
            expected.append(0.97 ** np.abs(reached - seen["target"]).sum(1))
    assert np.allclose(values, expected)


def test_learned_values_under_chance_are_near_the_exact_ones():
    exact, learned = (values_of(log, "F goal") for log in hidden_log("FrozenLake 4x4, slippery", 0, ".", 5))
    assert np.abs(exact - learned).mean() < 0.04 < exact.std()


def test_a_blend_of_nodes_is_at_its_point():
    rng = np.random.default_rng(0)
    nodes, points = rng.random((400, 2)), rng.uniform(0.2, 0.8, (50, 2))
    near = np.linalg.norm(points[:, None] - nodes, axis=2).argsort(1)[:, :12].copy()
    weights = blend(points, nodes, near)
    missed = np.linalg.norm((weights[:, :, None] * nodes[near]).sum(1) - points, axis=1)
    assert weights.min() >= 0 and np.allclose(weights.sum(1), 1)
    assert missed.mean() < 0.25 * np.linalg.norm(nodes[near[:, 0]] - points, axis=1).mean()


def test_facts_agree_with_formulas():
    rng, letters = np.random.default_rng(0), [set(), {"a"}, {"b"}, {"a", "b"}]
    words = [rng.choice(4, rng.integers(1, 5), p=[0.5, 0.2, 0.2, 0.1]).tolist() for _ in range(100)]
    true, asked = facts(Words.of(words), np.array([[name in own for own in letters] for name in "ab"]))
    for word, own, is_asked in zip(words, true, asked):
        verdicts = [mce.Spec(text).accepts([letters[i] for i in word]) for text in ("F a", "F(a & F b)", "F a & F b")]
        assert [own[0, 0], own[0, 1], is_asked[0, 1]] == verdicts


@pytest.mark.parametrize("name", ["MountainCar", "CartPole", "Puck, order", "Grid"])
def test_the_task_is_found_among_decoys(name):
    result = mce.infer(log_of(name))
    assert result.task_evident and result.best.spec == mce.Spec(TASKS[name].specs[0])
    assert result.engine == "learned" and result.model["env_steps"] > 20_000 and result.model["held_out_accuracy"] > 0.5


def test_a_constraint_has_support_only_where_the_best_way_breaks_it():
    rivals = ["F(red & F blue)", "F(red & F blue) & G !pit", "F(red & F blue) & G !grey"]
    rows = mce.infer(log_of("Puck, both"), rivals).specs
    plain, on_the_way, far_off = (next(r.relative_log_likelihood for r in rows if str(r.spec) == own) for own in rivals)
    assert on_the_way > plain + 4 and abs(far_off - plain) < 1.5


@pytest.mark.parametrize(("name", "manner"), [("CartPole", "sticky"), ("Puck, order", "smooth"), ("Grid", "uniform")])
def test_aimless_play_has_no_task(name, manner):
    env = make(TASKS[name])
    assert not mce.infer(play(env, aimless(env.action_space, manner), "log.jsonl")).task_evident


def test_withholding_the_model_changes_no_answer():
    known, learned = (mce.infer(log).best.spec for log in hidden_log("RandomTiles, avoid", 0, "."))
    assert known == learned == mce.Spec("F recharge & G !lava")


def test_from_the_logs_alone_a_gap_is_no_constraint_and_the_result_says_so():
    env = make(TASKS["Puck, order"])
    mce.register_labels(envs.PUCK, lambda env, o: dict.fromkeys(zone_labels(env, o), True) | {"moon": False})
    episodes = read_lines(play(env, steering(["blue"], ["pit"]), "log.jsonl"))
    result = mce.infer([episode | {"env": "NotInstalled-v0"} for episode in episodes])
    assert result.best.spec == mce.Spec("F blue") and result.model["unreached_atoms"] == ["moon"]
    assert "Best guess" in str(result) and "NotInstalled-v0" in result.model["not_stepped"]
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    result.write_report("report.html")
    page = Path("report.html").read_text()
    assert page.count("along time") == 20 and "<code>observation[0]</code> (across" in page


def test_an_env_that_did_not_play_the_logs_is_not_stepped():
    make(TASKS["Grid"])
    env = gym.wrappers.TransformAction(gym.make(envs.GRID), lambda action: 3 - action, None)
    mce.record(env, "log.jsonl", policy="random", episodes=3)
    model = mce.infer("log.jsonl", "F on_target").model
    assert model["env_steps"] == 0 and "goes another way" in model["not_stepped"]


@pytest.mark.parametrize("change", [None, "start", "dynamics"])
def test_logs_without_seeds_are_compared_with_the_env(change):
    env = make(TASKS["MountainCar"])
    env.unwrapped.force *= 3 if change == "dynamics" else 1
    with RecordDemos(env, "log.jsonl") as env:
        for seed in range(1000, 1005):
            env.reset(seed=seed, options={"low": -1.0, "high": -0.9} if change == "start" else None)
            _ = [env.step(2) for _ in range(20)]
    for keys, is_other in [((), change == "dynamics"), (("seed", "options"), change is not None)]:
        demos = episodes_of(mce.read_logs([line | dict.fromkeys(keys) for line in read_lines("log.jsonl")]))
        assert bool(obstacle_to_stepping(demos[0].origin, demos)) == is_other


def test_a_misspelt_atom_does_not_pass_for_a_perfect_agent():
    with pytest.warns(mce.McespecWarning, match="Did you mean 'fallen'"):
        mce.evaluate(lambda _: 0, make(TASKS["CartPole"]), spec="G !falen", episodes=1)


def test_learned_shaping_pays_for_coming_nearer_and_keeps_the_return():
    logs = mce.read_logs(log_of("Grid"))
    env, first = (
        SpecReward(gym.make(envs.GRID), "F on_target", shaping="model", gamma=0.9, logs=logs),
        read_lines("log.jsonl")[0],
    )
    env.reset(seed=first["seed"])
    rewards = [env.step(action)[1] for action in first["actions"]]
    # The potential is the discounted pay of the best way, so along that way nothing is left to earn before the end.
    assert np.allclose(rewards, [0] * (len(rewards) - 1) + [1 - 0.9]) and len(rewards) > 1
    with pytest.raises(mce.McespecError, match="Give logs"):
        SpecReward(gym.make(envs.GRID), "F on_target", shaping="model")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CartPole", "Puck, order"])
def test_cloning_the_logs_gives_an_agent_that_does_the_task(name):
    task = TASKS[name]
    mce.train(task.specs[0], task.env, "agent.zip", logs=log_of(name), steps=1000, shaping="monitor")
    judged = mce.evaluate("agent.zip", task.env, episodes=10)
    assert (
        judged.satisfaction_rate >= 0.9 and judged.env_success_rate == (name == "CartPole") * judged.satisfaction_rate
    )
