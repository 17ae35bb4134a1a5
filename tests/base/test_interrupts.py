"""Signals wait for a safe moment, and are never lost."""

import signal
import threading
import time

import pytest

from gym_mcespec.base import interrupts


def test_a_held_block_runs_whole_and_then_the_signal_arrives():
    done, before = [], signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt), interrupts.held():
        with interrupts.held():
            signal.raise_signal(signal.SIGINT)
        time.sleep(0.05)
        done.append(interrupts.is_waiting())
    assert done == [True]
    assert signal.getsignal(signal.SIGINT) is before


def test_other_threads_may_hold():
    done = []

    def work():
        with interrupts.as_command(), interrupts.held():
            done.append(True)

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert done


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_command_that_keeps_its_work_still_exits_with_the_signals_code(number, code):
    caught = []
    with pytest.raises(SystemExit) as ending, interrupts.as_command():
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt as error:
            caught.append(isinstance(error, interrupts.Terminated))
    assert (ending.value.code, caught) == (code, [number == signal.SIGTERM])


def test_a_signal_during_a_finalizer_is_not_lost():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), interrupts.guarded():
        Doomed()
        time.sleep(30)


def test_an_import_finishes_first(tmp_path, monkeypatch):
    (tmp_path / "signalled.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\nwhole = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyboardInterrupt), interrupts.guarded():
        import signalled

        time.sleep(30)
    assert signalled.whole
