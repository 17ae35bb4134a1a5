"""Logs from vector envs are read as their envs played them, or refused for that cause."""

import functools
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from minigrid.wrappers import ImgObsWrapper

import gym_mcespec as mce
from gym_mcespec.demos.logs import episodes_of
from tests.support.vector_logs import MODES, play, write

pytestmark = pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")
LAKE = [0, 3, 3, 3, 0, 0, 0, 0, 3, 1, 0, 0, 0, 2, 1, 0]


def wander(actions):
    generator = np.random.default_rng(0)
    return lambda obs: generator.choice(actions)


def state(env, obs):
    return np.ravel(obs).tolist()


def pose(env, obs):
    return [*map(int, env.agent_pos), int(env.agent_dir)]


# The id, its arguments, a maker of its policy, and the steps to take.
ENVS = {
    "lake": ("FrozenLake-v1", {}, lambda: LAKE.__getitem__, 250),
    "dry": ("FrozenLake-v1", {"is_slippery": False}, lambda: wander(4), 60),
    "pole": ("CartPole-v1", {}, lambda: wander(2), 120),
    "car": ("MountainCar-v0", {}, lambda: lambda obs: 2 * int(obs[1] > 0), 400),
    "pendulum": ("Pendulum-v1", {"max_episode_steps": 30}, lambda: wander([[-1.0], [1.0]]), 100),
    "arm": ("Acrobot-v1", {"max_episode_steps": 40}, lambda: wander(3), 150),
    "room": ("MiniGrid-Empty-5x5-v0", {}, lambda: wander([0, 1, 2, 2]), 300),
    "rooms": ("MiniGrid-Empty-Random-5x5-v0", {}, lambda: wander([0, 1, 2, 2]), 300),
}


@functools.cache
def played(name, mode, envs):
    env_id, kwargs, policy, steps = ENVS[name]
    if env_id.startswith("MiniGrid"):
        return play(lambda: ImgObsWrapper(gym.make(env_id)), policy(), pose, mode, envs, steps)
    return play(lambda: gym.make(env_id, **kwargs), policy(), state, mode, envs, steps)


def read(name, log):
    env_id, kwargs, _, _ = ENVS[name]
    if name in ("pole", "car", "pendulum", "arm"):
        mce.register_labels(env_id, lambda env, obs: {"right": obs[0] > 0})
    demos = episodes_of(mce.read_logs(log, env=env_id, kwargs=kwargs))
    return [
        demo.rollout.features.tolist() if demo.rollout else [list(demo.values(i)[:3]) for i in range(len(demo.states))]
        for demo in demos
    ]


def assert_same(found, real, may_lack_last=False):
    """An episode of one step is gone if it lacks that."""
    if may_lack_last:
        assert all(own in real or own in [episode[:-1] for episode in real] for own in found)
        assert len(found) >= sum(len(episode) > 2 for episode in real)
    else:
        assert sorted(found) == sorted(real)


@pytest.mark.parametrize("name", ["lake", "pole"])
@pytest.mark.parametrize(
    ("envs", "form"), [(1, "csv"), (1, "npz"), (3, "csv"), (3, "jsonl"), (3, "npz"), (3, "batches")]
)
@pytest.mark.parametrize("mode", MODES)
def test_every_mode_and_form_with_the_final_observations(name, mode, envs, form):
    own = played(name, mode, envs)
    log = write(own, "obs action reward next_obs terminated truncated" + " final_obs" * (mode[0] == "S"), form)
    assert_same(read(name, log), own.episodes)


@pytest.mark.parametrize("name", ["lake", "dry", "pole", "car", "pendulum", "arm"])
@pytest.mark.parametrize("columns", ["next_obs done", "reward terminated truncated", "done"])
def test_the_step_that_only_resets_is_left_out(name, columns):
    own = played(name, "NEXT_STEP", 3)
    with pytest.warns(mce.McespecWarning, match="autoreset"):
        found = read(name, write(own, f"env_index obs action {columns}", "csv"))
    assert_same(found, own.episodes, may_lack_last="next_obs" not in columns)
    assert sum(episode in own.episodes for episode in found) >= len(own.episodes) - 3  # each env's last may be cut


