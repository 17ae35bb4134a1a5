"""The same episodes, with their env's model and without."""

import json
from pathlib import Path

import gymnasium as gym

import gym_mcespec as mce
from gym_mcespec.wrappers import RecordDemos
from tests.support.labelled import envs

# The env that hides the model, and the planner's task and noise.
HIDDEN = {
    "FrozenLake 8x8, no slips": (envs.LAKE, None, 0.1),
    "FrozenLake 4x4, slippery": (envs.SLIPPERY_LAKE, None, 0.0),
    "Taxi": (envs.TAXI, None, 0.1),
    "RandomTiles, avoid": (envs.TILES, "F recharge & G !lava", 0.0),
    "RandomTiles, order": (envs.TILES, "F(dry & F recharge)", 0.1),
}


def hidden_log(name, seed, folder, episodes=20):
    """The planner plays the real env, and its actions are taken again from the same seeds in the hidden one."""
    envs.register()
    (env_id, spec, noise), real, hidden = HIDDEN[name], Path(folder, "real.jsonl"), Path(folder, "hidden.jsonl")
    kwargs = dict(gym.spec(env_id).kwargs)
    mce.record(
        kwargs.pop("inner"), real, spec=spec, noise=noise, seed=seed, episodes=episodes, kwargs=kwargs, overwrite=True
    )
    hidden.unlink(missing_ok=True)
    with RecordDemos(gym.make(env_id), hidden) as env:
        for episode in map(json.loads, real.read_text().splitlines()):
            env.reset(seed=episode["seed"])
            for action in episode["actions"]:
                env.step(action)
    assert mce.read_logs(real).traces() == mce.read_logs(hidden).traces()
    return real, hidden


def with_and_without(name, seed, folder, episodes=20):
    return [mce.infer(log) for log in hidden_log(name, seed, folder, episodes)]
