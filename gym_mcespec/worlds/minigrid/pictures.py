"""What to draw of a MiniGrid episode."""

from gym_mcespec.worlds.layouts import Fields, Layout
from gym_mcespec.worlds.minigrid.object_types import tile_atom
from gym_mcespec.worlds.minigrid.things import PLACED
from gym_mcespec.worlds.pictures import Floorplan, Item, Pictures, regions_of


class GridPictures(Pictures):
    """Shows the walls, tiles, doors and objects of a MiniGrid layout."""

    def floorplan(self, layout: Layout) -> Floorplan:
        rows = layout["rows"]
        regions = regions_of(rows, {"#": "wall"})
        for x, y, kind, color in layout["tiles"]:
            regions.setdefault(tile_atom(kind, color), []).append((x, y))
        doors = [Item("door", x, y, color) for x, y, color in layout["doors"]]
        return Floorplan(len(rows[0]), len(rows), regions, doors)

    def items(self, layout: Layout, state: Fields) -> list[Item]:
        items = []
        for number, (kind, color, _) in enumerate(layout["objects"]):
            if state[f"object{number}_place"] == PLACED:
                items.append(Item(kind, state[f"object{number}_x"], state[f"object{number}_y"], color))
        return items