@pytest.mark.parametrize("mode", ["SAME_STEP", "SB3"])
def test_a_replaced_observation_is_worked_out_or_named(mode):
    columns = "obs action reward next_obs terminated truncated"
    assert_same(read("dry", write(own := played("dry", mode, 3), columns, "npz")), own.episodes)
    assert_same(read("pendulum", write(own := played("pendulum", mode, 3), columns, "npz")), own.episodes, True)
    for name in ("lake", "pole", "car"):
        with pytest.raises(mce.McespecError, match=r"autoreset replaced its last observation.*final_obs"):
            read(name, write(played(name, mode, 3), columns, "csv"))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("flags", ["done", "terminated truncated"])
def test_actions_alone(mode, flags):
    own = played("room", mode, 2)
    assert_same(read("room", write(own, f"env_index action {flags}", "csv")), own.episodes)
    with pytest.raises(mce.McespecError, match="gives the seed to each env's first episode only"):
        read("rooms", write(played("rooms", mode, 2), f"env_index seed action {flags}", "csv"))


def test_a_shared_seed_that_nothing_confirms_is_warned_of():
    with pytest.warns(mce.McespecWarning, match="share a seed"):
        read("pendulum", write(played("pendulum", "SAME_STEP", 1), "seed action done", "csv"))
    with pytest.raises(mce.McespecError, match=r"share a seed.*vector env"):
        read("pendulum", write(played("pendulum", "SAME_STEP", 3), "seed action done", "npz"))


def test_episodes_that_run_on_without_a_jump_are_kept_with_a_warning():
    log = [{"actions": [1] * 4, "observations": [*range(at, at + 5)], "labels": [[]] * 5} for at in (0, 4, 8)]
    with pytest.warns(mce.McespecWarning, match="No step looks like a reset"):
        assert [len(trace) for trace in mce.read_logs(log).traces()] == [5, 5, 5]


@pytest.mark.parametrize("name", ["pole", "car", "pendulum", "arm"])
@pytest.mark.parametrize("columns", ["obs action done", "obs action next_obs done"])
def test_a_log_without_autoreset_loses_no_first_step(name, columns):
    own = played(name, "DISABLED", 3)
    assert_same(read(name, write(own, columns, "npz")), own.episodes, may_lack_last="next_obs" not in columns)


@pytest.mark.parametrize("name", ["lake", "pole"])
def test_steps_of_all_envs_under_names_in_the_plural(name):
    own = played(name, "NEXT_STEP", 3)
    names = {"observations": "obs", "actions": "action", "next_observations": "next_obs", "dones": "done"}
    steps = (dict(zip(names, row)) for row in zip(*(own.arrays[key] for key in names.values())))
    assert_same(read(name, steps), own.episodes)


def test_one_observation_more_than_steps():
    own = played("lake", "NEXT_STEP", 3)
    obs = np.concatenate([own.arrays["obs"][:1], own.arrays["next_obs"]])
    assert_same(read("lake", {"obs": obs, "actions": own.arrays["action"], "dones": own.arrays["done"]}), own.episodes)


def test_seeds_that_take_turns_tell_the_envs_apart():
    own = played("dry", "DISABLED", 3)
    assert_same(read("dry", write(own, "seed obs action done", "csv")), own.episodes)
    with pytest.raises(mce.McespecError, match="gives the seed to each env's first episode only"):
        read("rooms", write(played("rooms", "DISABLED", 3), "seed action done", "csv"))


@pytest.mark.parametrize("name", ["lake", "pole"])
def test_rows_that_take_turns_need_no_flags(name):
    own = played(name, "DISABLED", 3)
    assert_same(read(name, write(own, "obs action next_obs", "csv")), own.episodes)


def test_a_counter_or_a_numbered_env_tells_the_envs_apart():
    own = played("dry", "DISABLED", 3)
    head, *rows = Path(write(own, "obs action done", "csv")).read_text().splitlines()
    for column, cell in (("step", lambda row: row // 3), ("env", lambda row: row % 3)):
        Path("log.csv").write_text("\n".join([f"{column},{head}", *(f"{cell(i)},{row}" for i, row in enumerate(rows))]))
        assert_same(read("dry", "log.csv"), own.episodes)


@pytest.mark.parametrize("name", ["lake", "pole"])
def test_layouts_that_are_not_read_say_why(name):
    own = played(name, "NEXT_STEP", 3)
    with pytest.raises(mce.McespecError, match=r"not \[step, env\]"):
        read(name, {key: own.arrays[key].swapaxes(0, 1) for key in ("obs", "action", "done")})
    Path("log.csv").write_text('obs,action,done\n"[0, 0]","[1, 1]","[False, False]"\n')
    with pytest.raises(mce.McespecError, match="a row for each of its envs"):
        read(name, "log.csv")
