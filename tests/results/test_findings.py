"""What a result says about its own limits: fit, support, and the time budget."""

import itertools
import math
import pkgutil
from pathlib import Path

import pytest

import gym_mcespec as mce
from gym_mcespec import Spec
from gym_mcespec.base import deadline
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.models import searching
from gym_mcespec.models.backtracking import is_too_seldom
from gym_mcespec.results.result import was_interrupted
from gym_mcespec.worlds.making import make_env, reset
from gym_mcespec.worlds.world import World

pytestmark = pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")
TILES = "MCESpec/RandomTiles-v0"


def record(env=TILES, **options):
    mce.record(env, "log.jsonl", **options)
    return mce.read_logs("log.jsonl")


def test_a_withheld_atom_is_named_first_in_the_text_and_the_report(cli):
    record(spec="F recharge & G !lava", episodes=30)
    args = ["infer", "log.jsonl", "--atoms", "recharge,dry,water"]
    run = cli(*args, "--report", "report.html", "-o", "spec.json")
    opening = " ".join(run.out.partition("Best guess: F recharge")[0].split())
    assert opening.startswith("The best spec does not fit")
    assert "Task:" not in run.out
    assert "add lava to --atoms" in opening
    assert "does not fit" in run.err
    assert "do not fit: log.jsonl, line" in " ".join(cli(*args, "--verbose").out.split())
    page = Path("report.html").read_text()
    assert page.index("does not fit the episodes") < page.index("<table>")
    result = cli(*args, "--json").json()
    assert result["fits"] is False
    assert page.count(' misfit" title') == len(result["misfits"]) > 2


def test_a_withheld_atom_that_the_teacher_seeks_is_named():
    demos = record(spec="F dry & F recharge", episodes=30)
    assert "the player seeks dry" in " ".join(str(mce.infer(demos, atoms=["recharge", "lava", "water"])).split())


def test_no_task_from_a_few_short_episodes_does_not_rule_one_out():
    result = mce.infer(record(spec="F(dry | lava)", episodes=5))
    assert not result.task_evident
    assert any("does not rule one out" in note for note in result.findings.notes)
    assert result.best.log_prior == pytest.approx(math.log(0.5))
    result = mce.infer(record(spec="F(dry | lava)", episodes=40, seed=100))
    assert result.task_evident
    assert "does not rule one out" not in " ".join(result.findings.notes)


def test_a_task_is_evident_from_nine_times_the_posterior_of_true():
    odds = []
    for count in range(1, 10):
        episode = {"env": "MCESpec/Tiles-v0", "kwargs": {"layout": ["..@R."]}, "actions": [1]}
        mirrored = {"env": "MCESpec/Tiles-v0", "kwargs": {"layout": [".R@.."]}, "actions": [0]}
        result = mce.infer([episode, mirrored] * count, top=1)
        rows = {str(row.spec): row.posterior for row in result.specs}
        odds.append(rows["F recharge"] / rows["true"])
        assert result.task_evident == (odds[-1] > 9) == (str(result.best.spec) != "true")
        assert (1 < odds[-1] < 9) == ("F recharge is likelier than no task" in " ".join(result.findings.notes))
    assert any(1 < ratio < 9 for ratio in odds)
    assert max(odds) > 9


def test_a_given_part_that_the_episodes_break_is_not_cancelled_by_its_opposite():
    result = mce.infer(record(spec="F(lava & F recharge)", episodes=6), given="G !lava")
    assert all(row.spec != Spec("false") for row in result.specs)


