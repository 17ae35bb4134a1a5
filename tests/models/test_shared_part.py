"""Where no spec leads clearly, the answer leaves out what only describes the demonstrator, and nothing else."""

import math

import pytest

import gym_mcespec as mce
from gym_mcespec import Spec
from gym_mcespec.logic.spec import formula_of
from gym_mcespec.models.base import RunOptions
from gym_mcespec.models.config import ProcedureConfig, SharedPartConfig
from gym_mcespec.models.form_search import _Entry
from gym_mcespec.search.clauses import conjunction_of
from gym_mcespec.search.formula_prior import FormulaPrior
from gym_mcespec.search.patterns import AVOID, BUILT_IN, REACH, FilledPattern

pytestmark = pytest.mark.filterwarnings("ignore::gym_mcespec.McespecWarning")


@pytest.fixture
def nothing_leads_clearly(monkeypatch):
    config = ProcedureConfig(shared_part=SharedPartConfig(clear_posterior=2.0))
    monkeypatch.setattr(RunOptions.__new__, "__defaults__", (None, config))


@pytest.mark.parametrize(
    ("env_id", "formula"),
    [
        ("MCESpec/RandomTiles-v0", "F(dry & F recharge)"),
        ("MCESpec/RandomTiles-v0", "F recharge & G !lava"),
        ("MCESpec/Office-v0", "F(coffee & F office) & G !plant"),
    ],
)
def test_steps_that_cost_a_detour_and_supported_constraints_stay(nothing_leads_clearly, env_id, formula):
    mce.record(env_id, "log.jsonl", spec=formula)
    result = mce.infer("log.jsonl")
    assert result.best.spec == Spec(formula)
    assert result.findings.observed == ()


def test_a_step_with_a_short_detour_stays_where_scores_are_exact(nothing_leads_clearly):
    formula = "F(coffee & F office) & G !plant"
    mce.record("MCESpec/Office-v0", "log.jsonl", spec=formula, kwargs={"random_map": False}, seed=100_000)
    assert mce.infer("log.jsonl").best.spec == Spec(formula)


@pytest.mark.slow
def test_where_the_bot_drops_its_key_is_only_observed():
    mce.record("BabyAI-KeyCorridorS6R3-v0", "log.jsonl", policy="bot")
    result = mce.infer("log.jsonl")
    assert result.best.spec == Spec("F has_ball")
    assert "F key_near_door" in result.to_dict()["observed"]
    assert result.specs[1].posterior > result.best.posterior
    assert "No spec leads clearly" in str(result)
    assert "Probability" not in str(result)


def test_a_formula_supports_each_of_its_parts():
    plain = formula_of(Spec("F facing_target"))
    no_ball = formula_of(Spec("F facing_target & G !has_ball"))
    no_key = formula_of(Spec("F facing_target & G !has_key"))
    entry = _Entry(no_ball, {no_ball: 0.0, no_key: math.log(0.75), plain: math.log(0.75)}, [])
    assert entry.support(no_ball) == pytest.approx(0.4)
    assert entry.support(plain) == pytest.approx(1.0)


def test_the_prior_charges_for_atoms_that_the_mission_does_not_name():
    presence = {"open_target": 1.0, "open_door": 1.0, "has_ball": 1.0}
    without_roles = FormulaPrior(BUILT_IN, presence)
    with_roles = FormulaPrior(BUILT_IN, presence, role_atoms=frozenset(["open_target"]))

    def factor(aim, *avoided):
        clauses = conjunction_of(FilledPattern(REACH, (aim,)), *(FilledPattern(AVOID, (name,)) for name in avoided))
        return math.exp(with_roles.log_prior(clauses) - without_roles.log_prior(clauses))

    assert factor("open_target") == pytest.approx(1.0)
    assert factor("open_door") == pytest.approx(0.1)
    assert factor("open_door", "has_ball") == pytest.approx(0.1)
    assert factor("open_target", "has_ball", "open_door") == pytest.approx(0.01)
