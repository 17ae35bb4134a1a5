"""The best value of each pair of a monitor state and a state, with no time index, compiled.

`values[q, s]` is for a monitor that is in q after reading the atoms of s.
"""

from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.circuits.explore import Graph
from gym_mcespec.inference.tabular.backup import Explored, follow
from gym_mcespec.inference.tabular.pruning import Monitor, localise
from gym_mcespec.inference.tabular.ways import count_ways
from gym_mcespec.inference.teacher.costs import FAR
from gym_mcespec.inference.teacher.engine import DISCOUNT, VALUES, WAYS
from gym_mcespec.inference.teacher.pursuit import can_lapse
from gym_mcespec.logic.alphabet import Batch

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_UNKNOWN = DISCOUNT**100  # the value of a node from which the graph has no way at all
_TOLERANCE = 1e-4  # relative


class Links(NamedTuple):
    """What the solver needs of a layout, besides its graph."""

    firsts: np.ndarray  # the edges into state s from others are those from `firsts[s]` to `firsts[s + 1]`
    sources: np.ndarray
    actions: np.ndarray
    idling: np.ndarray  # by state: the easiest action that may leave it as it is; -1 if there is none
    ease: np.ndarray  # by action: the further discount for its effort
    has_chance: bool
    is_complete: bool  # False if some states were not expanded, so that a way may be missing
    counts_ways: bool  # never under chance


