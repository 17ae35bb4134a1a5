"""The check that a spec speaks only of atoms that a world has."""

import re
from collections.abc import Collection

from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.logic.parser import point_at
from gym_mcespec.logic.spec import Spec, formula_of


def check_atoms(spec: Spec, known: Collection[str]) -> None:
    """Raise an error, with a hint at the cause, if the spec has an atom that is not among the known ones."""
    for form_spec in spec.forms.values():
        check_atoms(form_spec, known)
    for name in spec.atoms:
        if name not in known:
            raise _unknown_atom_error(spec, name, known)


def _unknown_atom_error(spec: Spec, name: str, known: Collection[str]) -> McespecError:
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
