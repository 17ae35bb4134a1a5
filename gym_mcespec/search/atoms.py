"""The choice of the atoms that are worth searching over."""

from collections import Counter
from collections.abc import Sequence

from gym_mcespec.base.names import is_event, roles_in
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.alphabet import Alphabet


def distinct_atoms(alphabet: Alphabet, wanted: Sequence[str] | None = None) -> list[str]:
    """Return the atoms that vary over the alphabet, sorted. Of atoms that always agree, only the plainest is kept.

    Only the `wanted` atoms are considered. By default those are all but the events, which are there for joining words
    and would only double the atoms that they bring about.
    """
    letters_with = _letters_with_each_atom(alphabet)
    if wanted is None:
        names = [name for name in letters_with if not is_event(name)]
    else:
        names = [name for name in letters_with if name in wanted]

    plainest: dict[tuple[int, ...], str] = {}
    for name in sorted(names, key=_plainest_first):
        if len(letters_with[name]) < len(alphabet):
            plainest.setdefault(tuple(letters_with[name]), name)
    return sorted(plainest.values())


def _letters_with_each_atom(alphabet: Alphabet) -> dict[str, list[int]]:
    letters_with: dict[str, list[int]] = {}
    for index, letter in enumerate(alphabet):
        for name in letter:
            letters_with.setdefault(name, []).append(index)
    return letters_with


def _plainest_first(name: str) -> tuple[bool, int, str]:
    """Sort atoms without a role before those with one, and then short names before long ones."""
    return bool(roles_in(name)), len(name), name


def atoms_of_roles(alphabet: Alphabet, trajectories: Sequence[Trajectory]) -> frozenset[str]:
    """Return the atoms that speak of what the missions name. There are none unless every mission names something.

    An atom without a role counts if it always agrees with one that has a role, since it then stands in for that one.
    """
    letters_with = _letters_with_each_atom(alphabet)
    on_request = trajectories[0].requested(letters_with)
    role_columns = [letters for name, letters in letters_with.items() if name in on_request and roles_in(name)]
    if not role_columns or not all(trajectory.sentence.roles for trajectory in trajectories):
        return frozenset()
    return frozenset(name for name, letters in letters_with.items() if letters in role_columns)


def presence_of(trajectories: Sequence[Trajectory], atoms: Sequence[str]) -> dict[str, float]:
    """Return, for each atom, the share of the episodes whose layout has it."""
    counts = Counter(name for trajectory in trajectories for name in trajectory.atoms)
    return {name: counts[name] / len(trajectories) for name in atoms}


def passing_variants(trajectories: Sequence[Trajectory], atoms: Sequence[str], min_presence: float) -> set[str]:
    """Return the atoms that few layouts have and that only narrow another, as `open_red_door` does `open_door`."""
    words = {name: set(name.split("_")) for name in atoms}
    variants = set()
    for name, presence in presence_of(trajectories, atoms).items():
        if presence < min_presence and any(general < words[name] for general in words.values()):
            variants.add(name)
    return variants
