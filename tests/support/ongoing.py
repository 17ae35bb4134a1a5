"""Scripted demonstrators of tasks that go on, in random tile worlds."""

import gymnasium as gym
import numpy as np

from gym_mcespec.worlds.tile_maps import MOVES

ENV = "MCESpec/RandomTiles-v0"
KWARGS = {
    "size": 6,
    "legend": {"A": "amber", "B": "birch", "C": "cedar"},
    "max_steps": 60,
    "density": {"amber": 0.03, "birch": 0.03, "cedar": 0.06},
}


def _move_towards(env, symbol, rng):
    """Choose a move on a shortest path to the nearest such tile. From such a tile, stay on one if possible."""
    tiles = np.array([(x, y) for y, row in enumerate(env.rows) for x, tile in enumerate(row) if tile == symbol])
    next_cells = np.clip(np.array(env.agent_pos) + MOVES, 0, len(env.rows) - 1)
    distances = np.abs(next_cells[:, None] - tiles).sum(axis=2).min(axis=1)
    tie_breaks = rng.random(4) / 2
    return int((distances + tie_breaks).argmin())


def _play(env, route, stays, noise, seed):
    """Play one episode, and return its actions."""
    env.reset(seed=seed)
    world = env.unwrapped
    rng = np.random.default_rng(seed)
    to_visit = list(route)
    actions = []
    while to_visit or stays:
        symbol = to_visit[0] if to_visit else route[-1]
        is_blunder = rng.random() < noise
        action = int(rng.integers(4)) if is_blunder else _move_towards(world, symbol, rng)
        actions.append(action)
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            break
        x, y = world.agent_pos
        if to_visit and world.rows[y][x] == symbol:
            to_visit.pop(0)
    return actions


def tile_log(route, stays, noise, seed, episodes=20, **kwargs):
    """Record visits to the route's tiles in turn. Each episode then stops, or `stays` on the last until time is up."""
    kwargs = KWARGS | kwargs
    env = gym.make(ENV, **kwargs)
    records = []
    for episode_seed in range(seed, seed + episodes):
        actions = _play(env, route, stays, noise, episode_seed)
        records.append({"env": ENV, "kwargs": kwargs, "seed": episode_seed, "actions": actions})
    return records
