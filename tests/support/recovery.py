"""Demonstrating a hidden task, and judging whether a found spec is that task."""

import functools
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import gym_mcespec as mce
from gym_mcespec.analysis.reachability import Query, accepted_by, differ
from gym_mcespec.circuits.explore import Explorer, Graph
from gym_mcespec.planning.distances import shortest_witness
from gym_mcespec.search.config import PatternWeights, PriorConfig
from gym_mcespec.search.patterns import BUILT_IN
from gym_mcespec.worlds.making import make_env, reset
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers import RecordDemos
from tests.support.paper import FULL_TASK

UNSEEN, TRACE_LENGTH = range(900_000, 900_020), 30
SLACK, RANDOM_STEPS = 4, 100
TILE_TASKS = [
    "F recharge",
    "F recharge & G !lava",
    "F dry & G !water",
    "F recharge & G !lava & G !water",
    "F(dry | recharge) & G !lava",
    "F dry & F recharge",
    "F dry & F recharge & G !lava",
    "F(dry & F recharge)",
    "F(recharge & F dry) & G !lava",
    "F(dry & F(water & F recharge))",
    "F recharge & G(water -> (!recharge W dry))",
    FULL_TASK,
]


@functools.lru_cache(maxsize=256)
def _explored(world: World, seed: int, depth: int) -> tuple[Graph, np.ndarray, list[frozenset[str]]]:
    reset(world.env, seed)
    world.start()
    explorer = Explorer(world.circuit())
    explorer.deepen(depth)
    return explorer.graph(), *explorer.letters()


def shortest(world: World, seed: int, query: Query, depth: int) -> int:
    graph, label, letters = _explored(world, seed, depth)
    monitor = query(letters)
    return shortest_witness(graph, label, monitor.table, monitor.accepting)


def agrees(world: World, found: mce.Spec, hidden: mce.Spec, length: int = TRACE_LENGTH) -> bool:
    return not any(0 <= shortest(world, seed, differ(found, hidden), length) <= length for seed in UNSEEN)


def draw_task(world: World, rng: np.random.Generator) -> mce.Spec:
    """A task from search's prior, given that it is one that the planner can show in most layouts."""
    atoms = mce.list_atoms(world.env)
    weights = np.array([pattern.weight_in(PatternWeights()) for pattern in BUILT_IN])
    prior = PriorConfig()
    continuation = prior.conjunction + prior.disjunction
    while True:
        task = None
        while task is None or rng.random() < continuation:
            pattern = BUILT_IN[rng.choice(len(BUILT_IN), p=weights / weights.sum())]
            clause = mce.Spec(str(pattern.formula(rng.permutation(atoms).tolist()[: len(pattern.slots)])))
            if task is None:
                task = clause
            elif rng.random() < prior.conjunction / continuation:
                task &= clause
            else:
                task |= clause
        if sum(shortest(world, seed, accepted_by(task), 100) > 0 for seed in range(10)) > 5:
            return task


def demonstrate(world: World, task: mce.Spec, teacher: str, count: int, aimless: int, seed: int) -> mce.Demos:
    """`count` episodes, from the first seeds whose layout allows the task."""
    seeds = iter(range(seed, seed + 100 * count))
    with tempfile.TemporaryDirectory() as folder:
        log, sampled, made = Path(folder, "log.jsonl"), [], 0
        log.touch()
        while made < count - aimless:
            steps = shortest(world, layout := next(seeds), accepted_by(task), 100)
            made += steps > 0
            if steps > 0 and teacher == "soft":
                horizon = steps + SLACK
                theta = horizon * math.log(world.env.action_space.n)
                sampled += mce.Policy(task, world.env, theta=theta, horizon=horizon, seed=layout).sample(seed=layout)
            elif steps > 0:
                mce.record(world.env, log, episodes=1, seed=layout, spec=task, noise=0.1 if teacher == "noisy" else 0.0)
        if aimless:
            mce.record(world.env, log, episodes=aimless, seed=next(seeds), policy="random", max_steps=RANDOM_STEPS)
        return mce.read_logs([log, *sampled])


def bumps(env: Any) -> np.ndarray:
    """For each action, whether it walks into a wall or an edge."""
    if hasattr(env, "rows"):
        (x, y), width, height = env.agent_pos, len(env.rows[0]), len(env.rows)
        return np.array([x == 0, x == width - 1, y == 0, y == height - 1])
    if hasattr(env, "nrow"):
        y, x = divmod(env.s, env.ncol)
        return np.array([x == 0, y == env.nrow - 1, x == env.ncol - 1, y == 0])
    ahead = env.grid.get(*env.front_pos)
    return (np.arange(env.action_space.n) == 2) & (ahead is not None and not ahead.can_overlap())


def aimless_log(env_id: str, setup: dict[str, Any], walker: str, count: int, seed: int, max_steps: int) -> mce.Demos:
    """Episodes of a walker with no task, whose habit is drawn from the seed. It knows nothing of the package."""
    env, rng = make_env(env_id, **setup), np.random.default_rng([seed, 7])
    n_actions = int(env.action_space.n)
    odds, stickiness = np.ones(n_actions), 0.0
    if walker in ("subset", "all three"):
        # Among MiniGrid's actions a walker keeps the three that move.
        optional = rng.permutation(np.arange(3 if n_actions > 4 else 0, n_actions))
        odds[optional[: rng.integers(1, 5 if n_actions > 4 else 3)]] = 0
    if walker in ("skewed", "all three", "tidy"):
        odds *= rng.lognormal(0, 0.7, n_actions)
        odds[2] *= 3  # forward, where there is such an action
    if walker in ("repeating", "all three"):
        stickiness = rng.uniform(0.3, 0.8)
    with tempfile.TemporaryDirectory() as folder:
        recorder = RecordDemos(env, log := Path(folder, "log.jsonl"))
        for episode in range(count):
            reset(recorder, seed * 1000 + episode)
            for step in range(max_steps):
                if step == 0 or rng.random() >= stickiness:
                    now = odds * np.where(bumps(env.unwrapped), 0.0, 1.0) if walker == "tidy" else odds
                    action = int(rng.choice(n_actions, p=now / now.sum()))
                if any(recorder.step(action)[2:4]):
                    break
        recorder.close()
        return mce.read_logs(log)
