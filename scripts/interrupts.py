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
    """Print the command's row, and return its number of faults."""
    scheduler = client.scheduler.address if client else ""
    whole, faults = signalling.run(name, prepared, scheduler=scheduler)
    waits = []
    for trial in range(trials):
        number = rng.choice([signal.SIGINT, signal.SIGTERM])
        delay = whole * (trial + rng.random()) / trials  # one in each part of the run
        ending = signalling.run(name, prepared, number, delay, scheduler)
        left = ["something stays on a worker"] if client and not signalling.is_left_clean(client) else []
        faults += [f"{number.name} after {delay:.2f} s: {fault}" for fault in ending.faults + left]
        waits.append(ending.seconds)
    print(f"| {name} | {whole:.1f} | {statistics.median(waits):.1f} | {max(waits):.1f} | {len(faults)} |", flush=True)
    for fault in faults:
        print(fault, file=sys.stderr)
    return len(faults)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--match", default="")
    args, failed = parser.parse_args(), 0
    names, rng = [name for name in signalling.COMMANDS if args.match in name], random.Random(args.seed)
    print("| command | seconds, undisturbed | median wait | longest wait | faults |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        signalling.prepare(prepared := Path(scratch, "prepared"), names)
        for name in names:
            if "{scheduler}" not in signalling.COMMANDS[name]:
                failed += try_command(name, prepared, args.trials, rng, None)
                continue
            with (
                LocalCluster(
                    n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
                ) as cluster,
                Client(cluster, set_as_default=False) as client,
            ):
                failed += try_command(name, prepared, args.trials, rng, client)
    print(f"{len(names) * args.trials} signals, {failed} faults")
    sys.exit(1 if failed else 0)
