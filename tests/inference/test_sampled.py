"""The sampled engine beside the exact one, and planning where the world is too large to list."""

from dataclasses import replace

import gymnasium as gym
import pytest

import gym_mcespec as mce
from gym_mcespec.base.progress import Status
from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.sampling import Sampling
from gym_mcespec.wrappers import SpecReward
from tests.conftest import read_lines

SLIPS = [{"name": "StochasticActionWrapper", "kwargs": {"prob": 0.9}}]


@pytest.mark.parametrize("teacher", ["paper", "habits"])
@pytest.mark.parametrize(
    ("env_id", "options", "specs"),
    [
        ("MiniGrid-UnlockPickup-v0", {}, ["F has_box", "F open_door"]),
        ("BabyAI-GoToLocalS6N3-v0", {"policy": "bot", "noise": 0.3}, ["F facing_target", "F facing_ball"]),
        ("MiniGrid-DoorKey-5x5-v0", {"wrappers": SLIPS}, ["F goal", "F has_key"]),
    ],
)
@pytest.mark.filterwarnings("ignore:the bot")
def test_sampled_scores_are_near_the_exact_ones(env_id, options, specs, teacher):
    mce.record(env_id, "log.jsonl", episodes=5, **options)
    exact, sampled = (mce.infer("log.jsonl", specs, engine=e, teacher=teacher) for e in ("tabular", "sampled"))
    assert sampled.best.spec == exact.best.spec
    assert sampled.settled
    assert sampled.best.relative_log_likelihood == pytest.approx(exact.best.relative_log_likelihood, abs=1)
    assert exact.best.standard_error == 0
    assert not exact.approximate
    assert sampled.to_dict()["approximate"]
    assert sampled.engine == "sampled"


def test_the_seed_decides_the_sample_and_threads_do_not():
    mce.record("MiniGrid-BlockedUnlockPickup-v0", "log.jsonl", episodes=2, noise=0.2)
    first, again, other = (
        mce.infer("log.jsonl", "F has_box", engine="sampled", seed=seed, workers=workers).best
        for seed, workers in ((0, 1), (0, 2), (1, 1))
    )
    assert first == again
    assert first.relative_log_likelihood != other.relative_log_likelihood
    assert first.standard_error > 0


def test_auto_samples_a_world_that_tabular_refuses():
    mce.record("BabyAI-FindObjS5-v0", "log.jsonl", policy="bot", episodes=6)
    with pytest.raises(mce.TooLargeError):
        mce.infer("log.jsonl", "F has_target", engine="tabular", max_states=200_000)
    lines = []
    result = mce.infer("log.jsonl", ["F has_target", "F open_door"], max_states=200_000, progress=lines.append)
    assert result.approximate
    assert result.best.spec == mce.Spec("F has_target")
    assert [line.share for line in lines[:6] if isinstance(line, Status)] == [n / 6 for n in range(1, 7)]


def test_an_error_that_there_was_no_time_to_estimate_is_not_zero():
    mce.record("MiniGrid-UnlockPickup-v0", "log.jsonl", episodes=2)
    result = mce.infer("log.jsonl", ["F has_box", "F open_door"], engine="sampled", time_budget=0)
    assert result.best.standard_error is None
    assert not result.settled


@pytest.mark.parametrize("env_id", ["MiniGrid-ObstructedMaze-Full-v1", "MiniGrid-Dynamic-Obstacles-8x8-v0"])
def test_the_planner_wins_the_real_env_in_large_worlds(env_id):
    mce.record(env_id, "log.jsonl", episodes=1, seed=3)
    env = gym.make(env_id)
    env.reset(seed=3)
    assert [env.step(action)[1] for action in read_lines("log.jsonl")[0]["actions"]][-1] > 0


@pytest.mark.filterwarnings("error::gym_mcespec.McespecWarning")
def test_shaping_by_the_model_leads_the_way_in_a_large_world():
    env_id = "MiniGrid-KeyCorridorS4R3-v0"
    mce.record(env_id, "log.jsonl", episodes=1)
    env = SpecReward(gym.make(env_id), "F has_ball", shaping="model", gamma=1)
    env.reset(seed=0)
    rewards = [env.step(action)[1] for action in read_lines("log.jsonl")[0]["actions"]]
    assert sum(reward > 0 for reward in rewards) > 0.8 * len(rewards)
    assert 0 < sum(rewards) < 1


