"""A search that gets Ctrl-C between any two statements still gives a shortlist."""

import itertools
import math
import sys
from pathlib import Path

import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec import search
from gym_mcespec.search.options import SearchOptions

SEARCH_FOLDER = str(Path(search.__file__).parent)


class _Captured(BaseException):
    """Ends `infer` once it has set up its search."""


def capture_search(monkeypatch, log, kind):
    """Return the options and the candidate scorer with which `infer` would search."""

    def capture(options, scorer):
        raise _Captured(options, scorer)

    with monkeypatch.context() as patch, pytest.raises(_Captured) as caught:
        patch.setattr(SearchOptions, "make_searcher", capture)
        mce.infer(log, search=kind, teacher="paper", workers=1)
    return caught.value.args


def interrupt(searcher, n_lines):
    """Run a search, and raise `KeyboardInterrupt` after this many lines of the search package."""
    counter = itertools.count()

    def trace(frame, event, arg):
        if not frame.f_code.co_filename.startswith(SEARCH_FOLDER):
            return None
        if event == "line" and next(counter) == n_lines:
            raise KeyboardInterrupt
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        with pytest.raises(KeyboardInterrupt):
            searcher.run()
    finally:
        sys.settrace(previous)


@pytest.mark.parametrize("kind", ["formulas", "dfa"])
def test_an_interrupted_search_gives_a_shortlist(monkeypatch, kind):
    mce.record("MCESpec/RandomTiles-v0", "log.jsonl", spec="F recharge & G !lava", episodes=4)
    options, scorer = capture_search(monkeypatch, "log.jsonl", kind)
    for n_lines in np.unique(np.geomspace(1, 20_000, 100).astype(int)):
        searcher = options.make_searcher(scorer)
        interrupt(searcher, n_lines)
        specs = searcher.shortlist(2).specs
        assert specs[-1].spec == mce.Spec("true")
        assert all(math.isfinite(found.log_posterior) for found in specs)
