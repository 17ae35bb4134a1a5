"""An env may fork a simulator, and end it with SIGTERM."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, time
from gym_mcespec.base import interrupts

def serve(ready):
    ready.set()
    time.sleep(30)

forking = multiprocessing.get_context("fork")
with interrupts.{block}():
    (child := forking.Process(target=serve, args=(ready := forking.Event(),))).start()
    ready.wait()
    child.terminate()
    child.join()
print(child.exitcode)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("block", ["as_command", "guarded", "held"])
def test_a_forked_child_ends_as_it_would_without_us(block):
    run = subprocess.run([sys.executable, "-c", SCRIPT.format(block=block)], capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("-15\n", "")