def test_shaping_does_not_sample_a_layout_for_every_few_steps():
    env = SpecReward(gym.make("BabyAI-GoToLocal-v0"), "F facing_target", shaping="model")
    with pytest.warns(mce.McespecWarning, match="too short"):
        for seed in range(11):
            env.reset(seed=seed)


@pytest.mark.slow
def test_the_planner_gives_up_on_a_layout_that_cannot_be_won_before_it_runs_out_of_states():
    with pytest.warns(mce.McespecWarning, match="no way to do the task with seed 103"):
        assert mce.record("MiniGrid-ObstructedMaze-2Q-v0", "log.jsonl", episodes=2, seed=103, max_states=600_000) == 1


def test_where_only_some_layouts_are_sampled_again_the_error_stands_for_all(monkeypatch):
    mce.record("BabyAI-GoToObjMazeS4-v0", "log.jsonl", policy="bot", seed=9000)
    demos = mce.read_logs("log.jsonl")
    specs = ["F facing_target", "F open_door"]
    exact = {row.spec: row for row in mce.infer(demos, specs, engine="tabular", teacher="habits").specs}
    best_score = max(row.relative_log_likelihood for row in exact.values())
    for max_resampled in (10**9, 5000):
        config = HabitsConfig(refinement=replace(HabitsConfig().refinement, max_resampled=max_resampled))
        monkeypatch.setattr("gym_mcespec.models.habits.HabitsConfig", lambda config=config: config)
        for row in mce.infer(demos, specs, engine="sampled", teacher="habits").specs:
            gap = abs(row.relative_log_likelihood - exact[row.spec].relative_log_likelihood)
            assert gap <= 3 * row.standard_error
            assert row.standard_error < 0.1 * best_score  # An inflated error would cover any gap.


def test_the_error_covers_the_gap_where_the_first_two_samples_agree_by_luck():
    mce.record("MiniGrid-BlockedUnlockPickup-v0", "log.jsonl", seed=6000)
    exact, sampled = (mce.infer("log.jsonl", "F has_box", engine=name, seed=6).best for name in ("tabular", "sampled"))
    assert 0 < abs(sampled.relative_log_likelihood - exact.relative_log_likelihood) < 3 * sampled.standard_error


@pytest.mark.parametrize(
    ("env_id", "seed", "specs", "teacher", "levels"),
    [
        # The runner-up's bias is not the leader's.
        ("MiniGrid-ObstructedMaze-1Dlhb-v0", 1000, ["F has_blue_ball", "F has_ball"], "paper", None),
        # The demonstrator that suits the coarse sample does not suit the world.
        ("MiniGrid-Dynamic-Obstacles-5x5-v0", 9000, ["F goal", "G !facing_ball"], "habits", None),
        # The first samples all hide the same short cut, and a large world gets no further.
        ("MiniGrid-BlockedUnlockPickup-v0", 1000, ["F has_box", "F facing_box"], "habits", 3),
    ],
)
def test_every_listed_score_is_within_three_useful_errors(monkeypatch, env_id, seed, specs, teacher, levels):
    if levels is not None:
        monkeypatch.setattr(Sampling, "n_levels", levels)
    mce.record(env_id, "log.jsonl", seed=seed, episodes=6)
    exact, sampled = (mce.infer("log.jsonl", specs, engine=e, teacher=teacher, seed=1) for e in ("tabular", "sampled"))
    for true, row in zip(exact.specs, sampled.specs, strict=True):
        assert abs(row.relative_log_likelihood - true.relative_log_likelihood) <= 3 * row.standard_error
        assert row.spec == true.spec
        assert row.standard_error < 0.1 * exact.best.relative_log_likelihood
    assert any("coarse samples" in note for note in sampled.findings.notes) == (levels is not None)


def test_a_spec_that_leads_only_in_the_coarse_sample_does_not_crowd_out_the_task():
    mce.record("BabyAI-KeyCorridorS3R3-v0", "log.jsonl", policy="bot", seed=30_000)
    assert mce.infer("log.jsonl").best.spec == mce.Spec("F has_ball")


@pytest.mark.slow
def test_a_clause_that_one_sample_flatters_is_only_a_guess():
    mce.record("BabyAI-KeyCorridorS4R3-v0", "log.jsonl", policy="bot", seed=60000)
    result = mce.infer("log.jsonl")
    is_right = result.best.spec == mce.Spec("F has_ball")
    assert is_right or "plainer F has_ball" in " ".join(result.findings.headline)
