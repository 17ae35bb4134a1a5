"""What a mission's roles stand for, going only by the things that the agent has seen."""

from dataclasses import replace
from typing import Any

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.minigrid.phrases import read_sentence
from gym_mcespec.worlds.minigrid.relations import GridRelations
from gym_mcespec.worlds.minigrid.things import StartingGrid
from gym_mcespec.worlds.missions import Role, Sentence
from gym_mcespec.worlds.observing import View


class Knowledge:
    """Reads a mission as if the things seen so far were all that there is.

    A phrase such as "the matching object" depends on other things than the one that it names, so hiding only the
    unseen targets would leak information. This reading cannot depend on anything unseen, whoever wrote the phrase.

    Attributes:
        relations: The roles as far as they are known. At first they denote nothing.
    """

    def __init__(self, mission: str, sentence: Sentence, layout: Layout, start: State, env_id: str | None) -> None:
        self._mission = mission
        self._layout = layout
        self._start_state = start
        self._env_id = env_id
        self._grid = StartingGrid.of(layout, start)
        self._seen: set[int] = set()

        empty_roles = tuple(role._replace(things=()) for role in sentence.roles)
        self.relations = GridRelations(Sentence(sentence.form, empty_roles), layout, start)
        # With a role for each thing, `cells` says where any one thing is.
        role_for_each = tuple(Role("", (thing.number,), None) for thing in self._grid.things)
        self._locator = GridRelations(Sentence("", role_for_each), layout, start)

    def look(self, view: View, observation: Any, state: State) -> bool:
        """Take in one more observation, and return whether that changes what a role stands for."""
        unseen = [thing.number for thing in self._grid.things if thing.number not in self._seen]
        sightings = view.cell_indices([self._locator.cells(number, state) for number in unseen], observation)
        if not any(sightings):
            return False
        self._seen.update(number for number, indices in zip(unseen, sightings) if indices)

        known_grid = replace(self._grid, things=[thing for thing in self._grid.things if thing.number in self._seen])
        # Fill the cached property. Worked out anew, the room would spill out through the doors not yet seen.
        vars(known_grid)["room"] = self._grid.room
        try:
            sentence = read_sentence(self._mission, known_grid, self._env_id)
        except McespecError:  # users' functions may count on things that are not there yet
            return False
        if sentence == self.relations.sentence:
            return False
        self.relations = GridRelations(sentence, self._layout, self._start_state)
        return True
