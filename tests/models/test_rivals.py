"""Inference in envs without a model, against rival rollouts."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import gym_mcespec as mce
from gym_mcespec.demos.labelled.likeness import obstacle_to_stepping
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.wrappers import RecordDemos
from tests.conftest import read_lines
from tests.support.labelled import envs
from tests.support.labelled.hidden import hidden_log
from tests.support.labelled.tasks import TASKS, ZONES, Task, aimless, make, play, steering, zone_labels


def log_of(name, **options):
    return play(make(TASKS[name]), TASKS[name].player, "log.jsonl", **options)


def point_task(route):
    """A point without momentum goes straight to the middle of each zone or place in turn."""

    def player(rng):
        left = [np.array(ZONES.get(stop, stop)) for stop in route]

        def act(place):
            if left and np.linalg.norm(left[0] - place) < 0.2:
                left.pop(0)
            if not left:
                return None
            direction = left[0] - place
            return direction / np.linalg.norm(direction) + rng.normal(0, 0.2, 2)

        return act

    return Task(envs.POINT, zone_labels, (), "", player)


def without(log, *keys):
    """The episodes as another tool might have logged them."""
    return [{key: episode[key] for key in episode if key not in keys} for episode in read_lines(log)]


@pytest.mark.parametrize(
    "name",
    [
        *("MountainCar", "CartPole", "Pendulum", "Grid", "Puck, order", "Puck, avoid", "Puck, both"),
        *("Puck, patrol", "Puck, deadline", "Coins, count", "CartPole, weak", "MountainCar, weak"),
    ],
)
def test_the_task_is_found_among_decoys(name):
    result = mce.infer(log_of(name))
    assert result.task_evident
    assert TASKS[name].is_exact(result.best.spec)
    assert result.teacher == "rivals"
    assert "rival rollouts" in str(result)
    assert list(result.best.verdicts) == mce.check(result.best.spec, "log.jsonl")


@pytest.mark.parametrize(
    ("name", "manner"),
    [("CartPole", "smooth"), ("CartPole", "one-sided"), ("Puck, order", "sticky"), ("Grid", "uniform")],
)
def test_aimless_play_has_no_task(name, manner):
    env = make(TASKS[name])
    assert not mce.infer(play(env, aimless(env.action_space, manner), "log.jsonl")).task_evident


@pytest.mark.parametrize(("name", "atom"), [("CartPole", "fallen"), ("Puck, avoid", "pit"), ("Puck, avoid", "blue")])
def test_a_label_and_its_negation_give_the_same_answer(name, atom):
    task = TASKS[name]
    plain = mce.infer(log_of(name, episodes=10)).best

    def flipped(env, observation):
        said = task.labels(env, observation)
        said = said if isinstance(said, dict) else dict.fromkeys(said, True)
        return said | {atom: not said.get(atom, False)}

    mce.register_labels(task.env, flipped)
    other = mce.infer("log.jsonl").best
    assert other.spec == mce.Spec(str(plain.spec).replace(atom, f"!{atom}"))
    assert other.posterior == pytest.approx(plain.posterior, abs=0.02)


def test_a_constraint_has_support_only_where_a_shortcut_breaks_it():
    specs = ["F(red & F blue)", "F(red & F blue) & G !pit", "F(red & F blue) & G !grey"]
    rows = mce.infer(log_of("Puck, both"), specs).specs
    scores = {str(row.spec): row.relative_log_likelihood for row in rows}
    plain, on_the_way, far_off = (scores[spec] for spec in specs)
    assert on_the_way > plain + 4
    assert abs(far_off - plain) < 1.5


def test_each_clause_has_a_witness_that_the_report_draws():
    result = mce.infer(log_of("Puck, avoid"))
    witnesses = {witness.clause: witness.path.trace for witness in result.findings.witnesses}
    assert witnesses.keys() == {"F blue", "G !pit"}
    assert mce.Spec("F blue & F pit").accepts(witnesses["G !pit"])
    assert not mce.Spec("F blue").accepts(witnesses["F blue"])
    pickle.loads(pickle.dumps(result)).write_report("report.html")
    assert Path("report.html").read_text().count("The path of a rival") == 2


def test_what_no_rival_could_test_is_listed_in_the_order_observed():
    log = play(make(TASKS["Puck, order"]), steering(["red", "green", "blue"]), "log.jsonl")
    untested = mce.infer(log, "F blue").findings.untested
    assert untested[:2] == ("F red", "F green")
    assert "G !grey" in untested


def test_a_clause_without_a_witness_is_not_headed_task():
    make(TASKS["Grid"])
    mce.register_labels(envs.GRID, lambda env, o: TASKS["Grid"].labels(env, o) | {"moon": False})
    play(gym.make(envs.GRID), TASKS["Grid"].player, "log.jsonl")
    text = str(mce.infer("log.jsonl", "F on_target & G !moon"))
    assert "Best guess" in text
    assert "broke G !moon" in text
    assert "Task: F on_target" in str(mce.infer("log.jsonl", "F on_target"))


def test_the_search_takes_a_given_part_and_patterns():
    log = log_of("Puck, avoid")
    task = mce.Spec("F blue & G !pit")
    given = mce.infer(log, given="F blue")
    assert given.best.spec == task
    assert [witness.clause for witness in given.findings.witnesses] == ["G !pit"]
    found = mce.infer(log, patterns=["F(a & H !b)"]).specs
    assert any("H !pit" in text for row in found for text in (str(row.spec), *row.equivalent))


def test_dfa_search_finds_the_goal():
    best = mce.infer(log_of("Grid"), search="dfa", dfa_states=2).best
    assert best.satisfied == 20
    assert "on_target" in best.spec.atoms
    assert not best.spec.accepts([set(), set()])


def test_withholding_the_model_changes_no_answer():
    known, hidden = (mce.infer(log).best.spec for log in hidden_log("RandomTiles, avoid", 0, "."))
    assert known == hidden == mce.Spec("F recharge & G !lava")


@pytest.mark.parametrize("name", ["MountainCar", "CartPole", "Puck, avoid"])
def test_logs_without_seeds(name):
    assert TASKS[name].is_exact(mce.infer(without(log_of(name), "seed")).best.spec)


def test_logs_without_actions_give_a_guess_and_say_why():
    result = mce.infer(without(log_of("CartPole"), "actions"))
    assert result.best.spec == mce.Spec("G !fallen")
    assert result.best.posterior <= 0.5
    assert "Best guess" in str(result)
    assert "no actions" in result.findings.headline[0]


def test_a_table_without_actions_has_a_state_in_each_row():
    Path("log.csv").write_text(
        "episode,obs,goal,done\n1,0.0,0,0\n1,0.5,0,0\n1,1.0,1,1\n2,0,0,0\n2,1,0,0\n2,2,0,0\n2,3,0,1\n"
    )
    with pytest.warns(mce.McespecWarning, match="states alone"):
        demos = mce.read_logs("log.csv", label_columns=["goal"])
    assert demos.traces() == [[set(), set(), {"goal"}], [set()] * 4]
    assert [demo.terminated for demo in trajectories_of(demos)] == [True, False]


def test_from_the_logs_alone_a_gap_is_no_constraint_and_nothing_is_sure():
    env = make(TASKS["Puck, order"])
    mce.register_labels(envs.PUCK, lambda env, o: dict.fromkeys(zone_labels(env, o), True) | {"moon": False})
    episodes = read_lines(play(env, steering(["blue"], ["pit"]), "log.jsonl"))
    result = mce.infer([episode | {"env": "NotInstalled-v0"} for episode in episodes])
    assert result.best.spec == mce.Spec("F blue")
    assert result.model["unreached_atoms"] == ["moon"]
    assert "Best guess" in str(result)
    assert "NotInstalled-v0" in result.model["not_stepped"]
    assert max(clause.support for clause in result.findings.clauses) <= 0.5 + 1e-9
    assert not result.settled
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    result.write_report("report.html")
    page = Path("report.html").read_text()
    assert page.count("The labels of episode") >= 20
    assert "<code>observation[0]</code> (across" in page


def test_an_env_that_did_not_play_the_logs_gives_no_rivals():
    make(TASKS["Grid"])
    env = gym.wrappers.TransformAction(gym.make(envs.GRID), lambda action: 3 - action, None)
    mce.record(env, "log.jsonl", policy="random", episodes=3)
    model = mce.infer("log.jsonl", "F on_target").model
    assert model["kind"] == "prefixes"
    assert "goes another way" in model["not_stepped"]


@pytest.mark.parametrize("change", [None, "start", "dynamics"])
def test_logs_without_seeds_are_compared_with_the_env(change):
    env = make(TASKS["MountainCar"])
    if change == "dynamics":
        env.unwrapped.force *= 3
    with RecordDemos(env, "log.jsonl") as env:
        for seed in range(1000, 1005):
            env.reset(seed=seed, options={"low": -1.0, "high": -0.9} if change == "start" else None)
            for _ in range(20):
                env.step(2)
    for keys, is_other in [((), change == "dynamics"), (("seed", "options"), change is not None)]:
        demos = trajectories_of(mce.read_logs([line | dict.fromkeys(keys) for line in read_lines("log.jsonl")]))
        assert bool(obstacle_to_stepping(demos[0].observed.origin, demos, 10_000, lambda steps: None)) == is_other


def test_a_player_who_uses_only_the_actions_that_lead_to_the_goal_shows_it():
    def player(rng):
        return lambda o: int(rng.integers(2)) if o["agent"].max() < 6 else int(o["agent"][0] == 6)

    make(TASKS["Grid"])
    mce.register_labels(envs.CORNER, lambda env, o: {"corner": bool((o["agent"] == 6).all())})
    assert mce.infer(play(gym.make(envs.CORNER), player, "log.jsonl", episodes=60)).best.spec == mce.Spec("F corner")


def test_a_route_that_turns_does_not_pass_one_position_for_the_velocity_of_another():
    task = point_task(["red", "blue"])
    assert mce.infer(play(make(task), task.player, "log.jsonl", episodes=40)).best.spec == mce.Spec("F(red & F blue)")


def test_visits_to_one_zone_are_counted():
    task = point_task(["red", (-1.2, 1.0), "red", (-1.2, 1.0), "red", "blue"])
    best = mce.infer(play(make(task), task.player, "log.jsonl")).best
    assert best.spec == mce.Spec("F(red & F(!red & F(red & F(!red & F(red & F blue)))))")


def test_an_order_that_the_envs_ending_forces_needs_no_witness():
    assert "Task: F(coin & F exit)" in str(mce.infer(log_of("Coins, count"), "F(coin & F exit)"))


def test_an_env_that_ignores_its_seed_is_stepped_as_if_the_logs_had_none(monkeypatch):
    starts = iter(range(10**6))
    reset = envs.GridEnv.reset
    monkeypatch.setattr(envs.GridEnv, "reset", lambda self, seed=None, options=None: reset(self, seed=next(starts)))
    result = mce.infer(log_of("Grid"))
    assert result.model["not_stepped"] is None
    assert result.best.spec == mce.Spec("F on_target")


def test_an_error_of_the_env_ends_only_that_rival(monkeypatch):
    demos = mce.read_logs(log_of("Grid"))
    step = envs.GridEnv.step

    def walled(self, action):
        target = self.agent + self.MOVES[action]
        if not 0 <= min(target) <= max(target) < self.size:
            raise IndexError("off the grid")
        return step(self, action)

    monkeypatch.setattr(envs.GridEnv, "step", walled)
    result = mce.infer(demos)
    assert result.best.spec == mce.Spec("F on_target")
    assert "off the grid" in " ".join(result.findings.caveats)


def test_a_patrol_that_is_too_large_to_try_in_full_says_so(monkeypatch):
    monkeypatch.setattr("gym_mcespec.base.limits.MONITOR_STATES", 300)
    assert "too large to try" in " ".join(mce.infer(log_of("Puck, patrol", episodes=10)).findings.headline)


def test_the_models_options_are_checked():
    with pytest.raises(mce.McespecError, match="has a model"):
        mce.infer({"env": "MiniGrid-Empty-5x5-v0", "actions": [2]}, teacher="rivals")
    log = log_of("Grid", episodes=2)
    for options in ({"teacher": "paper"}, {"theta": 3.0}, {"engine": "tabular"}):
        with pytest.raises(mce.McespecError, match="needs a model"):
            mce.infer(log, **options)
    with pytest.raises(mce.McespecError, match="env_steps"):
        mce.infer(log, env_steps=-1)
    assert mce.infer(log, teacher="habits").teacher == "rivals"


def test_a_misspelt_atom_does_not_pass_for_a_perfect_agent():
    with pytest.warns(mce.McespecWarning, match="Did you mean 'fallen'"):
        mce.evaluate(lambda _: 0, make(TASKS["CartPole"]), spec="G !falen", episodes=1)
