"""Running each command as a process, signalling it at some moment, and seeing what it leaves."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple

import gym_mcespec as mce

_TILES = "MCESpec/RandomTiles-v0"
_DOORKEY = "MiniGrid-DoorKey-6x6-v0"
_CAR = "MountainCar-v0"
_SAVING = "-o spec.json --report report.html"
COMMANDS = {
    "infer": f"infer tiles.jsonl {_SAVING} --workers 1",
    "infer in threads": f"infer doorkey.jsonl {_SAVING} --workers 3",
    "infer a DFA": f"infer tiles.jsonl {_SAVING} --search dfa",
    "infer, paper's teacher": f"infer tiles.jsonl {_SAVING} --teacher paper",
    "infer, bdd": f"infer slips.jsonl {_SAVING} --spec F(recharge) --spec G(!lava) --engine bdd",
    "infer, sampled": f"infer doorkey.jsonl {_SAVING} --engine sampled",
    "infer, forms": f"infer forms.jsonl {_SAVING}",
    "infer by mission": "infer forms.jsonl -o mission.json --by mission",
    "infer, labels": f"infer car.jsonl {_SAVING} --labels car:labels",
    "infer on a cluster": f"infer doorkey.jsonl {_SAVING} --scheduler {{scheduler}}",
    "teach": f"teach {_TILES} -o taught.jsonl --policy planner --spec F(dry)&G(!water)",
    "check": "check F(goal) obstacles.jsonl",
    "convert": "convert F(goal) -o spec.json",
    "export": f"export {_DOORKEY} -o world.aag",
    "atoms": "atoms BabyAI-GoToLocal-v0",
    "to-minari": "to-minari doorkey.jsonl --id doors-v0",
    "record": f"record {_DOORKEY} -o doorkey.jsonl --seed 100 --episodes 100",
    "train": f"train F(goal) {_DOORKEY} -o agent.zip --steps 3000",
    "eval": f"eval agent.zip {_DOORKEY} --episodes 10",
}
_CAR_LABELS = "def labels(env, obs):\n    return {'flag': obs[0] >= 0.5, 'left': obs[0] < -0.9}\n"
# Python itself prints a traceback for a signal that comes while it starts, so the clock runs from just before `main`.
_LAUNCHER = "from gym_mcespec.cli import main; print(flush=True); main()"
_CRASHES = ("Traceback", "Exception ignored", "Fatal Python error", "error:")
_HANG_SECONDS = 300


class Ending(NamedTuple):
    """How a run ended: the seconds from the signal (or from the start, without one), and what went wrong."""

    seconds: float
    faults: list[str]


def prepare(folder: Path, names: list[str]) -> None:
    """Make a folder with the logs that these commands read, and earlier files for them to write over."""
    wanted = " ".join(COMMANDS[name] for name in names)
    logs = {
        "tiles": (_TILES, {"spec": "F recharge & G !lava"}),
        "slips": (_TILES, {"spec": "F recharge", "episodes": 3, "kwargs": {"slip": 0.1, "size": 5}}),
        "taught": (_TILES, {"spec": "F dry & G !water", "episodes": 1}),
        "doorkey": (_DOORKEY, {}),
        "forms": ("MiniGrid-Fetch-5x5-N2-v0", {"episodes": 30}),
        "obstacles": ("MiniGrid-Dynamic-Obstacles-6x6-v0", {"episodes": 10}),
    }
    folder.mkdir()
    with contextlib.chdir(folder):
        for name, (env, options) in logs.items():
            if f"{name}.jsonl" in wanted:
                mce.record(env, f"{name}.jsonl", **options)
        if "car.jsonl" in wanted:
            Path("car.py").write_text(f"{_CAR_LABELS}def player(obs):\n    return 2 if obs[1] > 0 else 0\n")
            record = f"record {_CAR} --labels car:labels --policy car:player -o car.jsonl --episodes 5"
            subprocess.run([sys.executable, "-m", "gym_mcespec", *record.split()], check=True, capture_output=True)
        if "agent.zip" in wanted:
            mce.train("F goal", _DOORKEY, "agent.zip", steps=1000)
        mce.Spec("F earlier").save("spec.json")
        Path("report.html").write_text("<html>earlier</html>")


def _is_whole(path: Path) -> bool:
    data = path.read_bytes()
    try:
        with warnings.catch_warnings(action="ignore"):
            if path.suffix == ".json":
                mce.Spec.load(path)
            elif path.suffix == ".jsonl":
                list(map(json.loads, data.splitlines()))
    except ValueError:
        return False
    if path.suffix == ".zip":
        return zipfile.is_zipfile(path)
    if path.suffix == ".html":
        return b"</html>" in data
    return True


def _find_damage(before: Path, after: Path) -> list[str]:
    """Compare the folder that a command left with the one that it started from."""
    faults = []
    for path in filter(Path.is_file, after.iterdir()):
        if path.name.startswith(".") or not _is_whole(path):
            faults.append(f"{path.name} is left half written")
    for old in filter(Path.is_file, before.iterdir()):
        new = after / old.name
        if not new.exists():
            faults.append(f"{old.name} is gone")
        elif old.suffix == ".jsonl" and not new.read_bytes().startswith(old.read_bytes()):
            faults.append(f"{old.name} lost episodes")
        elif old.suffix == ".json" and json.loads(new.read_text()).get("complete") is False:
            faults.append(f"{old.name} was replaced by an incomplete spec")
    return faults


def run(name: str, prepared: Path, number: int | None = None, delay: float = 0.0, scheduler: str = "") -> Ending:
    """Run a command in a copy of the prepared folder, and send it the signal after the delay."""
    folder = prepared.with_name("trial")
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(prepared, folder)
    with subprocess.Popen(
        [sys.executable, "-c", _LAUNCHER, *COMMANDS[name].format(scheduler=scheduler).split()],
        cwd=folder,
        env=os.environ | {"MINARI_DATASETS_PATH": str(folder / "minari")},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it as ignored
    ) as child:
        child.stdout.readline()
        codes = {0}
        if number:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.communicate(timeout=delay)
            if child.poll() is None:
                child.send_signal(number)
                codes |= {128 + number, -number}  # the latter once the command is over and Python shuts down
        start = time.monotonic()
        try:
            errors = child.communicate(timeout=_HANG_SECONDS)[1]
        except subprocess.TimeoutExpired:
            child.kill()
            return Ending(_HANG_SECONDS, ["it hangs"])
    seconds = time.monotonic() - start
    faults = _find_damage(prepared, folder)
    if child.returncode not in codes or any(sign in errors for sign in _CRASHES):
        faults.append(f"it ended with {child.returncode}: {errors[-2000:]}")
    return Ending(seconds, faults)


def models_kept() -> int:
    """Count the models and clocks of ours that a Dask worker holds. This runs on the worker."""
    from gym_mcespec.inference.tabular import cluster

    return len(cluster._KEPT) + len(cluster._CLOCKS)


def is_left_clean(client) -> bool:
    """Wait for the workers to be idle and to hold nothing of ours, and return whether they came to."""
    end = time.monotonic() + _HANG_SECONDS / 5
    while any(client.run(models_kept).values()) or any(client.processing().values()) or client.who_has():
        if time.monotonic() > end:
            return False
        time.sleep(0.1)
    return True
