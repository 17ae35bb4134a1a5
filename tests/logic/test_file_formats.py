"""Reward machines, HOA, LTLf and Graphviz. scripts/other_tools.py has the checks that need Spot."""

import itertools
import random
import re
import warnings
from pathlib import Path

import gymnasium as gym
import pytest

import gym_mcespec as mce
from gym_mcespec import McespecError, McespecWarning, Spec, TooLargeError
from gym_mcespec.wrappers import SpecReward
from tests import oracles
from tests.conftest import DOORKEY, FIXTURES, WIN, write_log
from tests.support import fuzz, machines

pytestmark = pytest.mark.filterwarnings(
    "error::gym_mcespec.McespecWarning",
    "ignore:unlike the spec",
    "ignore:check the formula",
    "ignore:.*(join the same states|matches no guard|spaces in the guard|gets a free letter|accepts nothing)",
    "ignore:.*does not say whether it is for finite traces",
)

TASK = "F(has_key & F goal) & G !lava"
EVENTS = {"k": "has_key", "d": "open_door", "g": "goal", "z": "lava"}
BY_HAND = (FIXTURES / "machine-by-hand.txt").read_text()
HEAD = 'HOA: v1 States: 2 Start: 0 AP: 1 "a" Acceptance: 1 Inf(0)\n--BODY--\n'
HOA = HEAD + "State: 0 [!0] 0 [0] 1\nState: 1 {0} [t] 1\n--END--\n"


def load(name, text, **options):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return Spec.load(name, **options)


def machine(*transitions, head="0\n[9]\n"):
    return head + "\n".join(f"({a},{b},'{guard}',ConstantRewardFunction({paid}))" for a, b, guard, paid in transitions)


def traces(rng, atoms, count=20):
    return [[{a for a in atoms if rng.random() < 0.4} for _ in range(rng.randint(1, 7))] for _ in range(count)]


