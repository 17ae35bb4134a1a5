"""What an atom may be called."""

import re

from gym_mcespec.base.errors import McespecError, brief

# A run of unary operators, as in `GF a`, is no name.
RESERVED = r"(?:true|false|last|[UWRS]|(?:WX|[XFGYOH])+)(?![A-Za-z0-9_])"
NAME = rf"(?!{RESERVED})[A-Za-z_][A-Za-z0-9_]*"


def check_atom_name(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        raise McespecError(
            f"{brief(name)} cannot name an atom: use letters, digits and _, and no word of the formula language"
        )
