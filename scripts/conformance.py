"""Step every MiniGrid and BabyAI env beside its circuit, and compare their states, atoms and endings.

python scripts/conformance.py [--seeds 3] [--steps 400] [--match DoorKey]
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import _checkout  # noqa: F401

from tests.support.conformance import MAX_STANDARD_ERRORS, STOCHASTIC_CASES, all_ids, conform, worst_frequency


def main() -> int:
    """Run the comparisons, and return the number that failed."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--match", default="")
    args = parser.parse_args()

    env_ids = [env_id for env_id in all_ids() if args.match in env_id]
    total: Counter[str] = Counter()
    failures = 0
    with ProcessPoolExecutor() as pool:
        futures = {env_id: pool.submit(conform, env_id, args.seeds, args.steps) for env_id in env_ids}
        for env_id, future in futures.items():
            try:
                counts = future.result()
            except (AssertionError, ValueError) as error:
                print(f"FAILED {env_id}: {error}", flush=True)
                failures += 1
            else:
                print(env_id, dict(counts), flush=True)
                total += counts
    for case in STOCHASTIC_CASES:
        gap = worst_frequency(*case, samples=4000)
        print(f"{case}: frequencies within {gap:.1f} standard errors")
        if gap > MAX_STANDARD_ERRORS:
            failures += 1
    print(f"{len(env_ids)} ids, {dict(total)}, {failures} failures")
    return failures


if __name__ == "__main__":
    sys.exit(1 if main() else 0)
