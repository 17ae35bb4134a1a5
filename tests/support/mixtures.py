"""Logs of several players, and judging the groups that are found in them."""

import itertools
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np

import gym_mcespec as mce
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.worlds.making import make_env
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers import RecordDemos
from tests.support.labelled import random_tasks
from tests.support.labelled.random_tasks import Plan
from tests.support.labelled.tasks import aimless, play, without_bounds
from tests.support.recovery import agrees, demonstrate

TILES = "MCESpec/RandomTiles-v0"
PATROL = Plan("G F[0:{{k}}] {c} & G F[0:{{k}}] {d}", ("cd" * 40,))
AIMLESS = Plan("true", ())
MIN_RIGHT_SHARE = 0.9  # an episode may do two tasks equally well


class Mixture(NamedTuple):
    demos: mce.Demos
    tasks: list[str]  # "true" for aimless play
    owners: list[int]  # for each episode, the index of its task
    world: World | None = None


def mix(logs, tasks, world=None):
    owners = [index for index, log in enumerate(logs) for _ in range(len(log))]
    return Mixture(mce.read_logs(logs), list(tasks), owners, world)


def shuffled(mixture, seed):
    order = np.random.default_rng([seed, 47]).permutation(len(mixture.owners))
    episodes = trajectories_of(mixture.demos)
    demos = mce.Demos(tuple(episodes[index] for index in order))
    return mixture._replace(demos=demos, owners=[mixture.owners[index] for index in order])


def planner_mixture(tasks, sizes, seed, teacher="optimal", env_id=TILES, **kwargs):
    world = World(make_env(env_id, kwargs))
    logs = []
    for index, (task, size) in enumerate(zip(tasks, sizes)):
        first_seed = 10_000 * seed + 2500 * index
        logs.append(demonstrate(world, mce.Spec(task), teacher, size, size * (task == "true"), first_seed))
    return mix(logs, tasks, world)


