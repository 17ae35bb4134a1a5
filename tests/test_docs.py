"""Every example in the docstrings and the docs runs."""

import doctest
import importlib
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gym_mcespec
from tests.conftest import ROOT

NAMES = [module.name for module in pkgutil.walk_packages(gym_mcespec.__path__, "gym_mcespec.")]
WITH_EXAMPLES = [
    name for name in NAMES if (path := ROOT / f"{name.replace('.', '/')}.py").exists() and ">>>" in path.read_text()
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(bash|python|json|jsonl|csv)(?: file=(\S+))?\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstrings(name):
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted and not result.failed


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_pages(page):
    """Blocks run in order in one folder. One marked `file=NAME` is saved; `sh` blocks install or measure."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, name, code in BLOCK.findall(page.read_text()):
        if name:
            Path(name).write_text(code)
        elif language in ("bash", "python"):
            command = ["bash", "-euo", "pipefail", "-c"] if language == "bash" else [sys.executable, "-c"]
            run = subprocess.run([*command, code], env=environment, capture_output=True, text=True)
            assert run.returncode == 0, f"{code}\n{run.stderr}"


def test_links_lead_somewhere_and_the_api_is_documented():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in gym_mcespec.__all__ if f"`{name}" not in reference or not getattr(gym_mcespec, name)] == []
