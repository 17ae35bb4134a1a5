"""What importing the package does and does not do. Each test needs a fresh interpreter."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.conftest import DOORKEY, ROOT, WIN, python, write_log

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
    assert child.stdout.splitlines()[-1:] == [str(ids)], child.stderr
    assert "Overriding" not in child.stderr


def test_importing_installs_no_hooks_or_handlers():
    child = python(
        "import signal, sys, minigrid\n"
        "def state(): return [*sys.meta_path, sys.unraisablehook, *map(signal.getsignal, (2, 15))]\n"
        "before = state()\n"
        "import gym_mcespec\n"
        "print(state() == before)"
    )
    assert child.stdout == "True\n", child.stderr


@pytest.mark.parametrize(
    "args",
    [
        "--help",
        "infer --help",
        f"record {DOORKEY} -o new.jsonl --policy random --episodes 1",
        "check F(goal) log.jsonl",
        f"atoms {DOORKEY}",
        "convert F(goal) --to hoa",
    ],
)
def test_a_command_that_needs_no_kernel_does_not_import_numba(args):
    write_log("log.jsonl", WIN)
    child = python(
        "import atexit, sys; from gym_mcespec.cli import main\n"
        "atexit.register(lambda: print('numba' in sys.modules))\n"
        f"main({args.split()})"
    )
    assert child.returncode == 0, child.stderr
    assert child.stdout.splitlines()[-1] == "False"
    assert child.stdout.startswith("Usage: mcespec") == ("--help" in args)


def test_recording_in_a_users_loop_imports_no_numba_and_installs_no_handler():
    child = python(
        "import signal, sys, gymnasium\n"
        "from gym_mcespec.wrappers import RecordDemos\n"
        "signal.signal = None\n"
        f"env = RecordDemos(gymnasium.make({DOORKEY!r}), 'log.jsonl')\n"
        f"env.reset(seed={WIN['seed']})\n"
        f"for action in {WIN['actions']}: env.step(action)\n"
        "env.close()\n"
        "print('numba' in sys.modules, len(open('log.jsonl').readlines()))"
    )
    assert child.stdout == "False 1\n", child.stderr
