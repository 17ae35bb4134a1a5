"""Logs from vector envs are read as their envs played them, or refused for that cause."""

import functools
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from minigrid.wrappers import ImgObsWrapper

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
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
def played_in(name, mode, num_envs, n_steps=None):
    env_id, kwargs, make_policy, usual_steps = ENVS[name]
    n_steps = n_steps or usual_steps
    if env_id.startswith("MiniGrid"):
        return play(lambda: ImgObsWrapper(gym.make(env_id)), make_policy(), pose, mode, num_envs, n_steps)
    return play(lambda: gym.make(env_id, **kwargs), make_policy(), state, mode, num_envs, n_steps)


def states_of(trajectory):
    if trajectory.observed:
        return trajectory.observed.features.tolist()
    return [list(trajectory.replay.state_at(step)[:3]) for step in range(trajectory.n_steps + 1)]


def read(name, log, **options):
    """Return the states of each episode, in the form that `played_in` keeps them."""
    env_id, kwargs, _, _ = ENVS[name]
    if name in ("pole", "car", "pendulum", "arm"):
        mce.register_labels(env_id, lambda env, obs: {"right": obs[0] > 0})
    demos = mce.read_logs(log, env=env_id, kwargs=kwargs, **options)
    return [states_of(trajectory) for trajectory in trajectories_of(demos)]


def assert_same(found, real, may_lack_last=False):
    """Check that the real episodes were found. If they may lack their last state, one of a single step may be gone."""
    if may_lack_last:
        allowed = real + [episode[:-1] for episode in real]
        assert all(episode in allowed for episode in found)
        assert len(found) >= sum(len(episode) > 2 for episode in real)
    else:
        assert sorted(found) == sorted(real)


@pytest.mark.parametrize("name", ["lake", "pole"])
@pytest.mark.parametrize(
    ("envs", "form"), [(1, "csv"), (1, "npz"), (3, "csv"), (3, "jsonl"), (3, "npz"), (3, "batches")]
)
@pytest.mark.parametrize("mode", MODES)
def test_every_mode_and_form_with_the_final_observations(name, mode, envs, form):
    played = played_in(name, mode, envs)
    columns = "obs action reward next_obs terminated truncated"
    if mode in ("SAME_STEP", "SB3"):
        columns += " final_obs"
    log = write(played, columns, form)
    assert_same(read(name, log), played.episodes)


@pytest.mark.parametrize("name", ["lake", "dry", "pole", "car", "pendulum", "arm"])
@pytest.mark.parametrize("columns", ["next_obs done", "reward terminated truncated", "done"])
def test_the_step_that_only_resets_is_left_out(name, columns):
    played = played_in(name, "NEXT_STEP", 3)
    with pytest.warns(mce.McespecWarning, match="autoreset"):
        found = read(name, write(played, f"env_index obs action {columns}", "csv"))
    assert_same(found, played.episodes, may_lack_last="next_obs" not in columns)
    assert (
        sum(episode in played.episodes for episode in found) >= len(played.episodes) - 3
    )  # each env's last may be cut


@pytest.mark.parametrize("mode", ["SAME_STEP", "SB3"])
def test_a_replaced_observation_is_worked_out_or_named(mode):
    columns = "obs action reward next_obs terminated truncated"
    played = played_in("dry", mode, 3)
    assert_same(read("dry", write(played, columns, "npz")), played.episodes)
    played = played_in("pendulum", mode, 3)
    assert_same(read("pendulum", write(played, columns, "npz")), played.episodes, may_lack_last=True)
    for name in ("lake", "pole", "car"):
        with pytest.raises(mce.McespecError, match=r"autoreset replaced its last observation.*final_obs"):
            read(name, write(played_in(name, mode, 3), columns, "csv"))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("flags", ["done", "terminated truncated"])
def test_actions_alone(mode, flags):
    played = played_in("room", mode, 2)
    assert_same(read("room", write(played, f"env_index action {flags}", "csv")), played.episodes)
    with pytest.raises(mce.McespecError, match="gives the seed to each env's first episode only"):
        read("rooms", write(played_in("rooms", mode, 2), f"env_index seed action {flags}", "csv"))


