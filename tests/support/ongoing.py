"""Scripted players of tasks that go on, in random tile worlds."""

import gymnasium as gym
import numpy as np

from gym_mcespec.worlds.tiles import MOVES

ENV = "MCESpec/RandomTiles-v0"
KWARGS = {"size": 6, "legend": {"A": "amber", "B": "birch", "C": "cedar"}, "max_steps": 60}
KWARGS["density"] = {"amber": 0.03, "birch": 0.03, "cedar": 0.06}


def _towards(env, symbol, rng):
    """A move on a shortest way to the nearest such tile. On one, a move that stays on one if there is any."""
    tiles = np.array([(x, y) for y, row in enumerate(env.rows) for x, own in enumerate(row) if own == symbol])
    cells = np.clip(np.array(env.agent_pos) + MOVES, 0, len(env.rows) - 1)
    return int((np.abs(cells[:, None] - tiles).sum(2).min(1) + rng.random(4) / 2).argmin())


def tile_log(route, stays, noise, seed, episodes=20, **kwargs):
    """The player visits the route's tiles in turn. Then it stops, or `stays` on the last until the time is up."""
    kwargs = KWARGS | kwargs
    env, records = gym.make(ENV, **kwargs), []
    for own in range(seed, seed + episodes):
        env.reset(seed=own)
        world, rng, left, actions, is_over = env.unwrapped, np.random.default_rng(own), list(route), [], False
        while not is_over and (left or stays):
            is_blunder = rng.random() < noise
            actions.append(
                int(rng.integers(4)) if is_blunder else _towards(world, (left or route)[0 if left else -1], rng)
            )
            is_over = any(env.step(actions[-1])[2:4])
            x, y = world.agent_pos
            left = left[1:] if left and world.rows[y][x] == left[0] else left
        records.append({"env": ENV, "kwargs": kwargs, "seed": own, "actions": actions})
    return records
