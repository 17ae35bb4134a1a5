"""The score against rivals, on made-up traces."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_mcespec import Spec
from gym_mcespec.inference.rivals.config import RivalsConfig
from gym_mcespec.inference.rivals.judging import NEVER
from gym_mcespec.inference.rivals.rival import Rival, RivalKind, runs_of
from gym_mcespec.inference.rivals.scoring import RivalScorer
from tests.oracles import BOUNDED, UNARY, formulas, holds, text

pytestmark = pytest.mark.filterwarnings("ignore:check the formula")

traces = st.lists(st.frozensets(st.sampled_from("ab")), min_size=2, max_size=8)


def rollout(episode, kind, trace, terminated=False):
    return Rival(episode, kind, 0, runs_of(list(map(frozenset, trace))), terminated, np.zeros((len(trace), 1)))


@given(formulas("ab", 4, [*UNARY, *BOUNDED]), traces, traces)
def test_times_of_success_follow_the_formulas_own_semantics(formula, episode, rival):
    scorer = RivalScorer(
        [rollout(0, RivalKind.DEMONSTRATION, episode), rollout(0, RivalKind.RESTART, rival)], RivalsConfig()
    )
    ours, theirs = scorer.judge_specs([Spec(text(formula))]).success[0]

    def first_lasting(trace, overtime):
        verdicts = [holds(formula, trace[: end + 1]) for end in range(len(trace))]
        return next((time for time in range(len(trace)) if all(verdicts[time : time + overtime + 1])), NEVER)

    assert ours == first_lasting(episode, len(episode))
    if ours != NEVER:
        assert theirs == first_lasting(rival, len(episode) - 1 - ours)


def blind_log(rng, episodes, probability, demonstrator_probability):
    def trace(p):
        return [set(), *({"a"} if draw < p else set() for draw in rng.random(10))]

    rollouts = [
        rollout(episode, RivalKind.DEMONSTRATION, trace(demonstrator_probability)) for episode in range(episodes)
    ]
    rollouts += [
        rollout(episode, RivalKind.RESTART, trace(probability)) for episode in range(episodes) for _ in range(3)
    ]
    return RivalScorer(rollouts, RivalsConfig())


@pytest.mark.parametrize("formula", ["F a", "G !a"])
def test_without_a_task_the_likelihood_ratio_averages_one(formula):
    rng = np.random.default_rng(0)
    spec = Spec(formula)
    scorers = (blind_log(rng, 2, 0.1, 0.1) for _ in range(1500))
    ratios = [np.exp(scorer.evidence(scorer.judge_specs([spec]))[0]) for scorer in scorers]
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)
    assert max(ratios) > 4


def test_a_demonstrator_who_always_fails_but_later_shows_what_it_avoids():
    episodes = [rollout(i, RivalKind.DEMONSTRATION, [set()] * 30 + [{"a"}], True) for i in range(10)]
    restarts = [rollout(i, RivalKind.RESTART, [set()] * (5 + j) + [{"a"}], True) for i in range(10) for j in range(3)]
    scorer = RivalScorer(episodes + restarts, RivalsConfig())
    avoiding, reaching = scorer.evidence(scorer.judge_specs([Spec("G !a"), Spec("F a")]))
    assert avoiding > 10
    assert reaching < -5
