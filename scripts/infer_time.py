"""Time plain `infer`, with its findings, on the pinned logs. Run it on two checkouts to compare them.

python scripts/infer_time.py CHECKOUT [--only REGEX] [--save results.json]

`--save` writes the results as `pinned.py save` does.
"""

import argparse
import importlib
import json
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

WARM_UP = "^doorkey$|^doorkey, given specs$|^doorkey, sampled$|^tiles, order$|^rivals, Grid$"  # these load the kernels


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--save", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sys.path[:0] = [str(args.checkout.resolve()), str(args.checkout.resolve() / "scripts")]
    pinned = importlib.import_module("pinned")
    infer = pinned.mce.infer
    seconds = []

    def timed_infer(logs, **options):
        demos = pinned.mce.read_logs(logs)
        start = time.process_time()
        result = infer(demos, **options)
        str(result)
        seconds.append(time.process_time() - start)
        return result

    with tempfile.TemporaryDirectory() as folder:
        list(pinned.results(Path(folder), re.compile(WARM_UP)))
    results = {}
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(pinned.mce, "infer", timed_infer):
        for name, result in pinned.results(Path(folder), re.compile(args.only)):
            results[name] = result
            print(f"{seconds[-1]:6.2f}  {name}", flush=True)
    print(f"{sum(seconds):6.2f}  CPU seconds in all, for {Path(pinned.mce.__file__).parent}")
    if args.save:
        args.save.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
