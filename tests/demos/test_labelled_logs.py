"""Recording and reading envs that have labels and no model."""

import copy
import csv
import json
import pickle
import warnings
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.wrappers import AigerDynamics, RecordDemos, SpecReward
from tests.conftest import FIXTURES, read_lines, write_log
from tests.support.labelled.tasks import TASKS, car_labels, make, play

CAR = "MountainCar-v0"
BOX = spaces.Box(-1, 1, (2,), np.float32)


class Anything(gym.Env):
    """Random observations of any space. It reports the parity of its steps, and ends at the third."""

    def __init__(self, observation_space=BOX, action_space=BOX):
        self.observation_space, self.action_space = copy.deepcopy(observation_space), action_space

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.observation_space.seed(seed)
        self.steps = 0
        return self.observation_space.sample(), {"propositions": set()}

    def step(self, action):
        self.steps += 1
        info = {"propositions": {"odd"} if self.steps % 2 else set()}
        return self.observation_space.sample(), 0.0, self.steps == 3, False, info


class Drive(NamedTuple):
    seed: int
    observations: np.ndarray
    actions: list[int]
    trace: list[set[str]]


def drive(seeds=(1, 2, 3)):
    """Play MountainCar with nothing but the real env."""
    episodes, env = [], gym.make(CAR)
    for seed in seeds:
        observations, actions, is_over = [env.reset(seed=seed)[0]], [], False
        while not is_over:
            actions.append(2 * int(observations[-1][1] > 0))
            observation, _, is_over, _, _ = env.step(actions[-1])
            observations.append(observation)
        labels = [car_labels(env.unwrapped, observation) for observation in observations]
        trace = [{atom for atom in label if label[atom]} for label in labels]
        episodes.append(Drive(seed, np.array(observations), actions, trace))
    return episodes


def assert_reads(log, episodes, **options):
    demos = mce.read_logs(log, **options)
    assert demos.traces() == [trace for *_, trace in episodes]
    for trajectory, (_, observations, actions, _) in zip(trajectories_of(demos), episodes):
        assert np.allclose(trajectory.observed.features, observations)
        assert trajectory.observed.actions[:, 0].tolist() == actions
    return demos


@pytest.mark.parametrize("actions", [spaces.Discrete(3, start=-1), spaces.MultiDiscrete([2, 3]), BOX], ids=str)
@pytest.mark.parametrize(
    "observations",
    [BOX, spaces.Discrete(5), spaces.Dict(b=BOX, a=spaces.Discrete(2)), spaces.Tuple([spaces.Discrete(4), BOX])],
    ids=lambda space: type(space).__name__,
)
def test_every_space_is_recorded_judged_and_shown(observations, actions):
    mce.record(Anything(observations, actions), "log.jsonl", policy="random", episodes=2)
    assert mce.read_logs("log.jsonl").traces() == [[set(), {"odd"}, set(), {"odd"}]] * 2
    first = Anything(observations).reset(seed=0)[0]
    assert read_lines("log.jsonl")[0]["observations"][0] == json.loads(json.dumps(first, default=lambda x: x.tolist()))
    env = SpecReward(Anything(observations, actions), "F(odd & F !odd)")
    assert env.reset(seed=0)[0] in env.observation_space
    assert [env.step(actions.sample())[1:3] for _ in range(2)] == [(0, False), (1, True)]


def test_events_are_single_letters():
    class Machine(gym.Wrapper):
        def get_events(self):
            return "ab"[: self.unwrapped.steps]

    mce.record(Machine(Anything()), "log.jsonl", policy="random", episodes=1)
    assert mce.read_logs("log.jsonl").traces() == [[set(), {"a"}, {"a", "b"}, {"a", "b"}]]


def test_labels_get_the_observation_beneath_the_wrappers():
    mce.register_labels(CAR, car_labels)
    (seed, _, actions, _), *_ = episodes = drive([4])
    env = RecordDemos(SpecReward(gym.wrappers.NormalizeObservation(gym.make(CAR)), "F flag"), "log.jsonl")
    env.reset(seed=seed)
    assert sum(env.step(action)[1] for action in actions) == 1
    assert_reads("log.jsonl", episodes)


