# SHIM: worlds.kind -> see the imports
# ruff: noqa: F401, I001
from gym_mcespec.worlds.dynamics import Dynamics
from gym_mcespec.worlds.layouts import Cell, Fields, Layout, State
from gym_mcespec.worlds.pictures import Floorplan, Item, Wall, regions_of
from gym_mcespec.worlds.observing import Observations, View
from gym_mcespec.worlds.log_support import UNKNOWN
from gym_mcespec.worlds.outlines import Outline


class WorldKind(Dynamics):
    """Adapts a class that was written against the old interface."""

    def __init__(self, env):
        super().__init__(env)
        old = vars(type(self))
        self.logs.follows_actions = old.get("follows_actions", True)
        if "mission" in old:
            self.missions.text = self.mission
        if "observation" in old:
            self.observations.current = self.observation
            self.observations.feature_space = self.feature_space

    def read_layout(self):
        return self.start()

    def build_circuit(self, *arguments):
        return self.build(*arguments)
