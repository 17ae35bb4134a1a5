"""Tasks of many steps: their meaning, their prior, the search for them, and how they are shown and taught."""

import itertools
import math

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec import Spec
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.parser import parse
from gym_mcespec.logic.partial_order import PartialOrder, read_steps
from gym_mcespec.logic.spec import from_formula
from gym_mcespec.results.steps import difference, step_list
from gym_mcespec.results.steps_picture import draw_steps
from gym_mcespec.search.step_prior import StepPrior
from gym_mcespec.search.visits import Gaps, Visits
from tests import oracles
from tests.results.test_report import Page
from tests.support.long_tasks import ATOMS, StepsAndHazards, agreement, draw_task, field, steps_of

pytestmark = pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")
TILES = "MCESpec/RandomTiles-v0"
OFFICE = "MCESpec/Office-v0"
BED = "F(grass & F workbench) & F(wood & F(toolshed & F workbench))"
# On the paper's map a shortest path seldom has the coffee last, whether or not it may.
OPEN_ORDERING = {"task": "coffee_and_mail", "random_map": False}


def order_of(steps):
    orderings = [(first, second) for second, needed in enumerate(steps.needs) for first in needed]
    return PartialOrder.of([tuple(sorted(names)) for names in steps.names], orderings)


def chain(*names):
    return StepsAndHazards([step.split("|") for step in names], [[i - 1] if i else [] for i in range(len(names))])


def recorded(steps, name="log.jsonl", **options):
    mce.record(TILES, name, spec=steps.formula(), **{"kwargs": field(9)} | options)
    return name


@pytest.mark.parametrize("seed", range(12))
def test_an_order_its_formula_and_its_monitor_mean_the_same(seed):
    rng = np.random.default_rng(seed)
    steps = draw_task(rng, 3 + seed % 6, extras=True)._replace(hazards=())
    order = order_of(steps)
    letters = [frozenset(np.array(ATOMS)[rng.random(10) < 0.35]) for _ in range(30)]
    spec = from_formula(order.formula())
    monitor = order.monitor(letters)
    verdicts = set()
    for _ in range(60):
        word = rng.integers(len(letters), size=rng.integers(1, 25))
        state = 0
        for letter in word:
            state = monitor.table[state, letter]
        trace = [letters[letter] for letter in word]
        assert spec.accepts(trace) == monitor.accepting[state] == steps.is_done_by(trace)
        verdicts.add(spec.accepts(trace))
    assert verdicts == {False, True}
    assert read_steps(parse(f"{spec} & G !x")) == (order, [parse("G !x")])


def test_the_quick_translation_of_steps_keeps_the_semantics():
    rng = np.random.default_rng(0)
    letters = [set(), {"a"}, {"b"}, {"a", "b"}]
    traces = [trace for length in (1, 2, 3) for trace in itertools.product(letters, repeat=length)]
    for _ in range(60):
        first, *later = (oracles.random_formula(rng, ["a", "b"], depth) for depth in (1, 2, 2))
        formula = ("F", ("&", ("&", first, ("F", later[0])), ("F", later[1])))
        spec = Spec(oracles.text(formula))
        assert [spec.accepts(trace) for trace in traces] == [oracles.holds(formula, trace) for trace in traces]


@pytest.mark.parametrize(("count", "share"), [(2, 0.1), (3, 0.27), (4, 0.189)])
def test_the_prior_over_steps_is_proper(count, share):
    """All orders of plain steps have their length's share, less what is kept for alternatives and repeats."""
    prior = StepPrior({"a": 1.0, "b": 1.0, "c": 0.5, "d": 0.1})
    pairs = list(itertools.combinations(range(count), 2))
    orders = {
        PartialOrder.of(steps, itertools.compress(pairs, chosen))
        for steps in itertools.permutations([("a",), ("b",), ("c",), ("d",)], count)
        for chosen in itertools.product((False, True), repeat=len(pairs))
    }
    total = sum(math.exp(prior.log_probability(order)) for order in orders)
    assert total == pytest.approx(share * 0.95**count * 0.9 ** (count - 1))


def test_alternatives_and_repeats_stay_within_their_share():
    prior = StepPrior(dict.fromkeys("abc", 1.0))
    steps = [("a",), ("b",), ("c",), ("a", "b"), ("a", "c"), ("b", "c")]
    orders = {
        PartialOrder.of(triple, itertools.compress([(0, 1), (0, 2), (1, 2)], chosen))
        for triple in itertools.product(steps, repeat=3)
        for chosen in itertools.product((False, True), repeat=3)
    }
    assert 0.19 < sum(math.exp(prior.log_probability(order)) for order in orders if order.is_plain) < 0.27


