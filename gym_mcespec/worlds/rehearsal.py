# SHIM: worlds.rehearsal -> see the imports
# ruff: noqa: F401, I001
from gym_mcespec.worlds.dry_run import dry_run as rehearsal, is_dry_run as is_rehearsal
