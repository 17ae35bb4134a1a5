"""The states, and if need be the actions, of an episode for which the real env cannot be reset."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.worlds.kind import UNKNOWN, State, WorldKind

Position = Sequence[int]  # x, y and perhaps the direction
_POSE = ("x", "y", "direction")
_MOST_ROLLS = 64
_BEAM = 64  # ways that are kept at each position
_MOST_UNSEEN = 5  # steps on one cell that the positions leave out: turning to a key, taking it, and on to a door


class _Way(NamedTuple):
    cost: int  # unseen steps, and steps that handle something
    state: int
    action: int = -1
    before: "_Way | None" = None

    def steps(self) -> tuple[list[int], list[int]]:
        ways, way = [], self
        while way.before is not None:
            ways.append(way)
            way = way.before
        return [way.state, *(own.state for own in reversed(ways))], [own.action for own in reversed(ways)]


class Reconstruction:
    """Follows a circuit from each start that agrees with what the log says."""

    def __init__(self, kind: WorldKind, circuit: Circuit) -> None:
        if circuit.n_rolls > _MOST_ROLLS:
            raise McespecError('this world has too much chance to follow by positions. The episode needs its "seed"')
        self._kind, self._circuit, self._coins = kind, circuit, [coins for coins, _, _ in circuit.rolls()]
        self._handled = circuit.pack([0 if name in _POSE else (1 << width) - 1 for name, width in circuit.fields])

    def starts(self, state: State, position: Position | None, is_free: bool) -> list[int]:
        """The position fills in the parts of the pose that are unknown, or if the start `is_free`, all of it."""
        fields = {name: [value] for (name, _), value in zip(self._circuit.fields, state)}
        for name, given in itertools.zip_longest(_POSE, position or ()):
            if name in fields and (is_free or fields[name] == [UNKNOWN]):
                if given is None and name != "direction":
                    raise McespecError('the grid does not show the agent. Add "positions", if only the first')
                fields[name] = list(range(4)) if given is None else [given]
        return [self._circuit.pack(values) for values in itertools.product(*fields.values())]

    def _is_at(self, position: Position | None) -> Callable[[int], bool]:
        def is_at(state: int) -> bool:
            fields = self._circuit.unpack(state)
            pose = (*self._kind.cell(fields), *([fields["direction"]] if "direction" in fields else ()))
            return all(own == given for own, given in zip(pose, position or ()))

        return is_at

    def _following(self, ways: Sequence[_Way], actions: Sequence[int], cost: int) -> Iterator[_Way]:
        moves = list(itertools.product([w for w in ways if not self._circuit.is_done(w.state)], actions, self._coins))
        states = self._circuit.successors([(way.state, action, coins) for way, action, coins in moves])
        for (way, action, _), state in zip(moves, states):
            if state is not None:
                yield _Way(way.cost + cost + bool((state ^ way.state) & self._handled), state, action, way)

    def by_actions(self, starts: list[int], actions: list[int], positions: Sequence[Position | None]) -> list[int]:
        """The states. Positions, from the start's on, settle what chance did and where the agent first faced."""
        ways = [_Way(0, state) for state in starts]
        for step, (action, position) in enumerate(itertools.zip_longest([None, *actions], positions)):
            if step and all(self._circuit.is_done(way.state) for way in ways):
                raise McespecError(f"step {step} comes after the episode ended at step {step - 1}")
            options = ways if action is None else self._following(ways, [action], 0)
            is_at = self._is_at(position)
            ways = list({(way.state, id(way.before)): way for way in options if is_at(way.state)}.values())
            if not ways:
                cause = f"action {action} cannot lead to" if step else "the agent does not start at"
                raise McespecError(f"step {step}: {cause} {brief(position)}. Positions are x, y, from the top left")
            if len(ways) > _BEAM:
                break
        if len(ways) > 1:
            raise McespecError(
                'the log leaves the agent\'s way open. Add "positions" with directions, for the start and each step'
            )
        return ways[0].steps()[0]

    def by_positions(self, starts: list[int], positions: Sequence[Position]) -> tuple[list[int], list[int]]:
        """The states and actions of the simplest way through the positions."""
        if self._circuit.dice:
            raise McespecError('this world has chance, so positions do not tell what was chosen. Add "actions"')
        actions, is_at = range(self._circuit.n_actions), self._is_at(positions[0])
        ways = [_Way(0, state) for state in starts if is_at(state)]
        if not ways:
            raise McespecError(f"step 0: the agent does not start at {brief(positions[0])}")
        for step, (here, there) in enumerate(itertools.pairwise(positions), 1):
            stays, arrives = self._is_at(here[:2]), self._is_at(there)
            seen, fresh, arrived = {way.state for way in ways}, ways, list[_Way]()
            for _ in range(_MOST_UNSEEN + 1):
                following = list(self._following(fresh, actions, 1))
                arrived += [way for way in following if arrives(way.state)]
                fresh = _cheapest([way for way in following if way.state not in seen and stays(way.state)])
                seen.update(way.state for way in fresh)
            if not (ways := _cheapest(arrived)):
                raise McespecError(f"step {step}: no step leads from {brief(here)} to {brief(there)}")
        warn("actions were worked out from positions, as the fewest that fit. What was done in place is a guess")
        return ways[0].steps()


def _cheapest(ways: list[_Way]) -> list[_Way]:
    kept: dict[int, _Way] = {}
    for way in sorted(ways, key=lambda way: way.cost):
        kept.setdefault(way.state, way)
    return list(kept.values())[:_BEAM]
