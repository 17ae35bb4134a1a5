import json
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from gym_mcespec.cli import main

os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
# A shell starts its background jobs with Ctrl-C ignored, and the tests that send it would then fail.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
DOORKEY = "MiniGrid-DoorKey-5x5-v0"
WIN = {"env": DOORKEY, "seed": 1, "actions": [3, 0, 5, 2, 2, 1, 2]}
COMMAND = [sys.executable, "-m", "gym_mcespec"]


class Run(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))


@pytest.fixture(autouse=True)
def own_atoms(monkeypatch):
    from gym_mcespec.worlds import atoms, labelling, tables  # noqa: F401 (tables registers labels)
    from gym_mcespec.worlds.labelled import naming
    from gym_mcespec.worlds.minigrid import phrases

    monkeypatch.setattr(phrases, "_REGISTERED", {})
    monkeypatch.setattr(naming, "_NAMES", {})
    monkeypatch.setattr(atoms, "_DEFINITIONS", {})
    monkeypatch.setattr(labelling, "_LABELLINGS", dict(labelling._LABELLINGS))


@pytest.fixture
def cli(capsys):
    def run(*args):
        with pytest.raises(SystemExit) as stop, warnings.catch_warnings():
            main([str(arg) for arg in args])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run


def write_log(name, *episodes):
    Path(name).write_text("".join(json.dumps(episode) + "\n" for episode in episodes))
    return name


def read_lines(name):
    return [json.loads(line) for line in Path(name).read_text().splitlines()]


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300, **options)
