"""Prints pip constraints that hold each run-time dependency, those of the extras too, at its lower bound."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
    extras = [group for name, group in project["optional-dependencies"].items() if name != "dev"]
    for requirement in sorted(set(project["dependencies"]).union(*extras)):
        if not (bound := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(;.*)?", requirement)):
            raise SystemExit(f"pyproject.toml: {requirement!r} is not of the form NAME>=VERSION")
        print(f"{bound[1]}=={bound[2]}{bound[3] or ''}")
