"""Pin what `infer --json` gives for logs of many kinds, and show what a change has moved.

python scripts/pinned.py save results.json      # before the change
python scripts/pinned.py compare results.json   # after it; exits with 1 if a result differs

`--only REGEX` keeps the cases whose names match.
"""

import argparse
import json
import math
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import _checkout  # noqa: F401

import gym_mcespec as mce
from tests.support.labelled.tasks import TASKS, make, play
from tests.support.players import imperfect_log
from tests.support.versions import TAXI

DOORKEY = "MiniGrid-DoorKey-5x5-v0"
TILES = "MCESpec/RandomTiles-v0"
RECHARGE = "MCESpec/Recharge-v0"
AVOID = "F recharge & G !lava"
# For each case: the env, the arguments of `record`, and those of `infer`.
RECORDED: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "doorkey": (DOORKEY, {}, {}),
    "doorkey, noisy": (DOORKEY, {"noise": 0.3}, {}),
    "doorkey, random": (DOORKEY, {"policy": "random", "max_steps": 40}, {}),
    "doorkey, given specs": (DOORKEY, {}, {"specs": ["F goal", "F has_key", "true"]}),
    "doorkey, given specs with habits": (DOORKEY, {}, {"specs": ["F goal", "F has_key"], "teacher": "habits"}),
    "doorkey, bdd": (DOORKEY, {"episodes": 3}, {"specs": ["F goal", "F has_key"], "engine": "bdd"}),
    "doorkey, sampled": ("MiniGrid-DoorKey-6x6-v0", {}, {"engine": "sampled"}),
    "doorkey, sampled for the paper": (DOORKEY, {}, {"specs": ["F goal", "F has_key"], "engine": "sampled"}),
    "one layout": ("MiniGrid-Empty-8x8-v0", {}, {}),
    "lava gap": ("MiniGrid-LavaGapS5-v0", {"noise": 0.1}, {}),
    "unlock": ("MiniGrid-Unlock-v0", {}, {}),
    "fetch": ("MiniGrid-Fetch-5x5-N2-v0", {}, {}),
    "go to local": ("BabyAI-GoToLocal-v0", {"policy": "bot"}, {}),
    "open doors in order": ("BabyAI-OpenDoorsOrderN2-v0", {"policy": "bot", "episodes": 40}, {}),
    "tiles, avoid": (TILES, {"spec": AVOID}, {}),
    "tiles, order": (TILES, {"spec": "F(dry & F recharge)", "noise": 0.1}, {}),
    "tiles, either": (TILES, {"spec": "F(dry | recharge)"}, {}),
    "tiles, until": (TILES, {"spec": "!water U recharge"}, {}),
    "tiles, the paper's teacher": (TILES, {"spec": AVOID}, {"teacher": "paper"}),
    "tiles, a given part": (TILES, {"spec": AVOID}, {"given": "F recharge"}),
    "tiles, a pattern": (TILES, {"spec": AVOID}, {"patterns": ["F a & G !b"]}),
    "tiles, dfa": (TILES, {"spec": AVOID, "episodes": 8}, {"search": "dfa", "dfa_states": 3}),
    "recharge": (RECHARGE, {"spec": AVOID}, {}),
    "recharge, fixed horizon": (RECHARGE, {"spec": AVOID, "episodes": 5}, {"specs": [AVOID], "horizon": 30}),
    "office": ("MCESpec/Office-v0", {"spec": "F(coffee & F office) & G !plant"}, {}),
    "lake": ("FrozenLake-v1", {}, {}),
    "taxi": (TAXI, {}, {}),
}
IMPERFECT = [
    ("MiniGrid-FourRooms-v0", "explorer"),
    ("MiniGrid-LavaCrossingS9N1-v0", "sloppy"),
    ("MiniGrid-DoorKey-6x6-v0", "distracted"),
    ("BabyAI-GoToRedBall-v0", "reactive"),
]
# Tasks in envs without a model, each with the keys that its log leaves out.
WITHOUT_MODEL = [
    ("MountainCar", ()),
    ("CartPole", ()),
    ("CartPole", ("seed",)),
    ("Pendulum", ()),
    ("Grid", ()),
    ("Grid", ("env",)),
    ("Puck, both", ()),
    ("Puck, order", ("env", "actions")),
    ("Puck, patrol", ()),
    ("Coins, count", ()),
]


def read_episodes(log: Path, without: tuple[str, ...] = ()) -> list[dict[str, Any]]:
    """Read a log as dictionaries, so that no result names its folder."""
    episodes = [json.loads(line) for line in log.read_text().splitlines()]
    return [{key: value for key, value in episode.items() if key not in without} for episode in episodes]


def results(folder: Path, only: re.Pattern[str]) -> Iterator[tuple[str, Any]]:
    """Record each log from its seeds and infer from it."""
    for name, (env, recording, options) in RECORDED.items():
        if only.search(name):
            log = folder / "log.jsonl"
            mce.record(env, log, overwrite=True, **recording)
            result = mce.infer(read_episodes(log), **options)
            yield name, result.to_dict() | {"text": str(result)}
    for env, player in IMPERFECT:
        name = f"{env}, {player}"
        if only.search(name):
            demos = imperfect_log(env, player, seed=0)
            text = json.dumps(mce.infer(demos).to_dict())
            log_folder = str(Path(demos.places[0]).parent)
            yield name, json.loads(text.replace(log_folder, ""))
    for task_name, missing_keys in WITHOUT_MODEL:
        name = ", no ".join([f"rivals, {task_name}", *missing_keys])
        if only.search(name):
            task = TASKS[task_name]
            log = play(make(task), task.player, folder / f"{name}.jsonl")
            result = mce.infer(read_episodes(log, missing_keys))
            yield name, result.to_dict() | {"text": str(result)}


def differences(pinned: Any, now: Any, path: str) -> Iterator[str]:
    """Describe each pinned value that has changed. New keys do not count."""
    if isinstance(pinned, dict) and isinstance(now, dict):
        for key, value in pinned.items():
            yield from differences(value, now.get(key), f"{path}.{key}")
    elif isinstance(pinned, list) and isinstance(now, list) and len(pinned) == len(now):
        for index, (before, after) in enumerate(zip(pinned, now)):
            yield from differences(before, after, f"{path}[{index}]")
    elif isinstance(pinned, float) and isinstance(now, float):
        if not math.isclose(pinned, now, rel_tol=1e-6, abs_tol=1e-9):
            yield f"{path}: {pinned:.6g} -> {now:.6g}"
    elif pinned != now:
        yield f"{path}: {pinned!r:.100} -> {now!r:.100}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["save", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        now = dict(results(Path(folder), re.compile(arguments.only)))
    if arguments.action == "save":
        arguments.file.write_text(json.dumps(now, indent=1))
        return
    moved = 0
    pinned = json.loads(arguments.file.read_text())
    compared = [name for name in now if name in pinned]
    for name in compared:
        changes = list(differences(pinned[name], now[name], name))
        moved += bool(changes)
        for change in changes[:5]:
            print(change)
    print(f"{moved} of {len(compared)} results differ")
    sys.exit(moved > 0)


if __name__ == "__main__":
    main()
