"""Search on the kinds of demonstrator that people really log."""

import random
import re
from pathlib import Path

import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec import Spec
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.planning.planner import Planner
from gym_mcespec.worlds.making import make_env
from gym_mcespec.worlds.world import World
from tests.conftest import read_lines
from tests.support.players import LEVELS, PLAYERS, imperfect_log, lake_log
from tests.support.recovery import aimless_log, demonstrate

pytestmark = pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")
LAVA = "MiniGrid-LavaGapS5-v0"
TILES = "MCESpec/RandomTiles-v0"


@pytest.mark.parametrize("walker", ["subset", "skewed", "repeating", "all three"])
@pytest.mark.parametrize(
    ("env_id", "setup"), [(LAVA, {}), ("FrozenLake-v1", {}), ("MCESpec/Recharge-v0", {}), ("BabyAI-GoToObjS4-v0", {})]
)
def test_habits_are_no_task(env_id, setup, walker):
    result = mce.infer(aimless_log(env_id, setup, walker, 30, seed=1, max_steps=30))
    assert not result.task_evident
    assert result.complete
    assert result.fits


@pytest.mark.parametrize("env_id", [LAVA, "MiniGrid-Empty-5x5-v0", "MCESpec/Recharge-v0"])
def test_never_bumping_into_walls_is_no_task(env_id):
    result = mce.infer(aimless_log(env_id, {}, "tidy", 30, seed=1, max_steps=30))
    assert not result.task_evident
    assert "would change nothing" in " ".join(result.findings.habits)


def test_the_papers_teacher_does_take_such_a_habit_for_a_task():
    assert mce.infer(aimless_log(LAVA, {}, "all three", 30, seed=1, max_steps=30), teacher="paper").task_evident


def blunderer(share):
    """Plays as the planner does in a share of the episodes, and else walks mostly forward."""
    mce.record(LAVA, "wins.jsonl", episodes=max(1, round(30 * share)), seed=500)
    walks = aimless_log(LAVA, {}, "all three", 30 - round(30 * share), seed=2, max_steps=20)
    logs = ["wins.jsonl"] if share else []
    return logs + [{"env": LAVA, "seed": walk.start.seed, "actions": walk.actions} for walk in trajectories_of(walks)]


def test_a_player_who_mostly_dies_is_not_after_the_lava():
    weak = mce.infer(blunderer(0.3))
    hopeless = mce.infer(blunderer(0))
    assert sum(mce.check("F lava", blunderer(0.3))) >= 10
    assert (weak.best.spec, weak.fits) == (Spec("F goal"), True)
    assert not hopeless.task_evident


def test_the_bots_habits_are_no_constraint():
    mce.record("BabyAI-GoToRedBall-v0", "log.jsonl", policy="bot", episodes=40)
    result = mce.infer("log.jsonl")
    assert (str(result.best.spec), result.fits) == ("F facing_red_ball", True)


def test_on_one_map_the_way_to_the_goal_is_no_habit():
    # Most walk straight. Were that a habit, the few who go round would show what "the task" is.
    kwargs = {"layout": [".....", "@WWWR", "..L.."]}
    straight = [1, 1, 1, 1]
    round_about = [2, 1, 1, 1, 1, 3]
    walks = random.Random(0).choices([straight, round_about], [5, 1], k=36)
    result = mce.infer([{"env": "MCESpec/Tiles-v0", "kwargs": kwargs, "actions": actions} for actions in walks])
    assert result.best.spec == Spec("F recharge")
    assert result.best.satisfied == 36


def test_a_steady_route_in_one_layout_gives_a_guess_and_says_so():
    kwargs = {"layout": ["@...", ".W..", "...R"]}
    result = mce.infer([{"env": "MCESpec/Tiles-v0", "kwargs": kwargs, "actions": [1, 1, 1, 3, 3]}] * 10)
    assert result.best.spec == Spec("F recharge")
    assert result.best.posterior < 0.9
    assert result.to_dict()["guess"]
    assert "another layout" in result.findings.headline[0]
    assert "Best guess" in str(result)
    assert "aimless" not in str(result)


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.parametrize("env_id", ["MCESpec/Recharge-v0", "MiniGrid-Empty-6x6-v0"])
def test_a_skewed_walker_in_one_layout_keeps_to_no_route(env_id, seed):
    result = mce.infer(aimless_log(env_id, {}, "skewed", 20, seed, max_steps=15))
    assert not result.task_evident
    assert not result.guess


