"""What atoms and roles are called."""

import re

from gym_mcespec.base.errors import McespecError, brief

# A run of unary operators, as in `GF a`, is no name.
RESERVED = r"(?:true|false|last|True|False|TRUE|FALSE|and|or|not|AND|OR|NOT|[UWRS]|(?:WX|[XFGYOH])+)(?![A-Za-z0-9_])"
NAME = rf"(?!{RESERVED})[A-Za-z_][A-Za-z0-9_]*"
_ROLE = re.compile(r"(?<![^_])target([2-9]|[1-9][0-9])?(?![^_])")


def check_atom_name(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        raise McespecError(
            f"{brief(name)} cannot name an atom: use letters, digits and _, and no word of the formula language"
        )


def role_name(number: int) -> str:
    """Roles are numbered from 0, in the order of the mission's noun phrases."""
    return f"target{number + 1}" if number else "target"


def roles_in(atom: str) -> list[int]:
    """The numbers of the roles that an atom's name speaks of."""
    return [int(digits or 1) - 1 for digits in _ROLE.findall(atom)]


def shift_roles(atom: str, by: int) -> str:
    return _ROLE.sub(lambda match: role_name(int(match[1] or 1) - 1 + by), atom)


def event_of(atom: str) -> str | None:
    """The atom that holds just after the step which brings this one about, if there is such an atom."""
    if match := re.fullmatch(r"open_(target\d*)", atom):
        return f"opened_{match[1]}"
    if match := re.fullmatch(r"(target\d*)_next_to_(target\d*)", atom):
        return f"{match[1]}_put_next_to_{match[2]}"
    return None


def is_event(atom: str) -> bool:
    return re.fullmatch(r"opened_target\d*|target\d*_put_next_to_target\d*", atom) is not None


def escape_form(text: str) -> str:
    """Text as a piece of a sentence form, in which single braces mark roles."""
    return text.replace("{", "{{").replace("}", "}}")
