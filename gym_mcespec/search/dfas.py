"""Simulated annealing over the transition tables of small DFAs.

Several chains run side by side, so that their proposals are scored in one pass, and weak chains are
replaced by copies of strong ones. Each behaviour is scored once.
"""

import math
from collections.abc import Callable

import numpy as np

from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.dfa_format import cases_of
from gym_mcespec.logic.guards import truth_table
from gym_mcespec.logic.literals import atom_of
from gym_mcespec.logic.spec import Spec, from_automaton
from gym_mcespec.search.products import minimal, product
from gym_mcespec.search.space import Found, Screened, Shortlist, Space, reach_and_avoid

_MAX_ATOMS = 5  # a table has a column for each combination of them
_CHAINS = 16
_STEPS = 150  # in each round of cooling
_ROUNDS = 5
_HOT, _COLD = 0.06, 0.004  # temperatures, as shares of the best score
# A few episodes cannot pay for any automaton in full, so its description counts in proportion up to this many.
_FULL_PRICE_EPISODES = 40
_LEAST_SCALE = 5.0  # nats: while the best score is lower, temperatures are shares of this
_RESAMPLE_EVERY, _RESAMPLED = 10, 2  # so often, so many of the weakest chains become copies of the strongest
# The kinds of mutation, as cumulative shares. The first four redirect transitions, perhaps to a new state.
_REDIRECT_ATOM, _REDIRECT_LETTER, _REDIRECT_EVERYWHERE, _MERGE, _REMOVE = 0.3, 0.6, 0.75, 0.85, 0.94
_NEW_TRAP = 0.5  # the share of new states that start as traps, half of them accepting


def description_length(automaton: Automaton, groups: list[np.ndarray]) -> float:
    """In nats: the number of states, which accept, and each transition that changes state.

    A group, the letters in which one atom holds, counts as one more letter that can stand for them all.
    """
    states, letters = automaton.table.shape
    moving, moves = automaton.table != np.arange(states)[:, None], 0
    for group in groups:
        targets = automaton.table[:, group]
        whole = (targets == targets[:, :1]).all(1) & (moving[:, group].sum(1) > 1)
        moving[np.ix_(whole, group)] = False
        moves += int(whole.sum())
    moves += int(moving.sum())
    if states == 1:  # `true` takes half of the prior, and `false` an eighth
        return math.log(2) if automaton.accepting[0] else math.log(8)
    cells = states * (letters + len(groups))
    return (
        2 * states * math.log(2)
        + math.log((cells + 1) * math.comb(cells, moves))
        + moves * math.log(states - 1)
        - math.lgamma(states)
    )


