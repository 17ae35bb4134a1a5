"""Bounded operators, counts, and the other formulas of tasks that go on."""

import gymnasium as gym
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mcespec import McespecError, McespecWarning, Spec, TooLargeError
from gym_mcespec.logic.counts import Count, read_count
from gym_mcespec.logic.formats.ltlf import read_spot
from gym_mcespec.logic.parser import parse
from gym_mcespec.logic.spec import as_spec, from_formula
from gym_mcespec.wrappers import SpecReward
from tests.oracles import BOUNDED, UNARY, formulas, holds, text

pytestmark = pytest.mark.filterwarnings("ignore:check the formula")

traces = st.lists(st.sets(st.sampled_from("ab")), min_size=1, max_size=9)


@settings(max_examples=400)
@given(formulas("ab", 4, [*UNARY, *BOUNDED]), st.lists(traces, min_size=20, max_size=20))
def test_monitors_equal_direct_semantics(formula, examples):
    spec = Spec(text(formula))
    assert parse(str(parse(text(formula)))) == parse(text(formula))
    for trace in examples:
        assert spec.accepts(trace) == holds(formula, trace)


@pytest.mark.parametrize("operator", BOUNDED)
def test_exports_keep_the_meaning(operator):
    spec = Spec(f"G(a -> {operator}(b | X a))")
    assert from_formula(read_spot(spec.to_text("spot"))) == spec
    assert "[" not in spec.to_text("ltlf2dfa")
    assert Spec(spec.to_text("ltlf2dfa")) == spec
    for name in ("spec.json", "spec.hoa"):
        spec.save(name)
        assert Spec.load(name) == spec


def test_long_windows_have_one_state_for_each_step():
    assert Spec("G F[0:300] a").n_states == 302
    assert Spec("G(a -> F[0:200] b)").n_states == 202
    assert Spec("F G[0:100!] a").n_states == 102
    with pytest.raises(TooLargeError, match="limit"):
        Spec("F[0:99999999] a")


def test_spots_other_spelling_is_no_file_name():
    assert as_spec("GF[0..3]a") == Spec("G F[0:3] a")


@pytest.mark.parametrize(
    ("formula", "cause"), [("F[3:1] a", "lower bound"), ("X[1:2] a", "only F and G"), ("F[1] a", "two whole numbers")]
)
def test_bad_bounds_are_pointed_at(formula, cause):
    with pytest.raises(McespecError, match=f"column 2: .*{cause}"):
        Spec(formula)


@pytest.mark.parametrize(
    ("formula", "reading"),
    [
        ("G healthy", "Always keep healthy true."),
        ("G has_key", "Always hold a key."),
        ("F G goal", "Eventually reach the goal, and stay that way to the end."),
        ("G F[0:9] dry", "Dry off at least once in every 10 steps."),
        ("F[0:30!] goal", "Reach the goal within 30 steps."),
        ("F(coin & X F(coin & X F(coin & F goal)))", "Reach coin 3 times, then reach the goal."),
    ],
)
def test_english(formula, reading):
    assert Spec(formula).english() == reading


@given(st.integers(2, 4), st.booleans(), traces)
def test_counts_count_positions_or_visits(times, by_visit, trace):
    count = Count("a", times, by_visit)
    held = ["a" in letter for letter in trace]
    visits = sum(now and not before for before, now in zip([False, *held], held))
    assert from_formula(count.formula()).accepts(trace) == ((visits if by_visit else sum(held)) >= times)
    assert read_count(count.formula()) == count


def test_recurrence_without_a_bound_gets_a_warning():
    with pytest.warns(McespecWarning, match=r"check the formula: .*last state.*G F\[0:20\]"):
        Spec("G F a & G F b")


def _rewards(formula, actions):
    """The agent starts beside the key. Action 3 picks it up, 4 drops it, and 6 does nothing."""
    env = SpecReward(gym.wrappers.TimeLimit(gym.make("MiniGrid-DoorKey-5x5-v0"), 6), formula)
    env.reset(seed=1)
    rewards = []
    for action in actions:
        _, reward, terminated, *_ = env.step(action)
        rewards.append(reward)
        if terminated:
            break
    return rewards


def test_spec_reward_judges_tasks_that_go_on():
    assert _rewards("F G has_key", [3, 6, 6, 6, 6, 6]) == [0, 0, 0, 0, 0, 1]
    assert _rewards("F G has_key", [3, 6, 6, 6, 6, 4]) == [0] * 6
    assert _rewards("G F[0:2] has_key", [3, 4, 6, 3, 4, 6]) == [0, 0, 0, 0, 0, 1]
    assert _rewards("G F[0:2] has_key", [3, 4, 6, 6, 3, 6]) == [0] * 4
    assert _rewards("F[0:2!] has_key", [6, 3, 6]) == [0, 1]
    assert _rewards("F[0:2!] has_key", [6, 6, 3]) == [0, 0]
