"""The Craft world of Toro Icarte, Klassen, Valenzano and McIlraith, "Reward Machines" (JAIR 2022)."""

from typing import Any, ClassVar

from gym_mcespec.envs.task_tiles import TaskTilesEnv, VisitTask
from gym_mcespec.worlds.tile_maps import blank_map

_SIDE = 39
_LEGEND = {
    "w": "wood",
    "g": "grass",
    "i": "iron",
    "T": "toolshed",
    "W": "workbench",
    "F": "factory",
    "$": "gold",
    "*": "gem",
}
# What each map holds, besides empty cells.
_THINGS = "@" + 5 * "wgi" + 2 * "TWF$*"


class CraftEnv(TaskTilesEnv):
    """An open field of 39 by 39 cells, in which each seed places the start and the things anew.

    There are five each of wood, grass and iron, and two each of toolshed, workbench, factory, gold and gem.

    Args:
        task: "plank", "stick", "cloth", "rope", "bridge", "bed", "axe", "shears", "gold" or "gem". Finishing it pays 1
            and ends the episode. Without a task nothing pays or ends an episode.
        max_steps: The step at which an episode is truncated.
        **kwargs: Passed on to `TilesEnv`, such as `slip`.

    Raises:
        McespecError: There is no such task, or another argument is malformed.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("gym_mcespec:MCESpec/Craft-v0", task="bridge")
        >>> env.reset(seed=0)[0]["image"].shape
        (39, 39, 3)
    """

    tasks: ClassVar = {
        "plank": VisitTask("F(wood & F toolshed)", {"wood": [], "toolshed": ["wood"]}),
        "stick": VisitTask("F(wood & F workbench)", {"wood": [], "workbench": ["wood"]}),
        "cloth": VisitTask("F(grass & F factory)", {"grass": [], "factory": ["grass"]}),
        "rope": VisitTask("F(grass & F toolshed)", {"grass": [], "toolshed": ["grass"]}),
        "bridge": VisitTask(
            "F(iron & F factory) & F(wood & F factory)", {"iron": [], "wood": [], "factory": ["iron", "wood"]}
        ),
        "bed": VisitTask(
            "F(grass & F workbench) & F(wood & F(toolshed & F workbench))",
            {"grass": [], "wood": [], "toolshed": ["wood"], "workbench": ["grass", "toolshed"]},
        ),
        "axe": VisitTask(
            "F(iron & F toolshed) & F(wood & F(workbench & F toolshed))",
            {"iron": [], "wood": [], "workbench": ["wood"], "toolshed": ["iron", "workbench"]},
        ),
        "shears": VisitTask(
            "F(iron & F workbench) & F(wood & F workbench)", {"iron": [], "wood": [], "workbench": ["iron", "wood"]}
        ),
        "gold": VisitTask(
            "F(iron & F(factory & F gold)) & F(wood & F(factory & F gold))",
            {"iron": [], "wood": [], "factory": ["iron", "wood"], "gold": ["factory"]},
        ),
        "gem": VisitTask(
            "F(iron & F(toolshed & F gem)) & F(wood & F(workbench & F(toolshed & F gem)))",
            {"iron": [], "wood": [], "workbench": ["wood"], "toolshed": ["iron", "workbench"], "gem": ["toolshed"]},
        ),
    }

    def __init__(self, task: str | None = None, max_steps: int = 1000, **kwargs: Any) -> None:
        kwargs.setdefault("tile_size", 20)  # MiniGrid's 32 pixels would fill most screens
        super().__init__(blank_map(_SIDE), task, legend=_LEGEND, max_steps=max_steps, **kwargs)

    def _draw_rows(self) -> list[str]:
        return self._scatter(_THINGS)
