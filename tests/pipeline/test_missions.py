"""One task across changing missions."""

import copy
import json
import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from minigrid.envs.babyai.core import verifier
from minigrid.envs.babyai.core.roomgrid_level import RoomGridLevel
from minigrid.wrappers import FullyObsWrapper, ImgObsWrapper, ViewSizeWrapper

import gym_mcespec as mce
from gym_mcespec import McespecError, Spec
from gym_mcespec.search.tables import TableSearch
from gym_mcespec.wrappers import AigerDynamics, SpecReward
from gym_mcespec.wrappers.role_features import progress_atoms
from tests.conftest import DOORKEY, FIXTURES, WIN, read_lines, write_log
from tests.support.census.judge import judge, trials
from tests.support.census.players import Level
from tests.support.real_roles import real_roles
from tests.support.versions import installed_id

pytestmark = pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")
GO_TO = "BabyAI-GoToLocalS6N3-v0"
FETCH = "MiniGrid-Fetch-6x6-N2-v0"


class Errands(RoomGridLevel):
    """One small room, whose missions join up to three errands."""

    def __init__(self, shapes, **kwargs):
        self.shapes = shapes
        super().__init__(num_rows=1, num_cols=1, room_size=6, **kwargs)

    def gen_mission(self):
        self.place_agent()
        things = self.add_distractors(num_distractors=3, all_unique=True)
        self.check_objs_reachable()
        names = {"and": verifier.AndInstr, "then": verifier.BeforeInstr, "after": verifier.AfterInstr}
        verbs = {"go": verifier.GoToInstr, "pick": verifier.PickupInstr}

        def instruction(shape):
            if isinstance(shape, str):
                thing = things.pop()
                return verbs[shape](verifier.ObjDesc(thing.type, thing.color))
            return names[shape[0]](instruction(shape[1]), instruction(shape[2]))

        self.instrs = instruction(self.shapes[self._rand_int(0, len(self.shapes))])


SHOWN = ["go", "pick", ["and", "go", "go"], ["then", "go", "go"], ["after", "pick", "go"]]
gym.register("Test/Verbs-v0", Errands, kwargs={"shapes": ["go", "pick"]})
gym.register("Test/Errands-v0", Errands, kwargs={"shapes": SHOWN})
gym.register("Test/Withheld-v0", Errands, kwargs={"shapes": [["then", ["and", "go", "go"], "pick"]]})


def agrees_with_env(spec, env_id, seeds=12):
    return judge(spec, env_id, trials(Level(env_id), seeds)).passed


@pytest.mark.parametrize(
    ("env_id", "form", "formula"),
    [
        (GO_TO, "go to {target}", "F facing_target"),
        (FETCH, "fetch {target}", "F has_target"),
        ("MiniGrid-GoToDoor-5x5-v0", "go to {target}", "F(beside_target & did_done)"),
        (installed_id("MiniGrid-PutNear-6x6-N2"), "put {target} near {target2}", "F target_near_target2"),
        ("MiniGrid-MemoryS7-v0", "go to {target} at the end of the hallway", "F facing_target"),
    ],
)
def test_the_spec_speaks_of_what_the_mission_names(env_id, form, formula):
    mce.record(env_id, "log.jsonl", policy="bot" if "Baby" in env_id else "planner")
    result = mce.infer("log.jsonl")
    assert result.best.spec.forms == {form: Spec(formula)}
    assert result.fits
    result.best.spec.save("spec.json")
    assert agrees_with_env("spec.json", env_id)


def test_verbs_mean_what_the_teacher_does(cli):
    mce.record("Test/Verbs-v0", "log.jsonl", policy="bot", episodes=30)
    swap = {"go to": "pick up", "pick up": "go to"}
    episodes = read_lines("log.jsonl")
    for episode in episodes:
        episode["mission"] = re.sub("go to|pick up", lambda match: swap[match[0]], episode["mission"])
    run = cli("infer", write_log("swapped.jsonl", *episodes), "-o", "spec.json", "--report", "report.html")
    assert re.search(r'"go to \{target\}" +means  F has_target', run.out)
    assert Spec.load("spec.json").forms == {
        "go to {target}": Spec("F has_target"),
        "pick up {target}": Spec("F facing_target"),
    }
    assert Path("report.html").read_text().count('class="target"') == 30


