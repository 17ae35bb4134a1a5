"""The Office world of Toro Icarte, Klassen, Valenzano and McIlraith, "Reward Machines" (JAIR 2022)."""

from typing import Any, ClassVar

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.envs.task_tiles import Task, TaskTilesEnv
from gym_mcespec.worlds.tile_maps import MOVES

_LEGEND = {
    "c": "coffee",
    "m": "mail",
    "o": "office",
    "p": "plant",
    "A": "room_a",
    "B": "room_b",
    "C": "room_c",
    "D": "room_d",
}
_THEIR_MAP = (
    "............",
    ".B..p..p..C.",
    "...c........",
    "............",
    ".p..o..m..p.",
    "............",
    "........c...",
    ".A@.p..p..D.",
    "............",
)
# Rooms are three cells a side. Each door is named by the cell to its left, or above it.
_WALLS = [
    *((x, y, "right") for x in (2, 5, 8) for y in range(9) if y not in (1, 7)),
    *((x, 2, "down") for x in range(12) if x not in (1, 4, 7, 10)),
    *((x, 5, "down") for x in range(12) if x not in (1, 10)),
]


class OfficeEnv(TaskTilesEnv):
    """Twelve rooms with thin walls, two coffee machines, mail, an office, four marked cells and six plants.

    Args:
        task: "coffee", "mail", "coffee_and_mail" or "patrol". Finishing it pays 1 and ends the episode, and touching
            a plant ends it unpaid. Without a task nothing pays or ends an episode.
        random_map: Whether each seed places the things anew. If not they lie as in the paper. The start is always
            drawn.
        max_steps: The step at which an episode is truncated.
        **kwargs: Passed on to `TilesEnv`, such as `slip`.

    Raises:
        McespecError: There is no such task, or another argument is malformed.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("gym_mcespec:MCESpec/Office-v0", task="coffee")
        >>> env.reset(seed=0)[0]["image"].shape
        (12, 9, 3)
    """

    hazards = ("plant",)
    has_detours = True
    tasks: ClassVar = {
        "coffee": Task("F(coffee & F office) & G !plant", {"coffee": [], "office": ["coffee"]}),
        "mail": Task("F(mail & F office) & G !plant", {"mail": [], "office": ["mail"]}),
        "coffee_and_mail": Task(
            "F(coffee & F office) & F(mail & F office) & G !plant",
            {"coffee": [], "mail": [], "office": ["coffee", "mail"]},
        ),
        "patrol": Task(
            "F(room_a & F(room_b & F(room_c & F room_d))) & G !plant",
            {"room_a": [], "room_b": ["room_a"], "room_c": ["room_b"], "room_d": ["room_c"]},
        ),
    }

    def __init__(self, task: str | None = None, random_map: bool = True, max_steps: int = 300, **kwargs: Any) -> None:
        if not isinstance(random_map, bool):
            raise McespecError(f"random_map must be true or false, not {brief(random_map)}")
        super().__init__(_THEIR_MAP, task, legend=_LEGEND, walls=_WALLS, max_steps=max_steps, **kwargs)
        self._random_map = random_map

    def _draw_rows(self) -> list[str]:
        if not self._random_map:
            cells = list("".join(_THEIR_MAP).replace("@", "."))
            cells[self.np_random.choice([i for i, symbol in enumerate(cells) if symbol == "."])] = "@"
            return ["".join(cells[y * self.width : (y + 1) * self.width]) for y in range(self.height)]
        while not self._is_connected(rows := self._scatter("".join(_THEIR_MAP).replace(".", ""))):
            pass
        return rows

    def _is_connected(self, rows: list[str]) -> bool:
        """Whether no plant cuts a cell off, so that every task can be done from anywhere."""
        free = {(x, y) for y, row in enumerate(rows) for x, symbol in enumerate(row) if symbol != "p"}
        reached = [free.pop()]
        for cell in reached:
            for neighbour in free.intersection(self._destination(cell, move) for move in range(len(MOVES))):
                free.remove(neighbour)
                reached.append(neighbour)
        return not free
