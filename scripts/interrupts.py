"""Signal every command at seeded random moments, and see that it ends promptly, cleanly, and with its files whole.

python scripts/interrupts.py [--trials 10] [--seed 0] [--match infer]
"""

import argparse
import random
import signal
import statistics
import sys
import tempfile
from pathlib import Path

import _checkout  # noqa: F401
from distributed import Client, LocalCluster

from tests.support import signalling


def try_command(name: str, prepared: Path, trials: int, rng: random.Random, client: Client | None) -> int:
    """Signal one command many times, print its row of the table, and return its number of faults."""
    scheduler = client.scheduler.address if client else ""
    duration, faults = signalling.run(name, prepared, scheduler=scheduler)
    waits = []
    for trial in range(trials):
        number = rng.choice([signal.SIGINT, signal.SIGTERM])
        delay = duration * (trial + rng.random()) / trials  # Each part of the run gets one signal.
        wait, new_faults = signalling.run(name, prepared, number, delay, scheduler)
        if client and not signalling.is_left_clean(client):
            new_faults.append("something stays on a worker")
        faults += [f"{number.name} after {delay:.2f} s: {fault}" for fault in new_faults]
        waits.append(wait)
    print(
        f"| {name} | {duration:.1f} | {statistics.median(waits):.1f} | {max(waits):.1f} | {len(faults)} |", flush=True
    )
    for fault in faults:
        print(fault, file=sys.stderr)
    return len(faults)


def try_on_cluster(name: str, prepared: Path, trials: int, rng: random.Random) -> int:
    """Run `try_command` with a local Dask cluster."""
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster, set_as_default=False) as client:
        return try_command(name, prepared, trials, rng, client)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--match", default="")
    args = parser.parse_args()
    names = [name for name in signalling.COMMANDS if args.match in name]
    rng = random.Random(args.seed)

    print("| command | seconds, undisturbed | median wait | longest wait | faults |")
    print("|---|---|---|---|---|")
    n_faults = 0
    with tempfile.TemporaryDirectory() as scratch:
        prepared = Path(scratch, "prepared")
        signalling.prepare(prepared, names)
        for name in names:
            if "{scheduler}" in signalling.COMMANDS[name]:
                n_faults += try_on_cluster(name, prepared, args.trials, rng)
            else:
                n_faults += try_command(name, prepared, args.trials, rng, None)
    print(f"{len(names) * args.trials} signals, {n_faults} faults")
    sys.exit(1 if n_faults else 0)


if __name__ == "__main__":
    main()
