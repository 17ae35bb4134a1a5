"""Episodes with atoms that exist only on request, and which of those a search should try."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.names import roles_in
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.demo import Demo
from gym_mcespec.worlds.requests import Request

_USUAL_VERBS = ("facing", "has", "open", "on")
_FINAL_ACTION = "did_done"  # it changes nothing, so no other atom can show it


def with_atoms(demos: Sequence[Demo], names: Sequence[Iterable[str]]) -> list[Demo]:
    """Each episode with a circuit that also has its `names`. Equal layouts still share one."""
    circuits: dict[object, Circuit] = {}
    extended = []
    for demo, own in zip(demos, names):
        if not (own := demo.world.on_request.intersection(own)):
            extended.append(demo)
            continue
        request = Request(demo.world, demo.relations, own)
        try:
            if (key := (demo.circuit, request.key)) not in circuits:
                circuits[key] = request.extend(demo.circuit)
        except McespecError as error:
            raise type(error)(f"{demo.where}: {error}") from None
        circuit, states = circuits[key], demo.states
        if circuit.fields != demo.circuit.fields:
            values = [demo.values(step) for step in range(len(states))]
            steps = zip(values, [None, *demo.actions], [None, *values])
            states = [circuit.pack(request.state(*step), demo.circuit.is_done(own)) for step, own in zip(steps, states)]
        extended.append(replace(demo, circuit=circuit, states=states))
    return extended


def roles_vary(demos: Sequence[Demo]) -> bool:
    """False if plain atoms can say all that roles could."""
    described = {tuple(role.plain for role in demo.sentence.roles) for demo in demos if demo.sentence.roles}
    return len(described) > 1 or any(None in own for own in described)


def within_roles(demo: Demo, names: Iterable[str]) -> list[str]:
    """Leave out those that speak of a role which this episode's mission lacks."""
    return [name for name in names if max(roles_in(name), default=-1) < len(demo.sentence.roles)]


def worth_searching(demos: Sequence[Demo]) -> list[list[str]]:
    """For each episode. Beyond holding, facing and opening a role, an atom must be one that episodes end on."""
    achieved = Counter(name for demo in demos for name in demo.relations.achieved(demo.values(0), demo.values(-1)))
    achieved[_FINAL_ACTION] = sum(d.actions[-1:] == [d.world.action_atoms.get(_FINAL_ACTION)] for d in demos)
    plain = [name for name, count in achieved.items() if 2 * count >= len(demos) and not roles_in(name)]
    if not roles_vary(demos):
        return [plain] * len(demos)
    by_verb = [demo.relations.of_roles() for demo in demos]
    verbs = {verb for own in by_verb for verb, names in own.items() if any(achieved[name] for name in names)}
    return [[*plain, *(name for verb in (*_USUAL_VERBS, *verbs) for name in own.get(verb, ()))] for own in by_verb]
