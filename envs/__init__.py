"""The environments that come with gym-mcespec. Importing this registers them."""

from gymnasium.envs.registration import register

register("MCESpec/Tiles-v0", "gym_mcespec.envs.tiles:TilesEnv")
register("MCESpec/RandomTiles-v0", "gym_mcespec.envs.random_tiles:RandomTilesEnv")
register(
    "MCESpec/Recharge-v0",
    "gym_mcespec.envs.tiles:TilesEnv",
    # The world of Vazquez-Chanlatte and Seshia's experiment (CAV 2020).
    kwargs={
        "layout": ["R.DDDD.R", "........", "LL.WW.LL", "LL.WW.LL", "..@WW...", "........", "LL....LL", "RLDDDDLR"],
        "slip": 1 / 32,
        "max_steps": 9,
    },
)
register("MCESpec/Office-v0", "gym_mcespec.envs.office:OfficeEnv")
register("MCESpec/Craft-v0", "gym_mcespec.envs.craft:CraftEnv")
register("MCESpec/Circuit-v0", "gym_mcespec.envs.circuit:CircuitEnv")
