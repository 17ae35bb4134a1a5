# SHIM: worlds.observations -> see the imports
# ruff: noqa: F401, I001
from gym_mcespec.worlds.observation_wrappers import (
    observation_wrappers_of as view_of,
    observation_wrappers_in as view_in,
    apply_observation_wrappers as with_view,
    describe_observation_wrappers as describe_view,
    saved_arguments as noted_arguments,
)