def test_a_detour_shows_even_where_no_atom_names_its_cause():
    maps = [
        ["@.#.R", "..#..", "....."],
        ["@..#R", "...#.", "....."],
        [".....", ".#...", "@#..R"],
        ["R#.@", ".#..", "...."],
    ]
    episodes = []
    for seed, rows in enumerate(maps * 3):
        kwargs = {"layout": [row.replace("#", "L") for row in rows]}
        mce.record(
            "MCESpec/Tiles-v0", f"{seed}.jsonl", spec="F recharge & G !lava", kwargs=kwargs, episodes=1, seed=seed
        )
        unmarked = {"layout": [row.replace("#", ".") for row in rows]}
        actions = trajectories_of(mce.read_logs(f"{seed}.jsonl"))[0].actions
        episodes.append({"env": "MCESpec/Tiles-v0", "kwargs": unmarked, "actions": actions})
    result = mce.infer(episodes)
    assert result.best.spec == Spec("F recharge")
    assert not result.fits
    assert "passes up a shorter way" in result.findings.headline[0]
    assert "register_atom" in result.findings.headline[1]


@pytest.mark.parametrize("teacher", ["habits", "paper"])
@pytest.mark.parametrize(
    ("played", "given", "complaint"),
    [("F goal", "F has_key", "goes on after the spec holds"), ("F has_key", "F goal", "seeks has_key")],
)
def test_a_part_of_the_task_or_more_than_it_does_not_fit(played, given, complaint, teacher):
    result = mce.infer(record("MiniGrid-DoorKey-8x8-v0", spec=played, episodes=12), given, teacher=teacher)
    assert not result.fits
    assert complaint in result.findings.headline[0]


def test_stopping_short_does_not_fit():
    mce.record(TILES, "log.jsonl", spec="F dry", episodes=10, seed=100, kwargs={"size": 12})
    result = mce.infer(record(spec="F recharge", kwargs={"size": 12}), "F recharge", teacher="habits")
    assert "stops before the spec holds" in result.findings.headline[0]
    assert {misfit.episode for misfit in result.findings.misfits} <= set(range(1, 11))


@pytest.mark.parametrize(("noise", "slip"), [(0, 0), (0.1, 0), (0.4, 0), (0, 0.1), (0.2, 0.1)])
def test_noise_fits(noise, slip):
    demos = record(spec="F recharge & G !lava", noise=noise, kwargs={"slip": slip}, episodes=40)
    result = mce.infer(demos, "F recharge & G !lava", teacher="habits")
    assert result.fits
    assert result.findings.fit_checked


def test_exploring_fits_only_because_the_way_was_unseen(monkeypatch):
    demos = record("BabyAI-GoToRedBall-v0", policy="bot", seed=100, episodes=100)
    assert mce.infer(demos, "F facing_red_ball", teacher="habits").fits
    monkeypatch.setattr(type(trajectories_of(demos)[0].replay.world.observations), "has_seen", lambda *arguments: True)
    assert not mce.infer(demos, "F facing_red_ball", teacher="habits").fits


def test_what_was_seen_is_what_minigrid_shows():
    world = World(make_env("MiniGrid-DoorKey-8x8-v0"))
    for seed in range(4):
        reset(world.env, seed)
        world.start()
        env = world.env.unwrapped
        circuit = world.circuit()
        here = circuit.unpack(circuit.initial)
        _, visible = env.gen_obs_grid()

        def sees(x, y, env=env, visible=visible):
            place = env.relative_coords(x, y)
            return place is not None and bool(visible[place])

        for x, y in itertools.product(range(1, 6), range(1, 7)):
            path = [here | {"x": x, "y": y, "direction": 0}]
            assert world.observations.has_seen(world.layout, [here], path) == (sees(x, y) and sees(x + 1, y))


def test_the_tail_probability_is_the_binomials():
    tail = sum(math.comb(20, k) * 0.6**k * 0.4 ** (20 - k) for k in range(6))
    assert is_too_seldom(5, [0.6] * 20, tail * 1.01)
    assert not is_too_seldom(5, [0.6] * 20, tail * 0.99)


def test_a_clause_has_the_support_of_the_specs_that_imply_it():
    specs = ["F recharge & G !water", "!water U recharge", "F recharge", "F(dry & F recharge)", "F dry"]
    weights = dict(zip(specs, [0.4, 0.2, 0.2, 0.15, 0.05]))
    # At theta 0 the posterior is the prior.
    result = mce.infer(record(spec="F recharge", episodes=2), specs, theta=0, prior=lambda s: math.log(weights[str(s)]))
    supports = {entry["clause"]: entry["support"] for entry in result.to_dict()["clauses"]}
    assert supports == pytest.approx({"F recharge": 0.95, "G !water": 0.6})


