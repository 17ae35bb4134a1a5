# SHIM: worlds.requests -> see the imports
# ruff: noqa: F401, I001
from gym_mcespec.worlds.requested_atoms import (
    LiveEpisode,
    RequestedAtoms as Request,
    episode_with_roles as shown_episode,
)
