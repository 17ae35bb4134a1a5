"""Kernels: their results against Python's own, their cache, and signals while they compile and run."""

import gc
import os
import pickle
import select
import signal
import subprocess
import sys
import time
import weakref
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pytest

from gym_mcespec.base import machine_code
from gym_mcespec.base.compiling import Kernel, njit
from tests.conftest import ROOT, python

stands_alone = pytest.mark.skipif(not machine_code.can_run(), reason="Numba runs the kernels on this machine")


class Pair(NamedTuple):
    table: np.ndarray
    scale: int


@njit(nogil=True)
def scaled(pair, flag, shift):
    rows, columns = pair.table.shape
    flat = np.empty(rows * columns)
    for i in range(len(flat)):
        flat[i] = pair.table[i // columns, i % columns] * pair.scale + shift
    return Pair(flat.reshape(rows, columns), 12 // pair.scale), (flat[1:], pair.table[1:]), not flag


@njit()
def filled(size):
    if size == 7:
        raise ValueError("not seven")
    return np.ones(size, np.uint8)


@pytest.fixture(params=["alone", "in Numba"])
def either_way(request, monkeypatch):
    for kernel in (scaled, filled):
        monkeypatch.setattr(kernel, "_versions", {})
    if request.param == "in Numba":
        monkeypatch.setattr(machine_code, "can_run", lambda: False)


def read_only(array):
    array.flags.writeable = False
    return array


TABLE = np.arange(12, dtype=np.int32).reshape(3, 4)


@pytest.mark.parametrize(
    "table",
    [TABLE, TABLE[:0], TABLE.T, TABLE[::-1, ::2], TABLE / 2, read_only(TABLE.copy())],
    ids=["plain", "empty", "transposed", "strided", "floats", "read-only"],
)
def test_a_kernel_gives_what_its_python_gives(either_way, table):
    for args in ((Pair(table, 5), True, 0.5), (Pair(table, np.int32(-3)), np.False_, np.float64(2))):
        result = scaled(*args)
        np.testing.assert_equal(result, scaled.py_func(*args))
        assert type(result[0]) is Pair and result[0].table.flags.c_contiguous and result[0].table.flags.writeable


def test_errors_arrive_as_themselves(either_way):
    with pytest.raises(ValueError, match="not seven"):
        filled(7)
    with pytest.raises(MemoryError):
        filled(2**60)
    with pytest.raises(OverflowError):
        filled(2**70)
    with pytest.raises(ZeroDivisionError):
        scaled(Pair(TABLE, 0), True, 0.5)
    with pytest.raises(TypeError, match="not list"):
        filled([1])
    assert filled(2).tolist() == [1, 1]


def test_a_result_keeps_its_memory_for_as_long_as_it_lives(either_way):
    table = TABLE.copy()
    argument = weakref.ref(table)
    pair, (tail, view), _ = scaled(Pair(table, 2), True, 0.0)
    assert np.shares_memory(pair.table, tail) and np.shares_memory(view, table)
    del pair, table
    others = [scaled(Pair(TABLE, 3), True, 0.0) for _ in range(20)]
    assert tail.tolist() == list(range(2, 24, 2)) and view.tolist() == TABLE[1:].tolist() and others
    del view
    gc.collect()
    assert argument() is None


def test_results_are_freed(either_way):
    filled(1)
    before = psutil.Process().memory_info().rss
    assert sum(filled(10**7)[-1] for _ in range(50)) == 50
    assert psutil.Process().memory_info().rss - before < 10**8


def test_a_kernel_pickles_by_name():
    assert isinstance(filled, Kernel) and pickle.loads(pickle.dumps(filled)) is filled


INNER = """
from gym_mcespec.base.compiling import njit
from constants import STEP

@njit(inline="always")
def step(x):
    return x + STEP
"""
OUTER = """
from gym_mcespec.base.compiling import njit
from inner import step

@njit()
def twice(x):
    return step(step(x))
"""


@pytest.fixture
def project(monkeypatch, tmp_path):
    """A kernel that calls one in another file, which reads a constant of a third. Its cache is empty."""
    for name, text in {"constants": "STEP = 1", "inner": INNER, "outer": OUTER}.items():
        Path(f"{name}.py").write_text(text)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), str(tmp_path)]))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")


def run_twice(before=""):
    """The result, whether Numba was imported, and how often compiling was announced."""
    done = python(f"import sys, outer\n{before}\nprint(outer.twice(0), outer.twice(0.0) and 'numba' in sys.modules)")
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr.count("compiling")


@stands_alone
@pytest.mark.slow
def test_a_kernel_is_compiled_again_only_if_it_changed_or_its_file_is_damaged(project):
    assert run_twice() == ("2 True", 1)
    assert run_twice() == ("2 False", 0)
    for file in Path("cache").rglob("*.kernel"):
        file.write_bytes(file.read_bytes()[:-100])
    assert run_twice() == ("2 True", 1)
    assert run_twice() == ("2 False", 0)
    Path("constants.py").write_text("STEP = 2")
    assert run_twice() == ("4 True", 1)
    Path("inner.py").write_text(INNER.replace("+", "-"))
    assert run_twice() == ("-4 True", 1)


