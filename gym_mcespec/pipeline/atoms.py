"""Giving the episodes the atoms that given specs, or a search, will need.

Some atoms, such as those that speak of a mission's roles, are costly, and a circuit only has them on request.
"""

import functools
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from gym_mcespec.base.errors import brief, warn
from gym_mcespec.base.names import roles_in, shift_roles
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.places import ending_places
from gym_mcespec.demos.requests import roles_vary, with_atoms, within_roles, worth_searching
from gym_mcespec.demos.thresholds import with_names
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import spec_for
from gym_mcespec.logic.forms import Joined, Part, atoms_for_acts, split, walk
from gym_mcespec.logic.spec import Spec, names_of
from gym_mcespec.pipeline.config import PreparationConfig
from gym_mcespec.search.options import SearchOptions


def atoms_of_specs(demo: Trajectory, specs: Sequence[Spec]) -> list[str]:
    """Return the atoms that these specs speak of in one episode, given its mission."""
    return [name for spec in specs for name in spec_for(spec, demo).atoms]


def prepare_for_specs(demos: Sequence[Trajectory], specs: Sequence[Spec]) -> list[Trajectory]:
    """Return the episodes with the atoms of the given specs."""
    for spec in specs:
        demos = with_names(demos, names_of(spec))
    return with_atoms(demos, [atoms_of_specs(demo, specs) for demo in demos])


def prepare_for_one_formula(
    demos: Sequence[Trajectory], options: SearchOptions, config: PreparationConfig, tries_places: bool
) -> list[Trajectory]:
    """Return the episodes with the atoms for a search of one formula, which can only use roles that all have.

    With `tries_places`, those include the places where episodes end although no atom comes to hold there.
    """
    if options.given is not None:
        demos = with_names(demos, names_of(options.given))
    with_fewest_roles = min(demos, key=lambda demo: len(demo.sentence.roles))
    named = options.named_atoms()
    if tries_places and options.atoms is None and options.has_usual_prior():
        named += [place.name for place in ending_places(demos, unexplained_only=True)]
    requests = [named + within_roles(with_fewest_roles, suggested) for suggested in _suggested_atoms(demos, options)]
    return _without_clutter(with_atoms(demos, requests), options, config)


def prepare_for_each_form(
    demos: Sequence[Trajectory], options: SearchOptions, config: PreparationConfig
) -> list[Trajectory]:
    """Return the episodes with the atoms for a search that gives each form of mission a formula of its own."""
    # The first role of a part may be any role of its sentence, so a named atom is needed for each of those.
    max_roles = max(len(demo.sentence.roles) for demo in demos)
    named = []
    for name in options.named_atoms():
        n_shifts = max_roles if roles_in(name) else 1
        named += [shift_roles(name, shift) for shift in range(n_shifts)]

    requests = []
    for demo, suggested in zip(demos, _suggested_atoms(demos, options)):
        within_parts = [name for name in suggested if _is_within_a_part(demo, name)]
        names = within_roles(demo, named + within_parts)
        if isinstance(split(demo.sentence.form), Joined):
            # Some meanings of a joining word speak of the events that bring an atom about.
            events = [event for name in names for event in atoms_for_acts(name)]
            names = names + events
        requests.append(names)
    _warn_of_unread_phrases(demos)
    return _without_clutter(with_atoms(demos, requests), options, config)


def essential_atoms(demos: Sequence[Trajectory], config: PreparationConfig) -> set[str]:
    """Return what a sampled world must keep right for a search: the atoms on request, and those that end episodes."""
    essential: set[str] = set()
    ending_counts: Counter[str] = Counter()
    for demo in demos:
        essential.update(demo.requested(demo.atoms))
        if demo.replay is not None and demo.n_steps > 0:  # only a world with a model is ever sampled
            before_last_step, after_last_step = demo.replay.circuit.true_atoms(demo.replay.states[-2:])
            ending_counts.update(after_last_step - before_last_step)
    essential.update(name for name, count in ending_counts.items() if count > config.min_ending_share * len(demos))
    return essential


def _suggested_atoms(demos: Sequence[Trajectory], options: SearchOptions) -> list[list[str]]:
    """Return, for each episode, the atoms on request that are worth trying. If the user chose atoms, there are none."""
    if options.atoms is None:
        return worth_searching(demos)
    return [[] for _ in demos]


def _parts_of(form: str) -> list[Part]:
    return [node for node in walk(split(form)) if isinstance(node, Part)]


def _is_within_a_part(demo: Trajectory, name: str) -> bool:
    """Return whether all the roles of an atom lie in the same part of the episode's mission."""
    first_roles = [part.first_role for part in _parts_of(demo.sentence.form)]
    return len({bisect_right(first_roles, role) for role in roles_in(name)}) <= 1


def _warn_of_unread_phrases(demos: Sequence[Trajectory]) -> None:
    """Warn if two parts of missions differ only in one word after the first.

    That word most likely names a thing for which there is no role.
    """
    with_relations = [demo for demo in demos if demo.require_replay().world.missions.relation_names()]
    forms = dict.fromkeys(demo.sentence.form for demo in with_relations)
    parts = dict.fromkeys(part.form for form in forms for part in _parts_of(form))

    part_by_blanked_words: dict[tuple[str, ...], str] = {}
    for part in parts:
        words = part.split()
        for index in range(1, len(words)):
            blanked = (*words[:index], "", *words[index + 1 :])
            other = part_by_blanked_words.setdefault(blanked, part)
            if other != part:
                warn(
                    f"the missions {brief(other)} and {brief(part)} differ in words that are read as no role, so each "
                    "gets a formula of its own. If those words name a thing on the grid, teach them with register_role"
                )
                return


def _without_clutter(demos: list[Trajectory], options: SearchOptions, config: PreparationConfig) -> list[Trajectory]:
    """Drop the atoms of things that come and go at random, where the missions name the things that matter.

    Some such thing will lie on a path that an exploring demonstrator missed, and would pass for a constraint.
    """
    if options.atoms is not None or not roles_vary(demos):
        return demos
    counts = Counter(name for demo in demos for name in demo.atoms)
    clutter = {name for name, count in counts.items() if count < config.min_layout_share * len(demos)}

    replays = [demo.require_replay() for demo in demos]
    for world in {replay.world for replay in replays}:
        layouts = [replay.layout for replay in replays if replay.world is world]
        clutter |= world.missions.varying_atoms(layouts, config.min_layout_share)
    clutter.difference_update(essential_atoms(demos, config), options.named_atoms())

    @functools.cache  # so that equal layouts still share a circuit
    def drop_clutter(circuit: Circuit) -> Circuit:
        kept = [index for index, name in enumerate(circuit.atoms) if name not in clutter]
        return replace(circuit, atoms=tuple(circuit.atoms[index] for index in kept), labels=circuit.labels.select(kept))

    return [demo.with_circuit(drop_clutter(replay.circuit)) for demo, replay in zip(demos, replays)]
