"""A Sphinx extension that writes the reference of the commands and of the hyperparameters from the code."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

import gym_mcespec


def command_reference() -> str:
    """Return the help of every command as Markdown."""
    arguments = [sys.executable, "-m", "typer", "gym_mcespec.cli.app", "utils", "docs", "--name", "mcespec"]
    page = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    _, _, below_title = page.partition("\n")
    # Markdown would take a placeholder such as <int> for a tag, unless it is within backticks.
    return re.sub(r"(`[^`]*`)|<", lambda match: match[1] or "&lt;", below_title)


def config_classes() -> Iterator[type]:
    """Yield the classes whose name ends in `Config`, and all others that a module named `config` defines."""
    for found in pkgutil.walk_packages(gym_mcespec.__path__, "gym_mcespec."):
        module = importlib.import_module(found.name)
        for name, member in vars(module).items():
            is_defined_here = inspect.isclass(member) and member.__module__ == found.name
            if is_defined_here and (name.endswith("Config") or found.name.endswith(".config")):
                yield member


def defaults_of(config: Any) -> dict[str, Any]:
    """Return the default of each field of a dataclass or named tuple, or `MISSING` where it has none."""
    if dataclasses.is_dataclass(config):
        return {field.name: field.default for field in dataclasses.fields(config)}
    return {name: config._field_defaults.get(name, dataclasses.MISSING) for name in config._fields}


def default_text(value: Any) -> str:
    """Write a default for a table's cell. A nested config that keeps its own defaults is only named."""
    if value is dataclasses.MISSING:
        return ""
    is_config = dataclasses.is_dataclass(value) or hasattr(value, "_fields")
    if is_config and all(getattr(value, name) == default for name, default in defaults_of(type(value)).items()):
        return f"`{type(value).__name__}()`"
    return f"`{value!r}`"


def config_section(config: type) -> str:
    """Describe a config class, with a table row for each field. Every field must be documented."""
    summary, _, attributes = (inspect.getdoc(config) or "").partition("\nAttributes:\n")
    meanings = dict(re.findall(r"^    (\w+): (.*(?:\n        .*)*)", attributes, re.MULTILINE))
    lines = [f"## {config.__name__}", "", f"In `{config.__module__}`. {summary}", ""]
    lines += ["| field | default | meaning |", "|---|---|---|"]
    for name, default in defaults_of(config).items():
        if name not in meanings:
            raise ExtensionError(f"{config.__name__}.{name} is missing under `Attributes:`")
        cells = [f"`{name}`", default_text(default), " ".join(meanings[name].split())]
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines)


def append_reference(app: Sphinx, page: str, source: list[str]) -> None:
    """Add the generated text below the introduction that a reference page has in its file."""
    if page == "commands":
        source[0] += command_reference()
    elif page == "hyperparameters":
        source[0] += "\n" + "\n\n".join(config_section(config) for config in config_classes())


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension with Sphinx."""
    app.connect("source-read", append_reference)
    return {"parallel_read_safe": True}