class DfaSearch:
    def __init__(
        self, space: Space, max_size: int, given: Spec | None, prior: Callable[[Spec], float] | None, seed: int
    ) -> None:
        self._space, self._size, self._given, self._prior = space, max_size, given, prior
        self._rng = np.random.default_rng(seed)
        self._known = None if given is None else monitor_of(given, space.alphabet).minimal()
        self.price = 1.0 if prior else min(1.0, len(space.traces.words) / _FULL_PRICE_EPISODES)
        self._seen: dict[bytes, tuple[float, float, Automaton]] = {}  # log prior, score, automaton
        self._use_atoms(space.atoms[:_MAX_ATOMS])

    def _use_atoms(self, atoms: list[str]) -> None:
        self._atoms = tuple(sorted(atoms))
        masks = [sum(1 << i for i, name in enumerate(self._atoms) if name in held) for held in self._space.alphabet]
        self._symbols, self._symbol_of = np.unique(masks, return_inverse=True)
        groups = [np.flatnonzero(self._symbols >> i & 1) for i in range(len(self._atoms))]
        self._groups = sorted((group for group in groups if len(group) > 1), key=len, reverse=True)
        self._anything = Automaton(np.zeros((1, len(self._symbols)), np.int32), np.ones(1, bool))

    def _choose_atoms(self) -> None:
        """Rank atoms by what reaching or avoiding each explains, and anneal under the teacher of the best."""
        space = self._space
        scores = space.fit(simple := list(map(minimal, reach_and_avoid(space.literals, space.alphabet))))
        ranking = np.argsort(-scores.reshape(-1, 2).max(1), kind="stable")
        self._use_atoms(list(dict.fromkeys(atom_of(space.literals[i]) for i in ranking))[:_MAX_ATOMS])
        space.guide(simple[scores.argmax()], is_for_any=True)

    def _monitor(self, automaton: Automaton) -> Automaton:
        monitor = automaton.reading(self._symbol_of)
        return monitor if self._known is None else product(self._known, monitor)

    def _log_prior(self, automaton: Automaton) -> float:
        if self._prior:
            return float(self._prior(self._spec(automaton)))
        return -self.price * description_length(automaton, self._groups)

    def _merits(self, automata: list[Automaton]) -> np.ndarray:
        space, minimals = self._space, [minimal(automaton) for automaton in automata]
        keys = [automaton.key() for automaton in minimals]
        fresh = {key: automaton for key, automaton in zip(keys, minimals) if key not in self._seen}
        if fresh:
            monitors = [self._monitor(automaton) for automaton in fresh.values()]
            for (key, automaton), score in zip(fresh.items(), space.screen(monitors)):
                self._seen[key] = (self._log_prior(automaton), float(score), automaton)
            space.scored += len(fresh)
        return np.array([self._seen[key][0] + self._seen[key][1] for key in keys])

    def _mutate(self, automaton: Automaton) -> Automaton:
        """States 0 and up are all there from the start; those that nothing leads to cost nothing."""
        table, accepting = automaton.table.copy(), automaton.accepting.copy()
        size, symbols = table.shape
        live = [0]
        for state in live:
            live += [target for target in dict.fromkeys(table[state].tolist()) if target not in live]
        kind, which, symbol_at, target_at, coin = self._rng.random(5).tolist()
        state, symbol, target = live[int(which * len(live))], int(symbol_at * symbols), int(target_at * size)
        if target not in live and kind < _MERGE:
            # A new state starts as a trap, or as a copy of the state that it splits from.
            if coin < _NEW_TRAP:
                table[target], accepting[target] = target, coin < _NEW_TRAP / 2
            else:
                source = table[state, symbol]
                table[target], accepting[target] = (
                    np.where(table[source] == source, target, table[source]),
                    accepting[source],
                )
                other = int(self._rng.integers(symbols))
                table[target, other] = self._rng.choice([*live, target])
        if kind < _REDIRECT_ATOM and self._groups:
            table[state, self._groups[int(symbol_at * len(self._groups))]] = target
        elif kind < _REDIRECT_LETTER:
            table[state, symbol] = target
        elif kind < _REDIRECT_EVERYWHERE:
            movers = [q for q in live if (table[q] != q).any()] or live
            table[movers, symbol] = target
        elif kind < _MERGE:
            table[table == state] = target
        elif kind < _REMOVE:
            table[state, symbol] = state
        else:
            accepting[state] = not accepting[state]
            if not accepting[state] and target not in live:  # success takes one more step
                table[state, symbol], table[target], accepting[target] = target, target, True
        return Automaton(table, accepting)

    def run(self) -> None:
        if self._space.atoms:
            self._choose_atoms()
        stay = np.repeat(np.arange(self._size, dtype=np.int32)[:, None], len(self._symbols), 1)
        self._merits([self._anything])
        for _ in range(_ROUNDS):
            chains = [Automaton(stay, np.full(self._size, i % 2 == 0)) for i in range(_CHAINS)]
            merits = self._merits(chains)
            for step, heat in enumerate(np.geomspace(_HOT, _COLD, _STEPS)):
                self._space.check_time()
                proposals = [self._mutate(chain) for chain in chains]
                offered = self._merits(proposals)
                temperature = heat * max(merits.max(), _LEAST_SCALE)
                for i in np.flatnonzero(offered >= merits + temperature * np.log(self._rng.random(_CHAINS))):
                    chains[i], merits[i] = proposals[i], offered[i]
                if (step + 1) % _RESAMPLE_EVERY == 0:
                    order = np.argsort(merits)
                    for weak, strong in zip(order[:_RESAMPLED], order[::-1]):
                        chains[weak], merits[weak] = chains[strong], merits[strong]
                    _, score, best = max(self._seen.values(), key=lambda entry: entry[0] + entry[1])
                    self._space.progress(
                        f"{self._space.scored:,} DFAs scored; best: {len(best)} states, {score:.2f} nats"
                    )

    def _spec(self, automaton: Automaton) -> Spec:
        if len(automaton) == 1:
            spec = Spec("true" if automaton.accepting[0] else "false")
            return self._given if self._given is not None and automaton.accepting[0] else spec
        # Letters that no layout shows go wherever the shortest guards for the others send them.
        possible, row = np.zeros(1 << len(self._atoms), bool), np.zeros(1 << len(self._atoms), np.int32)
        possible[self._symbols], cases = True, []
        for state, targets in enumerate(automaton.table):
            row[self._symbols] = targets
            cases.append(cases_of(row, state, self._atoms, possible))
        atoms = tuple(sorted({name for own in cases for when, _ in own for name in when.atoms()}))
        table = np.repeat(np.arange(len(automaton), dtype=np.int32)[:, None], 1 << len(atoms), 1)
        for state, own in enumerate(cases):
            for when, target in reversed(own):
                table[state, truth_table(when, atoms)] = target
        spec = from_automaton(atoms, Automaton(table, automaton.accepting).minimal())
        return spec if self._given is None else self._given & spec

    def shortlist(self, count: int, ties: bool = True) -> Shortlist:
        """The best DFAs so far, and the one that accepts anything. No two of them are kept for being tied."""
        seen = dict(self._seen)
        root = seen.pop(self._anything.key(), (self._log_prior(self._anything), 0.0, self._anything))
        entries = sorted(seen.values(), key=lambda entry: -entry[0] - entry[1])
        return Shortlist(
            [Found(self._spec(dfa), log_prior, score=score) for log_prior, score, dfa in [*entries[:count], root]],
            [Screened(self._monitor(dfa), log_prior, score) for log_prior, score, dfa in entries[count:]],
        )