def test_an_alternative_has_the_support_of_the_specs_that_allow_it():
    weights = {"F dry | F recharge": 0.5, "F dry": 0.3, "F water": 0.2}
    result = mce.infer(
        record(spec="F dry", episodes=2), list(weights), theta=0, prior=lambda s: math.log(weights[str(s)])
    )
    assert [clause.support for clause in result.findings.clauses] == pytest.approx([0.8, 0.5])


def test_a_clause_that_was_hardly_put_to_the_test_is_in_doubt():
    result = mce.infer(record(spec="F recharge & G !water", episodes=8, seed=30))
    supports = {clause.clause: clause.support for clause in result.findings.clauses}
    assert supports["F recharge"] > 0.99
    assert 0.3 < supports["G !water"] < 0.97
    assert "eventually recharge: sure" in " ".join(str(result).split())

    # Whatever the seed, more episodes put the clause to more tests.
    longer = mce.infer(record(spec="F recharge & G !water", episodes=40, seed=100))
    longer_supports = {clause.clause: clause.support for clause in longer.findings.clauses}
    assert longer_supports["G !water"] > max(0.97, supports["G !water"])


class Clock:
    """Each look at the time takes one second."""

    now = 0

    def monotonic(self):
        self.now += 1
        return self.now


@pytest.mark.parametrize("options", [{}, {"teacher": "paper"}, {"search": "dfa", "dfa_states": 2}], ids=str)
@pytest.mark.parametrize("slip", [0, 0.1])
def test_the_budget_bounds_every_stage_and_a_cut_search_concludes_nothing(monkeypatch, options, slip):
    demos = record(spec="F recharge", episodes=4, kwargs={"size": 4, "slip": slip})
    for budget in (0, 30, 60, 100, 200, 400, 800):
        clock = Clock()
        monkeypatch.setattr(deadline, "time", clock)
        result = mce.infer(demos, time_budget=budget, workers=1, **options)
        # Each stage that is skipped still looks at the clock once.
        assert clock.now < budget + 30
        text = str(result)
        data = result.to_dict()
        result.write_report("report.html")
        assert data["fits"] == ("does not fit" not in " ".join(text.split()))
        assert data["fits"] or data["fit_checked"]
        assert "time budget" in text or data["complete"]
        assert data["complete"] or "No task is evident" not in text + Path("report.html").read_text()
        if budget == 0:
            assert "cut short" in text
            assert not data["complete"]
            assert not data["fit_checked"]


def test_given_specs_are_scored_whatever_the_budget():
    demos = record(spec="F recharge", episodes=3)
    hurried = mce.infer(demos, "F recharge", time_budget=0)
    assert hurried.best == mce.infer(demos, "F recharge").best
    assert not hurried.findings.fit_checked


def test_stopping_at_any_point_keeps_what_was_found():
    demos = record(spec="F recharge", episodes=6, kwargs={"size": 5})
    lines = []
    mce.infer(demos, progress=lines.append)
    exploring = sum(line.startswith("layouts explored") for line in lines)
    for stop in range(exploring + 2, min(len(lines), exploring + 9)):
        calls = itertools.count(1)

        def interrupt(line, calls=calls, stop=stop):
            if next(calls) == stop:
                raise KeyboardInterrupt

        result = mce.infer(demos, progress=interrupt)
        assert result.best.spec == Spec("F recharge")
        assert not result.complete
        assert str(result).startswith("The search was cut short")
        assert "Best guess" in str(result)


