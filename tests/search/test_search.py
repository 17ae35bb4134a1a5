"""The searches over formulas and DFAs: their priors, their bounds, and the tasks that they recover."""

import itertools
import math

import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec import Spec
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search import products
from gym_mcespec.search.clauses import Clause
from gym_mcespec.search.config import PatternWeights, ScorerConfig
from gym_mcespec.search.formula_prior import FormulaPrior
from gym_mcespec.search.habit_scorer import HabitCandidateScorer
from gym_mcespec.search.max_ent_scorer import MaxEntCandidateScorer
from gym_mcespec.search.patterns import AVOID, BUILT_IN, REACH, FilledPattern
from gym_mcespec.search.scorer import CandidateScorer
from gym_mcespec.worlds.making import make_env
from gym_mcespec.worlds.world import World
from tests.conftest import DOORKEY, read_lines
from tests.support import recovery
from tests.support.paper import CHANNEL, FULL_TASK
from tests.support.recovery import demonstrate

pytestmark = pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")
TILES = "MCESpec/RandomTiles-v0"
LAVA = "MiniGrid-LavaGapS6-v0"


def record(env, name="log.jsonl", **options):
    mce.record(env, name, **options)
    return name


@pytest.mark.parametrize(
    ("task", "slip", "teacher", "n_random"),
    [
        (FULL_TASK, 0, "optimal", 0),
        (FULL_TASK, 1 / 32, "noisy", 0),
        (FULL_TASK, 0, "optimal", 3),
        ("F(recharge & F dry) & G !lava", 0, "soft", 0),
        ("F(dry & F water) | (F recharge)", 0, "soft", 0),
    ],
)
def test_hidden_tasks_are_recovered(task, slip, teacher, n_random):
    world = World(make_env(TILES, {"slip": slip}))
    result = mce.infer(recovery.demonstrate(world, Spec(task), teacher, 30, n_random, seed=0))
    assert recovery.agrees(world, result.best.spec, Spec(task))
    assert not recovery.agrees(world, Spec("F recharge"), Spec(task))
    assert any(
        "unrelated to the task" in note and "line 29; " in note and "line 30" in note for note in result.findings.notes
    ) == bool(n_random)


@pytest.mark.parametrize(("teacher", "tolerance"), [("paper", 1e-6), ("habits", 0.05)])
def test_rows_are_exact_scores_with_a_posterior(teacher, tolerance):
    log = record(TILES, spec="F dry & G !lava", episodes=8)
    result = mce.infer(log, teacher=teacher)
    given = {str(row.spec): row for row in mce.infer(log, [row.spec for row in result.specs], teacher=teacher).specs}
    scores = [given[str(row.spec)].relative_log_likelihood for row in result.specs]
    assert [row.relative_log_likelihood for row in result.specs] == pytest.approx(scores, abs=tolerance)
    weights = [math.exp(row.log_prior + row.relative_log_likelihood) for row in result.specs]
    listed = 1 - result.to_dict()["unlisted_posterior"]
    assert [row.posterior for row in result.specs] == pytest.approx([listed * w / sum(weights) for w in weights])
    assert weights == sorted(weights, reverse=True)
    assert listed < 0.99
    assert result.to_dict() == mce.infer(log, workers=2, teacher=teacher).to_dict()


def test_the_posterior_does_not_depend_on_the_rows_shown():
    demos = mce.read_logs(record(TILES, spec="F dry & G !lava", episodes=8))
    one, many = (mce.infer(demos, top=top).best.posterior for top in (1, 30))
    assert one == pytest.approx(many, abs=0.03)
    assert one < 0.8


def log_probability(prior, pattern, atom):
    return prior.log_probability(FilledPattern(pattern, (atom,)))


def test_the_prior_is_proper():
    prior = FormulaPrior(BUILT_IN, {"goal": 1.0, "lava": 1.0})
    parts = [part for pattern in BUILT_IN for part in pattern.fillings(["goal", "lava"])]
    formulas = [()] + [(Clause("&", part),) for part in parts]
    formulas += [(Clause("&", a), Clause(op, b)) for a, b in itertools.combinations(parts, 2) for op in "&|"]
    assert 0.7 < sum(math.exp(prior.log_prior(clauses)) for clauses in formulas) <= 0.5 + 0.25 + 0.125


def test_clauses_add_up_to_one_and_clutter_is_unlikely():
    prior = FormulaPrior(BUILT_IN, {"goal": 1.0, "lava": 1.0, "key": 0.8, "clutter": 0.2})
    parts = [part for p in BUILT_IN for part in p.fillings(["goal", "lava", "key", "clutter"])]
    total = sum(math.exp(prior.log_probability(part)) for part in parts)
    assert total == pytest.approx(1 / (1 + PatternWeights().partial_order))
    assert log_probability(prior, REACH, "goal") - log_probability(prior, REACH, "clutter") > 4


