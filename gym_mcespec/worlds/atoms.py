"""Atoms that users add."""

from collections.abc import Callable, Collection, Iterable, Mapping

from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, Word, any_of
from gym_mcespec.circuits.words import below, equals


class Place:
    """Where the agent is. Methods return signals, which combine with `&`, `|` and `~`."""

    def __init__(self, position: tuple[Word, Word] | None) -> None:
        self._position = position

    def _xy(self) -> tuple[Word, Word]:
        if self._position is None:
            raise McespecError("this world has no grid, so its atoms cannot speak of cells")
        return self._position

    def at(self, x: int, y: int) -> Bit:
        """The agent is in this cell."""
        return equals(self._xy()[0], x) & equals(self._xy()[1], y)

    def among(self, cells: Iterable[tuple[int, int]]) -> Bit:
        """The agent is in one of these cells."""
        return any_of(self.at(x, y) for x, y in cells)

    def inside(self, left: int, top: int, right: int, bottom: int) -> Bit:
        """The agent is in this rectangle, edges included."""
        x, y = self._xy()
        across = ~below(x, max(left, 0)) & below(x, max(right + 1, 0))
        return across & ~below(y, max(top, 0)) & below(y, max(bottom + 1, 0))


class AtomView(Place):
    """What an atom's definition sees: the agent's cell, and other atoms as `view["has_key"]`."""

    def __init__(self, position: tuple[Word, Word] | None, atoms: dict[str, Bit], known: Collection[str]) -> None:
        super().__init__(position)
        self._atoms, self._known = atoms, known

    def __getitem__(self, name: str) -> Bit:
        if name not in self._atoms and name not in self._known:
            raise McespecError(f"unknown atom {brief(name)}.{did_you_mean(name, [*self._known, *self._atoms])}")
        return self._atoms.get(name, FALSE)


Definition = Callable[[AtomView], Bit]
_DEFINITIONS: dict[tuple[str, str | None], Definition] = {}


def register_atom(name: str, definition: Definition, env: str | None = None) -> None:
    """Add an atom.

    Args:
        name: What formulas call it.
        definition: Takes a view with `at(x, y)`, `among(cells)`, `inside(left, top, right, bottom)` and
            `view[atom]`, and returns those combined with `&`, `|` and `~`.
        env: The id of the env that gets the atom. By default all do.

    Raises:
        McespecError: The name cannot stand in a formula, or the definition is no function.

    Example:
        >>> register_atom("key_in_corner", lambda view: view.at(1, 1) & view["has_key"], "MiniGrid-Unlock-v0")
    """
    check_atom_name(name)
    if not callable(definition):
        raise McespecError(f"the definition of {name!r} must be a function, not {brief(definition)}")
    _DEFINITIONS[name, env] = definition


def definitions_for(env_id: str | None) -> tuple[tuple[str, Definition], ...]:
    return tuple((name, rule) for (name, env), rule in _DEFINITIONS.items() if env in (None, env_id))


def with_user_atoms(
    atoms: Mapping[str, Bit], position: tuple[Word, Word] | None, known: Collection[str], env_id: str | None
) -> dict[str, Bit]:
    result = dict(atoms)
    for name, definition in definitions_for(env_id):
        try:
            if name in known:
                raise McespecError("this world already has an atom of that name")
            value = definition(AtomView(position, result, known))
            if not isinstance(value, Bit):
                raise McespecError(f"its definition must return a signal, not {brief(value)}")
        except McespecError as error:
            raise McespecError(f"the atom {name!r}: {error}") from None
        result[name] = value
    return result


def evaluate_user_atoms(
    true_atoms: frozenset[str], position: tuple[Word, Word] | None, known: Collection[str], env_id: str | None
) -> frozenset[str]:
    """Run the definitions on constants, which folds them to their values."""
    values = with_user_atoms(dict.fromkeys(true_atoms, TRUE), position, known, env_id)
    return frozenset(name for name, bit in values.items() if bit.literal)
