"""Giving episodes the atoms that given specs, or a search, will need."""

import functools
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from gym_mcespec.base.errors import brief, warn
from gym_mcespec.base.names import roles_in, shift_roles
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.requests import roles_vary, with_atoms, within_roles, worth_searching
from gym_mcespec.demos.verdicts import spec_for
from gym_mcespec.logic.forms import Joined, Part, atoms_for_acts, split, walk
from gym_mcespec.logic.spec import Spec
from gym_mcespec.search.options import SearchOptions

_COMMON = 0.35  # of the episodes; above the share of any one colour where missions vary
_EVERYWHERE = 0.9  # of the layouts; a thing that fewer have is clutter


def for_specs(demos: Sequence[Demo], specs: Sequence[Spec]) -> list[Demo]:
    return with_atoms(demos, [[name for spec in specs for name in spec_for(spec, demo).atoms] for demo in demos])


def for_one_formula(demos: Sequence[Demo], options: SearchOptions) -> list[Demo]:
    """One formula can only speak of the roles that every mission has."""
    fewest = min(demos, key=lambda demo: len(demo.sentence.roles))
    suggested = worth_searching(demos) if options.atoms is None else [[]] * len(demos)
    names = [[*options.named_atoms(), *within_roles(fewest, own)] for own in suggested]
    return _without_clutter(with_atoms(demos, names), options)


def for_each_form(demos: Sequence[Demo], options: SearchOptions) -> list[Demo]:
    """A part's roles may be any of its sentence's."""
    suggested = worth_searching(demos) if options.atoms is None else [[]] * len(demos)
    suggested = [[name for name in own if _is_within_a_part(demo, name)] for demo, own in zip(demos, suggested)]
    most = max(len(demo.sentence.roles) for demo in demos)
    named = [shift_roles(name, by) for name in options.named_atoms() for by in range(most if roles_in(name) else 1)]
    names = [within_roles(demo, [*named, *own]) for demo, own in zip(demos, suggested)]
    _warn_of_unread_phrases(demos)
    return _without_clutter(with_atoms(demos, list(map(_with_joining_atoms, demos, names))), options)


def _with_joining_atoms(demo: Demo, names: list[str]) -> list[str]:
    """Some meanings of a joining word speak of events."""
    is_joined = isinstance(split(demo.sentence.form), Joined)
    return [*names, *(added for name in names if is_joined for added in atoms_for_acts(name))]


def _warn_of_unread_phrases(demos: Sequence[Demo]) -> None:
    """Parts that begin alike and differ in one later word most likely name a thing there, which no role stands for."""
    forms = dict.fromkeys(demo.sentence.form for demo in demos if demo.world.kind.relation_names())
    parts = dict.fromkeys(node.form for form in forms for node in walk(split(form)) if isinstance(node, Part))
    seen: dict[tuple[str, ...], str] = {}
    for part in parts:
        words = part.split()
        for place in range(1, len(words)):
            if (other := seen.setdefault((*words[:place], "", *words[place + 1 :]), part)) != part:
                warn(
                    f"the missions {brief(other)} and {brief(part)} differ in words that are read as no role, so each "
                    "gets a formula of its own. If those words name a thing on the grid, teach them with register_role"
                )
                return


def _is_within_a_part(demo: Demo, name: str) -> bool:
    firsts = [node.first_role for node in walk(split(demo.sentence.form)) if isinstance(node, Part)]
    return len({bisect_right(firsts, role) for role in roles_in(name)}) <= 1


def _without_clutter(demos: list[Demo], options: SearchOptions) -> list[Demo]:
    """Where missions name the things that matter, the others come and go at random.

    One of them will lie on a way that an exploring teacher missed, and would pass for a constraint.
    """
    if options.atoms is not None or not roles_vary(demos):
        return demos
    counts = Counter(name for demo in demos for name in demo.circuit.atoms)
    seldom = {name for name, count in counts.items() if count < _EVERYWHERE * len(demos)}
    for world in {demo.world for demo in demos}:
        layouts = [demo.layout for demo in demos if demo.world is world]
        seldom |= world.kind.drawn_at_random(layouts, _EVERYWHERE)
    clutter = seldom.difference(essential_atoms(demos), options.named_atoms())
    return _keeping(demos, [set(demo.circuit.atoms) - clutter for demo in demos])


def _keeping(demos: Sequence[Demo], names: Sequence[set[str]]) -> list[Demo]:
    @functools.cache  # so that equal layouts still share a circuit
    def narrowed(circuit: Circuit, atoms: tuple[str, ...]) -> Circuit:
        return replace(circuit, atoms=atoms, labels=circuit.labels.select(list(map(circuit.atoms.index, atoms))))

    kept = [tuple(name for name in demo.circuit.atoms if name in own) for demo, own in zip(demos, names)]
    return [replace(demo, circuit=narrowed(demo.circuit, own)) for demo, own in zip(demos, kept)]


def essential_atoms(demos: Sequence[Demo]) -> set[str]:
    """What a sampled world must keep right for a search: the atoms on request, and those that end many episodes."""
    endings = Counter[str]()
    for demo in demos:
        before, after = demo.circuit.true_atoms([demo.states[max(0, len(demo.states) - 2)], demo.states[-1]])
        endings.update(after - before)
    on_request = {name for demo in demos for name in demo.world.on_request.intersection(demo.circuit.atoms)}
    return on_request | {name for name, count in endings.items() if count > _COMMON * len(demos)}