def test_a_task_that_holds_from_the_start_is_found():
    mce.record("MCESpec/RandomTiles-v0", "log.jsonl", spec="G !lava", max_steps=25)
    result = mce.infer("log.jsonl")
    assert (result.best.spec, result.fits) == (Spec("G !lava"), True)


@pytest.mark.parametrize(("lingering", "task"), [(0, "F recharge & G !lava"), (12, "!lava U recharge")])
def test_what_follows_success_counts_only_if_the_teacher_goes_on(lingering, task):
    rows = [["@LRL", "...."], ["LRL@", "...."]]
    paths = [[3, 1, 1, 2], [3, 0, 0, 2]]
    episodes = [
        {
            "env": "MCESpec/Tiles-v0",
            "kwargs": {"layout": rows[i % 2]},
            "actions": paths[i % 2] + ([1] if i < lingering else []),
        }
        for i in range(16)
    ]
    assert mce.infer(episodes).best.spec == Spec(task)


def test_a_spec_that_any_ending_satisfies_comes_with_a_warning():
    mce.record(LAVA, "log.jsonl", spec="F(goal | lava)")
    mce.record(LAVA, "log.jsonl", episodes=5, seed=100)
    assert str(mce.infer("log.jsonl", "F(goal | lava)")).count("holds however an episode ends") == 1
    assert "however" not in str(mce.infer("log.jsonl", "F goal"))


def dawdler(seed, steps, aim):
    """Never steps on lava. With probability `aim` it heads for the goal, and else it mostly turns."""
    world = World(make_env(LAVA, {"max_steps": steps}))
    rng = np.random.default_rng(seed)
    world.env.reset(seed=seed)
    world.start()
    planner = Planner(world, None, rng, 10_000)
    env = world.env.unwrapped
    actions = []
    over = False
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
    assert result.best.spec == Spec("F goal")
    assert result.best.satisfied < 15


def test_keeping_safe_without_a_goal_stays_a_constraint():
    mce.record(LAVA, "log.jsonl", spec="G !lava", max_steps=30)
    assert mce.infer("log.jsonl").best.spec == Spec("G !lava")


def test_an_action_that_is_always_idle_is_described_by_how_often_it_is_taken():
    rng = np.random.default_rng(0)
    walks = [rng.choice([0, 1, 3], size=50, p=[0.475, 0.475, 0.05]).tolist() for _ in range(20)]
    habits = mce.infer([{"env": "MiniGrid-Empty-5x5-v0", "actions": walk} for walk in walks]).findings.habits
    assert re.search(r"seldom uses pickup \([3-7]%\)", " ".join(habits))


@pytest.mark.parametrize("player", PLAYERS)
@pytest.mark.parametrize("env_id", ["MiniGrid-LavaCrossingS9N1-v0", "MiniGrid-DoorKey-6x6-v0"])
def test_imperfect_players_show_their_task(env_id, player):
    assert mce.infer(imperfect_log(env_id, player, seed=7)).best.spec == Spec(LEVELS[env_id][0])


@pytest.mark.parametrize("player", ["planner", "Q-learner"])
@pytest.mark.parametrize("success_rate", [0.95, 0.9, 0.8, 1 / 3])
def test_a_way_over_a_slippery_lake_is_not_just_keeping_out_of_holes(success_rate, player):
    assert mce.infer(lake_log("4x4", success_rate, player, seed=7)).best.spec == Spec("F goal")


