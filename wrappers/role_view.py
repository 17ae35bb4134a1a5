"""What an agent must see to serve every mission: where the roles are, and what is still to do."""

from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.base.names import roles_in, shift_roles
from gym_mcespec.logic.automaton import Automaton, letter_of
from gym_mcespec.logic.forms import count_roles
from gym_mcespec.logic.spec import Spec, automaton_of
from gym_mcespec.worlds.kind import State
from gym_mcespec.worlds.minigrid.knowledge import Knowledge
from gym_mcespec.worlds.modifiers import CHANGE_OBSERVATIONS
from gym_mcespec.worlds.observations import view_of
from gym_mcespec.worlds.sentences import Relations
from gym_mcespec.worlds.world import World

_MOST_PARTS = 4  # of a joined sentence, as in BabyAI


def depends_on_mission(spec: Spec, world: World) -> bool:
    has_roles = any(roles_in(name) for name in spec.atoms if name in world.on_request)
    return has_roles or bool(spec.joins) or len(set(spec.forms.values())) > 1


def _no_better(monitor: Automaton) -> np.ndarray:
    """By [p, q]: whether every trace that is accepted from p is also accepted from q."""
    within = monitor.accepting[:, None] <= monitor.accepting
    columns = np.unique(monitor.table, axis=1)
    while not np.array_equal(fewer := within & within[columns[:, None], columns].all(2), within):
        within = fewer
    return within


def to_do(spec: Spec) -> list[set[str]]:
    """For each state of the monitor, the atoms of the smallest events that would help more than waiting does."""
    monitor, wanted = automaton_of(spec), []
    no_better = _no_better(monitor)
    for row in monitor.table:
        smallest: list[int] = []
        for letter in sorted(np.flatnonzero(~no_better[row, row[0]]).tolist(), key=int.bit_count):
            if all(letter & other != other for other in smallest):
                smallest.append(letter)
        wanted.append({name for i, name in enumerate(spec.atoms) if any(letter >> i & 1 for letter in smallest)})
    return wanted


def _unshifted(name: str) -> str:
    return shift_roles(name, -min(roles_in(name), default=0))


class RoleView:
    """In order: a mask of the agent's view for each role, and one for the roles that matter next; a flag for each
    atom that would be progress; and the monitor's state, unless sentences are joined and so have no fixed monitor.
    """

    def __init__(self, world: World, task: Spec) -> None:
        self._world, self._view = world, world.kind.view(world.env)
        named = max((number + 1 for name in task.atoms for number in roles_in(name)), default=0)
        widest = max(named, *map(count_roles, task.forms), 0)
        self._n_roles = min(widest * (_MOST_PARTS if task.joins else 1), limits.MISSION_ROLES)
        at = (self._n_roles + 1) * self._view.size
        self._joined = bool(task.joins)
        # In joined sentences an atom has one flag whichever part it is for, so that what is learned carries over.
        names = sorted({_unshifted(name) if self._joined else name for name in task.atoms})
        self._flags = {name: at + i for i, name in enumerate(names)}
        at += len(names)
        self._first_states: dict[Spec, int] = {}
        for spec in () if self._joined else dict.fromkeys(task.forms.values() or [task]):
            self._first_states[spec], at = at, at + spec.n_states
        self.size = at
        for name in sorted({entry["name"] for entry in view_of(world.env)} - CHANGE_OBSERVATIONS):
            if self._n_roles and self._view.size:
                warn(f"roles are marked wherever MiniGrid's own view has them, even if {name} hides them there")
        self._known: dict[str, list[tuple[list[int], set[int]]]] = {}

    def start(self, form: str, spec: Spec) -> None:
        """Call this after each reset, with what the task asks under that form of mission."""
        self._relations = self._world.relations()
        if self._joined and len(self._relations.sentence.roles) > self._n_roles:
            raise McespecError(f"the mission {brief(self._relations.sentence.form)} has over {_MOST_PARTS} parts")
        if form not in self._known:
            self._known[form] = [self._features(spec, *own) for own in enumerate(to_do(spec))]
        self._by_state, self._spec = self._known[form], spec
        world, sentence = self._world, self._relations.sentence
        self._knowledge: Knowledge | None = None
        if not all(role.plain for role in sentence.roles):  # a plain one, such as "a key", is known at sight
            self._knowledge = Knowledge(world.kind.mission() or "", sentence, world.layout, world.state(), world.env_id)
            self._history, self._known_state = list[tuple[State, frozenset[str]]](), 0
            self._of_roles = [name for name in spec.atoms if name in world.on_request and roles_in(name)]

    def look(self, observation: Any, atoms: frozenset[str], monitor_state: int) -> int:
        """Call this once for each observation. Returns the monitor's state as far as the agent can know it."""
        if (knowledge := self._knowledge) is None:
            return monitor_state
        self._history.append((state := self._world.state(), atoms.difference(self._of_roles)))
        if is_news := knowledge.look(self._view, observation, state):
            self._known_state = 0
        self._relations, table = knowledge.relations, automaton_of(self._spec).table
        for then, plain in self._history if is_news else self._history[-1:]:
            known = plain.union(self._relations.true_in(then, self._of_roles))
            self._known_state = int(table[self._known_state, letter_of(self._spec.atoms, known)])
        return self._known_state

    def withholds(self, observation: Any) -> bool:
        """Whether something in view has a role that the agent cannot know of."""
        return self._places(self._relations, observation) != self._places(self._world.relations(), observation)

    def _features(self, spec: Spec, state: int, wanted: set[str]) -> tuple[list[int], set[int]]:
        """The places to set in a monitor state, and the roles that matter next."""
        places = [self._flags[_unshifted(name) if self._joined else name] for name in wanted]
        places += [] if self._joined else [self._first_states[spec] + state]
        return places, {number for name in wanted for number in roles_in(name)}

    def _places(self, relations: Relations, observation: Any) -> list[list[int]]:
        roles, state = range(min(self._n_roles, len(relations.sentence.roles))), self._world.state()
        return self._view.places([relations.cells(role, state) for role in roles], observation)

    def mark(self, vector: np.ndarray, observation: Any, monitor_state: int) -> None:
        (places, next_roles), size = self._by_state[monitor_state], self._view.size
        vector[places] = 1.0
        for role, seen in enumerate(self._places(self._relations, observation)):
            for place in seen:
                vector[role * size + place] = 1.0
                if role in next_roles:
                    vector[self._n_roles * size + place] = 1.0
