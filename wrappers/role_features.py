"""To serve every mission, an agent is shown where the mission's roles are and what is still to do."""

from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.base.names import roles_in, shift_roles
from gym_mcespec.logic.automaton import Automaton, letter_of
from gym_mcespec.logic.forms import count_roles
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.worlds.layouts import State
from gym_mcespec.worlds.minigrid.knowledge import Knowledge
from gym_mcespec.worlds.missions import Relations
from gym_mcespec.worlds.observation_wrappers import observation_wrappers_of
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_stack import CHANGE_OBSERVATIONS

_MAX_SENTENCE_PARTS = 4  # BabyAI joins at most so many sentences in a mission


def depends_on_mission(spec: Spec, world: World) -> bool:
    """Return whether what a spec asks changes with the mission: it has roles, joining words or several formulas."""
    has_roles = any(roles_in(name) for name in spec.atoms if name in world.on_request)
    return has_roles or bool(spec.joins) or len(set(spec.forms.values())) > 1


def progress_atoms(spec: Spec) -> list[set[str]]:
    """For each state of the monitor, find the atoms of the minimal letters that help more than the empty letter."""
    monitor = automaton_of(spec)
    is_included = _language_inclusion(monitor)
    atoms_by_state = []
    for successors in monitor.table:
        after_waiting = successors[0]
        helpful_letters = np.flatnonzero(~is_included[successors, after_waiting]).tolist()
        # A letter is a bit mask of the spec's atoms.
        atom_mask = 0
        for letter in _minimal_letters(helpful_letters):
            atom_mask |= letter
        atoms_by_state.append({name for bit, name in enumerate(spec.atoms) if atom_mask & (1 << bit)})
    return atoms_by_state


def _language_inclusion(monitor: Automaton) -> np.ndarray:
    """Return a matrix whose element [p, q] says whether every trace accepted from state p is accepted from state q."""
    is_included = monitor.accepting[:, None] <= monitor.accepting
    successors = np.unique(monitor.table, axis=1)  # shape (states, distinct letters)
    while True:
        holds_after_each_letter = is_included[successors[:, None], successors].all(axis=2)
        refined = is_included & holds_after_each_letter
        if np.array_equal(refined, is_included):
            return is_included
        is_included = refined


def _minimal_letters(letters: list[int]) -> list[int]:
    """Keep the letters whose atoms include those of no other letter."""
    minimal: list[int] = []
    for letter in sorted(letters, key=int.bit_count):
        if all(letter & smaller != smaller for smaller in minimal):
            minimal.append(letter)
    return minimal


class _StateFeatures(NamedTuple):
    """What one state of the monitor adds to the features."""

    indices: list[int]  # of the features that are 1
    next_roles: set[int]  # the roles that matter next