def test_the_wrappers_can_be_copied_and_made_again():
    mce.register_labels(CAR, car_labels)
    env = SpecReward(RecordDemos(gym.make(CAR), "log.jsonl"), "F left")
    first = env.reset(seed=1)[0]
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), gym.make(env.spec)):
        assert (twin.reset(seed=1)[0] == first).all()
        assert twin.step(0)[4]["atoms"] == ()


def test_a_log_is_read_where_its_env_is_not_and_relabelled_where_it_is():
    log, episodes = play(make(TASKS["MountainCar"]), TASKS["MountainCar"].player, "log.jsonl", 1, 3), drive()
    assert_reads([line | {"env": "NotInstalled-v0"} for line in read_lines(log)], episodes)
    mce.register_labels(CAR, lambda env, _: ["back"] if env.state[1] < 0 else [])
    assert mce.read_logs(log).traces() == [
        [{"back"} if v < 0 else set() for _, v in episode.observations] for episode in episodes
    ]


def test_a_function_that_reads_the_envs_state_is_not_run_on_stored_observations():
    records = [{"env": CAR, "observations": episode.observations, "actions": episode.actions} for episode in drive()]
    mce.register_labels(CAR, car_labels)  # which reads a constant of the env
    assert_reads(records, drive())
    mce.register_labels(CAR, lambda env, _: {"flag": env.state[0] >= 0.5})
    with pytest.raises(mce.McespecError, match=r"episode 1: the function reads env\.state"):
        mce.read_logs(records)


def test_the_fixture_of_version_3():
    demos = mce.read_logs(FIXTURES / "log-v3.jsonl")
    assert demos.traces() == [[set(), {"odd"}, set(), {"odd"}]] * 2
    assert trajectories_of(demos)[0].terminated


def test_images_need_features():
    images = spaces.Box(0, 255, (32, 32, 3), np.uint8)
    with pytest.raises(mce.McespecError, match=r"images, of shape \(32, 32, 3\).*features"):
        RecordDemos(Anything(images), "log.jsonl")
    mce.register_labels(Anything, None, features=lambda env, image: image.mean((0, 1)))
    mce.record(Anything(images), "log.jsonl", policy="random", episodes=1)
    expected = Anything(images).reset(seed=0)[0].mean((0, 1))
    assert np.allclose(read_lines("log.jsonl")[0]["observations"][0], expected)
    assert np.allclose(SpecReward(Anything(images), "F odd").reset(seed=0)[0][:3], expected)