def test_a_combination_that_was_never_shown_gets_its_formula():
    mce.record("Test/Errands-v0", "log.jsonl", policy="bot", episodes=70)
    result = mce.infer("log.jsonl")
    spec = result.best.spec
    assert spec.forms == {"go to {target}": Spec("F facing_target"), "pick up {target}": Spec("F has_target")}
    assert spec.for_form("go to {target} and go to {target2}, then pick up {target3}") == Spec(
        "F(facing_target & F(facing_target2 & F has_target3)) | F(facing_target2 & F(facing_target & F has_target3))"
    )
    assert agrees_with_env(spec, "Test/Withheld-v0")
    assert result.best.satisfied == 70
    assert len(result.findings.clauses) == 5
    assert result.to_dict()["specs"][0]["joins"]["after you"].startswith("B then A")
    assert mce.check(spec, result.policy(episode=3).sample(5)) == [True] * 5


def test_a_door_that_was_left_open_does_not_count_as_opened_later():
    env_id = "BabyAI-OpenDoorsOrderN2-v0"
    mce.record(env_id, "log.jsonl", policy="bot", episodes=30)
    spec = mce.infer("log.jsonl").best.spec
    ordered = spec.for_form("open {target}, then open {target2}")
    assert not ordered.accepts([set(), {"open_target2"}, {"open_target", "open_target2"}])
    assert agrees_with_env(spec, env_id)


def test_one_formula_for_all_forms_scores_as_that_formula_does():
    mce.record("Test/Verbs-v0", "log.jsonl", policy="bot", episodes=12)
    alike = Spec.by_form({"go to {target}": "F facing_target", "pick up {target}": "F facing_target"}, {"and": "both"})
    scores = [mce.infer("log.jsonl", spec, teacher="habits").best for spec in (alike, "F facing_target")]
    assert scores[0].relative_log_likelihood == pytest.approx(scores[1].relative_log_likelihood, abs=0.01)
    assert scores[0].relative_log_likelihood > 5
    assert scores[0].verdicts == scores[1].verdicts


@pytest.mark.parametrize("env_id", [GO_TO, "Test/Verbs-v0"])
def test_plain_atoms_win_where_the_teacher_ignores_the_mission(env_id):
    mce.record(env_id, "log.jsonl", spec="F facing_key", episodes=30)
    result = mce.infer("log.jsonl")
    assert result.best.spec.to_dict() == {"version": 1, "formula": "F facing_key"}


def test_plain_atoms_win_where_they_say_the_same():
    mce.record("MiniGrid-KeyCorridorS3R1-v0", "log.jsonl")
    assert mce.infer("log.jsonl").best.spec.to_dict() == {"version": 1, "formula": "F has_ball"}


def test_a_fixed_mission_gets_the_new_atoms_in_plain_words():
    env = gym.make("MiniGrid-GoToDoor-5x5-v0")
    seeds = [seed for seed in range(90) if env.reset(seed=seed)[0]["mission"] == "go to the red door"]
    for seed in seeds:
        mce.record(env, "log.jsonl", seed=seed, episodes=1)
    assert mce.infer("log.jsonl").best.spec.to_dict()["formula"] == "F(beside_red_door & did_done)"


def test_a_form_never_seen_is_an_error(cli):
    Spec.by_form({"go to {target}": "F facing_target"}).save("spec.json")
    mce.record(FETCH, "log.jsonl", episodes=1)
    for command in (
        ("check", "spec.json", "log.jsonl"),
        ("infer", "log.jsonl", "--spec", "spec.json"),
        ("record", FETCH, "--spec", "spec.json", "-o", "other.jsonl"),
    ):
        run = cli(*command)
        assert run.code == 2
        assert "no formula for the mission 'fetch {target}'" in run.err
    assert "log.jsonl, line 1" in cli("check", "spec.json", "log.jsonl").err
    with pytest.raises(McespecError, match="never seen that form"):
        SpecReward(gym.make(FETCH), "spec.json").reset(seed=0)
    with pytest.raises(McespecError, match="the joining word 'and'"):
        Spec.load("spec.json").for_form("go to {target} and go to {target2}")
    with pytest.raises(McespecError, match=r"line 1: the spec speaks of target2"):
        mce.check("F has_target2", "log.jsonl")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"forms": []}, '"forms" must give'),
        ({"forms": {"go to {target}": "F ("}}, "the form 'go to {target}'"),
        ({"forms": {"go to {target}": "other.json"}}, "the form 'go to {target}'"),
        ({"forms": {"go to {target}": "F has_target2"}}, "speaks of target2"),
        ({"forms": {"go": "F goal"}, "joins": {"and": "maybe"}}, "the meaning of 'and'"),
        ({"forms": {"go": "F goal"}, "joins": {"xor": "both"}}, "a joining word"),
        ({"forms": {"go": "F goal"}, "formula": "F goal"}, "either"),
    ],
)
def test_a_bad_table_is_refused(content, cause):
    Spec("F goal").save("other.json")
    Path("bad.json").write_text(json.dumps({"version": 2, **content}))
    with pytest.raises(McespecError, match=f"bad.json: .*{re.escape(cause)}"):
        Spec.load("bad.json")


