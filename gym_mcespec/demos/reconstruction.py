"""Searching a circuit for the states, and if need be the actions, that fit the positions in a log."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.worlds.layouts import State
from gym_mcespec.worlds.log_support import UNKNOWN
from gym_mcespec.worlds.pictures import Pictures

# The agent's x, y and perhaps its direction.
Position = Sequence[int]

_POSE_FIELDS = ("x", "y", "direction")
_N_DIRECTIONS = 4
# Every random outcome of a step is tried, so there must be few.
_MAX_OUTCOMES = 64
# The number of paths that are kept at each position.
_BEAM_WIDTH = 64
# Positions leave out what is done on one cell: at most turning to a key, taking it, and turning on to a door.
_MAX_HIDDEN_STEPS = 5


class _Node(NamedTuple):
    """The end of a path in the search tree.

    Attributes:
        cost: The number of guessed steps on the path, plus the number that change a door or an object.
        state: The packed state that the path reaches.
        action: The path's last action.
        parent: The path without its last step. It is None at a start.
    """

    cost: int
    state: int
    action: int = -1
    parent: "_Node | None" = None

    def path(self) -> tuple[list[int], list[int]]:
        """Return the states and the actions from the start to here."""
        states = [self.state]
        actions = []
        node = self
        while node.parent is not None:
            actions.append(node.action)
            node = node.parent
            states.append(node.state)
        return states[::-1], actions[::-1]


class Reconstruction:
    """Follows a circuit from each start that agrees with what the log says. States are packed."""

    def __init__(self, pictures: Pictures, circuit: Circuit) -> None:
        if circuit.n_outcomes > _MAX_OUTCOMES:
            raise McespecError('this world has too much chance to follow by positions. The episode needs its "seed"')
        self._pictures = pictures
        self._circuit = circuit
        self._coins = [outcome.coins for outcome in circuit.outcomes()]
        # The bits of a state that describe doors and objects, and not the agent's pose.
        masks = [0 if name in _POSE_FIELDS else (1 << width) - 1 for name, width in circuit.fields]
        self._object_bits = circuit.pack(masks)

    def starts(self, state: State, position: Position | None, has_free_pose: bool) -> list[int]:
        """List the possible starts. The position fills in what is unknown of the pose, or all of a free one."""
        choices = {name: [value] for (name, _), value in zip(self._circuit.fields, state)}
        for name, given in itertools.zip_longest(_POSE_FIELDS, position or ()):
            is_open = name in choices and (has_free_pose or choices[name] == [UNKNOWN])
            if not is_open:
                continue
            if given is not None:
                choices[name] = [given]
            elif name == "direction":
                choices[name] = list(range(_N_DIRECTIONS))
            else:
                raise McespecError('the grid does not show the agent. Add "positions", if only the first')
        return [self._circuit.pack(values) for values in itertools.product(*choices.values())]

    def follow_actions(self, starts: list[int], actions: list[int], positions: Sequence[Position | None]) -> list[int]:
        """Return the states that the actions pass through.

        The positions, from the start's on, must settle each random outcome and where the agent first faced.
        """
        nodes = [_Node(0, state) for state in starts]
        for step, (action, position) in enumerate(itertools.zip_longest([None, *actions], positions)):
            if step > 0 and all(self._circuit.is_done(node.state) for node in nodes):
                raise McespecError(f"step {step} comes after the episode ended at step {step - 1}")
            candidates = nodes if action is None else self._children(nodes, [action], step_cost=0)
            # Random outcomes that lead from one node to the same state make the same path.
            distinct = {(node.state, id(node.parent)): node for node in candidates if self._is_at(node.state, position)}
            nodes = list(distinct.values())
            if not nodes:
                cause = f"action {action} cannot lead to" if step > 0 else "the agent does not start at"
                raise McespecError(f"step {step}: {cause} {brief(position)}. Positions are x, y, from the top left")
            if len(nodes) > _BEAM_WIDTH:
                break
        if len(nodes) > 1:
            raise McespecError(
                'the log leaves the agent\'s way open. Add "positions" with directions, for the start and each step'
            )
        states, _ = nodes[0].path()
        return states

    def follow_positions(self, starts: list[int], positions: Sequence[Position]) -> tuple[list[int], list[int]]:
        """Return the states and the actions of the cheapest path through the positions, by beam search."""
        if self._circuit.is_stochastic:
            raise McespecError('this world has chance, so positions do not tell what was chosen. Add "actions"')
        nodes = [_Node(0, state) for state in starts if self._is_at(state, positions[0])]
        if not nodes:
            raise McespecError(f"step 0: the agent does not start at {brief(positions[0])}")
        for step, (here, there) in enumerate(itertools.pairwise(positions), 1):
            nodes = self._advance(nodes, here, there)
            if not nodes:
                raise McespecError(f"step {step}: no step leads from {brief(here)} to {brief(there)}")
        warn("actions were worked out from positions, as the fewest that fit. What was done in place is a guess")
        return nodes[0].path()

    def _advance(self, nodes: list[_Node], here: Position, there: Position) -> list[_Node]:
        """Extend paths from one position to the next, allowing for some steps on the cell of the first."""
        actions = range(self._circuit.n_actions)
        cell = here[:2]
        visited = {node.state for node in nodes}
        frontier = nodes
        arrived: list[_Node] = []
        for _ in range(_MAX_HIDDEN_STEPS + 1):
            children = list(self._children(frontier, actions, step_cost=1))
            arrived.extend(node for node in children if self._is_at(node.state, there))
            staying = [node for node in children if node.state not in visited and self._is_at(node.state, cell)]
            frontier = _cheapest(staying)
            visited.update(node.state for node in frontier)
        return _cheapest(arrived)

    def _children(self, nodes: Sequence[_Node], actions: Sequence[int], step_cost: int) -> Iterator[_Node]:
        """Extend each path that has not ended by each action, under each random outcome."""
        unfinished = [node for node in nodes if not self._circuit.is_done(node.state)]
        moves = list(itertools.product(unfinished, actions, self._coins))
        states = self._circuit.successors([(node.state, action, coins) for node, action, coins in moves])
        for (node, action, _), state in zip(moves, states):
            if state is None:
                continue
            cost = node.cost + step_cost
            if (state ^ node.state) & self._object_bits:
                cost += 1
            yield _Node(cost, state, action, node)

    def _is_at(self, state: int, position: Position | None) -> bool:
        """Return whether a state agrees with as much of the agent's pose as a position gives."""
        fields = self._circuit.unpack(state)
        pose = list(self._pictures.cell(fields))
        if "direction" in fields:
            pose.append(fields["direction"])
        return all(actual == given for actual, given in zip(pose, position or ()))


def _cheapest(nodes: list[_Node]) -> list[_Node]:
    """Keep the cheapest path to each state, for as many states as the beam holds. The cheapest comes first."""
    kept: dict[int, _Node] = {}
    for node in sorted(nodes, key=lambda node: node.cost):
        kept.setdefault(node.state, node)
    return list(kept.values())[:_BEAM_WIDTH]
