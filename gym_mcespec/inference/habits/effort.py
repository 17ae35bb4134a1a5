"""The actions that the demonstrator considers, and how many steps each counts for in its plans."""

from collections.abc import Sequence

import numpy as np

from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.config import ValueConfig
from gym_mcespec.logic.forms import Part, split, walk


def used_actions(demos: Sequence[Trajectory]) -> list[int]:
    """Return the actions that the episodes show, in rising order. The demonstrator considers no others."""
    actions = {action for demo in demos for action in demo.actions}
    return sorted(actions) or [0]


def efforts_by_mission(demos: Sequence[Trajectory], config: ValueConfig) -> dict[str | None, np.ndarray]:
    """Return, for each mission, the extra steps that each used action counts for, shape (used actions,).

    A demonstrator who picks things up only when shut in passes by the shortcuts that picking up would open. If plans
    took those shortcuts freely, only a constraint could explain that. So an action costs more the fewer episodes show
    it. An episode counts for a mission only if it asks for nothing that the mission does not.
    """
    actions = used_actions(demos)
    is_shown = np.array([np.isin(actions, demo.actions) for demo in demos])  # (episodes, actions)
    parts_by_mission = _parts_by_mission(demos)

    efforts_by_parts = {}
    for parts in set(parts_by_mission.values()):
        counts_here = [parts_by_mission[demo.mission] <= parts for demo in demos]
        n_episodes = sum(counts_here)
        n_showing = is_shown[counts_here].sum(axis=0)
        log_rarity = np.log(config.usual_action_share * (n_episodes + 1) / (n_showing + 1))
        efforts_by_parts[parts] = config.effort_scale * log_rarity.clip(0)
    return {mission: efforts_by_parts[parts] for mission, parts in parts_by_mission.items()}


def _parts_by_mission(demos: Sequence[Trajectory]) -> dict[str | None, frozenset[str]]:
    """Return the forms of the sentences that each mission joins. A lone mission need not be parsed."""
    examples = {demo.mission: demo for demo in demos}
    if len(examples) == 1:
        return dict.fromkeys(examples, frozenset())
    parts_by_mission = {}
    for mission, demo in examples.items():
        nodes = walk(split(demo.sentence.form))
        parts_by_mission[mission] = frozenset(node.form for node in nodes if isinstance(node, Part))
    return parts_by_mission