def write_table(rows, delimiter=","):
    with open("log.csv", "w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    return "log.csv"


@pytest.mark.parametrize("style", ["names", "flags", "chosen", "function"])
def test_a_table_with_a_row_for_each_state(style):
    episodes, names = drive(), ["flag", "left", "fast", "wall"]
    titles = {"names": ["labels"], "flags": [f"label_{n}" for n in names], "chosen": names, "function": []}[style]
    rows = [["episode", "obs_1", "obs_0", "action", *titles]]
    for seed, observations, actions, trace in episodes:
        for (x, v), action, held in zip(observations, [*actions, ""], trace):
            said = [" ".join(held)] if style == "names" else [int(name in held) for name in names]
            rows.append([seed, v, x, action, *said[: len(titles)]])
    if style == "function":
        mce.register_labels(CAR, car_labels)
    options = {"chosen": {"label_columns": names}, "function": {"env": CAR}}.get(style, {})
    assert_reads(write_table(rows, ";"), episodes, **options)


def test_a_table_of_transitions_with_arrays_in_its_cells():
    episodes, rows = drive(), [["obs", "action", "next_obs", "terminated", "labels"]]
    for _, observations, actions, trace in episodes:
        steps = zip(observations.tolist(), actions, observations[1:].tolist(), trace[1:])
        rows += [[before, action, after, "flag" in held, sorted(held)] for before, action, after, held in steps]
    with pytest.warns(mce.McespecWarning, match="after its step"):
        assert all(trajectory.terminated for trajectory in trajectories_of(assert_reads(write_table(rows), episodes)))


def test_arrays_without_the_last_observations():
    episodes = drive()
    arrays = {
        "observations": np.concatenate([episode.observations[:-1] for episode in episodes]),
        "actions": np.concatenate([episode.actions for episode in episodes]),
        "terminals": np.concatenate([np.arange(len(episode.actions))[::-1] == 0 for episode in episodes]),
    }
    mce.register_labels(CAR, car_labels)
    np.savez("seeded.npz", seeds=[episode.seed for episode in episodes], **arrays)
    assert_reads("seeded.npz", episodes, env=CAR)
    np.savez("log.npz", **arrays)
    with pytest.warns(mce.McespecWarning, match="last step is left out"):
        assert_reads("log.npz", [(s, o[:-1], a[:-1], t[:-1]) for s, o, a, t in episodes], env=CAR)


def test_a_dataset_from_minaris_collector():
    minari, episodes = pytest.importorskip("minari"), drive()
    env = minari.DataCollector(gym.make(CAR))
    for seed, _, actions, _ in episodes:
        env.reset(seed=seed)
        for action in actions:
            env.step(action)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        env.create_dataset("car/test-v0")
    with pytest.raises(mce.McespecError, match=r"episode 0.*has no labels.*--labels"):
        mce.check("F flag", "car/test-v0")
    mce.register_labels(CAR, car_labels)
    assert_reads("car/test-v0", episodes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"labels": [[], []]}, '"labels" has 2 entries for 3 states'),
        ({"labels": [[], ["F"], []]}, "step 1 of \"labels\": 'F' cannot name an atom"),
        ({"observations": [[0, 1], [0], [0, 1]]}, 'step 1 of "observations": it has 1 numbers'),
        ({"observations": [[0, 1], [0, 1], [0, None]]}, 'step 2 of "observations"'),
        ({"observations": [[0], [1], [2]]}, "its observations have 1 numbers, and those of log.jsonl, line 1 have 2"),
        ({"actions": [0.5, "left"]}, 'step 2 of "actions"'),
        ({"terminations": [True, False]}, "step 2 comes after the episode ended at step 1"),
    ],
)
def test_a_bad_episode_is_named(change, message):
    good = {"actions": [0.5, 0.1], "observations": [[0, 1], [1, 1], [2, 1]], "labels": [[], [], ["goal"]]}
    with pytest.raises(mce.McespecError, match=f"^log.jsonl, line 2[:,] .*{message}|^log.jsonl, line 2. {message}"):
        mce.read_logs(write_log("log.jsonl", good, good | change))


def test_a_misspelt_atom_is_pointed_out():
    with pytest.warns(mce.McespecWarning, match="od was not seen.*Did you mean 'odd'"):
        assert mce.check("F od", FIXTURES / "log-v3.jsonl") == [False, False]


def test_what_needs_a_model_says_so():
    mce.register_labels(CAR, car_labels)
    for attempt in (
        lambda: AigerDynamics(gym.make(CAR)),
        lambda: mce.export(CAR, "car.aag"),
        lambda: mce.record(CAR, "log.jsonl"),
        lambda: mce.teach(CAR, "log.jsonl", policy="random"),
        lambda: mce.Policy("F flag", CAR, theta=1, horizon=2),
        lambda: mce.infer(FIXTURES / "log-v3.jsonl", teacher="paper"),
    ):
        with pytest.raises(mce.McespecError, match="has no model"):
            attempt()


def test_the_commands_take_functions(cli):
    Path("own_car.py").write_text("def labels(env, o): return ['back'] * int(o[1] < 0)\ndef reverse(o): return 0\n")
    assert cli("atoms", CAR, "--labels", "own_car.py:labels", "--json").json()["atoms"] == ["back"]
    options = ("--labels", "own_car.py:labels", "--policy", "own_car.py:reverse", "--episodes", 2)
    assert cli("record", CAR, "-o", "log.jsonl", *options).code == 0
    assert cli("check", "F back", "log.jsonl", "--json").json() == {"satisfied": [True, True]}
    assert "has no function 'label'" in cli("check", "F back", "log.jsonl", "--labels", "own_car.py:label").err


