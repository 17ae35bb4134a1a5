"""A search over logs with several forms of mission, from start to end."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gym_mcespec.base.names import roles_in
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.labels import Labels
from gym_mcespec.demos.requests import roles_vary
from gym_mcespec.inference.teacher.scorer import Scorer
from gym_mcespec.logic.forms import MEANINGS, Joined, split
from gym_mcespec.logic.formula import Formula
from gym_mcespec.logic.spec import formula_of, from_formula
from gym_mcespec.models.searches import SCREENING, Outcome, Scoring, Stages
from gym_mcespec.search.clauses import log_prior_of_one
from gym_mcespec.search.habit_space import HabitSpace
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.patterns import BUILT_IN, SLOTS, ClausePrior, Pattern, action_patterns
from gym_mcespec.search.space import Found, distinct_atoms, presence_of
from gym_mcespec.search.tables import Choice, Choices, TableSearch

_PROPOSING = 0.5  # of the time budget
_FEW_EPISODES = 3  # a form with fewer gets no search of its own
_PROPOSALS = 4  # from each such search, within `_PLAUSIBLE` of its best
_RIVALS, _PLAUSIBLE = 4, 10.0  # tables that are listed besides the best, and within so many nats of it
_REACH, _REACH_BOTH = (next(p for p in BUILT_IN if p.text == text) for text in ("F a", "F(a & b)"))


def needs_table(demos: Sequence[Demo]) -> bool:
    """Several forms do; so does one that joins parts and has more roles than any pattern has places."""
    sentence = demos[0].sentence
    is_long = len(sentence.roles) > len(SLOTS) and isinstance(split(sentence.form), Joined) and roles_vary(demos)
    return is_long or any(demo.sentence.form != sentence.form for demo in demos)


def _agrees(other: Choice, best: Choice) -> bool:
    """A formula does if it asks for all that the best does, unless that is `true`."""
    if isinstance(other, str) or isinstance(best, str):
        return MEANINGS[str(other)].gist == MEANINGS[str(best)].gist
    return other == best or (best.op != "true" and (from_formula(other) & ~from_formula(best)).n_states == 1)


def _propose_searched(tables: TableSearch, scorer: Scorer, options: SearchOptions) -> None:
    """Forms that stand alone are searched as any log is. That proposes formulas for the parts of all sentences."""
    leaders = dict[str, Formula]()
    for form in tables.parts:
        if form in scorer.parts and len((part := scorer.parts[form]).episodes) >= _FEW_EPISODES:
            space = HabitSpace(Scorer(part.engine, scorer.config), options.atoms, options.progress)
            searcher = replace(options, labels=Labels(), beam=1).formula_searcher(space)
            searcher.run()
            ranked = sorted(searcher.shortlist(_PROPOSALS, False).found, key=lambda own: -own.merit)
            for found in ranked:
                if (formula := formula_of(found.spec)) and found.merit > ranked[0].merit - _PLAUSIBLE:
                    tables.offer(formula, found.log_prior, form)
                    leaders.setdefault(form, formula)
            tables.start_from(leaders)


def _propose_simple(tables: TableSearch, demos: Sequence[Demo], atoms: Sequence[str]) -> None:
    """Reaching an atom, with or without an action, or two atoms of roles at once."""
    actions = action_patterns(atoms)
    drawing = ClausePrior([*BUILT_IN, *actions], presence_of(demos, atoms))
    clauses: list[tuple[Pattern, tuple[str, ...]]] = [(p, (a,)) for p in (_REACH, *actions) for a in atoms]
    clauses += [(_REACH_BOTH, pair) for pair in itertools.combinations(filter(roles_in, atoms), 2)]
    for pattern, filling in clauses:
        tables.offer(pattern.formula(filling), log_prior_of_one(drawing.log_chance(pattern, filling)))


def search_table(scorer: Scorer, options: SearchOptions, score: Scoring, stages: Stages) -> Outcome | None:
    """None if one formula serves all missions, so that the ordinary search, which tries many more, will do."""
    engine, tables = scorer.engine, TableSearch(scorer, options.progress, options.labels)
    atoms = distinct_atoms(engine.alphabet, options.atoms)
    with stages.until(_PROPOSING):
        _propose_searched(tables, scorer, options)
    with stages.until(SCREENING):
        _propose_simple(tables, engine.problem.demos, atoms)
        tables.run()
    if not stages.stop and tables.is_plain():
        return None
    # Entries are taken to be independent, so each is weighed against its own variants.
    supports, doubt, gaps = {}, 0.0, dict[Choices, float]()
    for entry, key in enumerate([*tables.parts, *tables.words]):
        gaps |= (own := tables.gaps(entry))
        doubt += (total := float(np.logaddexp.reduce(list(own.values()))))
        supports[key] = sum(math.exp(own[x] - total) for x in own if _agrees(x[entry], tables.best[entry]))
    rivals = sorted((own for own in gaps if gaps[own] > -_PLAUSIBLE), key=lambda own: -gaps[own])
    chosen = dict.fromkeys([tables.best, *rivals[: 1 + (1 if tables.is_partial else _RIVALS)], tables.root])
    found = {own: Found(tables.spec(own), tables.log_prior(own), score=tables.scores.get(own, 0.0)) for own in chosen}
    scorer.credit_stops([scorer.task(own.spec) for own in found.values()])
    entries = stages.fitted(list(found.values()), score)
    return Outcome(entries, found[tables.root], atoms=atoms, supports=supports, doubt=doubt)
