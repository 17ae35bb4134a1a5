# SHIM: demos.episode -> demos.values and demos.versions
from gym_mcespec.demos.values import as_integer, too_long
from gym_mcespec.demos.versions import ANNOTATED_VERSION as LOG_VERSION

__all__ = ["LOG_VERSION", "as_integer", "too_long"]
