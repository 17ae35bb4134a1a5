"""Search on the kinds of player that people really log."""

import random

import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec import Spec
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.tabular.habits.engine import HabitTabular
from gym_mcespec.inference.teacher.habits import Form, Habit, Level
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.planning.planner import Planner
from gym_mcespec.results.habits import _leanings
from gym_mcespec.worlds.making import make_env
from gym_mcespec.worlds.world import World
from tests.conftest import read_lines
from tests.support.paper import FULL_TASK
from tests.support.recovery import aimless_log, demonstrate

pytestmark = pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")
LAVA = "MiniGrid-LavaGapS5-v0"


@pytest.mark.parametrize("walker", ["subset", "skewed", "repeating", "all three"])
@pytest.mark.parametrize(
    ("env_id", "setup"), [(LAVA, {}), ("FrozenLake-v1", {}), ("MCESpec/Recharge-v0", {}), ("BabyAI-GoToObjS4-v0", {})]
)
def test_habits_are_no_task(env_id, setup, walker):
    result = mce.infer(aimless_log(env_id, setup, walker, 30, seed=1, max_steps=30))
    assert not result.task_evident and result.complete and result.fits


@pytest.mark.parametrize("env_id", [LAVA, "MiniGrid-Empty-5x5-v0", "MCESpec/Recharge-v0"])
def test_never_bumping_into_walls_is_no_task(env_id):
    result = mce.infer(aimless_log(env_id, {}, "tidy", 30, seed=1, max_steps=30))
    assert not result.task_evident and "would change nothing" in " ".join(result.findings.habits)


def test_the_papers_teacher_does_take_such_a_habit_for_a_task():
    assert mce.infer(aimless_log(LAVA, {}, "all three", 30, seed=1, max_steps=30), teacher="paper").task_evident


def blunderer(share):
    """Plays as the planner does in a share of the episodes, and else walks mostly forward."""
    mce.record(LAVA, "wins.jsonl", episodes=max(1, round(30 * share)), seed=500)
    walks = aimless_log(LAVA, {}, "all three", 30 - round(30 * share), seed=2, max_steps=20)._demos
    return [
        *(["wins.jsonl"] if share else []),
        *({"env": LAVA, "seed": d.episode.seed, "actions": d.actions} for d in walks),
    ]


def test_a_player_who_mostly_dies_is_not_after_the_lava():
    weak, hopeless = mce.infer(blunderer(0.3)), mce.infer(blunderer(0))
    assert sum(mce.check("F lava", blunderer(0.3))) >= 10
    assert (weak.best.spec, weak.fits) == (Spec("F goal"), True) and not hopeless.task_evident


def test_the_bots_habits_are_no_constraint():
    mce.record("BabyAI-GoToRedBall-v0", "log.jsonl", policy="bot", episodes=40)
    result = mce.infer("log.jsonl")
    assert (str(result.best.spec), result.fits) == ("F facing_red_ball", True)


def test_on_one_map_the_way_to_the_goal_is_no_habit():
    # Most walk straight. Were that a habit, the few who go round would show what "the task" is.
    kwargs = {"layout": [".....", "@WWWR", "..L.."]}
    straight, round_about = [1, 1, 1, 1], [2, 1, 1, 1, 1, 3]
    walks = random.Random(0).choices([straight, round_about], [5, 1], k=36)
    result = mce.infer([{"env": "MCESpec/Tiles-v0", "kwargs": kwargs, "actions": actions} for actions in walks])
    assert result.best.spec == Spec("F recharge") and result.best.satisfied == 36


def test_a_task_that_holds_from_the_start_is_found():
    mce.record("MCESpec/RandomTiles-v0", "log.jsonl", spec="G !lava", max_steps=25)
    result = mce.infer("log.jsonl")
    assert (result.best.spec, result.fits) == (Spec("G !lava"), True)


@pytest.mark.parametrize(("lingering", "task"), [(2, "F recharge & G !lava"), (12, "!lava U recharge")])
def test_what_follows_success_counts_only_if_the_teacher_goes_on(lingering, task):
    rows, ways = [["@LRL", "...."], ["LRL@", "...."]], [[3, 1, 1, 2], [3, 0, 0, 2]]
    episodes = [
        {
            "env": "MCESpec/Tiles-v0",
            "kwargs": {"layout": rows[i % 2]},
            "actions": ways[i % 2] + ([1] if i < lingering else []),
        }
        for i in range(16)
    ]
    assert mce.infer(episodes).best.spec == Spec(task)


def test_a_long_log_is_screened_on_samples_close_to_the_exact_scores():
    demos = aimless_log("MiniGrid-DoorKey-5x5-v0", {}, "skewed", 6, seed=3, max_steps=150)
    engine = HabitTabular(Problem(demos._demos, Settings()))
    monitors = [
        monitor_of(Spec(text), engine.alphabet) for text in ("F open_door", "F(has_key & X X has_key)", "G !goal")
    ]
    exact, sampled = (engine.curves(monitors, engine.habits.without_task, slack) for slack in (None, 150))
    assert sampled.first_success.cumsum(2) == pytest.approx(exact.first_success.cumsum(2), abs=0.08)
    assert not np.array_equal(sampled.first_success, exact.first_success) and np.array_equal(sampled.times, exact.times)


