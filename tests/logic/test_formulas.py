"""Formulas: their syntax, their monitors against the direct semantics, and their JSON files."""

import itertools
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mcespec import McespecError, Spec, TooLargeError
from gym_mcespec.logic.parser import parse
from gym_mcespec.logic.spec import automaton_of
from tests.conftest import FIXTURES
from tests.oracles import formulas, holds, text

pytestmark = pytest.mark.filterwarnings("ignore:check the formula")

LETTERS = [set(), {"a"}, {"b"}, {"a", "b"}]
SHORT_TRACES = [list(t) for n in (1, 2, 3) for t in itertools.product(LETTERS, repeat=n)]
traces = st.lists(st.sets(st.sampled_from("abc")), min_size=1, max_size=7)


@settings(max_examples=400)
@given(formulas("abc"), st.lists(traces, min_size=5, max_size=5))
def test_monitor_equals_direct_semantics(formula, longer):
    spec = Spec(text(formula))
    for trace in SHORT_TRACES + longer:
        assert spec.accepts(trace) == holds(formula, trace)


@given(formulas("abc"), traces)
def test_aiger_monitor_gives_the_verdict_on_every_prefix(formula, trace):
    spec = Spec(text(formula))
    steps = spec.to_aiger().simulate([{name: name in letter for name in spec.atoms} for letter in trace])
    assert [out["satisfied"] for out, _ in steps] == [holds(formula, trace[: n + 1]) for n in range(len(trace))]


@given(formulas("ab"))
def test_no_two_states_accept_the_same_words(formula):
    monitor = automaton_of(Spec(text(formula)))
    pairs = set(itertools.permutations(range(len(monitor)), 2))
    apart = {(p, q) for p, q in pairs if monitor.accepting[p] != monitor.accepting[q]}
    while more := {(p, q) for p, q in pairs - apart if apart & set(zip(monitor.table[p], monitor.table[q]))}:
        apart |= more
    assert apart == pairs


@given(formulas("abc"))
def test_printing_and_parsing_agree(formula):
    tree = parse(text(formula))
    assert parse(str(tree)) == tree


@given(formulas("ab", 4), formulas("bc", 4), traces)
def test_operators_on_formulas_and_dfas(f, g, trace):
    dfa = Spec.dfa(0, [0], []) & Spec(text(g))
    dfa = Spec.from_dict(json.loads(json.dumps(dfa.to_dict())))
    for other in (Spec(text(g)), dfa):
        assert (Spec(text(f)) & other).accepts(trace) == holds(("&", f, g), trace)
        assert (Spec(text(f)) | ~other).accepts(trace) == holds(("|", f, ("!", g)), trace)


def test_a_spec_with_many_atoms():
    names = [f"a{i}" for i in range(12)]
    spec = Spec(f"G !({' | '.join(names[2:])}) & F(a0 & F a1)")
    assert spec.n_states == 4
    assert spec.accepts([{"a0"}, {"a1"}])
    assert not spec.accepts([{"a0"}, {"a1", "a11"}])


@pytest.mark.parametrize(
    ("loose", "bracketed"),
    [
        ("!a U b & c | d -> e <-> f", "(((((!a) U b) & c) | d) -> e) <-> f"),
        ("a -> b -> c", "a -> (b -> c)"),
        ("a U b S c", "a U (b S c)"),
        ("GF a & WX b", "(G(F(a))) & (WX(b))"),
        ("F lastly", "F(lastly)"),
    ],
)
def test_precedence(loose, bracketed):
    assert parse(loose) == parse(bracketed)


@pytest.mark.parametrize(
    ("formula", "column"), [("F (a & ", 7), ("a b", 3), ("F a $ b", 5), ("", 1), ("(a))", 4), ("a & U", 5)]
)
def test_errors_point_at_the_column(formula, column):
    with pytest.raises(McespecError, match=f"column {column}:") as error:
        Spec(formula)
    assert str(error.value).splitlines()[-1] == " " * (column + 1) + "^"


@pytest.mark.parametrize(
    "formula",
    ["X " * 101 + "a", "a & " * 6000 + "a", "F(a & " + "X " * 30 + "last)", " & ".join(f"F a{i}" for i in range(17))],
    ids=["deep", "long", "many states", "many atoms"],
)
def test_limits(formula):
    with pytest.raises(TooLargeError, match="limit"):
        Spec(formula)


def test_english():
    reading = Spec("F(has_red_key & F goal) & G !lava").english()
    assert reading == "Hold a red key, then reach the goal; and never step on lava."
    assert "if you reach the goal, you succeed" in Spec.dfa(0, [1], [(0, "goal", 1)]).english()


def test_version_1_spec_files_open():
    assert Spec.load(FIXTURES / "spec-v1-formula.json") == Spec("F recharge & G !lava")
    dfa = Spec.load(FIXTURES / "spec-v1-dfa.json")
    assert dfa.accepts([{"water"}, {"dry"}, {"recharge"}])
    assert not dfa.accepts([{"water"}, {"recharge"}])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"version": 4, "formula": "a"}', "format version 4"),
        ('{"formula": "a",\n "formula": "b"}', "appears twice"),
        ('{"formula":\n a}', "line 2, column 2"),
        ("[]", "either"),
        ('{"dfa": {"start": "typo", "accepting": [1], "transitions": [[0, "a", 1]]}}', "no transition leaves"),
        (
            '{"dfa": {"start": 0, "accepting": [1], "transitions": [[0, "a", 1], [0, "b", 2]]}}',
            "transition 2.*exclusive",
        ),
        ('{"dfa": {"start": 0, "accepting": [1], "transitions": [[0, "F a", 1]]}}', "temporal"),
        ('{"dfa": {"start": 0, "accepting": ["typo"], "transitions": [[0, "a", 1]]}}', "typo"),
    ],
)
def test_bad_spec_files(content, cause):
    Path("bad.json").write_text(content)
    with pytest.raises(McespecError, match=f"bad.json.*{cause}"):
        Spec.load("bad.json")


def test_a_failed_write_keeps_the_old_file(monkeypatch):
    Spec("F a").save("spec.json")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(McespecError, match="No space"):
        Spec("F b").save("spec.json")
    assert Spec.load("spec.json") == Spec("F a")
    assert [path.name for path in Path().iterdir()] == ["spec.json"]