def test_the_fixture_of_version_2_opens():
    spec = Spec.load(FIXTURES / "spec-v2.json")
    assert spec.to_dict() == json.loads((FIXTURES / "spec-v2.json").read_text())
    assert spec.for_form("pick up {target} after you go to {target2}") == Spec("F(facing_target2 & F has_target)")
    assert (spec & "G !lava").for_form("go to {target}") == Spec("F facing_target & G !lava")
    with pytest.raises(McespecError, match="for_form"):
        spec.accepts([set()])


def test_users_can_register_a_phrase():
    mce.record(FETCH, "log.jsonl")
    episodes = read_lines("log.jsonl")
    for episode in episodes:
        color, kind = episode["mission"].split()[-2:]
        episode["mission"] = f"hol {{das}} {kind.upper()}/{color}"

    def select(match, start):
        return [thing for thing in start.things if (thing.kind, thing.color) == (match[1].lower(), match[2])]

    mce.register_role(r"(\w+)/(\w+)", select)
    assert mce.infer(episodes).best.spec.forms == {"hol {{das}} {target}": Spec("F has_target")}
    mce.register_role(r"(\w+)/(\w+)", lambda match, start: ["key"])
    with pytest.raises(McespecError, match=r"episode 1: the phrase .* selected 'key'"):
        mce.infer(episodes)


def test_a_users_atom_keeps_its_name():
    mce.register_atom("beside_key", lambda view: view["goal"])
    assert mce.check("!beside_key U goal", WIN) == [True]


@pytest.mark.parametrize("engine", ["tabular", "bdd"])
def test_an_atom_on_request_changes_no_other_score(engine):
    alone = mce.infer(WIN, "F goal", engine=engine, theta=9).best
    both = mce.infer(WIN, ["F goal", "F(did_toggle & beside_door)"], engine=engine, theta=9)
    assert both.best.relative_log_likelihood == pytest.approx(alone.relative_log_likelihood)
    assert both.specs[1].satisfied == 1


def test_the_new_atoms_are_circuit_outputs():
    env = AigerDynamics(gym.make("MiniGrid-GoToDoor-5x5-v0"), atoms=["did_done"])
    env.reset(seed=0)
    assert {"facing_target", "beside_target", "did_done"} <= env.circuit.outputs
    env.step(6)
    assert "did_done" in env.true_atoms
    assert "facing_target" in mce.list_atoms(GO_TO)
    assert "facing_target" not in mce.list_atoms(DOORKEY)


@pytest.mark.parametrize("env_id", [installed_id("MiniGrid-GoToObject-6x6-N2"), "Test/Errands-v0"])
def test_the_planner_wins_the_real_game_from_the_spec(env_id):
    spec = "F(beside_target & did_done)" if "Mini" in env_id else FIXTURES / "spec-v2.json"
    mce.record(env_id, "log.jsonl", spec=spec, episodes=10)
    for episode in read_lines("log.jsonl"):
        env = SpecReward(gym.make(env_id), spec, shaping="model")
        env.reset(seed=episode["seed"])
        *_, over, _, info = [env.step(action) for action in episode["actions"]][-1]
        assert over
        assert info["env_success"]
        assert info["is_success"]


@pytest.mark.parametrize("wrap", [lambda env: env, ImgObsWrapper, lambda env: ViewSizeWrapper(env, 5)])
def test_the_observation_marks_the_targets_that_the_agent_sees(wrap):
    env = SpecReward(wrap(gym.make("BabyAI-GoToObjMazeS4-v0")), "F has_target")
    rng = np.random.default_rng(0)
    marked = 0
    base = env.unwrapped
    side = getattr(env.env, "agent_view_size", 7)
    for seed in range(12):
        vector, _ = env.reset(seed=seed)
        (things,) = real_roles(base)
        for _ in range(25):
            grid, visible = base.gen_obs_grid(side)
            expected = [visible[i, j] and grid.get(i, j) in things for i in range(side) for j in range(side)]
            assert vector[env.observer.task_offset :][: side * side].tolist() == expected
            marked += sum(expected)
            vector, _, over, _, _ = env.step(int(rng.choice([0, 1, 2, 2, 5])))
            if over:
                break
    assert marked