def test_ctrl_c_after_screening_keeps_what_was_found(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(searching, "merge_equivalent", interrupt)
    result = mce.infer(record(spec="F recharge", episodes=6))
    assert result.best.spec == Spec("F recharge")
    assert not result.complete


@pytest.mark.parametrize(
    "function",
    [
        "search.formulas.FormulaSearch.shortlist",
        "models.searching.best_first",
        "pipeline.conclusion.make_row",
        "models.engine_based.EngineBasedModel.close",
    ],
)
def test_ctrl_c_between_two_stages_keeps_what_was_found(monkeypatch, function):
    original = pkgutil.resolve_name(f"gym_mcespec.{function}")

    def interrupt_once(*arguments, **options):
        monkeypatch.setattr(f"gym_mcespec.{function}", original)
        raise KeyboardInterrupt

    demos = record(spec="F recharge", episodes=6)
    monkeypatch.setattr(f"gym_mcespec.{function}", interrupt_once)
    result = mce.infer(demos)
    assert result.best.spec == Spec("F recharge")
    assert was_interrupted(result)


def test_a_search_without_time_keeps_the_given_part():
    assert mce.infer(record(spec="F recharge", episodes=2), given="F dry", time_budget=0).best.spec == Spec("F dry")


def test_unlisted_specs_do_not_swamp_a_clear_answer():
    demos = record("MiniGrid-DoorKey-5x5-v0")
    posteriors = [mce.infer(demos, top=top).best.posterior for top in (2, 8)]
    assert min(posteriors) > 0.8
    assert posteriors[0] == pytest.approx(posteriors[1], abs=0.02)


def test_a_fit_that_is_too_large_is_skipped_and_not_fatal():
    record("MiniGrid-Empty-5x5-v0", episodes=7)
    timeouts = [{"env": "MiniGrid-Empty-5x5-v0", "actions": [turn] * 60} for turn in (0, 1)]
    assert mce.infer(["log.jsonl", *timeouts], max_states=200).best.spec == Spec("F goal")


def test_what_the_prior_rules_out_is_no_evidence():
    demos = record("MiniGrid-Empty-5x5-v0", episodes=3)
    assert not mce.infer(demos, ["F goal", "G !goal"], prior=lambda s: -math.inf if "F" in str(s) else 0).task_evident
    with pytest.raises(mce.McespecError, match="rules out every spec"):
        mce.infer(demos, prior=lambda spec: -math.inf)


def test_nothing_is_sure_or_checked_where_nothing_was_compared():
    result = mce.infer(record("MiniGrid-Empty-5x5-v0", episodes=3), "F lava | F(goal & X goal)")
    assert not result.findings.clauses
    assert not result.findings.fit_checked
    assert result.findings.violations == (1, 2, 3)


def test_losing_a_spec_at_the_last_step_does_not_explain_the_stops():
    demos = record("MiniGrid-DoorKey-6x6-v0", spec="F open_door")
    result = mce.infer(demos, ["F has_key & G !open_door", "F has_key", "true"], teacher="habits")
    assert [str(row.spec) for row in result.specs] == ["true", "F has_key", "F has_key & G !open_door"]


def test_a_spec_that_no_episode_satisfies_is_only_a_guess():
    result = mce.infer(record("MiniGrid-DoorKey-6x6-v0"), "F open_door & G !goal", teacher="habits")
    assert "No episode satisfies" in result.findings.headline[-1]
    assert "Task:" not in str(result)


def test_a_steady_route_to_nothing_is_neither_a_constraint_nor_aimless():
    result = mce.infer([{"env": "MiniGrid-Empty-8x8-v0", "actions": [2, 2, 2, 1, 2]}] * 10)
    assert (str(result.best.spec), result.guess) == ("true", False)
    assert "steady route" in result.findings.headline[0]


def test_ctrl_c_before_any_fit_in_a_sampled_world_concludes_nothing(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("gym_mcespec.models.habits.HabitCandidateScorer", interrupt)
    result = mce.infer(record("MiniGrid-DoorKey-5x5-v0", episodes=3), engine="sampled")
    assert not result.complete
    assert not result.settled
    assert "cut short" in str(result)
