"""What recorders and log readers need to know about MiniGrid and BabyAI envs."""

from collections.abc import Sequence
from typing import Any

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.worlds.layouts import Fields, Layout, State
from gym_mcespec.worlds.log_support import LogSupport
from gym_mcespec.worlds.minigrid import internals
from gym_mcespec.worlds.minigrid.families import BABYAI, OBSTACLES, PLAIN
from gym_mcespec.worlds.minigrid.grids import as_image, pose_in, read_grid
from gym_mcespec.worlds.minigrid.object_types import PORTABLE
from gym_mcespec.worlds.minigrid.rules import Rule
from gym_mcespec.worlds.minigrid.things import POSE_SIZE, things_in


class GridLogSupport(LogSupport):
    """Reads episodes that a log gives as grids, and explains the endings of BabyAI's."""

    def __init__(self, env: Any, rule: Rule, kind_name: str) -> None:
        self._env = env
        self._rule = rule
        self._kind_name = kind_name
        self.follows_actions = rule is not OBSTACLES

    def is_same_layout(self, stored: Layout, current: Layout) -> bool:
        if self._rule.revises and stored.get("rule") == self._rule.revises:
            stored = {**stored, "rule": current["rule"], "facts": current["facts"]}
        return stored == current

    def models_endings_of(self, layout: Layout) -> bool:
        return layout.get("rule") != BABYAI.name

    def why_endings_differ(self) -> str:
        if self._rule is not BABYAI:
            return ""
        if internals.uses_done_actions():
            difference = "unset for the recording (now it is set)"
        else:
            difference = "set for the recording (now it is not)"
        return (
            f"BabyAI ends episodes otherwise if the variable BABYAI_DONE_ACTIONS was {difference}, "
            "or if the level was given other instructions than the log's mission"
        )

    def read_grid(self, grid: Any) -> tuple[Layout, State]:
        rule = self._rule
        if rule is OBSTACLES or (rule.facts and not rule.built_in):
            raise McespecError(f"a grid does not show {rule.facts[0]!r}, which this env's rule needs. Add the seed")
        if rule.facts:
            warn("a grid does not say which object or door ends the episode, so it ends where its recording does")
            rule = PLAIN
        contents, start = read_grid(grid)
        n_actions = int(self._env.action_space.n)
        return {"kind": self._kind_name, "rule": rule.name, "actions": n_actions, **contents, "facts": {}}, start

    def poses_in(self, observations: Sequence[Any]) -> list[list[int]] | None:
        poses = []
        for observation in observations:
            image = as_image(observation)
            pose = None if image is None else pose_in(image)
            if pose is None:
                return None
            poses.append(pose)
        return poses or None

    def is_shown_by(self, layout: Layout, state: Fields, observation: Any) -> bool:
        return _visible_things(layout, tuple(state.values())) == _visible_things(*read_grid(observation))


def _visible_things(layout: Layout, state: State) -> set[tuple[Any, ...]]:
    """Collect the doors and objects that an image of the whole grid shows. The agent hides a door that it stands in."""
    visible = set()
    for number, (x, y, color) in enumerate(layout["doors"]):
        if (x, y) != state[:2]:
            visible.add((x, y, color, state[POSE_SIZE + number]))
    objects = [thing for thing in things_in(layout, state) if thing.cell and thing.kind in PORTABLE]
    return visible | {(thing.kind, thing.color, thing.cell) for thing in objects}
