"""Time a fresh clone up to its first `infer`, and then a warm `infer`, on 20 episodes of DoorKey-5x5.

python scripts/startup.py [--revision HEAD] [--no-install]

It clones the committed revision, and installs it in a scratch venv. It exits with 1 if the warm `infer` is too slow.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
MAX_WARM_SECONDS = 2.5
N_WARM_RUNS = 7


class Times(NamedTuple):
    """The wall-clock and CPU seconds that something took."""

    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:.2f} s ({self.cpu:.2f} s of CPU)"


def cpu_seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def run(command: list[str | Path], folder: Path) -> Times:
    """Run a command in the scratch folder, which also holds its cache of compiled code, and time it."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA"))}
    environment["PYTHONPATH"] = str(folder / "clone")
    environment["NUMBA_CACHE_DIR"] = str(folder / "cache")
    wall_start = time.perf_counter()
    cpu_start = cpu_seconds_of_children()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return Times(time.perf_counter() - wall_start, cpu_seconds_of_children() - cpu_start)


def measure(folder: Path, revision: str, installs: bool) -> Times:
    """Print the time of each stage, and return the median of the warm runs."""
    commit = subprocess.check_output(["git", "rev-parse", revision], cwd=ROOT, text=True).strip()
    run(["git", "clone", ROOT, "clone"], folder)
    run(["git", "-C", "clone", "checkout", commit], folder)

    stages = {}
    python = Path(sys.executable)
    if installs:
        venv.create(folder / "venv", with_pip=True)
        python = folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
        stages["install"] = run([python, "-m", "pip", "install", "-e", "clone"], folder)
    mcespec = [python, "-m", "gym_mcespec"]
    infer = [*mcespec, "infer", "doorkey.jsonl"]
    stages["first record"] = run([*mcespec, "record", "MiniGrid-DoorKey-5x5-v0", "-o", "doorkey.jsonl"], folder)
    stages["first infer"] = run(infer, folder)
    for name, times in stages.items():
        print(f"{name}: {times}")
    total = Times(sum(times.wall for times in stages.values()), sum(times.cpu for times in stages.values()))
    print(f"from the clone to the first result: {total}")

    runs = [run(infer, folder) for _ in range(N_WARM_RUNS)]
    warm = Times(statistics.median(times.wall for times in runs), statistics.median(times.cpu for times in runs))
    print(f"warm infer, median of {N_WARM_RUNS}: {warm}")
    return warm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--revision", default="HEAD", help="the commit to time")
    parser.add_argument("--no-install", action="store_true", help="use this Python's packages in place of a new venv")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        warm = measure(Path(scratch), args.revision, installs=not args.no_install)
    if warm.wall > MAX_WARM_SECONDS:
        sys.exit(f"a warm infer should take under {MAX_WARM_SECONDS} s")


if __name__ == "__main__":
    main()