def test_the_steps_before_a_late_start_count_as_wandering_and_are_not_shaded():
    rng = np.random.default_rng(0)
    episodes = []
    kwargs = {"size": 12}
    mce.record(TILES, "log.jsonl", spec="F recharge", episodes=30, kwargs=kwargs)
    for episode in read_lines("log.jsonl"):
        walk = {"env": TILES, "kwargs": kwargs, "seed": episode["seed"], "actions": []}
        # Out and back again, so that the planner's way still holds.
        for _ in range(200):
            walk["actions"] = rng.integers(4, size=12).tolist()
            states = trajectories_of(mce.read_logs(walk))[0].replay.states
            if states[0] == states[-1] and not mce.check("F recharge", walk)[0]:
                episodes.append(walk | {"actions": walk["actions"] + episode["actions"]})
                break
    result = mce.infer(episodes, "F recharge", teacher="habits")
    steps = sum(len(episode["actions"]) for episode in episodes)
    assert result.to_dict()["specs"][0]["attention"] == pytest.approx(1 - 12 * len(episodes) / steps, abs=0.12)
    assert f"attends to the task for {result.best.attention:.0%} of the steps" in result.findings.habits
    result.write_report("report.html")
    page = Path("report.html").read_text()
    shaded = [int(count) for count in re.findall(r"(\d+) attended", page)]
    assert np.median(np.abs(np.array(shaded) - [len(episode["actions"]) - 12 for episode in episodes])) <= 2
    assert page.count('<polyline class="attended"') > 0.8 * len(episodes)


def test_a_spec_gains_nothing_by_being_impossible_where_the_player_fails():
    mce.record(TILES, "log.jsonl", spec="F recharge", episodes=40)
    rng = np.random.default_rng(0)
    episodes = []
    for number, demo in enumerate(trajectories_of(mce.read_logs("log.jsonl"))):
        # The player is lost wherever there is no water, and else walks straight to the charger.
        rows = [row.replace("W", ".").replace("D", ".") for row in demo.replay.layout["rows"]]
        x, y = demo.replay.state_at(0)[:2]
        rows[y] = rows[y][:x] + "@" + rows[y][x + 1 :]
        rows = [row.replace("R", "W") for row in rows] if number % 2 else rows
        actions = rng.integers(4, size=8).tolist() if number % 2 else demo.actions
        episodes.append({"env": "MCESpec/Tiles-v0", "kwargs": {"layout": rows}, "actions": actions})
    everywhere = mce.infer(episodes[::2], "F recharge", teacher="habits").best
    half = mce.infer(episodes, "F recharge", teacher="habits").best
    assert half.relative_log_likelihood < everywhere.relative_log_likelihood - 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", [504_000, 708_000, 819_000])
def test_picking_things_up_only_when_shut_in_is_no_sure_constraint(seed):
    mce.record("BabyAI-GoToRedBall-v0", "log.jsonl", policy="bot", episodes=200, seed=seed)
    assert sum(3 in episode["actions"] for episode in read_lines("log.jsonl")) == 1
    result = mce.infer("log.jsonl")
    supports = {clause.clause: clause.support for clause in result.findings.clauses}
    assert supports.pop("F facing_red_ball") > 0.99
    assert all(support < 0.9 for support in supports.values())
    assert result.fits


def test_an_action_that_an_aimless_walker_uses_in_few_episodes_is_no_task():
    rng = np.random.default_rng(0)
    walks = [rng.integers(4 if seed < 2 else 3, size=20).tolist() for seed in range(20)]
    result = mce.infer([{"env": "MCESpec/RandomTiles-v0", "seed": i, "actions": walk} for i, walk in enumerate(walks)])
    assert not result.task_evident


@pytest.mark.parametrize("seed", [1_720_000, 1_820_000])
def test_closing_the_door_again_is_the_task_and_no_habit_of_toggling(seed):
    world = World(make_env("MiniGrid-DoorKey-6x6-v0"))
    task = Spec("F(open_door & F !open_door)")
    assert mce.infer(demonstrate(world, task, "noisy", 20, 0, seed)).best.spec == task


def test_an_agent_that_only_fetches_the_key_may_be_half_trained():
    env_id = "MiniGrid-DoorKey-5x5-v0"
    rng = np.random.default_rng(0)
    mce.record(env_id, "log.jsonl", spec="F has_key")
    episodes = [
        {"env": env_id, "seed": episode["seed"], "actions": episode["actions"] + rng.integers(5, size=25).tolist()}
        for episode in read_lines("log.jsonl")
    ]
    result = mce.infer(episodes)
    assert result.best.spec == Spec("F has_key")
    assert "half-trained" in " ".join(result.findings.notes)
    assert "half-trained" not in " ".join(mce.infer("log.jsonl").findings.notes)


def test_the_last_step_of_a_bot_in_one_corridor_is_part_of_its_task():
    mce.record("BabyAI-KeyCorridorS3R1-v0", "log.jsonl", policy="bot", seed=30_000)
    assert mce.infer("log.jsonl").best.spec == Spec("F has_ball")
