"""How soon a fresh installation answers: its first `infer`, and the paper's example beside a bare import.

python scripts/startup.py [WHEEL]

It builds a wheel unless one is given, and installs that in a scratch venv. It exits with 1 if a target is missed.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path
from typing import NamedTuple

import _checkout  # noqa: F401

from tests.support.paper import PUBLISHED, RECHARGE_EPISODES

ROOT = Path(__file__).resolve().parent.parent
MOST_SECONDS, MOST_RATIO, REPEATS = 8.0, 4.0, 11


class Times(NamedTuple):
    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:.2f} s ({self.cpu:.2f} s of CPU)"


def timed(*command: object, folder: Path, environment: dict[str, str]) -> Times:
    start, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return Times(time.perf_counter() - start, sum(os.times()[2:4]) - before)


def median(runs: tuple[Times, ...]) -> Times:
    return Times(*map(statistics.median, zip(*runs)))


def measure(folder: Path, wheel: Path | None) -> bool:
    venv.create(folder / "venv", with_pip=True)
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    python, mcespec = programs / "python", programs / "mcespec"
    usual = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA"))}
    if wheel is None:
        left_out = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "*-output")
        source = shutil.copytree(ROOT, folder / "source", symlinks=True, ignore=left_out)
        built = timed(python, "-m", "pip", "wheel", "--no-deps", source, folder=folder, environment=usual)
        (wheel,) = folder.glob("*.whl")
        print(f"building the wheel: {built}, {wheel.stat().st_size / 1e6:.1f} MB")
    timed(python, "-m", "pip", "install", wheel, folder=folder, environment=usual)

    def run(*command: object, cache: str = "cache") -> Times:
        """With no C compiler on the path."""
        environment = usual | {"PATH": str(programs), "NUMBA_CACHE_DIR": str(folder / cache)}
        return timed(*command, folder=folder, environment=environment)

    run(mcespec, "record", "MiniGrid-DoorKey-5x5-v0", "-o", "doorkey.jsonl", cache="recorder's cache")
    first = run(mcespec, "infer", "doorkey.jsonl")
    compiled = sum(path.is_file() for path in folder.glob("cache/**/*"))
    print(f"first infer, 20 episodes of DoorKey-5x5: {first}, with {compiled} files compiled")

    (folder / "paper.jsonl").write_text("".join(json.dumps(episode) + "\n" for episode in RECHARGE_EPISODES))
    eight = [part for text in PUBLISHED for part in ("--spec", text)]
    pairs = [
        (run(mcespec, "infer", "paper.jsonl", *eight), run(python, "-c", "import numpy, gymnasium"))
        for _ in range(REPEATS)
    ]
    paper, bare = map(median, zip(*pairs))
    print(f"the paper's eight specs: {paper}, {paper.wall / bare.wall:.1f} times the bare import's {bare}")
    return first.wall <= MOST_SECONDS and paper.wall <= MOST_RATIO * bare.wall


if __name__ == "__main__":
    if len(sys.argv) > 2 or not all(name.endswith(".whl") for name in sys.argv[1:]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not measure(Path(scratch), Path(sys.argv[1]).resolve() if sys.argv[1:] else None))
