"""Steps every MiniGrid and BabyAI env beside its circuit, and compares state, atoms and termination.

python scripts/conformance.py [--seeds 3] [--steps 400] [--match DoorKey]
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import _checkout  # noqa: F401

from tests.support.conformance import CHANCE_CASES, all_ids, conform, worst_frequency

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--match", default="")
    args = parser.parse_args()
    total, failures, ids = Counter[str](), 0, [name for name in all_ids() if args.match in name]
    with ProcessPoolExecutor() as pool:
        for env_id, future in [(name, pool.submit(conform, name, args.seeds, args.steps)) for name in ids]:
            try:
                print(env_id, dict(future.result()), flush=True)
                total += future.result()
            except (AssertionError, ValueError) as error:
                print(f"FAILED {env_id}: {error}", flush=True)
                failures += 1
    for case in CHANCE_CASES:
        gap = worst_frequency(*case, samples=4000)
        print(f"{case}: frequencies within {gap:.1f} standard errors")
        failures += gap > 4.5
    print(f"{len(ids)} ids, {dict(total)}, {failures} failures")
    sys.exit(bool(failures))
