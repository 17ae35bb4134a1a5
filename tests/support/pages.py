"""Running a page of the docs, and comparing the results that it shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r"^```(bash|python|json|jsonl|csv|text)(?: file=(\S+))?\n(.*?)^```", re.M | re.S)


def first_missing(shown: str, output: str) -> str | None:
    """Return the first shown line that the output lacks in its turn.

    `...` stands for any text, and spacing is ignored.
    """
    remaining = (" ".join(line.split()) for line in output.splitlines())
    for line in shown.splitlines():
        parts = [re.escape(" ".join(part.split())) for part in line.split("...")]
        if not any(parts):
            continue
        pattern = ".*".join(parts)
        if not any(re.fullmatch(pattern, printed) for printed in remaining):
            return line
    return None


def run_page(text: str) -> None:
    """Run the blocks in order, in the current folder.

    A block marked `file=NAME` is saved. A `text` block shows standard output of the last block that ran.
    `sh` blocks install or measure, and are not run.
    """
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    output = ""
    for language, name, code in BLOCK.findall(text):
        if name:
            Path(name).write_text(code)
        elif language == "text":
            missing = first_missing(code, output)
            assert missing is None, f"the page shows\n{missing}\nbut the output is\n{output}"
        elif language in ("bash", "python"):
            command = ["bash", "-euo", "pipefail", "-c"] if language == "bash" else [sys.executable, "-c"]
            run = subprocess.run([*command, code], env=environment, capture_output=True, text=True)
            assert run.returncode == 0, f"{code}\n{run.stderr}"
            output = run.stdout