class RoleFeatures:
    """The task features for a spec that depends on the mission.

    In order, they are:

    1. a mask of the agent's view for each role;
    2. one more mask, for the roles that matter next;
    3. a flag for each atom, set if that atom would be progress;
    4. the monitor's state, one-hot, unless the task joins sentences and so has no fixed monitor.

    They tell only what the agent could know from the things that it has seen so far.

    Attributes:
        size: The number of features.
    """

    def __init__(self, world: World, task: Spec) -> None:
        self._world = world
        self._view = world.observations.view(world.env)
        self._joins_sentences = bool(task.joins)
        self._n_roles = _count_masked_roles(task)

        offset = (self._n_roles + 1) * self._view.size
        flag_names = sorted({self._flag_name(atom) for atom in task.atoms})
        self._flag_indices = {name: offset + index for index, name in enumerate(flag_names)}
        offset += len(flag_names)

        self._state_offsets: dict[Spec, int] = {}
        if not self._joins_sentences:
            for spec in dict.fromkeys(task.forms.values() or [task]):
                self._state_offsets[spec] = offset
                offset += spec.n_states
        self.size = offset

        self._features_by_form: dict[str, list[_StateFeatures]] = {}
        if self._n_roles and self._view.size:
            _warn_of_custom_wrappers(world)

    def start(self, form: str, spec: Spec) -> None:
        """Begin an episode. `spec` is what the task asks under this form of mission."""
        world = self._world
        self._relations = world.relations()
        sentence = self._relations.sentence
        if self._joins_sentences and len(sentence.roles) > self._n_roles:
            raise McespecError(f"the mission {brief(sentence.form)} has over {_MAX_SENTENCE_PARTS} parts")
        if form not in self._features_by_form:
            self._features_by_form[form] = [
                self._features_of_state(spec, state, atoms) for state, atoms in enumerate(progress_atoms(spec))
            ]
        self._features_by_state = self._features_by_form[form]
        self._spec = spec

        self._knowledge: Knowledge | None = None
        if all(role.plain for role in sentence.roles):
            return  # a plain role, such as "a key", is known at sight
        mission = world.missions.text() or ""
        self._knowledge = Knowledge(mission, sentence, world.layout, world.state(), world.env_id)
        self._role_atoms = [name for name in spec.atoms if name in world.on_request and roles_in(name)]
        self._history: list[tuple[State, frozenset[str]]] = []  # each state, with its atoms that have no role
        self._known_state = 0

    def update(self, observation: Any, atoms: frozenset[str], monitor_state: int) -> int:
        """Take in a new observation, and return the monitor's state as far as the agent can know it."""
        self._latest_observation = observation
        if self._knowledge is None:
            return monitor_state
        world_state = self._world.state()
        self._history.append((world_state, atoms.difference(self._role_atoms)))
        has_learned = self._knowledge.look(self._view, observation, world_state)
        self._relations = self._knowledge.relations
        if has_learned:
            # The roles have changed, so the whole episode is read again.
            self._known_state = 0
            unread = self._history
        else:
            unread = self._history[-1:]
        table = automaton_of(self._spec).table
        for past_state, other_atoms in unread:
            known_atoms = other_atoms.union(self._relations.true_in(past_state, self._role_atoms))
            self._known_state = int(table[self._known_state, letter_of(self._spec.atoms, known_atoms)])
        return self._known_state

    def write(self, features: np.ndarray, observation: Any, monitor_state: int) -> None:
        """Set the ones in a vector of zeros that has at least `size` elements."""
        indices, next_roles = self._features_by_state[monitor_state]
        features[indices] = 1.0
        mask_size = self._view.size
        for role, cells in enumerate(self._visible_cells(self._relations, observation)):
            for cell in cells:
                features[role * mask_size + cell] = 1.0
                if role in next_roles:
                    features[self._n_roles * mask_size + cell] = 1.0

    def hides_a_role(self) -> bool:
        """Return whether something in the latest observation has a role that the agent cannot know of."""
        known_cells = self._visible_cells(self._relations, self._latest_observation)
        true_cells = self._visible_cells(self._world.relations(), self._latest_observation)
        return known_cells != true_cells

    def _flag_name(self, atom: str) -> str:
        """Name an atom's flag. The parts of a joined sentence share their flags, so that learning carries over."""
        if not self._joins_sentences:
            return atom
        first_role = min(roles_in(atom), default=0)
        return shift_roles(atom, -first_role)

    def _features_of_state(self, spec: Spec, state: int, wanted_atoms: set[str]) -> _StateFeatures:
        indices = [self._flag_indices[self._flag_name(atom)] for atom in wanted_atoms]
        if not self._joins_sentences:
            indices.append(self._state_offsets[spec] + state)
        next_roles = {role for atom in wanted_atoms for role in roles_in(atom)}
        return _StateFeatures(indices, next_roles)

    def _visible_cells(self, relations: Relations, observation: Any) -> list[list[int]]:
        """For each role, list the indices in the agent's view at which it is seen."""
        n_roles = min(self._n_roles, len(relations.sentence.roles))
        world_state = self._world.state()
        cells_by_role = [relations.cells(role, world_state) for role in range(n_roles)]
        return self._view.cell_indices(cells_by_role, observation)


def _count_masked_roles(task: Spec) -> int:
    """Count the roles that get a mask: as many as any mission of the task can have."""
    counts = [role + 1 for atom in task.atoms for role in roles_in(atom)]
    counts += [count_roles(form) for form in task.forms]
    n_roles = max(counts, default=0)
    if task.joins:
        n_roles *= _MAX_SENTENCE_PARTS
    return min(n_roles, limits.MISSION_ROLES)


def _warn_of_custom_wrappers(world: World) -> None:
    names = {wrapper["name"] for wrapper in observation_wrappers_of(world.env)}
    for name in sorted(names - CHANGE_OBSERVATIONS):
        warn(f"roles are marked wherever MiniGrid's own view has them, even if {name} hides them there")