def test_a_proposed_place_keeps_the_episodes_that_it_claims():
    steps = draw_task(np.random.default_rng(1), 4)
    demos = trajectories_of(mce.read_logs(recorded(steps, noise=0.4, episodes=8)))
    order = order_of(steps)
    checked = 0
    gaps = Gaps(Visits(Traces(demos)), order, np.ones(len(demos), bool))
    for step in [*((name,) for name in ATOMS), *itertools.combinations(ATOMS[:4], 2)]:
        for after, before, kept in gaps.placements(step, 1, 3):
            longer = order.with_step(step, after, before)
            direct = StepsAndHazards(longer.steps, longer.before)
            assert longer.is_plain
            assert kept == sum(direct.is_done_by(demo.trace()) for demo in demos)
            checked += 1
    assert checked > 15


@pytest.mark.parametrize(
    ("steps", "noise"),
    [
        (chain(*ATOMS[:8]), 0.2),
        (draw_task(np.random.default_rng(2), 7), 0.0),
        (chain("apple", "bell", "apple", "coin", "apple"), 0.0),
        (chain("apple|bell", "coin", "drum|egg", "flag"), 0.1),
    ],
    ids=["chain", "partial order", "repeats", "alternatives"],
)
def test_search_finds_long_tasks(steps, noise):
    result = mce.infer(recorded(steps, noise=noise), workers=1)
    assert result.fits
    assert agreement(result.best.spec, gym.make(TILES, **field(9)), steps, 60) == 1


@pytest.mark.parametrize(("env_id", "task"), [(OFFICE, "patrol"), ("MCESpec/Craft-v0", "gem")])
def test_search_finds_what_the_env_pays_for(env_id, task):
    mce.record(env_id, "log.jsonl", kwargs={"task": task}, noise=0.1)
    env = gym.make(env_id, task=task)
    assert agreement(mce.infer("log.jsonl", workers=1).best.spec, env, steps_of(env, task), 40) == 1


def test_what_lies_on_the_way_is_no_step():
    """Every episode crosses the bands of coin, drum and egg, in that order."""
    rows = ["...c.d.e..b", ".a.c.d.e...", "...c.d.e..."]
    for y, x in itertools.product(range(3), (0, 2)):
        layout = [row[:x] + "@" + row[x + 1 :] if i == y else row for i, row in enumerate(rows)]
        kwargs = {"layout": layout, "legend": field()["legend"]}
        mce.record("MCESpec/Tiles-v0", "log.jsonl", spec="F(apple & F bell)", kwargs=kwargs, episodes=3, noise=0.1)
    assert set(mce.infer("log.jsonl").best.spec.atoms) == {"apple", "bell"}


def test_long_random_walks_meet_every_atom_and_show_no_steps():
    mce.record(TILES, "log.jsonl", policy="random", kwargs=field(6), max_steps=200, episodes=10)
    assert not mce.infer("log.jsonl", workers=1).task_evident


def test_a_given_part_and_the_papers_teacher_go_with_steps():
    steps = chain(*ATOMS[:4])._replace(hazards=["jar"])
    log = recorded(steps, episodes=10, kwargs=field(7))
    assert mce.infer(log, given="G !jar", teacher="paper", workers=1).best.spec == Spec(steps.formula())


def test_a_pattern_may_have_a_step_that_search_may_not_use():
    log = recorded(chain("apple", "bell", "coin"), episodes=8, kwargs=field(7))
    result = mce.infer(log, atoms=["apple", "bell"], patterns=["F(a & F(b & F coin))"])
    assert result.best.spec == Spec("F(apple & F(bell & F coin))")


def test_each_step_and_ordering_has_its_support():
    """Under a uniform prior and a theta of 0 the four specs are equally likely."""
    others = ["F grass & F(wood & F(toolshed & F workbench))", "F(wood & F(toolshed & F workbench))"]
    others.append("F(grass & F(wood & F(toolshed & F workbench)))")
    kwargs = {"layout": ["g@w", "T.W"], "legend": {"g": "grass", "w": "wood", "T": "toolshed", "W": "workbench"}}
    result = mce.infer({"env": "MCESpec/Tiles-v0", "kwargs": kwargs, "actions": [0] * 6}, [BED, *others], theta=0)
    assert {claim.clause: claim.support for claim in result.findings.clauses} == pytest.approx(
        {"F grass": 0.75, "F wood": 1, "F toolshed": 1, "F workbench": 1}
        | {"F(wood & F toolshed)": 1, "F(grass & F workbench)": 0.5, "F(toolshed & F workbench)": 1}
        | {"F grass & F wood": 0.75, "F grass & F toolshed": 0.75}
    )