def test_a_fully_observing_agent_sees_every_target():
    env = SpecReward(FullyObsWrapper(gym.make(GO_TO)), "F facing_target")
    vector, _ = env.reset(seed=0)
    cells = np.argwhere(vector[env.observer.task_offset :][:36].reshape(6, 6)).tolist()
    assert cells == sorted(list(thing.cur_pos) for thing in real_roles(env.unwrapped)[0])
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert np.array_equal(twin.reset(seed=0)[0], vector)


def test_what_is_still_to_do():
    assert progress_atoms(Spec("F(a & F(b & c)) & G !d"))[0] == {"a"}
    assert {"b", "c"} in progress_atoms(Spec("F(a & F(b & c)) & G !d"))
    assert progress_atoms(Spec("F(a & F(b & Y !b))"))[0] == {"a"}
    assert progress_atoms(Spec("F a & F b"))[0] == {"a", "b"}


@pytest.mark.slow
def test_one_agent_serves_all_missions():
    mce.train(FIXTURES / "spec-v2.json", "Test/Verbs-v0", "agent.zip", steps=15_000)
    assert mce.evaluate("agent.zip", "Test/Verbs-v0", episodes=60).env_success_rate > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("as_in_a_large_world", [False, True])
def test_one_forms_pickups_do_not_make_them_forbidden_in_another(as_in_a_large_world, monkeypatch):
    if as_in_a_large_world:
        monkeypatch.setattr(TableSearch, "_can_afford", lambda self, work: False)
    mce.record("BabyAI-GoToLocal-v0", "log.jsonl", policy="bot", episodes=40)
    mce.record("BabyAI-PickupLoc-v0", "log.jsonl", policy="bot", episodes=40, seed=50)
    expected = {"go to {target}": Spec("F facing_target"), "pick up {target}": Spec("F has_target")}
    assert mce.infer("log.jsonl").best.spec == Spec.by_form(expected)


@pytest.mark.parametrize("env_id", ["BabyAI-OpenTwoDoors-v0", "BabyAI-OpenDoorsOrderN2-v0"])
def test_meanings_that_agree_on_all_the_evidence_count_as_one(env_id):
    mce.record(env_id, "log.jsonl", policy="bot", episodes=30)
    result = mce.infer("log.jsonl")
    assert result.best.spec.forms == {"open {target}": Spec("F open_target")}
    assert result.best.spec.joins[", then"] == "A then B, acts afresh"
    assert result.best.posterior > 0.8
    assert sum(row.posterior for row in result.specs) <= 1 + 1e-9
    assert any('", then" means A then B afresh' in caveat for caveat in result.findings.caveats)


def test_one_joined_form_still_gets_a_formula_that_no_table_has():
    formula = "F(has_target & F facing_target2)"
    kwargs = {"shapes": [["then", "go", "go"]]}
    mce.record("Test/Errands-v0", "log.jsonl", spec=formula, kwargs=kwargs, episodes=20)
    spec = mce.infer("log.jsonl").best.spec
    assert list(spec.forms) == ["go to {target}, then go to {target2}"]
    # The env ends an episode once its own mission is done, so the logs leave open how strict the order is.
    assert spec.atoms == ("facing_target2", "has_target")


def test_a_rare_form_gets_a_formula_that_speaks_of_its_role():
    mce.record("BabyAI-ActionObjDoor-v0", "log.jsonl", policy="bot", episodes=60)
    episodes = read_lines("log.jsonl")
    opening = [episode for episode in episodes if episode["mission"].startswith("open")]
    others = [episode for episode in episodes if episode not in opening]
    spec = mce.infer(others[:25] + opening[:2]).best.spec
    assert spec.forms["open {target}"] in (Spec("F open_target"), Spec("F facing_target"))
    assert mce.infer(others[:25] + opening).best.spec.forms["open {target}"] == Spec("F open_target")


@pytest.mark.slow
def test_missions_that_all_join_two_sentences_alike_are_not_split_by_task():
    mce.record("BabyAI-MoveTwoAcrossS5N2-v0", "log.jsonl", policy="bot", episodes=8)
    with pytest.warns(mce.McespecWarning, match="were not split by task"):
        (result,) = mce.infer_by_task("log.jsonl")
    assert result.task_evident
    assert result.findings.groups == ()