def test_a_rule_about_where_the_agent_looks_is_less_likely_but_such_a_goal_is_not():
    prior = FormulaPrior(BUILT_IN, {"facing_ball": 1.0, "has_ball": 1.0})
    assert log_probability(prior, REACH, "facing_ball") == log_probability(prior, REACH, "has_ball")
    assert log_probability(prior, AVOID, "facing_ball") < log_probability(prior, AVOID, "has_ball") - 1


@pytest.mark.parametrize(
    ("teacher", "scorer_class"), [("paper", MaxEntCandidateScorer), ("habits", HabitCandidateScorer)]
)
def test_bounds_do_not_change_the_answer(monkeypatch, teacher, scorer_class):
    log = record("MiniGrid-DoorKey-6x6-v0", noise=0.2, episodes=5)
    always_bound = ScorerConfig(min_work_to_bound=0)
    initialise = CandidateScorer.__init__
    monkeypatch.setattr(CandidateScorer, "__init__", lambda self, *args: initialise(self, *args[:-1], always_bound))
    bounded = mce.infer(log, teacher=teacher).best
    monkeypatch.setattr(scorer_class, "can_reach", lambda self, monitors, targets: [True] * len(monitors))
    monkeypatch.setattr(scorer_class, "ceiling", lambda self, verdicts: math.inf)
    unbounded = mce.infer(log, teacher=teacher).best
    assert (bounded.spec, bounded.relative_log_likelihood) == (unbounded.spec, unbounded.relative_log_likelihood)


def test_compiled_products_equal_the_plain_ones():
    rng = np.random.default_rng(0)
    for _ in range(300):
        letters = rng.choice([1, 2, 3, 60])
        left, right = (
            Automaton(rng.integers(size, size=(size, letters), dtype=np.int32), rng.random(size) < 0.5)
            for size in rng.integers(1, 6, 2)
        )
        assert products.product(left, right, "&").key() == left.product(right, np.logical_and).key()
        assert products.product(left, right, "|").key() == left.product(right, np.logical_or).key()
        assert products.minimal(left).key() == left.minimal().key()


def test_milestones_and_one_row_for_equivalent_specs():
    assert mce.infer(record(DOORKEY)).findings.milestones == ("has_key", "open_door", "goal")
    result = mce.infer(record(LAVA, "lava.jsonl"))
    assert str(result.best.spec) == "F goal"
    assert "F goal & G !lava" in result.best.equivalent
    assert all(row.relative_log_likelihood < result.best.relative_log_likelihood - 1 for row in result.specs[1:])


def test_violations_and_surprises_are_named():
    episodes = read_lines(record("MiniGrid-Empty-5x5-v0", episodes=6))
    detour = {"env": "MiniGrid-Empty-5x5-v0", "actions": [2, 2, 0, 1, 1, 2, 2]}
    findings = mce.infer([*episodes, detour, detour | {"actions": [0] * 6}], horizon=7).findings
    assert findings.violations == (8,)
    assert {(s.episode, s.action) for s in findings.surprises} == {(7, "left"), (8, "left")}


def test_a_separating_seed_separates():
    result = mce.infer(record(TILES, spec="F recharge", episodes=1, seed=2), ["F recharge", "F recharge & G !lava"])
    seed = result.findings.separating_seed
    lengths = {
        recovery.shortest(World(make_env(TILES)), seed, recovery.accepted_by(row.spec), 99) for row in result.specs
    }
    assert len(lengths) == 2


@pytest.mark.parametrize("task", ["F recharge", "F recharge & G !water"])
def test_recording_a_suggested_seed_moves_the_odds(task):
    def infer():
        result = mce.infer("log.jsonl", ["F recharge", "F recharge & G !water"], teacher="habits")
        scores = {str(row.spec): row.relative_log_likelihood for row in result.specs}
        return result.findings.separating_seed, 2 * scores[task] - sum(scores.values())

    mce.record(TILES, "log.jsonl", spec=task, episodes=3, seed=2)
    seed, lead = infer()
    mce.record(TILES, "log.jsonl", spec=task, episodes=1, seed=seed)
    assert infer()[1] > lead + 0.5


def test_no_seed_is_suggested_where_only_a_detour_would_tell_two_specs_apart():
    result = mce.infer(record("MiniGrid-DoorKey-5x5-v0", episodes=20))
    assert result.findings.rival == "F(goal & F open_door)"
    assert result.findings.separating_seed is None
    assert "mcespec teach" in " ".join(str(result).split())