def random_specs(seed, count):
    """Yield random formulas, each with its tree for the oracle, and then random DFAs, each with None."""
    rng = random.Random(seed)
    for _ in range(count):
        tree = oracles.random_formula(rng, ["a", "coffee", "cup"])
        tree = ("&", ("F", "cup"), tree) if rng.random() < 0.5 else tree
        yield Spec(oracles.text(tree)), tree
    for _ in range(count // 4):
        edges = [(state, guard, rng.randrange(4)) for state in range(4) for guard in ("a", "!a & cup", "!a & !cup")]
        yield Spec.dfa(0, rng.sample(range(4), 2), edges), None


def test_every_spec_comes_back_from_hoa():
    for spec, _ in random_specs(0, 120):
        spec.save("spec.hoa")
        assert Spec.load("spec.hoa") == spec
        assert load("nameless.hoa", re.sub(r"(?m)^name: .*", "", spec.to_text("hoa"))) == spec


def test_a_written_machine_pays_when_the_formula_first_holds_and_comes_back():
    rng = random.Random(1)
    written = 0
    refused = 0
    events = {"a": "a", "f": "coffee", "u": "cup"}
    for spec, tree in random_specs(1, 120):
        try:
            text = spec.to_text("rm", events=events)
        except McespecError as error:
            refused += 1
            assert ("before any event" in str(error)) == spec.accepts([set()])
            assert spec.accepts([set()]) or not any(spec.accepts([set(), *t]) for t in traces(rng, spec.atoms))
            continue
        written += 1
        assert load("spec.rm", text) == spec
        for steps in traces(rng, "afu", 8):
            trace = [set(), *({events[event] for event in step} for step in steps)]
            starts = [trace[: end + 1] for end in range(1, len(trace))]
            verdicts = [oracles.holds(tree, start) if tree else spec.accepts(start) for start in starts]
            rewards = machines.run(text, steps)
            assert rewards == verdicts[: len(rewards)]
            assert any(rewards) == any(verdicts)
        pairs = re.findall(r"(?m)^\(\d+,\d+,", text)
        assert len(set(pairs)) == len(pairs)  # their loader keeps one transition a pair
    assert written > 50
    assert refused > 20


def test_a_read_machine_accepts_the_traces_that_it_pays_for():
    rng = random.Random(2)
    paid = []
    for _ in range(80):
        text = machines.random_machine(rng, "abc")
        samples = traces(rng, "abc")
        rewarded = [any(machines.run_as_meant(text, trace[1:])) for trace in samples]
        try:
            spec = load("t.txt", text)
        except McespecError as error:
            assert "never pays" in str(error)
            assert not any(rewarded)
            continue
        assert [spec.accepts(trace) for trace in samples] == rewarded
        paid += rewarded
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # a machine expresses this one exactly, so it needs no comment either
            assert load("again.txt", re.sub("#.*", "", spec.to_text("rm"))) == spec
    assert 100 < sum(paid) < len(paid) - 100


def warnings_of(name, text):
    """Load a file, and return its spec and the text of all warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        spec = load(name, text)
    return spec, " ".join(str(warning.message) for warning in said)


def test_a_written_machine_pays_nothing_for_a_failure_and_then_ends():
    text = Spec("F(coffee & F office) & G !plant").to_text("rm", events={"f": "coffee", "g": "office", "n": "plant"})
    assert machines.run(text, [{"f"}, {"g"}, {"g"}]) == [0, 1]
    assert machines.run(text, [{"n"}, {"f", "g"}, {"f", "g"}]) == [0, 0]
    assert machines.run(text, [{"f"}, {"g", "n"}, {"g"}, {"g"}]) == [0, 0, 0]
    assert warnings_of("spec.rm", text)[1] == ""


def test_a_machine_is_read_in_silence_only_if_the_reward_machines_code_agrees():
    rng = random.Random(5)
    n_silent = 0
    for _ in range(200):
        lines = machines.random_machine(rng, "ab").splitlines()
        text = "\n".join(lines[:2] + [line for line in lines[2:] if rng.random() < 0.6])
        try:
            spec, said = warnings_of("t.txt", text)
        except McespecError:
            continue
        if not said:
            n_silent += 1
            assert all(spec.accepts(trace) == any(machines.run(text, trace[1:])) for trace in traces(rng, "ab"))
    assert n_silent > 5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ((FIXTURES / "machine-v1.rm").read_text(), "no guard of the machine's state 0 .* reward of line 5"),
        (machine((0, 9, "n", 0), (0, 9, "g&!n", 1), (0, 0, "!g&!n", 0)), "no guard .* reward of line 4"),
        (machine((0, 9, "g", 1), (0, 9, "n", 0), (0, 0, "True", 0)), "lines 3 and 4 .* keeps only the later"),
        (machine((0, 9, "a & b", 1), (0, 0, "True", 0)), "spaces in the guard on line 3"),
    ],
)
def test_a_warning_says_where_the_reward_machines_code_differs(text, cause):
    assert re.search(cause, warnings_of("t.txt", text)[1])


LATE = HEAD + "State: 0 [0] 1 [!0] 0 State: 1 [t] 1 {0} --END--"
TWO_ATOMS = 'HOA: v1 Start: 0 AP: 2 "a" "b" Acceptance: 1 Inf(0) --BODY-- '


@pytest.mark.parametrize(
    "text",
    [
        LATE,
        LATE.replace("v1", 'v1 name: "my task"'),
        HEAD + "State: 0 [t] 0 [0] 1 State: 1 [0] 1 {0} --END--",  # F G a
        TWO_ATOMS + "State: 0 [t] 1 State: 1 [!0] 1 [0] 2 State: 2 {0} [t] 2 --END--",  # it skips a letter
        TWO_ATOMS + "State: 0 {0} [!0] 0 [0] 1 State: 1 {0} [1] 0 --END--",
        TWO_ATOMS + "State: 0 [1&!0] 0 [1&0] 1 State: 1 [1] 1 [!1] 2 State: 2 {0} [!1] 2 --END--",  # b is "alive"
    ],
)
def test_an_automaton_that_may_be_for_other_traces_gets_a_warning(text):
    spec, said = warnings_of("t.hoa", text)
    assert "add the comment /* For finite traces */" in said
    assert warnings_of("t.hoa", "/* For finite traces */" + text) == (spec, "")


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        (HOA, "F a"),
        (HEAD + "State: 0 [0] 0 {0} [!0] 0 --END--", "G F a"),
        ((FIXTURES / "spot-to-finite.hoa").read_text(), "F(a & X(b & last))"),
        (LATE.replace("v1", 'v1 name: "Automaton for F(a)"'), "F a"),
    ],
)
def test_an_automaton_whose_meaning_is_plain_gets_no_warning(text, formula):
    assert warnings_of("t.hoa", text) == (Spec(formula), "")


def test_a_nondeterministic_automaton_accepts_if_some_run_does():
    rng = random.Random(3)
    verdicts = []
    guards = {"t": lambda s: True, "0": lambda s: "b" in s, "!(0 | 1)": lambda s: not s, "1&!0": lambda s: s == {"a"}}
    for on_states in [True, False] * 30:
        marked = rng.sample(range(4), 2)
        edges = [(rng.randrange(4), rng.choice(list(guards)), rng.randrange(4), rng.random() < 0.4) for _ in range(9)]
        text = 'HOA: v1 Start: 0 Start: 1 AP: 2 "b" "a" Acceptance: 1 Inf(0) --BODY--'
        for state in range(4):
            text += f" State: {state}"
            if on_states and state in marked:
                text += " {0}"
            for _, guard, target, mark in (edge for edge in edges if edge[0] == state):
                text += f" [{guard}] {target}"
                if mark and not on_states:
                    text += " {0}"
        spec = load("n.hoa", f"{text} --END--")
        for trace in traces(rng, "ab"):
            states = {0, 1}
            for step in trace:
                last = [edge for edge in edges if edge[0] in states and guards[edge[1]](step)]
                states = {edge[2] for edge in last}
            verdicts.append(any(edge[2] in marked if on_states else edge[3] for edge in last))
            assert spec.accepts(trace) == verdicts[-1]
    assert 100 < sum(verdicts) < len(verdicts) - 100


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("machine-v1.rm", TASK),
        ("spec-v1.hoa", TASK),
        ("spec-by-hand.hoa", "b U a"),
        ("spot-ltlf2dfa.hoa", "F(a & X F b) & G !c"),
        ("spot-autfilt.hoa", "X(a & b)"),
        ("spot-to-finite.hoa", "F(a & X(b & last))"),
    ],
)
def test_fixtures(name, formula):
    text = (FIXTURES / name).read_text()
    assert Spec.load(FIXTURES / name) == Spec(formula)
    assert load("no suffix", text.replace("\n", "\r\n").encode("utf-16")) == Spec(formula)


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ('HOA: v1 Start: 0 AP: 1 "a" Acceptance: 0 t --BODY-- State: 0 [0] 0 --END--', "G a"),
        ("HOA: v1 Start: 0 Acceptance: 0 f --BODY-- State: 0 0 --END--", "false"),
        ("HOA: v1 Acceptance: 0 t --BODY----END--", "false"),
        (HEAD + "State: 0 [!0] 0 [0] 1 {0} State: 1 {0} [t] 1 --END--", "F a"),
        (HEAD + "State: 0 [t] 1 State: 1 {0} [0] 1 --END--", "WX G a"),
        (HEAD.replace("Start", "properties: trans-acc Start") + "State: 0 [t] 1 State: 1 {0} [0] 1 --END--", "X G a"),
        (HOA.replace("v1", 'v1.1 name: "a" properties: !trans-acc'), "F a"),
    ],
)
def test_kinds_of_hoa(text, formula):
    assert load("spec.hoa", text) == Spec(formula)


def test_a_name_gives_the_formula_but_never_overrules_the_automaton():
    assert str(Spec.load(FIXTURES / "spot-ltlf2dfa.hoa")) == "F(a & X F b) & G !c"
    with pytest.warns(McespecWarning, match=r"spec.hoa: .* differs from the formula in its name, 'GFa'"):
        assert load("spec.hoa", HOA.replace("v1", 'v1 name: "GFa"')) == Spec("F a")


def test_an_edited_machine_overrules_its_comment():
    edited = Spec("F goal").to_text("rm").replace("'!g'", "'!g&!z'")
    assert load("spec.rm", edited) == Spec("X(!z U goal)")


def test_events_get_their_atoms_from_an_argument_or_a_comment():
    named = Spec.load(FIXTURES / "machine-by-hand.txt", events=EVENTS)
    assert named.atoms == tuple(sorted(EVENTS.values()))
    commented = BY_HAND.replace("initial state", "initial state, events: k = has_key, d=open_door g=goal")
    assert load("t.txt", f"{commented}\n# Events: z=lava\n") == named
    assert load("t.txt", commented, events={"g": "exit"}).atoms == ("exit", "has_key", "open_door", "z")
    assert load("t.txt", machine((0, 9, "a|b", 1)), events={"a": "key", "b": "key"}) == Spec("X key")


def test_atoms_get_distinct_letters():
    text = Spec("F(cup & coffee & c & has_key & lava)").to_text("rm", events={"n": "lava", "o": "office"})
    assert "events: c=c, f=coffee, u=cup, k=has_key, n=lava\n" in text
    with pytest.raises(McespecError, match="two events"):
        Spec("F lava").to_text("rm", events={"a": "lava", "b": "lava"})


@pytest.mark.parametrize(
    "text",
    [
        machine((0, 0, "!a", 0), (0, 1, "a", 1), (1, 1, "True", 0), head="0 # no line of terminal states\n"),
        machine((0, -1, "a", 2.5), (0, 0, "True", 0), head="0\n[]\n"),
        machine((0, 9, "False", 7), (0, 9, "!!a", 1), (0, 0, "!a", 0.0), (9, 0, "b&!b", 3), head="0\n9\n"),
        '# title\n\n 0\n(9,)\n(0, 9, "a", 1),\n\t( 0 , 0 , "! a" , 0 ) # waits\n\n',
    ],
)
def test_kinds_of_machine(text):
    assert load("t.rm", text) == Spec("X F a")


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("F a", "machine takes every atom as false in the start state$"),
        ("X(F a & G !b)", "machine ends the episode as soon as the spec holds"),
    ],
)
def test_a_warning_says_how_a_machine_differs(formula, said):
    with pytest.warns(McespecWarning, match=said):
        Spec(formula).save("t.txt")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("the task", "line 1: .* initial state"),
        ("0\n[a]", "line 2: expected the terminal states"),
        (machine((0, 1, "a", 1), (1, 9, "b", 2)), "line 4: it pays 2, and line 3 pays 1.*graded"),
        (machine((0, 9, "a", -1)), "line 3: it pays -1.*penalties"),
        (machine((0, 1, "a", 1), (1, 9, "b", 1)), "line 4: .*paid already"),
        (machine((0, 0, "a", 1)), "line 3: .*paid already"),
        (machine((0, 9, "a", 0)), "never pays"),
        (machine((0, 9, "a", 1), (0, 4, "b", 0)), "line 4: the state 4 has no transitions"),
        (machine((1, 9, "a", 1)), "the initial state, 0,"),
        (machine((0, 9, "(a|b)&c", 1)), "line 3: the guard .* no brackets"),
        (machine((0, 9, "", 1)), "line 3: the guard"),
        (machine((0, 9, "F", 1)), "line 3: the event 'F' cannot name an atom"),
        (machine((0, 9, "a", 1)) + " # events: a", "line 3: expected events"),
        (machine((0, 9, "a", 1)) + " # events: a=key, a=door", "line 3: .* two atoms"),
        ("0\n[]\n(0,0,'a',RewardControl())", r"line 3: the reward 'RewardControl\(\)' is no constant"),
        (machine((0, 9, "a", "open('ran', 'w') and 1")), "line 3: .* no constant"),
        ("open('ran', 'w')\n[1]", "line 1"),
        (HOA.replace("1 Inf(0)", "2 Inf(0)&Inf(1)"), r"line 1, column 38: the acceptance '2 Inf\(0\)&Inf\(1\)'"),
        (HOA.replace("Inf", "Fin"), "says nothing about finite traces"),
        (HOA.replace("Acceptance: 1 Inf(0)", ""), "without Acceptance"),
        (HOA.replace("v1", "v2"), "only v1"),
        (HOA.replace("Start: 0", "Start: 0&1"), "alternating"),
        (HOA.replace("[0] 1", "[0] 0&1"), "line 3, .*alternating"),
        (HOA.replace("Start", "Odd: 1 Start"), "unknown header 'Odd:'"),
        (HOA.replace("Start", "States: 2 Start"), "appears twice"),
        (HOA.replace('1 "a"', '2 "a"'), "that many names"),
        (HOA.replace('1 "a"', '2 "a" "a"'), "'a' appears twice"),
        (HOA.replace('"a"', '"x - 3"'), "'x - 3' cannot name an atom"),
        (HOA.replace("[0] 1", "[1] 1"), "line 3, column 18: '1' is no proposition"),
        (HOA.replace("[0] 1", "[@x] 1"), "'@x' is not defined"),
        (HOA.replace("[0] 1", "[0] 2"), "there is no state 2"),
        (HOA.replace("[0] 1", "1"), "line 3, .*each of its edges"),
        (HOA.replace("{0}", "{1}"), "there is no mark 1"),
        (HOA.replace("State: 1", "State: 0"), "line 4, .*defined twice"),
        (HOA.replace("[t]", "[t"), "line 4, column 17: not valid HOA"),
        (HOA.replace("--END--", ""), "ends before --END--"),
        (HOA.replace("--END--", "--ABORT--"), "gave it up"),
        (HOA.replace("v1", 'v1 name: "F(a & alive) & (alive W G!alive)"'), "autfilt --to-finite first"),
        (HOA + HOA, "line 6, column 1: a second automaton"),
        (HOA + "/* /* */", "line 6, column 1: this comment is never closed"),
        (Spec("F a").to_text("dot"), "written, but not read"),
    ],
)
def test_bad_files(text, cause):
    with pytest.raises(McespecError, match=f"^bad.txt: .*{cause}"):
        load("bad.txt", text)
    assert not Path("ran").exists()


def test_huge_files_are_refused():
    sixteen = "HOA: v1 Start: 0 Acceptance: 0 t AP: 16 " + " ".join(f'"p{i}"' for i in range(16))
    late_a = " ".join(f"State: {i} [t] {i + 1}" for i in range(1, 30))  # the 30th letter from the end is a
    for text in [
        HOA + " " * 1_000_000,
        HOA.replace("[0]", f"[{'!' * 5000}0]"),
        HEAD.replace("States: 2", "") + f"State: 0 [t] 0 [0] 1 {late_a} State: 30 {{0}} --END--",
        f"{sixteen} --BODY-- State: 0 [{'|'.join('0' * 31_000)}] 0 --END--",
        machine((0, 9, "&".join("abcdefghijklmnopq"), 1)),
    ]:
        with pytest.raises(TooLargeError, match=r"^huge: .*limit"):
            load("huge", text)


@pytest.mark.parametrize(
    ("spec", "format", "cause"),
    [
        (Spec("G !lava"), "rm", "holds before any event"),
        (Spec("key & F goal"), "rm", "true at the start"),
        (Spec("false"), "rm", "never holds"),
        (Spec("F(a & O b)"), "spot", "no past operators"),
        (Spec.dfa(0, [1], [(0, "a", 1)]), "ltlf2dfa", "is a DFA"),
        (Spec("F Goal"), "ltlf2dfa", "cannot read the atom 'Goal'"),
        (Spec("F last_room"), "ltlf2dfa", "cannot read the atom"),
        (Spec.load(FIXTURES / "spec-v2.json"), "hoa", "each form of mission"),
        (Spec("F a"), "yaml", "must be one of"),
    ],
)
def test_what_a_format_cannot_express_is_refused(spec, format, cause):
    with pytest.raises(McespecError, match=cause):
        spec.to_text(format)


@pytest.mark.parametrize(
    ("formula", "spot", "ltlf2dfa"),
    [
        ("X a & WX b", "X[!] a & X b", "X a & WX b"),
        ("F(a & last)", "F(a & X false)", "F(a & last)"),
        ("!(a W (b | c))", "!(a W (b | c))", "!((a U (b | c)) | G a)"),
        ("a -> b -> c U d R xor", 'a -> (b -> (c U (d R "xor")))', "a -> (b -> (c U (d R xor)))"),
    ],
)
def test_ltlf(formula, spot, ltlf2dfa):
    assert (Spec(formula).to_text("spot"), Spec(formula).to_text("ltlf2dfa")) == (spot, ltlf2dfa)
    assert Spec(ltlf2dfa) == Spec(formula)


def test_a_graph_shows_the_monitor():
    for spec, _ in random_specs(4, 20):
        spec.save("spec.dot")
        text = Path("spec.dot").read_text()
        edges = [(a, guard, b) for a, b, guard in re.findall(r'(\d+) -> (\d+) \[label="(.*)"\]', text)]
        assert Spec.dfa(0, re.findall(r"(\d+) \[shape=doublecircle", text), edges) == spec


def test_json_still_opens_under_any_name_and_has_no_events():
    assert load("old.txt", '{"version": 1, "formula": "F goal"}') == Spec("F goal")
    with pytest.raises(McespecError, match=r"old\.txt: only a reward machine has events"):
        Spec.load("old.txt", events={"g": "goal"})


def test_commands_and_wrappers_take_the_files(cli):
    log = write_log("log.jsonl", WIN, WIN | {"actions": [3]})
    Path("my task.txt").write_text(BY_HAND)
    unnamed = cli("check", "my task.txt", log).err
    assert "unknown atom 'd'" in unnamed
    assert "# events: d=ATOM" in unnamed
    assert "cannot read it" in cli("check", "no such.hoa", log).err
    events = ",".join(f"{event}={name}" for event, name in EVENTS.items())
    for name in ("task.rm", "task.hoa"):
        assert cli("convert", "my task.txt", "--events", events, "-o", name).code == 0
        assert cli("check", name, log, "--json").json() == {"satisfied": [True, False]}
        env = SpecReward(gym.make(DOORKEY), name)
        env.reset(seed=WIN["seed"])
        assert [env.step(action)[1] for action in WIN["actions"]] == [0] * 6 + [1]
    assert "z=lava" in Path("task.rm").read_text()
    assert mce.infer([WIN], given="task.hoa").best.satisfied == 1


def test_convert_prints(cli):
    assert cli("convert", "X goal", "--to", "spot").out == "X[!] goal\n"
    assert "(0,1,'e'," in cli("convert", "X goal", "--to", "rm", "--events", "e=goal").out
    assert "only a reward machine" in cli("convert", "X goal", "--to", "hoa", "--events", "e=goal").err
    forms = FIXTURES / "spec-v2.json"
    assert cli("convert", forms, "--form", "go to {target}", "--to", "spot").out == "F facing_target\n"


@pytest.mark.parametrize(("more", "number"), [((), ""), (("--by", "mission"), "-1")])
def test_a_result_that_cannot_be_converted_is_kept(cli, more, number):
    command = "infer", write_log("log.jsonl", WIN), "-o", "best.rm", "--report", "report.html", *more
    run = cli(*command, "--spec", "G !lava")
    assert run.code == 2
    assert f"best{number}.rm: a reward machine cannot express" in run.err
    assert Spec.load(f"best{number}.rm.json") == Spec("G !lava")
    assert Path(f"report{number}.html").exists()
    assert not Path(f"best{number}.rm").exists()
    assert cli(*command, "--spec", "F goal").code == 0
    assert Spec.load(f"best{number}.rm") == Spec("F goal")


@pytest.mark.parametrize("target", ["machine", "hoa"])
def test_fuzzing_finds_only_our_errors(target, tmp_path):
    inputs = itertools.islice(fuzz.inputs(target, random.Random(0)), 300)
    accepted = [fuzz.feed(target, data, tmp_path) for data in inputs]
    assert any(accepted)
    assert not all(accepted)
