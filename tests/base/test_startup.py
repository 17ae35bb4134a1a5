"""What importing the package does and does not do. Each test needs a fresh interpreter."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.conftest import DOORKEY, ROOT, python

needs_git = pytest.mark.skipif(not shutil.which("git"), reason="needs git")
SCRIPTS = [".ci/run", "scripts/_venv.sh", "scripts/quickstart", "scripts/test", "scripts/test-lowest"]


def windows_clone(*paths):
    """Commit these paths as they are on disk to a scratch repository, and clone that as Git for Windows would."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")}
    environment |= {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}

    def git(*args, cwd=None):
        subprocess.run(["git", *args], cwd=cwd, env=environment, check=True, capture_output=True)

    git("init", "--bare", "origin.git")
    origin = [f"--git-dir={Path('origin.git').resolve()}", f"--work-tree={ROOT}"]
    git(*origin, "add", "--", *paths, cwd=ROOT)
    git(*origin, "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "test", cwd=ROOT)
    git("clone", "-c", "core.symlinks=false", "-c", "core.autocrlf=true", "origin.git", "clone")
    return Path("clone").resolve()


@needs_git
def test_a_windows_clone_imports_from_its_own_folder():
    clone = windows_clone(".gitattributes", "gym_mcespec", "envs", "wrappers")
    assert (clone / "gym_mcespec" / "envs").is_file()
    child = python(
        "import gymnasium as gym, inspect, gym_mcespec, gym_mcespec.envs, gym_mcespec.wrappers as wrappers\n"
        "env = gym.make('MCESpec/Recharge-v0').unwrapped\n"
        "for item in gym_mcespec, gym_mcespec.envs, type(env), wrappers.SpecReward: print(inspect.getfile(item))",
        cwd=clone,
        env={key: value for key, value in os.environ.items() if key != "PYTHONPATH"},
    )
    expected = ["gym_mcespec/__init__.py", "envs/__init__.py", "envs/tiles.py", "wrappers/spec_reward.py"]
    assert child.stdout.splitlines() == [str(clone / name) for name in expected], child.stderr


@needs_git
@pytest.mark.parametrize(("attributes", "spoilt"), [([".gitattributes"], []), ([], SCRIPTS)], ids=["ours", "control"])
def test_a_windows_clone_keeps_the_line_ends_of_scripts(attributes, spoilt):
    clone = windows_clone(*attributes, *SCRIPTS)
    assert [name for name in SCRIPTS if b"\r\n" in (clone / name).read_bytes()] == spoilt


@pytest.mark.parametrize(
    "imports",
    [
        "import gym_mcespec, gymnasium",
        "import gymnasium, gym_mcespec",
        "import gym_mcespec, minigrid.wrappers, gymnasium",
        "import gym_mcespec.envs, gymnasium",
    ],
)
def test_importing_makes_the_ids_known(imports):
    ids = [DOORKEY, "BabyAI-GoToObj-v0", "MCESpec/Recharge-v0"]
    child = python(f"{imports}\nprint([gymnasium.make(name).spec.id for name in {ids}])")
    assert child.stdout.splitlines()[-1:] == [str(ids)] and "Overriding" not in child.stderr, child.stderr


@pytest.mark.parametrize("args", [["--help"], ["infer", "--help"]])
def test_help_does_not_import_gymnasium(args):
    child = python(
        "import atexit, sys; from gym_mcespec.cli import main\n"
        "atexit.register(lambda: print(sorted({'gymnasium', 'minigrid', 'numba'} & set(sys.modules))))\n"
        f"main({args})"
    )
    assert child.returncode == 0 and child.stdout.startswith("Usage: mcespec"), child.stderr
    assert child.stdout.splitlines()[-1] == "[]"


def test_networkx_is_imported_only_when_minigrid_uses_it():
    child = python(
        "import sys, gym_mcespec, gymnasium\n"
        "from minigrid.envs.wfc import wfcenv\n"
        "print('networkx' in sys.modules, len(wfcenv.nx.path_graph(3)))\n"
        "import networkx\n"
        "print(wfcenv.nx.Graph is networkx.Graph)"
    )
    assert child.stdout.splitlines()[-2:] == ["False 3", "True"], child.stderr
