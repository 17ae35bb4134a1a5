"""Atoms that users define. A definition works on signals, so it serves both circuits and single states."""

from collections.abc import Callable, Collection, Iterable, Mapping

from gym_mcespec.base.errors import McespecError, brief, did_you_mean
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.circuits.gates import FALSE, TRUE, Bit, Word, any_of
from gym_mcespec.circuits.words import below, constant, equals
from gym_mcespec.worlds.layouts import Cell

# The agent's x and y, as signals.
Position = tuple[Word, Word]
_COORDINATE_BITS = 16  # ample for any grid


class AtomView:
    """What an atom's definition sees: the agent's cell, and other atoms as in `view["has_key"]`.

    Every method returns a signal. Signals combine with `&`, `|` and `~`.
    """

    def __init__(self, position: Position | None, atoms: dict[str, Bit], known: Collection[str]) -> None:
        self._position = position
        self._atoms = atoms
        self._known = known

    def __getitem__(self, name: str) -> Bit:
        """Return whether another atom holds."""
        if name not in self._atoms and name not in self._known:
            raise McespecError(f"unknown atom {brief(name)}.{did_you_mean(name, [*self._known, *self._atoms])}")
        return self._atoms.get(name, FALSE)

    def at(self, x: int, y: int) -> Bit:
        """Return whether the agent is in this cell."""
        agent_x, agent_y = self._require_position()
        return equals(agent_x, x) & equals(agent_y, y)

    def among(self, cells: Iterable[Cell]) -> Bit:
        """Return whether the agent is in one of these cells."""
        return any_of(self.at(x, y) for x, y in cells)

    def inside(self, left: int, top: int, right: int, bottom: int) -> Bit:
        """Return whether the agent is in this rectangle, edges included."""
        x, y = self._require_position()
        in_columns = ~below(x, max(left, 0)) & below(x, max(right + 1, 0))
        return in_columns & ~below(y, max(top, 0)) & below(y, max(bottom + 1, 0))

    def _require_position(self) -> Position:
        if self._position is None:
            raise McespecError("this world has no grid, so its atoms cannot speak of cells")
        return self._position


Definition = Callable[[AtomView], Bit]
# The keys are an atom's name and its env's id, which is None for all envs.
_DEFINITIONS: dict[tuple[str, str | None], Definition] = {}


def register_atom(name: str, definition: Definition, env: str | None = None) -> None:
    """Add an atom to a modelled env, defined by the agent's cell and by other atoms.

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


def definitions_for(env_id: str | None) -> list[tuple[str, Definition]]:
    """Return the name and definition of each atom that users have added to an env, in the order of registration."""
    return [(name, definition) for (name, env), definition in _DEFINITIONS.items() if env in (None, env_id)]


def with_user_atoms(
    atoms: Mapping[str, Bit], position: Position | None, known: Collection[str], env_id: str | None
) -> dict[str, Bit]:
    """Return the built-in atoms' signals together with users'. A `known` atom that has no signal is false."""
    all_atoms = dict(atoms)
    for name, definition in definitions_for(env_id):
        try:
            if name in known:
                raise McespecError("this world already has an atom of that name")
            signal = definition(AtomView(position, all_atoms, known))
            if not isinstance(signal, Bit):
                raise McespecError(f"its definition must return a signal, not {brief(signal)}")
        except McespecError as error:
            raise McespecError(f"the atom {name!r}: {error}") from None
        all_atoms[name] = signal
    return all_atoms


def evaluate_user_atoms(
    true_atoms: frozenset[str], cell: Cell | None, known: Collection[str], env_id: str | None
) -> frozenset[str]:
    """Add users' atoms to those that are true in one state. On constant signals, definitions fold to constants."""
    position = None
    if cell is not None:
        position = (constant(cell[0], _COORDINATE_BITS), constant(cell[1], _COORDINATE_BITS))
    signals = with_user_atoms(dict.fromkeys(true_atoms, TRUE), position, known, env_id)
    return frozenset(name for name, signal in signals.items() if signal.literal)
