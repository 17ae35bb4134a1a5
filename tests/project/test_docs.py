"""Every example in the docstrings and the docs runs, and gives the result that it shows."""

import doctest
import importlib
import pkgutil
import re
import tomllib

import pytest

import gym_mcespec
from tests.conftest import ROOT
from tests.support.pages import BLOCK, first_missing, run_page

NAMES = [module.name for module in pkgutil.walk_packages(gym_mcespec.__path__, "gym_mcespec.")]
WITH_EXAMPLES = [
    name for name in NAMES if (path := ROOT / f"{name.replace('.', '/')}.py").exists() and ">>>" in path.read_text()
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstrings(name):
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted and not result.failed


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_pages(page):
    run_page(page.read_text())


@pytest.mark.parametrize(
    "shown", ["Task: F goal", "Task:   F goal\n...\n\n2 of 3 episodes", "... goal\n2 of ... episodes"]
)
def test_a_right_result_passes(shown):
    assert first_missing(shown, "Task: F goal\nmore\n 2 of 3 episodes\n") is None


@pytest.mark.parametrize("shown", ["Task: F lava", "Task: F", "2 of 3 episodes\nTask: F goal", "more\nmore", "m.re"])
def test_a_wrong_partial_or_misplaced_result_is_missed(shown):
    assert first_missing(shown, "Task: F goal\nmore\n 2 of 3 episodes\n") == shown.splitlines()[-1]


def test_a_page_that_shows_a_wrong_result_fails():
    page = "```bash\necho 41\n```\n\n```python\nprint(6 * 7)\n```\n\nIt prints:\n\n```text\n{}\n```\n"
    run_page(page.format(42))
    with pytest.raises(AssertionError, match="the page shows\n41"):
        run_page(page.format(41))


def test_the_reference_lists_every_public_name():
    """Sphinx checks the links and their anchors."""
    reference = (ROOT / "docs" / "api.md").read_text()
    listed = set(re.findall(r"^\.\. auto\w+:: gym_mcespec\.(\S+)$", reference, re.MULTILINE))
    public = {*gym_mcespec.__all__, *(f"wrappers.{name}" for name in gym_mcespec.wrappers.__all__)}
    assert public - listed == set()


def test_every_package_is_installed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    found = pkgutil.walk_packages(gym_mcespec.__path__, "gym_mcespec.")
    packages = {"gym_mcespec", *(module.name for module in found if module.ispkg)}
    assert set(settings["tool"]["setuptools"]["packages"]) == packages
