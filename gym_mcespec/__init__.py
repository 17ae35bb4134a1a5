"""What task was this agent doing? Maximum causal entropy specification inference for Gymnasium."""

import importlib
import os
from typing import TYPE_CHECKING, Any

# In a clone, two links lead to the top-level folders `envs` and `wrappers`. Git for Windows writes links as text files,
# so there the folders are found by searching the clone's root as well.
if os.path.isfile(os.path.join(__path__[0], "envs")):
    __path__.append(os.path.dirname(__path__[0]))

# Importing these registers their env ids with Gymnasium.
importlib.import_module("minigrid")
importlib.import_module("gym_mcespec.envs")

if TYPE_CHECKING:
    from gym_mcespec.agents.evaluation import Evaluation as Evaluation
    from gym_mcespec.agents.evaluation import evaluate as evaluate
    from gym_mcespec.agents.recording import record as record
    from gym_mcespec.agents.training import train as train
    from gym_mcespec.auditing.audit import audit as audit
    from gym_mcespec.auditing.result import Audit as Audit
    from gym_mcespec.base.errors import McespecError as McespecError
    from gym_mcespec.base.errors import McespecWarning as McespecWarning
    from gym_mcespec.base.errors import TooLargeError as TooLargeError
    from gym_mcespec.demos.logs import Demos as Demos
    from gym_mcespec.demos.logs import read_logs as read_logs
    from gym_mcespec.demos.minari_export import export_minari as export_minari
    from gym_mcespec.demos.verdicts import check as check
    from gym_mcespec.inference.policy import Policy as Policy
    from gym_mcespec.inference.settings import horizon_for as horizon_for
    from gym_mcespec.logic.spec import Spec as Spec
    from gym_mcespec.pipeline.by_task import infer_by_task as infer_by_task
    from gym_mcespec.pipeline.infer import infer as infer
    from gym_mcespec.pipeline.infer import infer_by_mission as infer_by_mission
    from gym_mcespec.results.ranking import ScoredSpec as ScoredSpec
    from gym_mcespec.results.result import Result as Result
    from gym_mcespec.teaching.teach import Teaching as Teaching
    from gym_mcespec.teaching.teach import teach as teach
    from gym_mcespec.worlds.atoms import register_atom as register_atom
    from gym_mcespec.worlds.describe import export as export
    from gym_mcespec.worlds.describe import list_atoms as list_atoms
    from gym_mcespec.worlds.labelled.naming import register_names as register_names
    from gym_mcespec.worlds.labelling import register_labels as register_labels
    from gym_mcespec.worlds.minigrid.phrases import register_role as register_role
    from gym_mcespec.worlds.minigrid.rules import register_rule as register_rule

__version__ = "0.1.0"

# The module that defines each public name. It is imported on first use, since some need PyTorch or other extras.
_MODULE_OF = {
    "Audit": "auditing.result",
    "Demos": "demos.logs",
    "Evaluation": "agents.evaluation",
    "McespecError": "base.errors",
    "McespecWarning": "base.errors",
    "Policy": "inference.policy",
    "Result": "results.result",
    "ScoredSpec": "results.ranking",
    "Spec": "logic.spec",
    "Teaching": "teaching.teach",
    "TooLargeError": "base.errors",
    "audit": "auditing.audit",
    "check": "demos.verdicts",
    "evaluate": "agents.evaluation",
    "export": "worlds.describe",
    "export_minari": "demos.minari_export",
    "horizon_for": "inference.settings",
    "infer": "pipeline.infer",
    "infer_by_mission": "pipeline.infer",
    "infer_by_task": "pipeline.by_task",
    "list_atoms": "worlds.describe",
    "read_logs": "demos.logs",
    "record": "agents.recording",
    "register_atom": "worlds.atoms",
    "register_labels": "worlds.labelling",
    "register_names": "worlds.labelled.naming",
    "register_role": "worlds.minigrid.phrases",
    "register_rule": "worlds.minigrid.rules",
    "teach": "teaching.teach",
    "train": "agents.training",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name == "wrappers":
        return importlib.import_module("gym_mcespec.wrappers")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'gym_mcespec' has no attribute {name!r}")
    module = importlib.import_module(f"gym_mcespec.{_MODULE_OF[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "envs", "wrappers"]
