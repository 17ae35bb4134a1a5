"""The Craft world of Toro Icarte, Klassen, Valenzano and McIlraith, "Reward Machines" (JAIR 2022)."""

from typing import Any, ClassVar

from gym_mcespec.envs.task_tiles import Task, TaskTilesEnv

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
        "plank": Task("F(wood & F toolshed)", {"wood": [], "toolshed": ["wood"]}),
        "stick": Task("F(wood & F workbench)", {"wood": [], "workbench": ["wood"]}),
        "cloth": Task("F(grass & F factory)", {"grass": [], "factory": ["grass"]}),
        "rope": Task("F(grass & F toolshed)", {"grass": [], "toolshed": ["grass"]}),
        "bridge": Task(
            "F(iron & F factory) & F(wood & F factory)", {"iron": [], "wood": [], "factory": ["iron", "wood"]}
        ),
        "bed": Task(
            "F(grass & F workbench) & F(wood & F(toolshed & F workbench))",
            {"grass": [], "wood": [], "toolshed": ["wood"], "workbench": ["grass", "toolshed"]},
        ),
        "axe": Task(
            "F(iron & F toolshed) & F(wood & F(workbench & F toolshed))",
            {"iron": [], "wood": [], "workbench": ["wood"], "toolshed": ["iron", "workbench"]},
        ),
        "shears": Task(
            "F(iron & F workbench) & F(wood & F workbench)", {"iron": [], "wood": [], "workbench": ["iron", "wood"]}
        ),
        "gold": Task(
            "F(iron & F(factory & F gold)) & F(wood & F(factory & F gold))",
            {"iron": [], "wood": [], "factory": ["iron", "wood"], "gold": ["factory"]},
        ),
        "gem": Task(
            "F(iron & F(toolshed & F gem)) & F(wood & F(workbench & F(toolshed & F gem)))",
            {"iron": [], "wood": [], "workbench": ["wood"], "toolshed": ["iron", "workbench"], "gem": ["toolshed"]},
        ),
    }

    def __init__(self, task: str | None = None, max_steps: int = 1000, **kwargs: Any) -> None:
        blank = ["@".ljust(_SIDE, ".")] + ["." * _SIDE] * (_SIDE - 1)
        kwargs.setdefault("tile_size", 20)  # MiniGrid's 32 pixels would fill most screens
        super().__init__(blank, task, legend=_LEGEND, max_steps=max_steps, **kwargs)

    def _draw_rows(self) -> list[str]:
        return self._scatter(_THINGS)
