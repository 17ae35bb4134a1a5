"""Whether specs can tell the missions of a log apart."""

from collections.abc import Iterable, Sequence

from gym_mcespec.base.errors import warn
from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.spec import Spec

_ADVICE = "Try --by mission, or a search without options, which lets a spec speak of the mission"


def speaks_of_roles(demos: Sequence[Trajectory], atoms: Iterable[str]) -> bool:
    """Return whether any of these atoms is about a thing that the mission names."""
    return any(roles_in(name) for name in demos[0].requested(atoms))


def warn_if_missions_differ(demos: Sequence[Trajectory]) -> tuple[str, ...]:
    """Warn if the missions differ, for work in which no spec can tell them apart. Return the remarks for the result."""
    missions = {demo.plain_mission for demo in demos if demo.plain_mission}
    if len(missions) <= 1:
        return ()
    warn(f"missions differ between episodes. {_ADVICE}")
    return (f"The episodes have {len(missions)} missions, so one spec may not fit them all. {_ADVICE}.",)


def restrict_to_logged_forms(demos: Sequence[Trajectory], spec: Spec) -> Spec:
    """Tie a formula with roles to the forms of mission in the logs, since it is only known to hold for those."""
    if spec.forms or not speaks_of_roles(demos, spec.atoms):
        return spec
    return Spec.by_form({demo.sentence.form: spec for demo in demos})
