"""What a constraint gains by merely choosing among equally short ways.

The teacher with habits breaks each tie afresh, while real players hold a course. So one long straight walk beside
a thing counts as a decision to avoid it at every step, and would pass for strong evidence.
"""

import math

import numpy as np

from gym_mcespec.inference.teacher.scorer import Scorer
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.products import minimal

_LEAST_EPISODES = 10  # in fewer, even a real constraint often lengthens no way, and ties are all the evidence
_TIE = 0.5  # steps
_MOST = math.log(3)  # nats; about one decision


def _unconstrained(monitor: Automaton) -> Automaton:
    """It ignores each letter that would lose the spec."""
    states = np.arange(len(monitor), dtype=np.int32)[:, None]
    return minimal(Automaton(np.where(monitor.can_accept()[monitor.table], monitor.table, states), monitor.accepting))


def excess_from_ties(scorer: Scorer, monitor: Automaton) -> float:
    """If a monitor's constraints lengthen no episode's shortest way: what they gain beyond `_MOST` a run of steps."""
    if len(scorer.engine.problem.demos) < _LEAST_EPISODES:
        return 0.0
    if monitor.can_accept().all() or len(relaxed := _unconstrained(monitor)) == 1:
        return 0.0
    fit, free, firsts = scorer.fit((monitor,)), scorer.costs((relaxed,)), scorer.engine.steps.firsts
    starts = firsts[:-1][np.diff(firsts) > 0]
    holds_at_once = not fit.reading.won.all()  # then there is no way to lengthen
    if holds_at_once or not np.allclose(fit.costs.distance[starts], free.distance[starts]):
        return 0.0
    gains = scorer.account(fit.costs, fit.teacher).gains - scorer.account(free, fit.teacher).gains
    ruled_out = (free.time < _TIE) & (fit.costs.time >= _TIE)
    changes = 1 + np.flatnonzero((ruled_out[1:] != ruled_out[:-1]).any(1))
    runs = np.union1d(starts, changes)  # of steps at which the same equally good actions are ruled out
    return float((np.add.reduceat(gains, runs) - _MOST).clip(0)[ruled_out[runs].any(1)].sum())
