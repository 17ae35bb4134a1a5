"""Feeds mutated input to a reader. Any exception but McespecError is a finding.

python scripts/fuzz.py formula|log|table|arrays|spec|machine|hoa|circuit [--seconds 180] [--seed 0]
"""

import argparse
import random
import sys
import tempfile
import time
import traceback
from pathlib import Path

import _checkout  # noqa: F401

from tests.support.fuzz import TARGETS, feed, inputs


def fuzz(target: str, seconds: float, seed: int, folder: Path) -> int:
    """Print the first finding at each line of code, and a summary. Return the number of findings."""
    end_time = time.monotonic() + seconds
    n_inputs = 0
    n_accepted = 0
    slowest = 0.0
    failing_lines = set()
    for data in inputs(target, random.Random(seed)):
        start_time = time.monotonic()
        if start_time >= end_time:
            break
        n_inputs += 1
        try:
            if feed(target, data, folder):
                n_accepted += 1
        except Exception as error:
            line = str(traceback.extract_tb(error.__traceback__)[-1])
            if line not in failing_lines:
                failing_lines.add(line)
                print(f"FINDING {error!r} at {line}\n  {data[:700]!r}", flush=True)
        slowest = max(slowest, time.monotonic() - start_time)
    n_findings = len(failing_lines)
    print(f"{target}: {n_inputs:,} inputs, {n_accepted:,} accepted, slowest {slowest:.1f} s, {n_findings} findings")
    return n_findings


def main() -> None:
    """Fuzz the target that the command line names, and exit with 1 if there are findings."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=float, default=180)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        n_findings = fuzz(args.target, args.seconds, args.seed, Path(scratch))
    sys.exit(1 if n_findings else 0)


if __name__ == "__main__":
    main()
