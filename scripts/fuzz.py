"""Feeds mutated input to each reader. Any exception but McespecError is a finding.

python scripts/fuzz.py formula|log|table|arrays|spec|machine|hoa|circuit [--seconds 180] [--seed 0]
"""

import argparse
import itertools
import random
import sys
import tempfile
import time
import traceback
from pathlib import Path

import _checkout  # noqa: F401

from tests.support.fuzz import feed, inputs

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("target", choices=["formula", "log", "table", "arrays", "spec", "machine", "hoa", "circuit"])
    parser.add_argument("--seconds", type=float, default=180)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    deadline, count, accepted, slowest, findings = time.monotonic() + args.seconds, 0, 0, 0.0, set()
    with tempfile.TemporaryDirectory() as scratch:
        for data in itertools.takewhile(
            lambda _: time.monotonic() < deadline, inputs(args.target, random.Random(args.seed))
        ):
            count, start = count + 1, time.monotonic()
            try:
                accepted += feed(args.target, data, Path(scratch))
            except Exception as error:
                if (place := str(traceback.extract_tb(error.__traceback__)[-1])) not in findings:
                    findings.add(place)
                    print(f"FINDING {error!r} at {place}\n  {data[:700]!r}", flush=True)
            slowest = max(slowest, time.monotonic() - start)
    print(f"{args.target}: {count:,} inputs, {accepted:,} accepted, slowest {slowest:.1f} s, {len(findings)} findings")
    sys.exit(bool(findings))
