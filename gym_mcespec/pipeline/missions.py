"""Whether specs can tell the missions of a log apart."""

from collections.abc import Iterable, Sequence

from gym_mcespec.base.errors import warn
from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.demo import Demo
from gym_mcespec.logic.spec import Spec

_ADVICE = "Try --by mission, or a search without options, which lets a spec speak of the mission"


def speaks_of_roles(demos: Sequence[Demo], atoms: Iterable[str]) -> bool:
    return any(roles_in(name) and name in demos[0].world.on_request for name in atoms)


def warn_of_missions(demos: Sequence[Demo]) -> tuple[str, ...]:
    """Warn if the missions differ, for work in which no spec can tell them apart. Return a remark for the result."""
    missions = len({demo.plain_mission for demo in demos} - {""})
    if missions <= 1:
        return ()
    warn(f"missions differ between episodes. {_ADVICE}")
    return (f"The episodes have {missions} missions, so one spec may not fit them all. {_ADVICE}.",)


def with_forms(demos: Sequence[Demo], spec: Spec) -> Spec:
    """A formula with roles is known to hold only for the forms of mission that the logs show."""
    if spec.forms or not speaks_of_roles(demos, spec.atoms):
        return spec
    return Spec.by_form(dict.fromkeys((demo.sentence.form for demo in demos), spec))