@stands_alone
@pytest.mark.slow
def test_shipped_code_needs_no_cache_and_an_unwritable_cache_is_named(project):
    run_twice()
    Path("cache/gym-mcespec").rename("shipped")
    Path("cache/gym-mcespec").write_text("a file, where the folder would be")
    shipping = "import pathlib, gym_mcespec.base.machine_code as code; code.SHIPPED = pathlib.Path('shipped')"
    assert run_twice(shipping) == ("2 False", 0)
    done = python("import outer; print(outer.twice(0))")
    assert done.stdout.strip() == "2" and "NUMBA_CACHE_DIR" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "cause",
    [
        "import gym_mcespec.base.machine_code as code; code.can_run = lambda: False",
        "import gym_mcespec.base.code_generation as code; del code._Entry",
        "sys.modules['gym_mcespec.base.code_generation'] = None",
        "import llvmlite.binding as llvm; del llvm.ObjectFileRef",
    ],
    ids=["another machine", "another Numba", "moved internals", "another llvmlite"],
)
def test_numba_runs_a_kernel_that_cannot_stand_alone(project, cause):
    assert run_twice(cause) == ("2 True", 1)
    assert run_twice(cause) == ("2 True", 0)


SIGNALLED = """
import signal, sys
from numba.core import event
import outer

class Sender(event.Listener):
    passes = 0
    def on_start(self, _):
        self.passes += 1
        if self.passes == {at}:
            signal.raise_signal(signal.{name})
    def on_end(self, _):
        pass

signal.signal(signal.SIGINT, {handler})
event.register("numba:run_pass", sender := Sender())
try:
    outer.twice(0)
except KeyboardInterrupt:
    print("stopped after", sender.passes - {at})
print(outer.twice(0))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "handler", "at", "code", "lines"),
    [
        ("SIGINT", "signal.default_int_handler", 3, 0, ["stopped after 0", "2"]),
        ("SIGINT", "signal.default_int_handler", 25, 0, ["stopped after 0", "2"]),
        ("SIGINT", "lambda *_: print('noted')", 20, 0, ["noted", "2"]),
        ("SIGTERM", "signal.SIG_DFL", 20, -signal.SIGTERM, []),
    ],
)
def test_a_signal_stops_the_compiler_at_its_next_pass(project, name, handler, at, code, lines):
    done = python(SIGNALLED.format(name=name, handler=handler, at=at))
    assert (done.returncode, done.stdout.splitlines()) == (code, lines), done.stderr


BOMBARDED = """
import signal
from gym_mcespec.base import machine_code
from tests.base.test_compiling import TABLE, Pair, scaled

machine_code.can_run = lambda able=machine_code.can_run(): able and {alone}
signal.signal(signal.SIGINT, signal.default_int_handler)
expected = scaled(Pair(TABLE, 2), True, 0.5)[0].table.tolist()
for turn in range({turns}):
    try:
        print(flush=True)
        while True:
            if turn % 2:
                scaled._versions.clear()  # so that it is loaded again
            assert scaled(Pair(TABLE, 2), True, 0.5)[0].table.tolist() == expected
    except KeyboardInterrupt:
        pass
"""


@pytest.mark.slow
@pytest.mark.parametrize("alone", [True, False])
def test_every_ctrl_c_arrives_while_a_kernel_loads_and_runs(alone):
    turns, rng = 60, np.random.default_rng(0)
    command = [sys.executable, "-c", BOMBARDED.format(alone=alone, turns=turns)]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, bufsize=0) as child:
        try:
            for _ in range(turns):
                while (line := child.stdout.readline()).strip():  # pygame's greeting
                    pass
                assert line
                time.sleep(rng.uniform(0.001, 0.02))
                child.send_signal(signal.SIGINT)
                assert select.select([child.stdout], [], [], 60)[0], "the Ctrl-C was swallowed"
            assert child.wait(60) == 0
        finally:
            child.kill()


TOUR = """
import ast, inspect, runpy, sys
from gym_mcespec.base import compiling, machine_code

load, call, called = machine_code.load, compiling.Kernel.__call__, set()
machine_code.load = lambda code: load(code) or sys.exit(f"a kernel needs Numba to run: {code.needs}")
compiling.Kernel.__call__ = lambda kernel, *args: called.add(kernel) or call(kernel, *args)
runpy.run_path("scripts/_kernel_tour.py", run_name="__main__")

def named(node, module):
    if isinstance(node, ast.Attribute) and inspect.ismodule(owner := named(node.value, module)):
        return vars(owner).get(node.attr)
    return vars(module).get(node.id) if isinstance(node, ast.Name) else None

for module in [module for name, module in sys.modules.items() if name.startswith("gym_mcespec.")]:
    for top in ast.parse(inspect.getsource(module)).body:
        if not isinstance(vars(module).get(getattr(top, "name", "")), compiling.Kernel):
            for kernel in (named(node.func, module) for node in ast.walk(top) if isinstance(node, ast.Call)):
                if isinstance(kernel, compiling.Kernel):
                    print("compiled" if kernel in called else "missed", kernel.__name__)
"""


@stands_alone
@pytest.mark.slow
def test_the_tour_that_builds_a_wheel_compiles_every_kernel_that_python_calls():
    done = subprocess.run([sys.executable, "-c", TOUR], cwd=ROOT, capture_output=True, text=True, timeout=1200)
    lines = done.stdout.splitlines()
    assert done.returncode == 0 and "compiled simulate" in lines, done.stderr
    assert [line for line in lines if line.startswith("missed")] == []