def test_a_shared_seed_that_nothing_confirms_is_warned_of():
    with pytest.warns(mce.McespecWarning, match="share a seed"):
        read("pendulum", write(played_in("pendulum", "SAME_STEP", 1), "seed action done", "csv"))
    with pytest.raises(mce.McespecError, match=r"share a seed.*vector env"):
        read("pendulum", write(played_in("pendulum", "SAME_STEP", 3), "seed action done", "npz"))


def test_episodes_that_run_on_without_a_jump_are_kept_with_a_warning():
    log = [{"actions": [1] * 4, "observations": [*range(at, at + 5)], "labels": [[]] * 5} for at in (0, 4, 8)]
    with pytest.warns(mce.McespecWarning, match="No step looks like a reset"):
        assert [len(trace) for trace in mce.read_logs(log).traces()] == [5, 5, 5]


@pytest.mark.parametrize("name", ["pole", "car", "pendulum", "arm"])
@pytest.mark.parametrize("columns", ["obs action done", "obs action next_obs done"])
def test_a_log_without_autoreset_loses_no_first_step(name, columns):
    played = played_in(name, "DISABLED", 3)
    assert_same(read(name, write(played, columns, "npz")), played.episodes, may_lack_last="next_obs" not in columns)


@pytest.mark.parametrize("name", ["lake", "pole"])
def test_steps_of_all_envs_under_names_in_the_plural(name):
    played = played_in(name, "NEXT_STEP", 3)
    names = {"observations": "obs", "actions": "action", "next_observations": "next_obs", "dones": "done"}
    steps = (dict(zip(names, row)) for row in zip(*(played.arrays[key] for key in names.values())))
    assert_same(read(name, steps), played.episodes)


def test_one_observation_more_than_steps():
    played = played_in("lake", "NEXT_STEP", 3)
    obs = np.concatenate([played.arrays["obs"][:1], played.arrays["next_obs"]])
    assert_same(
        read("lake", {"obs": obs, "actions": played.arrays["action"], "dones": played.arrays["done"]}), played.episodes
    )


def test_seeds_that_take_turns_tell_the_envs_apart():
    played = played_in("dry", "DISABLED", 3)
    assert_same(read("dry", write(played, "seed obs action done", "csv")), played.episodes)
    with pytest.raises(mce.McespecError, match="gives the seed to each env's first episode only"):
        read("rooms", write(played_in("rooms", "DISABLED", 3), "seed action done", "csv"))


@pytest.mark.parametrize("name", ["lake", "pole"])
def test_rows_that_take_turns_need_no_flags(name):
    played = played_in(name, "DISABLED", 3)
    assert_same(read(name, write(played, "obs action next_obs", "csv")), played.episodes)


def test_a_counter_or_a_numbered_env_tells_the_envs_apart():
    played = played_in("dry", "DISABLED", 3)
    head, *rows = Path(write(played, "obs action done", "csv")).read_text().splitlines()
    for column, cell in (("step", lambda row: row // 3), ("env", lambda row: row % 3)):
        Path("log.csv").write_text("\n".join([f"{column},{head}", *(f"{cell(i)},{row}" for i, row in enumerate(rows))]))
        assert_same(read("dry", "log.csv"), played.episodes)


@pytest.mark.parametrize("name", ["lake", "pole"])
def test_layouts_that_are_not_read_say_why(name):
    played = played_in(name, "NEXT_STEP", 3)
    with pytest.raises(mce.McespecError, match=r"not \[step, env\]"):
        read(name, {key: played.arrays[key].swapaxes(0, 1) for key in ("obs", "action", "done")})
    Path("log.csv").write_text('obs,action,done\n"[0, 0]","[1, 1]","[False, False]"\n')
    with pytest.raises(mce.McespecError, match="a row for each of its envs"):
        read(name, "log.csv")
