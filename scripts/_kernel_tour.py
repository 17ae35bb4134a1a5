"""Small jobs that between them call every kernel, so that each is compiled. Building a wheel runs this.

python scripts/_kernel_tour.py [exact labelled]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import gymnasium as gym

import gym_mcespec as mce
from gym_mcespec.wrappers import SpecReward

DOORKEY = "MiniGrid-DoorKey-5x5-v0"


def show(result: mce.Result, folder: Path) -> None:
    """The notes and the pictures are worked out on demand."""
    str(result)
    result.write_report(folder / "report.html")


def exact(folder: Path) -> None:
    """Worlds with a model, with and without chance, under each teacher and engine."""
    for env, spec in ((DOORKEY, "F goal"), ("MCESpec/Recharge-v0", "G !lava & F recharge")):
        mce.record(env, log := folder / "log.jsonl", episodes=5, spec=spec, overwrite=True)
        show(mce.infer(log), folder)
        for teacher, engine in (("habits", "sampled"), ("paper", "sampled"), ("paper", "bdd"), ("paper", "tabular")):
            if engine != "sampled" or env == DOORKEY:
                result = mce.infer(
                    log, [spec, "G !has_key" if env == DOORKEY else "G !lava"], teacher=teacher, engine=engine
                )
                show(result, folder)
                if engine != "sampled":
                    result.policy().probabilities()
        result = mce.infer(log, [spec], teacher="habits")
        result.policy().probabilities()
        rewarded = SpecReward(gym.make(env), spec, shaping="model")
        rewarded.reset(seed=0)
        rewarded.step(0)
    mce.record("MiniGrid-DoorKey-8x8-v0", log, episodes=1, max_states=1000, overwrite=True)  # planned by strata
    mce.record("BabyAI-GoToLocal-v0", log, episodes=2, policy="bot", overwrite=True)
    show(mce.infer(log), folder)
    detour = {"env": "MCESpec/Tiles-v0", "kwargs": {"layout": ["@.R", "...", "..."]}, "actions": [3, 3, 1, 1, 2, 2]}
    show(mce.infer([detour] * 12, ["F recharge"]), folder)  # a note gives the shorter way
    mce.teach("MCESpec/RandomTiles-v0", folder / "taught.jsonl", policy="planner", spec="F recharge", episodes=2)


def car_labels(env: gym.Env, observation: list[float]) -> dict[str, bool]:
    return {"flag": observation[0] >= 0.5, "left": observation[0] < -0.9}


def labelled(folder: Path) -> None:
    """An env without a model."""
    mce.register_labels("MountainCar-v0", car_labels)
    mce.record("MountainCar-v0", log := folder / "car.jsonl", episodes=3, policy=lambda seen: 2 * int(seen[1] > 0))
    show(mce.infer(log), folder)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ("exact", "labelled"):
        with tempfile.TemporaryDirectory() as scratch:
            {"exact": exact, "labelled": labelled}[name](Path(scratch))
