"""Kernels: their results against Python's own, their cache, and signals while they compile and run."""

import os
import pickle
import select
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from gym_mcespec.base.compiling import njit
from tests.conftest import ROOT, python

TABLE = np.arange(12, dtype=np.int32).reshape(3, 4)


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


@pytest.mark.parametrize("table", [TABLE, TABLE[:0], TABLE.T], ids=["plain", "empty", "transposed"])
def test_a_kernel_gives_what_its_python_gives(table):
    args = (Pair(table, 5), True, 0.5)
    result = scaled(*args)
    np.testing.assert_equal(result, scaled.__wrapped__(*args))
    assert type(result[0]) is Pair


def test_errors_arrive_as_themselves():
    with pytest.raises(ValueError, match="not seven"):
        filled(7)
    with pytest.raises(MemoryError):
        filled(2**60)
    with pytest.raises(ZeroDivisionError):
        scaled(Pair(TABLE, 0), True, 0.5)
    assert filled(size=2).tolist() == [1, 1]


def test_a_kernel_pickles_by_name():
    assert pickle.loads(pickle.dumps(filled)) is filled


def test_a_kernel_leaves_the_signal_handlers_as_they_were():
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    filled(2)
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before


INNER = """
from gym_mcespec.base.compiling import njit

@njit(forceinline=True)
def step(x):
    return x + 1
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
    """Write a kernel that calls one in another file. Its cache is empty."""
    Path("inner.py").write_text(INNER)
    Path("outer.py").write_text(OUTER)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), str(tmp_path)]))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")


def call_in_new_process():
    """Return the kernel's result, and how often compiling was announced."""
    child = python("import outer; outer.twice(0.0); print(outer.twice(0))")
    assert child.returncode == 0, child.stderr
    return child.stdout.strip(), child.stderr.count("compiling")


@pytest.mark.slow
def test_a_kernel_is_compiled_again_only_if_it_changed_or_its_cache_is_damaged(project):
    assert call_in_new_process() == ("2", 1)
    assert call_in_new_process() == ("2", 0)
    for file in Path("cache").rglob("*.nb[ic]"):
        file.write_bytes(file.read_bytes()[:-100])
    assert call_in_new_process() == ("2", 1)
    assert call_in_new_process() == ("2", 0)
    Path("outer.py").write_text(OUTER.replace("return ", "return -"))
    assert call_in_new_process() == ("-2", 1)


@pytest.mark.slow
def test_a_cache_that_cannot_be_used_is_named(project):
    call_in_new_process()
    (index,) = Path("cache").rglob("*.nbi")
    index.unlink()
    index.mkdir()
    child = python("import outer; print(outer.twice(0))")
    assert child.stdout.strip() == "2"
    assert "NUMBA_CACHE_DIR" in child.stderr


@pytest.mark.slow
def test_other_code_that_numba_compiles_is_not_announced(project):
    call_in_new_process()
    child = python("import numba, outer; outer.twice(0); print(numba.njit(lambda x: x + 1)(1))")
    assert (child.stdout, child.stderr) == ("2\n", "")


SIGNALLED = """
import signal
from numba.core import event
import outer

class Sender(event.Listener):
    passes = 0
    def on_start(self, _):
        self.passes += 1
        if self.passes == 20:
            signal.raise_signal(signal.{name})
    def on_end(self, _):
        pass

signal.signal(signal.SIGINT, {handler})
event.register("numba:run_pass", Sender())
try:
    outer.twice(0)
except KeyboardInterrupt:
    print("stopped")
print(outer.twice(0))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "handler", "code", "lines"),
    [
        ("SIGINT", "signal.default_int_handler", 0, ["stopped", "2"]),
        ("SIGINT", "lambda *_: print('noted')", 0, ["noted", "2"]),
        ("SIGTERM", "signal.SIG_DFL", -signal.SIGTERM, []),
    ],
)
def test_a_signal_while_compiling_reaches_its_handler_and_does_no_harm(project, name, handler, code, lines):
    child = python(SIGNALLED.format(name=name, handler=handler))
    assert (child.returncode, child.stdout.splitlines()) == (code, lines), child.stderr


N_SIGNALS = 60
BOMBARDED = f"""
import signal
from tests.base.test_compiling import TABLE, Pair, scaled

signal.signal(signal.SIGINT, signal.default_int_handler)
expected = scaled(Pair(TABLE, 2), True, 0.5)[0].table.tolist()
for _ in range({N_SIGNALS}):
    try:
        print(flush=True)
        while True:
            assert scaled(Pair(TABLE, 2), True, 0.5)[0].table.tolist() == expected
    except KeyboardInterrupt:
        pass
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""


@pytest.mark.slow
def test_every_ctrl_c_arrives_while_a_kernel_runs():
    rng = np.random.default_rng(0)
    with subprocess.Popen([sys.executable, "-c", BOMBARDED], cwd=ROOT, stdout=subprocess.PIPE, bufsize=0) as child:
        try:
            for _ in range(N_SIGNALS):
                assert child.stdout.readline() == b"\n"
                time.sleep(rng.uniform(0.001, 0.02))
                child.send_signal(signal.SIGINT)
                readable, _, _ = select.select([child.stdout], [], [], 60)
                assert readable, "the Ctrl-C was swallowed"
            assert child.wait(60) == 0
        finally:
            child.kill()
