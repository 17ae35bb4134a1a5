"""The missions of MiniGrid and BabyAI envs."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.minigrid.observing import observation_subspace
from gym_mcespec.worlds.minigrid.phrases import read_sentence, registered_for
from gym_mcespec.worlds.minigrid.relations import RELATIONS, GridRelations
from gym_mcespec.worlds.minigrid.rules import Rule
from gym_mcespec.worlds.minigrid.things import StartingGrid
from gym_mcespec.worlds.missions import Missions, Relations

_RELATION_NAMES = frozenset(RELATIONS)
# The missions of these families vary, although their mission spaces have no placeholders.
_RULES_WITH_VARYING_MISSIONS = ("babyai", "memory")


class GridMissions(Missions):
    """Finds the noun phrases of a mission, and binds them to the objects, doors and tiles of the grid."""

    def __init__(self, env: Any, rule: Rule) -> None:
        super().__init__(env)
        self._rule_name = rule.name

    def relation_names(self) -> frozenset[str]:
        return _RELATION_NAMES

    def relations(self, mission: str, layout: Layout, start: State, env_id: str | None) -> Relations:
        sentence = read_sentence(mission, StartingGrid.of(layout, start), env_id)
        return GridRelations(sentence, layout, start)

    def varies(self) -> bool:
        mission_space = observation_subspace(self.env, "mission")
        placeholders = getattr(mission_space, "ordered_placeholders", None)
        return bool(placeholders) or self._rule_name in _RULES_WITH_VARYING_MISSIONS

    def expects_roles(self, env_id: str | None) -> bool:
        return self.varies() or bool(registered_for(env_id))

    def varying_atoms(self, layouts: Sequence[Layout], share: float) -> set[str]:
        # For each pair such as ("red_key", 2), count the layouts that have exactly two red keys.
        layout_counts: Counter[tuple[str, int]] = Counter()
        for layout in layouts:
            descriptions = [f"{color}_{kind}" for kind, color, _ in layout["objects"]]
            descriptions += [f"{color}_door" for _, _, color in layout["doors"]]
            layout_counts.update(Counter(descriptions).items())
        present = {description for description, _ in layout_counts}
        steady = {description for (description, _), count in layout_counts.items() if count >= share * len(layouts)}
        return {f"{verb}_{description}" for description in present - steady for verb in ("has", "facing", "open")}