def test_a_spec_that_any_ending_satisfies_comes_with_a_warning():
    mce.record(LAVA, "log.jsonl", spec="F(goal | lava)")
    mce.record(LAVA, "log.jsonl", episodes=5, seed=100)
    assert str(mce.infer("log.jsonl", "F(goal | lava)")).count("holds however an episode ends") == 1
    assert "however" not in str(mce.infer("log.jsonl", "F goal"))


def dawdler(seed, steps, aim):
    """Never steps on lava. With chance `aim` it heads for the goal, and else it mostly turns."""
    world, rng = World(make_env(LAVA, {"max_steps": steps})), np.random.default_rng(seed)
    world.env.reset(seed=seed)
    world.start()
    planner, env, actions, over = Planner(world, None, rng, 10_000), world.env.unwrapped, [], False
    planner.start()
    while not over:
        action = planner.act() if rng.random() < aim else int(rng.choice(3, p=[0.45, 0.45, 0.1]))
        ahead = env.grid.get(*env.front_pos)
        if action != 2 or ahead is None or ahead.type != "lava":
            actions.append(action)
            over = any(world.env.step(action)[2:4])
    return {"env": LAVA, "kwargs": {"max_steps": steps}, "seed": seed, "actions": actions}


def test_timeouts_do_not_turn_a_goal_into_a_constraint():
    result = mce.infer([dawdler(seed, 60, aim=0.4 * (seed % 2)) for seed in range(20)])
    assert result.best.spec == Spec("F goal") and result.best.satisfied < 15
    assert "would rather run out of time than lose" in result.findings.habits


def test_keeping_safe_without_a_goal_stays_a_constraint():
    mce.record(LAVA, "log.jsonl", spec="G !lava", max_steps=30)
    assert mce.infer("log.jsonl").best.spec == Spec("G !lava")


def test_an_action_that_is_always_idle_is_described_by_how_often_it_is_taken():
    weights, idling = np.array([[0.1, 0.1, 0.8]]), np.array([1.0, 1.0, 1 / 80])
    habit, names = Habit(Form(Level.ODDS, True), np.zeros(0), weights, idling, 0.0), ["left", "right", "pickup"]
    assert list(_leanings(habit, names, np.ones(3), np.array([True, True, False]))) == ["seldom uses pickup (5%)"]


def test_a_risky_episode_under_chance_does_not_leave_theta_on_the_far_slope():
    world = World(make_env("MCESpec/RandomTiles-v0", {"slip": 1 / 32}))
    demos = demonstrate(world, mce.Spec(FULL_TASK), "noisy", 20, 0, 1_155_000)
    result = mce.infer(demos, FULL_TASK, teacher="habits")
    # A scan over theta peaks near 30, and falls by 15 nats before it rises slowly to the cap.
    assert 20 < result.best.theta < 50


@pytest.mark.slow
@pytest.mark.parametrize("seed", [504_000, 708_000, 819_000])
def test_picking_things_up_only_when_shut_in_is_a_last_resort_and_no_constraint(seed):
    mce.record("BabyAI-GoToRedBall-v0", "log.jsonl", policy="bot", episodes=200, seed=seed)
    assert sum(3 in episode["actions"] for episode in read_lines("log.jsonl")) == 1
    result = mce.infer("log.jsonl")
    assert (result.best.spec, result.fits) == (Spec("F facing_red_ball"), True)
    assert "uses pickup as a last resort" in result.findings.habits


def test_an_action_that_an_aimless_walker_uses_in_few_episodes_is_no_task():
    rng = np.random.default_rng(0)
    walks = [rng.integers(4 if seed < 2 else 3, size=20).tolist() for seed in range(20)]
    result = mce.infer([{"env": "MCESpec/RandomTiles-v0", "seed": i, "actions": walk} for i, walk in enumerate(walks)])
    assert not result.task_evident and "uses down as a last resort" in result.findings.habits


@pytest.mark.parametrize("seed", [1_720_000, 1_820_000])
def test_closing_the_door_again_is_the_task_and_no_habit_of_toggling(seed):
    world, task = World(make_env("MiniGrid-DoorKey-6x6-v0")), Spec("F(open_door & F !open_door)")
    assert mce.infer(demonstrate(world, task, "noisy", 20, 0, seed)).best.spec == task


def test_an_agent_that_only_fetches_the_key_may_be_half_trained():
    env_id, rng = "MiniGrid-DoorKey-5x5-v0", np.random.default_rng(0)
    mce.record(env_id, "log.jsonl", spec="F has_key")
    episodes = [
        {"env": env_id, "seed": episode["seed"], "actions": episode["actions"] + rng.integers(5, size=25).tolist()}
        for episode in read_lines("log.jsonl")
    ]
    result = mce.infer(episodes)
    assert result.best.spec == Spec("F has_key") and "half-trained" in " ".join(result.findings.notes)
    assert "half-trained" not in " ".join(mce.infer("log.jsonl").findings.notes)