def test_a_repeated_step_is_told_from_the_first():
    listed = step_list(Spec("F(a & F(b & F(a & F c)))"))
    assert [str(step.claim.clause) for step in listed.steps] == ["F a", "F b", "F(a & F(b & F a))", "F c"]
    assert listed.lines({})[3].split() == ["3.", "reach", "a", "2"]
    assert not any(step_list(Spec(text)) for text in ("F(a & F b)", "F a & F b & F c", "F(a & F b) & F(b & F c)"))


def test_long_tasks_in_words():
    assert Spec(f"{BED} & G !lava").english() == (
        "Reach grass and (reach wood, then reach toolshed) in any order, then reach workbench; and never step on lava."
    )
    assert Spec("F((a | b) & F c)").english() == "Reach a or reach b, then reach c."
    assert Spec("F(a & F c) & F(b & F c & F d)").english() == (
        "[1] reach a, [2] reach b, [3] reach d after 2, [4] reach c after 1 and 2."
    )
    assert difference(Spec("F grass & F(wood & F(toolshed & F(workbench & F gem)))"), Spec(BED)) == (
        'As the best, but without "reach grass before you reach workbench" '
        'and with "reach gem after you reach workbench".'
    )


@pytest.mark.parametrize("seed", range(8))
def test_arrows_run_forwards_and_steps_do_not_overlap(seed):
    order = order_of(draw_task(np.random.default_rng(seed), 8))
    picture = draw_steps(step_list(from_formula(order.formula())))
    assert len(picture.arrows) == len(order.direct)
    assert all(picture.boxes[a].x + picture.boxes[a].width < picture.boxes[b].x for a, b in order.direct)
    for one, other in itertools.combinations(picture.boxes, 2):
        assert one.x != other.x or abs(one.y - other.y) > one.height
    assert all(box.x + box.width <= picture.width and 0 < box.y < picture.height for box in picture.boxes)


def test_an_open_ordering_is_shown_and_then_settled_by_teaching():
    mce.record(OFFICE, "log.jsonl", kwargs=OPEN_ORDERING, seed=2100)
    result = mce.infer("log.jsonl", workers=1)
    page = Page(result)
    (doubt,) = [claim for claim in result.findings.clauses if claim.support < 0.9]
    assert {"coffee", "office"} == set(Spec(doubt.clause).atoms)
    assert result.findings.rival
    assert "3. reach office" in str(result)
    assert all(f"{doubt.support:.0%}" in text for text in (str(result), page.text))
    assert sum(rect.get("class", "").startswith("step") for rect in page.all("rect")) == 3
    assert "thin wall" in page.text
    task = gym.make(OFFICE, **OPEN_ORDERING).unwrapped.task_formula
    taught = mce.teach(OFFICE, "log.jsonl", policy="planner", kwargs=OPEN_ORDERING, episodes=0)
    assert taught.settled
    assert taught.questions
    assert taught.result.best.spec == Spec(task)


def test_one_straight_walk_beside_a_thing_is_no_constraint():
    """One walk keeps to its row for long, beside a row that has a jar at its end."""
    legend = {"a": "apple", "j": "jar"}
    rng = np.random.default_rng(0)
    episodes = []
    for width in range(4, 15):
        layout = ["@".ljust(width, "."), *["." * width] * 3, "a".rjust(width, "."), "j".ljust(width, ".")]
        actions = rng.permutation([1] * (width - 1) + [3] * 4).tolist()
        episodes.append({"env": "MCESpec/Tiles-v0", "kwargs": {"layout": layout, "legend": legend}, "actions": actions})
    layout = ["@".ljust(26, "."), "ja".rjust(26, ".")]
    episodes.append(episodes[0] | {"kwargs": {"layout": layout, "legend": legend}, "actions": [1] * 25 + [3]})
    given = mce.infer(episodes, ["F apple", "F apple & G !jar"], teacher="habits").specs
    scores = {str(row.spec): row.relative_log_likelihood for row in given}
    # One of that layout's 26 shortest paths misses the jar. To turn at each of 25 steps would make it 17 nats.
    assert scores["F apple & G !jar"] - scores["F apple"] == pytest.approx(np.log(26), abs=1.5)
