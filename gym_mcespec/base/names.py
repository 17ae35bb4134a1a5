"""The rules for the names of atoms and roles.

A *role* is an object that a mission speaks of. Roles are called `target`, `target2` and so on, and an atom's name may
contain them between underscores, as in `target_next_to_target2`.
"""

import functools
import re

from gym_mcespec.base.errors import McespecError, brief

# The words of the formula language. A run of unary operators, as in `GF a`, is one too.
RESERVED = r"(?:true|false|last|True|False|TRUE|FALSE|and|or|not|AND|OR|NOT|[UWRS]|(?:WX|[XFGYOH])+)(?![A-Za-z0-9_])"
NAME = rf"(?!{RESERVED})[A-Za-z_][A-Za-z0-9_]*"

# A role within a name. Its group is the digits after "target", if there are any.
_ROLE = re.compile(r"(?<![^_])target([2-9]|[1-9][0-9])?(?![^_])")
# Only a threshold atom has one of these. It speaks of no role, even if it reads `info.on_target`.
_THRESHOLD_MARK = re.compile(r"[ .]")


def is_plain_name(atom: str) -> bool:
    """Return whether an atom is one word, as labels are and most threshold atoms are not."""
    return re.fullmatch(NAME, atom) is not None


def check_atom_name(name: object) -> None:
    """Refuse a name that a formula could not use as an atom."""
    if not isinstance(name, str) or not is_plain_name(name):
        raise McespecError(
            f"{brief(name)} cannot name an atom: use letters, digits and _, and no word of the formula language"
        )


@functools.lru_cache(maxsize=4096)
def as_paths(keys: tuple[str, ...]) -> tuple[str, ...]:
    """Return a dictionary's keys or a table's titles as threshold atoms spell them, with _ for odd characters.

    Where two would be spelt alike, one that had to be changed gets a further _ at its end.
    """
    paths = [_as_path(key) for key in keys]
    taken = set()
    unchanged_first = sorted(range(len(keys)), key=lambda index: (paths[index] != keys[index], keys[index]))
    for index in unchanged_first:
        while paths[index] in taken:
            paths[index] += "_"
        taken.add(paths[index])
    return tuple(paths)


def _as_path(key: str) -> str:
    words = [re.sub(r"\W+", "_", word) for word in key.rstrip("])").split(".")]
    return ".".join(word or "_" for word in words)


def role_name(number: int) -> str:
    """Return the name of a role. Roles are numbered from 0, in the order of the mission's noun phrases."""
    return f"target{number + 1}" if number else "target"


def _role_number(digits: str | None) -> int:
    return int(digits) - 1 if digits else 0


def roles_in(atom: str) -> list[int]:
    """Return the numbers of the roles that an atom's name contains."""
    if _THRESHOLD_MARK.search(atom):
        return []
    return [_role_number(digits) for digits in _ROLE.findall(atom)]


def shift_roles(atom: str, by: int) -> str:
    """Return an atom's name with `by` added to the number of each of its roles."""
    if _THRESHOLD_MARK.search(atom):
        return atom
    return _ROLE.sub(lambda match: role_name(_role_number(match[1]) + by), atom)


def event_of(atom: str) -> str | None:
    """Return the atom that holds just after the step which brings this one about, or None if there is none."""
    opened = re.fullmatch(r"open_(target\d*)", atom)
    if opened:
        return f"opened_{opened[1]}"
    adjacent = re.fullmatch(r"(target\d*)_next_to_(target\d*)", atom)
    if adjacent:
        return f"{adjacent[1]}_put_next_to_{adjacent[2]}"
    return None


def is_event(atom: str) -> bool:
    """Return whether an atom is one of those that `event_of` gives."""
    return re.fullmatch(r"opened_target\d*|target\d*_put_next_to_target\d*", atom) is not None


def escape_form(text: str) -> str:
    """Escape text for use in the form of a mission, where single braces mark roles."""
    return text.replace("{", "{{").replace("}", "}}")
