"""What a mission's roles stand for, going only by the things that the agent has seen."""

import contextlib
from dataclasses import replace
from typing import Any

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.kind import Layout, State, View
from gym_mcespec.worlds.minigrid.phrases import read_sentence
from gym_mcespec.worlds.minigrid.relations import GridRelations
from gym_mcespec.worlds.minigrid.things import Start
from gym_mcespec.worlds.sentences import Role, Sentence


class Knowledge:
    """A phrase such as "the matching object" depends on other things than the one that it names.

    So the mission is read as if the things seen so far were all that there is. What comes of that cannot depend
    on anything unseen, whoever wrote the phrase.
    """

    def __init__(self, mission: str, whole: Sentence, layout: Layout, start: State, env_id: str | None) -> None:
        self._mission, self._layout, self._state, self._env_id = mission, layout, start, env_id
        self._start = Start.of(layout, start)
        self._seen: set[int] = set()
        self.relations = self._reading(Sentence(whole.form, tuple(role._replace(things=()) for role in whole.roles)))
        self._each = self._reading(Sentence("", tuple(Role("", (t.number,), None) for t in self._start.things)))

    def _reading(self, sentence: Sentence) -> GridRelations:
        return GridRelations(sentence, self._layout, self._state)

    def look(self, view: View, observation: Any, state: State) -> bool:
        """Take in one more observation. Returns whether that changes what a role stands for."""
        unseen = [thing.number for thing in self._start.things if thing.number not in self._seen]
        places = view.places([self._each.cells(number, state) for number in unseen], observation)
        if not any(places):
            return False
        self._seen.update(number for number, own in zip(unseen, places) if own)
        known = replace(self._start, things=[thing for thing in self._start.things if thing.number in self._seen])
        vars(known)["room"] = self._start.room  # which would otherwise leak out through the doors not yet seen
        with contextlib.suppress(McespecError):  # users' functions may count on things that are not there yet
            if (sentence := read_sentence(self._mission, known, self._env_id)) != self.relations.sentence:
                self.relations = self._reading(sentence)
                return True
        return False
