"""Slips that newcomers make with reward machines and HOA."""

from pathlib import Path

import pytest

from gym_mcespec import McespecError, McespecWarning, Spec

pytestmark = pytest.mark.filterwarnings(
    "error::gym_mcespec.McespecWarning", "ignore:(unlike the spec|.*matches no guard)"
)
WAIT, PAY = "(0,0,'!a&!b',ConstantRewardFunction(0))", "(0,2,'a',ConstantRewardFunction(1))"
HOA = 'HOA: v1\nStart: 0\nAP: 1 "a"\nAcceptance: 1 Inf(0)\n--BODY--\nState: 0\n[0] 1\nState: 1 {0}\n[t] 1\n--END--\n'


def load(*lines, **options):
    Path("spec.txt").write_text("\n".join(lines))
    return Spec.load("spec.txt", **options)


def test_a_misspelt_event_or_atom_is_pointed_out():
    with pytest.warns(McespecWarning, match="goal gets a free letter.*gaol"):
        Spec("F goal").to_text("rm", events={"g": "gaol"})
    with pytest.warns(McespecWarning, match="no event c, and its event b"):
        load("0", "[2]", WAIT, PAY, events={"a": "goal", "c": "lava"})
    whole = {"a": "goal", "b": "lava", "c": "mail"}  # an env's whole legend has more than one task needs
    assert "a=goal" in Spec("F goal").to_text("rm", events=whole)
    assert load("0", "[2]", WAIT, PAY, events=whole).atoms == ("goal", "lava")


def test_transitions_of_which_their_loader_keeps_one():
    with pytest.warns(McespecWarning, match="lines 4 and 5"):
        load("0", "[2, 3]", WAIT, PAY, "(0,3,'b',ConstantRewardFunction(0))")
    assert load("0", "[2, 3]", WAIT, "(0,3,'b&!a',ConstantRewardFunction(0))", PAY).atoms == ("a", "b")


@pytest.mark.parametrize(("lost", "cause"), [("Start: 0\n", "no Start:"), ("State: 1 {0}\n[t] 1\n", "state 1 is not")])
def test_an_automaton_that_lost_lines(lost, cause):
    assert load(HOA).atoms == ("a",)
    with pytest.warns(McespecWarning, match=cause):
        load(HOA.replace(lost, ""))


def test_a_file_with_a_bare_formula():
    with pytest.raises(McespecError, match=r"spec\.txt: a bare formula"):
        load("F goal")
