"""A tile world with a new map for each seed."""

from collections.abc import Mapping
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, probability, whole_number
from gym_mcespec.envs.tiles import TilesEnv
from gym_mcespec.worlds.tile_maps import LEGEND, blank_map, split_rows

# Hazards are common and targets are rare, so that paths are long and show what they avoid.
_DENSITY = {"lava": 0.14, "water": 0.16, "dry": 0.06, "recharge": 0.03}
_OTHER_DENSITY = 0.05


class RandomTilesEnv(TilesEnv):
    """A square tile world in which each kind of tile appears at least once.

    Args:
        size: The side of the map.
        density: The share of cells for each of the legend's names, where it is not to be the default.
        legend: The atom that each character stands for.
        **kwargs: Passed on to `TilesEnv`, such as `slip` and `max_steps`.

    Raises:
        McespecError: An argument is malformed, or the tiles do not fit in the map.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("gym_mcespec:MCESpec/RandomTiles-v0", size=6, slip=1 / 32)
        >>> env.reset(seed=0)[0]["image"].shape
        (6, 6, 3)
    """

    def __init__(
        self,
        size: int = 8,
        density: Mapping[str, float] | None = None,
        legend: Mapping[str, str] | None = None,
        **kwargs: Any,
    ) -> None:
        whole_number("size", size, 3)
        if size > limits.GRID_SIDE:
            raise McespecError(f"size {size} is past the limit of {limits.GRID_SIDE}")
        if legend is None:
            legend = LEGEND
        super().__init__(blank_map(size), legend=legend, **kwargs)
        density = density or {}
        for name, share in density.items():
            if name not in self.legend.values():
                raise McespecError(f"density names {name!r}, which is not in the legend")
            probability(f"the density of {name}", share)

        # Every map has the same cells, in another order.
        shares = {**_DENSITY, **density}
        cells = "@"
        for symbol, name in self.legend.items():
            count = round(shares.get(name, _OTHER_DENSITY) * size * size)
            cells += symbol * max(1, count)
        if len(cells) > size * size:
            raise McespecError(f"{len(cells)} tiles do not fit in a map of size {size}")
        self._cells = list(cells.ljust(size * size, "."))

    def _gen_grid(self, width: int, height: int) -> None:
        self.rows = split_rows(self.np_random.permutation(self._cells), width)
        super()._gen_grid(width, height)