def _tile_move(env, target, avoided, rng):
    """A first move of a shortest way to a target tile that keeps off the avoided tiles, if there is such a way."""
    tiles = np.array([list(row) for row in env.rows])
    steps = np.where(tiles == target, 0.0, np.inf)
    for _ in range(tiles.size // 2):
        edged = np.pad(steps, 1, constant_values=np.inf)
        by_move = np.array([edged[1:-1, :-2], edged[1:-1, 2:], edged[:-2, 1:-1], edged[2:, 1:-1]])
        steps = np.where(np.isin(tiles, list(avoided)), np.inf, np.minimum(steps, by_move.min(axis=0) + 1))
    x, y = env.agent_pos
    return int((by_move[:, y, x].clip(max=99) + rng.random(4) / 2).argmin())


def tile_log(route, seed, episodes, avoided="", noise=0.1):
    """A player who visits tiles such as "DR" in turn and then stops. After a wrong step it just carries on."""
    rng = np.random.default_rng([seed, 53])
    with tempfile.TemporaryDirectory() as folder:
        with RecordDemos(gym.make(TILES, max_steps=40), log := Path(folder, "log.jsonl")) as env:
            for episode in range(episodes):
                env.reset(seed=1000 * seed + episode)
                tiles, left, is_over = env.unwrapped, route, False
                while left and not is_over:
                    action = rng.integers(4) if rng.random() < noise else _tile_move(tiles, left[0], avoided, rng)
                    is_over = any(env.step(int(action))[2:4])
                    x, y = tiles.agent_pos
                    left = left.removeprefix(tiles.rows[y][x])
        return mce.read_logs(log)


def _nearest_player(body, zones, plan, noise):
    """Of the plan's routes it takes the shortest from its start, as one who accepts any of them does."""

    def player(rng):
        chosen = []

        def act(observation):
            if not chosen:
                start = random_tasks._place(body, observation)

                def length(route):
                    return np.linalg.norm(np.diff([start, *(zones[letter] for letter in route)], axis=0), axis=1).sum()

                shortest = plan._replace(routes=(min(plan.routes, key=length),))
                chosen.append(random_tasks._player(body, zones, shortest, noise)(rng))
            return chosen[0](observation)

        return act

    return player


class RoamingField(random_tasks.FieldEnv):
    """The field of zones, with a start anywhere outside them if it `roams`. Some zones may end the episode."""

    def __init__(self, roams, final_zones, **kwargs):
        super().__init__(**kwargs)
        self.roams, self.final_zones = roams, final_zones

    def step(self, action):
        observation, reward, _, truncated, info = super().step(action)
        labels = random_tasks.field_labels(self, observation)
        return observation, reward, any(labels[name] for name in self.final_zones), truncated, info

    def reset(self, *, seed=None, options=None):
        if not self.roams:
            return super().reset(seed=seed)
        rng = np.random.default_rng(seed)
        while True:
            self.start = rng.uniform(-2, 2, 2)
            observation, info = super().reset(seed=seed)
            if np.linalg.norm(np.array(list(self.zones.values())) - self.place, axis=1).min() > 0.8:
                return observation, info


def field_mixture(plans: list[Plan], sizes, seed, body="puck", noise=0.2, roams=True, final="", labelled=True):
    """Players in a field of zones, which has no model. The zones a to d are called as in the plans' specs.

    The zones in `final` end an episode. If h is one, it is a pit beside the first plan's route. The plan "true" is
    aimless play.
    """
    env_id = "Tests/RoamingField-v0" if labelled else "Tests/UnlabelledField-v0"
    if env_id not in gym.registry:
        gym.register(env_id, RoamingField, max_episode_steps=120)
    if labelled:
        mce.register_labels(env_id, random_tasks.field_labels)
    pit = "h" if "h" in final else ""
    start, zones = random_tasks._layout(np.random.default_rng([seed, 31]), plans[0]._replace(avoided=pit))
    names = {letter: f"zone_{letter}" for letter in "abcd" + pit}
    kwargs = {"body": body, "zones": {names[key]: zones[key].tolist() for key in names}, "start": start.tolist()}
    kwargs |= {"roams": roams, "final_zones": [names[letter] for letter in final]}
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for index, (plan, size) in enumerate(zip(plans, sizes)):
            env = gym.make(env_id, **kwargs)
            player = _nearest_player(body, zones, plan, noise) if plan.routes else aimless(env.action_space, "sticky")
            paths.append(play(env, player, Path(folder, f"{index}.jsonl"), 1000 * seed + 200 * index, size))
        demos = mce.read_logs(paths)
    owners = [index for index, size in enumerate(sizes) for _ in range(size)]
    return Mixture(demos, [plan.spec.format(**names).replace("{k}", "3") for plan in plans], owners)


def is_task(result, task, world):
    if task == "true" or not result.task_evident:
        return task == "true" and not result.task_evident
    found = without_bounds(result.best.spec)
    if found == mce.Spec(task):
        return True
    return world is not None and not world.requested(found.atoms) and agrees(world, found, mce.Spec(task))


def judge(mixture, results):
    """Return whether the groups are right, and whether their specs are too."""
    if len(results) != len(mixture.tasks):
        return False, False

    # An episode that fails its own task, as by tripping over another goal, belongs to no group in particular.
    verdicts = [mce.check(re.sub(r"G F\[0:\d+\]", "F", task), mixture.demos) for task in mixture.tasks]
    judged = {index + 1: owner for index, owner in enumerate(mixture.owners) if verdicts[owner][index]}

    def n_right(order):
        return sum(judged.get(n) == owner for owner, result in zip(order, results) for n in result.episode_numbers)

    order = max(itertools.permutations(range(len(results))), key=n_right)
    if n_right(order) < MIN_RIGHT_SHARE * len(judged):
        return False, False
    return True, all(is_task(result, mixture.tasks[owner], mixture.world) for owner, result in zip(order, results))
