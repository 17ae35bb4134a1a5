"""Giving trajectories the atoms that exist only on request, and choosing those that a search should try.

A mission's roles allow thousands of atoms, such as `facing_target`, so a circuit has only those that are asked for.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.names import roles_in
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.thresholds import with_thresholds
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.worlds.requested_atoms import RequestedAtoms

# A search always tries these verbs for each role.
_USUAL_VERBS = ("facing", "has", "open", "on")
# The `done` action changes nothing, so no other atom can show that an episode ends with it.
_DONE_ATOM = "did_done"


def with_atoms(trajectories: Sequence[Trajectory], names: Sequence[Iterable[str]]) -> list[Trajectory]:
    """Give each trajectory a circuit that also has the atoms in its entry of `names`. Equal layouts still share one.

    A trajectory without a model gets the threshold atoms among them instead.
    """
    circuits: dict[Hashable, Circuit] = {}
    extended = []
    for trajectory, wanted in zip(trajectories, names):
        if trajectory.observed is not None:
            extended.extend(with_thresholds([trajectory], wanted))
            continue
        requested = trajectory.requested(wanted)
        if not requested:
            extended.append(trajectory)
            continue
        replay = trajectory.require_replay()
        request = RequestedAtoms(replay.world, trajectory.relations, requested)
        try:
            key = (replay.circuit, request.key)
            if key not in circuits:
                circuits[key] = request.extend(replay.circuit)
        except McespecError as error:
            raise type(error)(f"{trajectory.source}: {error}") from None
        circuit = circuits[key]
        extended.append(trajectory.with_circuit(circuit, _states_in(circuit, trajectory, request)))
    return extended


def _states_in(circuit: Circuit, trajectory: Trajectory, request: RequestedAtoms) -> list[int]:
    """Pack a trajectory's states for an extended circuit, which may have more fields to remember the last step."""
    replay = trajectory.require_replay()
    if circuit.fields == replay.circuit.fields:
        return replay.states
    states = []
    previous = None
    for step, last_action in enumerate([None, *trajectory.actions]):
        state = replay.state_at(step)
        is_done = replay.circuit.is_done(replay.states[step])
        states.append(circuit.pack(request.state(state, last_action, previous), is_done))
        previous = state
    return states


def roles_vary(trajectories: Sequence[Trajectory]) -> bool:
    """Return whether the missions' roles can say something that plain atoms cannot."""
    descriptions = set()
    for trajectory in trajectories:
        roles = trajectory.sentence.roles
        if roles:
            descriptions.add(tuple(role.plain for role in roles))
    return len(descriptions) > 1 or any(None in description for description in descriptions)


def within_roles(trajectory: Trajectory, names: Iterable[str]) -> list[str]:
    """Leave out the atoms that speak of a role which this trajectory's mission lacks."""
    return [name for name in names if max(roles_in(name), default=-1) < len(trajectory.sentence.roles)]


def worth_searching(trajectories: Sequence[Trajectory]) -> list[list[str]]:
    """List for each trajectory the atoms on request that a search should try.

    An atom without a role must be achieved by half of the episodes. A verb for roles must be a usual one, or be
    achieved by some episode.
    """
    achieved = _count_achieved(trajectories)
    without_roles = [name for name, count in achieved.items() if 2 * count >= len(trajectories) and not roles_in(name)]
    if not roles_vary(trajectories):
        return [without_roles] * len(trajectories)

    role_atoms = [trajectory.relations.role_atoms() for trajectory in trajectories]
    achieved_verbs = set()
    for atoms_by_verb in role_atoms:
        for verb, names in atoms_by_verb.items():
            if any(achieved[name] for name in names):
                achieved_verbs.add(verb)

    suggestions = []
    for atoms_by_verb in role_atoms:
        names = list(without_roles)
        for verb in (*_USUAL_VERBS, *achieved_verbs):
            names.extend(atoms_by_verb.get(verb, ()))
        suggestions.append(names)
    return suggestions


def _count_achieved(trajectories: Sequence[Trajectory]) -> Counter[str]:
    """Count for each atom on request the episodes that bring it about."""
    achieved: Counter[str] = Counter()
    ending_with_done = 0
    for trajectory in trajectories:
        replay = trajectory.replay
        if replay is None:
            continue
        for name in trajectory.relations.achieved(replay.state_at(0), replay.state_at(-1)):
            achieved[name] += 1
        if trajectory.actions and trajectory.actions[-1] == replay.world.action_atoms.get(_DONE_ATOM):
            ending_with_done += 1
    achieved[_DONE_ATOM] = ending_with_done
    return achieved
