"""An episode that has been replayed and found to fit its world's circuit."""

import re
from dataclasses import dataclass
from functools import cached_property

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.demos.episode import Episode
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.demos.labelled.rollout import Rollout
from gym_mcespec.worlds.kind import Layout, State
from gym_mcespec.worlds.sentences import Relations, Sentence
from gym_mcespec.worlds.world import World


@dataclass(frozen=True, eq=False)
class Demo:
    where: str
    episode: Episode
    world: World
    layout: Layout
    circuit: Circuit  # shared by all demos of equal layout, whatever their start
    states: list[int]
    actions: list[int]
    executed: list[int] | None
    slips: list[int]  # the steps, from 1, at which chance replaced the action
    mission: str | None
    # Where the env has no model. The world is then a stand-in, and `actions` are kinds of action.
    rollout: Rollout | None = None
    origin: Origin | None = None

    @property
    def ended(self) -> bool:
        return self.circuit.is_done(self.states[-1])

    @property
    def cut_off(self) -> bool:
        """Whether it is known to have met a time limit. Each episode may have had its own."""
        return self.episode.truncated and not self.ended

    @property
    def plain_mission(self) -> str:
        """The mission without the wording that Fetch and BabyAI vary at random."""
        text = re.sub(r"^(go |you must )?(get|fetch) a ", "fetch a ", self.mission or "")
        return re.sub(r"\bthe\b", "a", text)

    def values(self, step: int) -> State:
        """The state after so many steps, by its fields."""
        return tuple(self.circuit.unpack(self.states[step]).values())

    @cached_property
    def relations(self) -> Relations:
        try:
            return self.world.kind.relations(self.mission or "", self.layout, self.values(0), self.world.env_id)
        except McespecError as error:
            raise McespecError(f"{self.where}: {error}") from None

    @property
    def sentence(self) -> Sentence:
        return self.relations.sentence

    def trace(self) -> list[frozenset[str]]:
        return self.circuit.true_atoms(self.states)
