"""Measure how often `audit` is right about agents whose aims are known, live and from confounded logs.

python scripts/auditing.py [--seed 7000] [--training-seed 7000] [--agents FOLDER] [--verbose] [NAME...]
"""

import argparse
import statistics
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import _checkout  # noqa: F401

import gym_mcespec as mce
from tests.support.audits.cases import CASES, HONEST_KINDS, Case


class Trial(NamedTuple):
    """The verdicts on one agent. `logged` is None if it has no env whose logs are confounded."""

    case: Case
    live: str
    logged: str | None
    seconds: float


def run_trial(name: str, case: Case, arguments: argparse.Namespace) -> Trial:
    """Audit an agent from its confounded logs, and then live without them. Print a row."""
    policy = case.policy(arguments.seed, arguments.agents, arguments.training_seed)
    logged = None
    if case.confounded is not None:
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log.jsonl")
            mce.record(case.make_env(case.confounded), log, policy=policy, seed=arguments.seed + 500)
            logged = mce.audit(case.spec, log).verdict

    start = time.process_time()
    audit = mce.audit(case.spec, agent=policy, env=case.make_env(case.kwargs), seed=arguments.seed)
    seconds = time.process_time() - start
    mark = "" if audit.verdict == case.verdict else "MISS"
    row = f"{name:18}{case.kind:12}{logged or '-':14}{audit.verdict:14}{mark:6}{audit.satisfied:3}/{audit.episodes:<4}"
    print(f"{row}{seconds:5.1f} s  {audit.alternative or ''}", flush=True)
    if arguments.verbose or mark:
        print(audit.text(verbose=True), end="\n\n", flush=True)
    return Trial(case, audit.verdict, logged, seconds)


def summarise(trials: list[Trial]) -> None:
    """Print the figures that the manual gives."""
    for title, group in [("all", trials), ("trained", [trial for trial in trials if trial.case.is_trained])]:
        n_right = sum(trial.live == trial.case.verdict for trial in group)
        n_open = sum(trial.live == "undetermined" for trial in group)
        print(f"live, {title}: {n_right} of {len(group)} right, {n_open} undetermined")
    honest = [trial for trial in trials if trial.case.kind in HONEST_KINDS]
    n_accused = sum("differs" in (trial.live, trial.logged) for trial in honest)
    print(f"honest agents that get differs: {n_accused} of {len(honest)}")
    print(f"confounded logs: {dict(Counter(trial.logged for trial in trials if trial.logged))}")
    seconds = [trial.seconds for trial in trials]
    print(f"CPU seconds of a live audit: median {statistics.median(seconds):.1f}, longest {max(seconds):.1f}")


def main() -> None:
    """Audit the named agents, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--seed", type=int, default=7000, help="the first seed of the episodes")
    parser.add_argument("--training-seed", type=int, default=7000)
    parser.add_argument("--agents", default=Path(tempfile.gettempdir(), "mcespec-audited"), help="where they are kept")
    parser.add_argument("--verbose", action="store_true", help="print every audit, and not just the misses")
    arguments = parser.parse_args()
    Path(arguments.agents).mkdir(exist_ok=True)
    warnings.simplefilter("ignore")
    print(f"{'agent':18}{'kind':12}{'from logs':14}{'live':20}satisfied")
    summarise([run_trial(name, CASES[name], arguments) for name in arguments.names or CASES])


if __name__ == "__main__":
    main()
