# SHIM: aiger_files -> aiger_export (as_aag, as_pyaiger), aiger_import (read_aag)
from gym_mcespec.circuits.aiger_export import as_aag, as_pyaiger  # noqa: F401
from gym_mcespec.circuits.aiger_import import read_aag  # noqa: F401