@njit(nogil=True)
def _reversed_edges(graph: Graph, ease: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first four fields of `Links`."""
    n_actions, starts, targets, _, done = graph
    firsts = np.zeros(len(done) + 2, np.uint32)
    for state in range(len(done)):
        for edge in range(starts[state * n_actions], starts[(state + 1) * n_actions]):
            firsts[targets[edge] + 2] += targets[edge] != state
    for state in range(len(done)):
        firsts[state + 2] += firsts[state + 1]
    sources, actions = np.empty(firsts[-1], np.uint32), np.empty(firsts[-1], np.uint16)
    idling = np.full(len(done), -1, np.int16)
    for pair in range(len(done) * n_actions):
        state, action = divmod(pair, n_actions)
        for edge in range(starts[pair], starts[pair + 1]):
            if targets[edge] != state:
                place = firsts[targets[edge] + 1]
                sources[place], actions[place], firsts[targets[edge] + 1] = state, action, place + 1
            elif idling[state] < 0 or ease[action] > ease[idling[state]]:
                idling[state] = action
    return firsts[:-1], sources, actions, idling


def links_of(graph: Graph, efforts: np.ndarray, is_complete: bool, counts_ways: bool = False) -> Links:
    ease = DISCOUNT**efforts
    firsts, sources, actions, idling = _reversed_edges(graph, ease)
    has_chance = bool((graph.chances < 1).any())
    return Links(firsts, sources, actions, idling, ease, has_chance, is_complete, counts_ways and not has_chance)


@njit(nogil=True)
def _search_back(
    label: np.ndarray, links: Links, monitor: Monitor, wanted: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Fill in the values of reaching acceptance if chance were choice, and return the nodes that got one, in order.

    A node is q * states + s. If some are `wanted`, it stops once those are settled.
    """
    (table, accepting, undecided, _), (firsts, sources, actions, idling, ease, _, _, _) = monitor, links
    count, size = np.uint32(len(label)), len(values)  # unsigned indices spare a check for each edge
    queue, queued, order = np.empty(size + 1, np.uint32), np.zeros(size, np.bool_), np.empty(size, np.uint32)
    at = end = found = settled = 0
    # The open monitor states that a letter takes to q are a linked list, which starts at `heads[q, letter]`.
    heads, nexts = np.full(table.shape, -1, np.int32), np.empty(table.shape, np.int32)
    for q in range(len(table)):
        for column in range(table.shape[1] if undecided[q] and not accepting[q] else 0):
            nexts[q, column], heads[table[q, column], column] = heads[table[q, column], column], q
    for q in range(len(table)):
        for state in range(len(label) if accepting[q] else 0):
            values[q * len(label) + state] = 1.0
            if heads[q, label[state]] >= 0:
                queue[end], end = q * len(label) + state, end + 1
    bound = 1.0  # no node that is still to come is worth as much
    while at != end and not 0 < len(wanted) == settled:
        level_end = end
        while at != level_end:
            node, at = queue[at], at + 1 if at < size else 0
            after = np.uint32(node // count)
            here, queued[node], value = np.uint32(node - after * count), False, DISCOUNT * values[node]
            letter, last = np.uint32(label[here]), firsts[here + np.uint32(1)]
            before = heads[after, letter]
            while before >= 0:
                # To idle can only help where the monitor moves on.
                for edge in range(firsts[here], np.uint32(last + np.uint32(before != after and idling[here] >= 0))):
                    source = np.uint32(before) * count + (sources[edge] if edge < last else here)
                    if values[source] < value:
                        offer = value * ease[actions[edge] if edge < last else idling[here]]
                        if values[source] == 0:
                            order[found], found = source, found + 1
                        if values[source] < offer:  # it may come again, where a longer way takes less effort
                            if not queued[source]:
                                queue[end], queued[source], end = source, True, end + 1 if end < size else 0
                            values[source] = offer
                before = nexts[np.uint32(before), letter]
        bound *= DISCOUNT
        while settled < len(wanted) and values[wanted[settled]] >= bound:
            settled += 1
    return order[:found]


@njit(nogil=True, inline="always")
def action_value(graph: Graph, label: np.ndarray, row: np.ndarray, values: np.ndarray, pair: int) -> float:
    """Before its effort. `row` is the monitor's, and `pair` is state * actions + action."""
    total = 0.0
    for edge in range(graph.starts[pair], graph.starts[pair + 1]):
        target = graph.targets[edge]
        total += graph.chances[edge] * values[row[label[target]], target]
    return total


@njit(nogil=True)
def _iterate(
    graph: Graph,
    label: np.ndarray,
    ease: np.ndarray,
    table: np.ndarray,
    nodes: np.ndarray,
    values: np.ndarray,
    pay: float,
) -> None:
    """Value iteration over these nodes, in place. Each step among them earns the `pay`."""
    (n_actions, starts, targets, chances, _), count, is_settled = graph, np.uint32(len(label)), False
    while not is_settled:
        is_settled = True
        for node in nodes:
            q, best = np.uint32(node // count), 0.0
            pair = (node - q * count) * np.uint32(n_actions)
            for action in range(n_actions):
                total = 0.0
                for edge in range(np.uint32(starts[pair]), np.uint32(starts[pair + np.uint64(1)])):
                    target = np.uint32(targets[edge])
                    total += chances[edge] * values[np.uint32(table[q, np.uint32(label[target])]) * count + target]
                best, pair = max(best, ease[action] * total), pair + np.uint64(1)
                if best >= 1.0:
                    break
            value = pay + DISCOUNT * best
            if abs(value - values[node]) > _TOLERANCE * value:
                values[node], is_settled = value, False


@njit(nogil=True)
def reaching(graph: Graph, label: np.ndarray, links: Links, monitor: Monitor, wanted: np.ndarray) -> np.ndarray:
    """The expected discount until the monitor accepts. If some nodes are `wanted`, the others may be left out."""
    flat = np.zeros(len(monitor.table) * len(label))
    order = _search_back(label, links, monitor, wanted[:0] if links.has_chance else wanted, flat)
    if links.has_chance:
        for node in order:  # from below, values settle as fast as the best policy arrives
            flat[node] = 0.0
        _iterate(graph, label, links.ease, monitor.table, order, flat, 0.0)
    return flat.reshape(len(monitor.table), len(label))


@njit(nogil=True)
def keeping(graph: Graph, label: np.ndarray, links: Links, monitor: Monitor) -> np.ndarray:
    """The discounted share of the time for which the spec is not lost. Where the world ends, it must hold."""
    count, n_actions, found = len(label), graph.n_actions, 0
    flat, nodes = np.empty(len(monitor.table) * count), np.empty(len(monitor.table) * count, np.uint32)
    for q in range(len(monitor.table)):
        for state in range(count - 1, -1, -1):
            flat[q * count + state] = monitor.accepting[q] or (monitor.undecided[q] and not graph.done[state])
            if monitor.undecided[q] and graph.starts[state * n_actions] < graph.starts[(state + 1) * n_actions]:
                nodes[found], found = q * count + state, found + 1
    _iterate(graph, label, links.ease, monitor.table, nodes[:found], flat, 1 - DISCOUNT)
    return flat.reshape(len(monitor.table), count)


@njit(nogil=True)
def action_values(
    graph: Graph,
    label: np.ndarray,
    links: Links,
    monitor: Monitor,
    values: np.ndarray,
    q: int,
    state: int,
    out: np.ndarray,
) -> None:
    """Write each action's value at a node. A way that the graph lacks counts as long, and not as lost."""
    best, row = 0.0, monitor.table[q]
    for action in range(graph.n_actions):
        out[action] = links.ease[action] * action_value(graph, label, row, values, state * graph.n_actions + action)
        best = max(best, out[action])
    for action in range(0 if links.is_complete else graph.n_actions):
        pair = state * graph.n_actions + action
        for edge in range(graph.starts[pair], graph.starts[pair + 1]):
            target = graph.targets[edge]
            if (
                values[row[label[target]], target] == 0
                and monitor.undecided[row[label[target]]]
                and not graph.done[target]
            ):
                out[action] += graph.chances[edge] * FAR * (best if best > 0 else _UNKNOWN)


@njit(nogil=True)
def _reachable_part(monitor: Monitor) -> tuple[Monitor, np.uint64]:
    """With its states numbered breadth first; and a hash of it."""
    (size, n_letters), count, code = monitor.table.shape, 1, np.uint64(0)
    order, place, table = np.zeros(size, np.int32), np.full(size, -1, np.int32), np.empty_like(monitor.table)
    accepting, undecided, place[0] = np.empty(size, np.bool_), np.empty(size, np.bool_), 0
    for q in range(size):
        if q == count:
            break
        accepting[q], undecided[q] = monitor.accepting[order[q]], monitor.undecided[order[q]]
        for letter in range(n_letters):
            target = monitor.table[order[q], letter]
            if place[target] < 0:
                order[count], place[target], count = target, count, count + 1
            table[q, letter] = place[target]
            code = (code ^ code >> np.uint64(32)) * _MIXER + np.uint64(2 * place[target] + accepting[q] + 1)
    return Monitor(table[:count], accepting[:count], undecided[:count], monitor.needs), code


@njit(nogil=True)
def recorded_values(layout: Explored, links: Links, batch: Batch) -> np.ndarray:
    """`ValueEngine.values` for one layout's episodes."""
    graph, paths, label, n_actions = layout.graph, layout.paths, layout.labels.of_state, layout.graph.n_actions
    n_episodes = len(paths.firsts) - 1
    result = np.zeros((len(batch.firsts) - 1, len(paths.states) - n_episodes, 2, n_actions))
    has_held = np.empty(len(paths.states), np.bool_)
    keys = np.zeros(len(result), np.uint64)
    for c in range(len(result)):
        monitor, keys[c] = _reachable_part(localise(batch, c, layout.labels))
        rows = slice(batch.firsts[c], batch.firsts[c + 1])
        lapses = can_lapse(batch.tables[rows], batch.accepting[rows])
        keys[c] += np.uint64(lapses)
        twin = 0
        while keys[twin] != keys[c]:
            twin += 1
        if twin < c:  # many specs differ only in atoms that this layout lacks
            for step in range(result.shape[1]):
                for action in range(n_actions):
                    result[c, step, VALUES, action] = result[twin, step, VALUES, action]
                    result[c, step, WAYS, action] = result[twin, step, WAYS, action]
            continue
        seen, (table, accepting, undecided, _) = follow(layout.labels, monitor, paths), monitor
        is_wanted, wanted = np.zeros(len(table) * len(label), np.bool_), np.empty(len(table) * len(label), np.int32)
        found, must_reach, must_keep = 0, False, False
        for episode in range(n_episodes):
            held = False
            for at in range(paths.firsts[episode], paths.firsts[episode + 1] - 1):
                q, state = seen[at], paths.states[at]
                held = has_held[at] = held or (accepting[q] and (at == paths.firsts[episode] or not lapses))
                must_reach, must_keep = must_reach or (undecided[q] and not held), must_keep or (undecided[q] and held)
                for edge in range(graph.starts[state * n_actions], graph.starts[(state + 1) * n_actions]):
                    target = graph.targets[edge]
                    node = table[q, label[target]] * len(label) + target
                    if undecided[table[q, label[target]]] and not graph.done[target] and not is_wanted[node]:
                        is_wanted[node], wanted[found], found = True, node, found + 1
        reached = reaching(graph, label, links, monitor, wanted[:found]) if must_reach else np.zeros((0, 0))
        kept = keeping(graph, label, links, monitor) if must_keep else reached
        counts = np.zeros(reached.size if links.counts_ways else 0)
        for episode in range(n_episodes):
            for at in range(paths.firsts[episode], paths.firsts[episode + 1] - 1):
                if undecided[seen[at]]:
                    values, out = kept if has_held[at] else reached, result[c, at - episode]
                    action_values(graph, label, links, monitor, values, seen[at], paths.states[at], out[VALUES])
                    if links.counts_ways and not has_held[at] and not accepting[seen[at]]:
                        start, best = seen[at] * len(label) + paths.states[at], out[VALUES].max()
                        count_ways(graph, label, links.ease, table, values, start, best, counts, out[WAYS])
    return result
