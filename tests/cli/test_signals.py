"""The command's signal handlers: its exit codes, other threads, and forked children."""

import os
import signal
import threading
import time

import pytest

from gym_mcespec.cli.signals import Terminated, exit_on_signal
from tests.conftest import python


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_command_that_keeps_its_work_still_exits_with_the_signals_code(number, code):
    before = signal.getsignal(number)
    caught = []
    with pytest.raises(SystemExit) as ending, exit_on_signal():
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt as error:
            caught.append(isinstance(error, Terminated))
    assert ending.value.code == code
    assert caught == [number == signal.SIGTERM]
    assert signal.getsignal(number) == before


def test_a_signal_during_a_finalizer_is_not_lost():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit), exit_on_signal():
        Doomed()
        with pytest.raises(Terminated):
            for _ in range(3000):
                time.sleep(0.01)
        was_stopped = True
    assert was_stopped


def test_a_command_may_run_on_another_thread():
    done = []

    def work():
        with exit_on_signal():
            done.append(True)

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert done


FORKING = """
import multiprocessing, time
from gym_mcespec.cli.signals import exit_on_signal

def serve(ready):
    ready.set()
    time.sleep(30)

context = multiprocessing.get_context("fork")
with exit_on_signal():
    ready = context.Event()
    child = context.Process(target=serve, args=(ready,))
    child.start()
    ready.wait()
    child.terminate()
    child.join()
print(child.exitcode)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_ends_as_it_would_without_us():
    """An env may fork a simulator, and end it with SIGTERM."""
    run = python(FORKING)
    assert (run.stdout, run.stderr) == ("-15\n", "")
