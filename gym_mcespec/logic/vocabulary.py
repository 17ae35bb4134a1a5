"""The check that a spec speaks only of atoms that a world has."""

import re
from collections.abc import Collection

from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.logic.parser import point_at
from gym_mcespec.logic.signal_parser import parse_threshold
from gym_mcespec.logic.spec import Spec, formula_of


def check_atoms(spec: Spec, known: Collection[str]) -> None:
    """Raise an error, with a hint at the cause, if the spec has an atom that is not among the known ones."""
    for form_spec in spec.forms.values():
        check_atoms(form_spec, known)
    for name in spec.atoms:
        if name not in known:
            raise _unknown_atom_error(spec, name, known)


def label_without_labels(name: str, owner: str) -> str:
    """Explain that a plain atom is unknown because the episode or the env, its `owner`, has no labels."""
    hint = did_you_mean(name, ["terminated"])
    return (
        f"unknown atom {brief(name)}, since {owner} has no labels.{hint} Compare a signal with a number, as in "
        "obs[0] > 0.5, or give labels with --labels module:function or register_labels"
    )


def threshold_in_model(name: str) -> str:
    """Explain that an env with a model has no threshold atoms."""
    return (
        f"unknown atom {brief(name)}. Signals are read only in envs without a model, and this env has one. "
        "`mcespec atoms ENV` lists its atoms, and register_atom adds more"
    )


def _unknown_atom_error(spec: Spec, name: str, known: Collection[str]) -> McespecError:
    if parse_threshold(name):
        return McespecError(threshold_in_model(name))
    hint = did_you_mean(name, known) or " `mcespec atoms ENV` lists the atoms."
    glued = re.fullmatch(r"(?P<operators>[FGX]+)(?P<atom>\w+)", name)
    if glued and glued["atom"] in known:
        hint = f" An operator needs a space after it: {glued['operators']} {glued['atom']}."

    has_formula = formula_of(spec) is not None
    if len(name) == 1 and not has_formula:
        hint += f" If it is a reward machine's event, end the file's first line with: # events: {name}=ATOM"

    cause = f"unknown atom {brief(name)}.{hint}"
    mention = re.search(rf"\b{name}\b", str(spec)) if has_formula else None
    if mention:
        return point_at(str(spec), mention.start(), cause)
    return McespecError(f"{spec}: {cause}")
