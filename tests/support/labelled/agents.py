"""Stable-Baselines3 agents for those envs, trained on the envs' own rewards."""

from pathlib import Path

import gymnasium as gym

_PPO = {"n_steps": 256, "batch_size": 256, "gae_lambda": 0.95}
_SMOOTH = {"use_sde": True, "sde_sample_freq": 4, "learning_rate": 1e-3}
# The steps and the settings, which follow rl-baselines3-zoo's in the main.
RECIPES = {
    "MountainCar": (400_000, {"n_steps": 32, "batch_size": 64, "n_epochs": 4, "gae_lambda": 0.98}),
    "MountainCarContinuous": (60_000, _PPO | {"use_sde": True, "gamma": 0.9999, "policy_kwargs": {"log_std_init": -1}}),
    "Acrobot": (100_000, _PPO),
    "CartPole": (80_000, _PPO | {"learning_rate": 1e-3}),
    "Pendulum": (150_000, _PPO | _SMOOTH | {"gamma": 0.9}),
    "LunarLander": (600_000, _PPO | {"n_steps": 512, "n_epochs": 6, "gamma": 0.997, "learning_rate": 1e-3}),
    "Hopper": (400_000, {"n_steps": 256, "batch_size": 128, "policy_kwargs": {"log_std_init": -1}}),
    "Grid": (60_000, _PPO | {"gamma": 0.9, "learning_rate": 1e-3}),
}


def trained(name, task, folder):
    """The model's and the statistics' files. They are kept, since training takes minutes."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    model, statistics = Path(folder, f"{name}.zip"), Path(folder, f"{name}.pkl")
    if not model.exists():
        steps, settings = RECIPES[name]
        env = make_vec_env(lambda: gym.make(task.env), 8, seed=0)
        env = VecNormalize(env, gamma=settings.get("gamma", 0.99))
        policy = "MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else "MlpPolicy"
        agent = PPO(policy, env, seed=0, device="cpu", **settings).learn(steps)
        env.save(statistics)
        agent.save(model)
    return model, statistics


def trained_player(name, task, folder):
    """The same agent in the form of a scripted player. It acts deterministically."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    model, statistics = trained(name, task, folder)
    agent = PPO.load(model, device="cpu")
    scaler = VecNormalize.load(statistics, make_vec_env(lambda: gym.make(task.env)))
    return lambda rng: lambda o: agent.predict(scaler.normalize_obs(o), deterministic=True)[0]
