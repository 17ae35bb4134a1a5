"""The Office world of Toro Icarte, Klassen, Valenzano and McIlraith, "Reward Machines" (JAIR 2022)."""

from typing import Any, ClassVar

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.envs.task_tiles import TaskTilesEnv, VisitTask
from gym_mcespec.worlds.pictures import Wall
from gym_mcespec.worlds.tile_maps import MOVES, split_rows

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
_PAPER_MAP = (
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
# Rooms are three cells a side. These are the columns that have a wall on their right and the rows that have one
# below, each with the places along that wall where it has a door.
_DOOR_ROWS_BY_COLUMN = {2: (1, 7), 5: (1, 7), 8: (1, 7)}
_DOOR_COLUMNS_BY_ROW = {2: (1, 4, 7, 10), 5: (1, 10)}


def _walls() -> list[Wall]:
    walls = []
    for x, door_rows in _DOOR_ROWS_BY_COLUMN.items():
        walls += [(x, y, "right") for y in range(len(_PAPER_MAP)) if y not in door_rows]
    for y, door_columns in _DOOR_COLUMNS_BY_ROW.items():
        walls += [(x, y, "down") for x in range(len(_PAPER_MAP[0])) if x not in door_columns]
    return walls


class OfficeEnv(TaskTilesEnv):
    """A floor of twelve rooms, with two coffee machines, mail, an office, four marked cells and six plants.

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
        "coffee": VisitTask("F(coffee & F office) & G !plant", {"coffee": [], "office": ["coffee"]}),
        "mail": VisitTask("F(mail & F office) & G !plant", {"mail": [], "office": ["mail"]}),
        "coffee_and_mail": VisitTask(
            "F(coffee & F office) & F(mail & F office) & G !plant",
            {"coffee": [], "mail": [], "office": ["coffee", "mail"]},
        ),
        "patrol": VisitTask(
            "F(room_a & F(room_b & F(room_c & F room_d))) & G !plant",
            {"room_a": [], "room_b": ["room_a"], "room_c": ["room_b"], "room_d": ["room_c"]},
        ),
    }

    def __init__(self, task: str | None = None, random_map: bool = True, max_steps: int = 300, **kwargs: Any) -> None:
        if not isinstance(random_map, bool):
            raise McespecError(f"random_map must be true or false, not {brief(random_map)}")
        super().__init__(_PAPER_MAP, task, legend=_LEGEND, walls=_walls(), max_steps=max_steps, **kwargs)
        self._random_map = random_map

    def _draw_rows(self) -> list[str]:
        paper_cells = "".join(_PAPER_MAP)
        if self._random_map:
            things = paper_cells.replace(".", "")
            rows = self._scatter(things)
            while not self._is_connected(rows):
                rows = self._scatter(things)
            return rows
        cells = list(paper_cells.replace("@", "."))
        empty_indices = [index for index, symbol in enumerate(cells) if symbol == "."]
        cells[self.np_random.choice(empty_indices)] = "@"
        return split_rows(cells, self.width)

    def _is_connected(self, rows: list[str]) -> bool:
        """Return whether no plant cuts a cell off, so that every task can be done from anywhere."""
        unreached = {(x, y) for y, row in enumerate(rows) for x, symbol in enumerate(row) if symbol != "p"}
        reached = [unreached.pop()]
        for cell in reached:
            for move in range(len(MOVES)):
                neighbour = self._destination(cell, move)
                if neighbour in unreached:
                    unreached.remove(neighbour)
                    reached.append(neighbour)
        return not unreached