def test_the_default_text_is_short_and_the_verbose_one_has_every_note():
    result = mce.infer(record("MiniGrid-DoorKey-5x5-v0", episodes=20))
    short, long = (" ".join(result.text(verbose).split()) for verbose in (False, True))
    assert len(str(result).splitlines()) < 10
    assert f"{result.best.posterior:.1%}" in short
    assert "milestones" not in short
    assert "haste" not in short
    assert all(note in long for note in result.findings.notes)
    assert all(str(row.spec) in long for row in result.specs)


@pytest.mark.parametrize(
    "env", ["MiniGrid-LavaGapS5-v0", "FrozenLake-v1", "MiniGrid-Empty-5x5-v0", "MCESpec/Recharge-v0"]
)
def test_random_logs_show_no_task(env):
    result = mce.infer(record(env, policy="random", episodes=40))
    assert not result.task_evident
    assert str(result.best.spec) == "true"
    assert str(result).startswith("No task is evident")


def test_a_seldom_satisfied_task_is_still_found():
    hasty = {"env": "MiniGrid-LavaCrossingS9N1-v0"}
    record(hasty["env"], noise=0.6, episodes=60, max_steps=22)
    result = mce.infer("log.jsonl")
    assert result.best.spec == Spec("F goal")
    assert result.best.satisfied < 12


def test_steering():
    log = record(TILES, spec="F recharge & G !lava")
    assert mce.infer(log, atoms=["recharge", "dry"]).best.spec == Spec("F recharge")
    assert str(mce.infer(log, given="G !lava").best.spec) == "G !lava & F recharge"
    assert (
        "lava"
        not in mce.infer(log, prior=lambda spec: -len(str(spec)) - 1000.0 * ("lava" in spec.atoms)).best.spec.atoms
    )
    twice = record(TILES, "twice.jsonl", spec="F(dry & X dry & X X dry)")
    assert mce.infer(twice, patterns=["F(a & X a & X X a)"]).best.spec == Spec("F(dry & X dry & X X dry)")


def test_the_time_budget_and_ctrl_c_give_the_best_so_far():
    log = record(TILES, spec="F recharge & G !lava")
    lines = []

    def interrupt(line):
        if line.startswith("specs scored"):
            lines.append(line)
        if len(lines) == 2:
            raise KeyboardInterrupt

    stopped = mce.infer(log, progress=interrupt)
    assert not stopped.complete
    assert stopped.best.spec == Spec("F recharge")
    assert "time budget" in str(mce.infer(log, time_budget=0))


def test_missions(cli):
    record("MiniGrid-Fetch-5x5-N2-v0", episodes=40)
    assert "--by mission" in cli("infer", "log.jsonl", "--spec", "F has_key").err
    missions = cli(
        "infer", "log.jsonl", "--by", "mission", "--spec", "F has_key", "--spec", "F has_ball", "--json"
    ).json()["missions"]
    assert sum(entry["episodes"] for entry in missions) == 40
    assert len(missions) == len({tuple(entry["mission"].split()[-2:]) for entry in missions})
    assert all(entry["specs"][0]["spec"] == f"F has_{entry['mission'].split()[-1]}" for entry in missions)


def test_dfa_search_on_the_channel():
    options = {"horizon": 15, "end_prob": 1 / 32, "theta": 10}
    best = mce.infer(CHANNEL, search="dfa", seed=2, **options).best
    assert best.spec.n_states <= 5
    assert best.relative_log_likelihood >= 16.1
    best.spec.save("dfa.json")
    assert mce.infer(CHANNEL, "dfa.json", engine="bdd", **options).best.relative_log_likelihood == pytest.approx(
        best.relative_log_likelihood
    )


def test_dfa_search_finds_a_task_outside_the_patterns():
    task = Spec("F(dry & F(recharge & F dry))")
    world = World(make_env(TILES))
    result = mce.infer(recovery.demonstrate(world, task, "soft", 40, 0, seed=0), search="dfa")
    assert result.task_evident
    assert recovery.agrees(world, result.best.spec, task)


def test_a_clause_is_not_kept_because_the_spec_without_it_was_screened_roughly():
    task = Spec("F dry & F recharge")
    demos = demonstrate(World(make_env(TILES)), task, "optimal", 20, 2, 1_525_000)
    assert mce.infer(demos).best.spec == task


def test_random_episodes_that_run_on_do_not_decide_what_may_follow_success():
    task = Spec("F recharge & G !lava")
    assert mce.infer(demonstrate(World(make_env(TILES)), task, "soft", 20, 2, 1_505_000)).best.spec == task
