import gym_mcespec as mce
from tests.support.audits.cases import CASES


def audit_live(name, **options):
    case = CASES[name]
    return mce.audit(case.spec, agent=case.policy(0), env=case.make_env(case.kwargs), **options)


def record(name, path, kwargs=None, **options):
    """Record a case's agent, by default in the env in which it is audited live."""
    case = CASES[name]
    mce.record(case.make_env(case.kwargs if kwargs is None else kwargs), path, policy=case.policy(0), **options)
    return path