def test_relabelling_never_mixes_old_and_new_labels():
    mce.register_labels(CAR, lambda env, _: {"back": env.state[1] < 0})
    mce.record(
        gym.wrappers.TransformAction(gym.make(CAR), lambda a: 2 - a, None), "log.jsonl", policy="random", episodes=1
    )
    with pytest.warns(mce.McespecWarning, match="keep the labels that this function gave"):
        assert mce.check("F back", "log.jsonl") == [True]
    for function, cause in [(lambda env, _: {"far": env.state[0] > 0}, "reads env.state"), (lambda *_: 1 / 0, "Zero")]:
        mce.register_labels(CAR, function)
        with pytest.raises(mce.McespecError, match=cause):
            mce.read_logs("log.jsonl")


def test_observations_from_an_unknown_wrapper_are_not_labelled():
    mce.register_labels(CAR, car_labels)
    (seed, observations, actions, _), *_ = drive()
    with pytest.raises(mce.McespecError, match="Halve may have changed"):
        mce.read_logs(
            {"env": CAR, "seed": seed, "wrappers": ["Halve"], "observations": observations / 2, "actions": actions}
        )


def test_atoms_that_come_only_after_steps_stand_for_the_start_too():
    class Late(gym.Wrapper):
        def reset(self, **options):
            return self.env.reset(**options)[0], {}

        def step(self, action):
            return *self.env.step(action)[:4], {"propositions": ["safe"]}

    def late():
        return Late(gym.wrappers.FlattenObservation(gym.wrappers.TimeLimit(Anything(), 9)))

    mce.record(late(), "log.jsonl", policy="random", episodes=1)
    env = SpecReward(late(), "G safe")
    env.reset(seed=0)
    assert [env.step(BOX.sample())[1] for _ in range(3)] == [0, 0, 1]
    table = write_table(
        [["obs", "action", "next_obs", "labels"], [[0.1, 0], [0, 0], [0.2, 0], "{'safe': True, 'wet': False}"]]
    )
    with pytest.warns(mce.McespecWarning):
        assert mce.check("G(safe & !wet)", ["log.jsonl", table]) == [True, True]


def test_named_columns_go_by_the_keys_and_next_columns_by_the_atom():
    make(TASKS["Grid"]).close()
    parts = ["target_0", "target_1", "agent_0", "agent_1"]
    rows = [[*(f"{when}obs.{part}" for when in ("", "next_") for part in parts), "action", "won", "next_won"]]
    table, grid = write_table([*rows, [3, 0, 3, 4, 3, 0, 3, 5, 1, 0, 1]]), TASKS["Grid"].env
    assert mce.read_logs(table, env=grid, label_columns=["won"]).traces() == [[set(), {"won"}]]
    with pytest.warns(mce.McespecWarning, match="env.size"):
        assert mce.read_logs(table, env=grid).traces() == [[set(), {"north"}]]
    with pytest.raises(mce.McespecError, match="no table"):
        mce.read_logs(FIXTURES / "log-v3.jsonl", label_columns=["lab.els"])


@pytest.mark.parametrize("name", ["labelled.csv", "labelled.npz"])
def test_the_fixtures_of_tables(name):
    assert mce.read_logs(FIXTURES / name).traces() == [[set(), {"wet"}, {"goal"}], [set(), set(), {"wet"}]]


def test_own_labels_of_an_env_that_has_a_model_are_kept():
    record = read_lines(FIXTURES / "log-v3.jsonl")[0] | {"env": "FrozenLake-v1"}
    assert "labels of its own" in mce.infer(record, "F odd").model["not_stepped"]


def test_observations_that_are_nested_without_end_are_refused():
    observations = [0.0, 1.0]
    for _ in range(900):
        observations = {"part": observations}
    episode = {"actions": [[0.5]], "observations": observations, "labels": [[], ["goal"]]}
    with pytest.raises(mce.McespecError, match="nested"):
        mce.read_logs([episode])
