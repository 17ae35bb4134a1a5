"""A search from start to end, under any model: screen many specs, merge the equivalent, fit the best exactly."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gym_mcespec.base import limits
from gym_mcespec.base.deadline import Deadline, OutOfTime
from gym_mcespec.base.errors import listing
from gym_mcespec.base.interrupts import checkpoint
from gym_mcespec.inference.scoring import Score
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.literals import atom_of, resolved
from gym_mcespec.logic.spec import Spec, formula_of
from gym_mcespec.results.equivalence import merge_equivalent
from gym_mcespec.results.ranking import Entry, best_first
from gym_mcespec.results.survey import Survey
from gym_mcespec.search.ongoing import is_recurrence, ongoing_clauses
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.space import Found, Screened, Space

# The share of the time budget by which each stage must end. The findings have the rest.
EXPLORING, SCREENING, _MERGING, _FITTING, REFINING = 0.7, 0.7, 0.76, 0.86, 0.93
_SPARE_ROWS = 4  # beyond the rows asked for, since some will merge and exact fits may change the order
Scoring = Callable[[Sequence[Spec]], list[Score]]


class Outcome(NamedTuple):
    entries: list[Entry]
    root: Found | None = None  # of a search: `true`, or the given part alone
    rest: Sequence[Screened] = ()
    atoms: Sequence[str] = ()
    price: float = 1.0  # the share of their descriptions' length that the priors charge
    supports: Mapping[str, float] = {}  # of the first entry, if it is a table: by form or joining word
    doubt: float = 0.0  # likewise: the log of all tables' posterior, against its own
    untried: tuple[str, ...] = ()  # sentences on what the episodes suggest and the search could not try


class Stages:
    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self._shortage: str | None = None

    @property
    def stop(self) -> str | None:
        """Why the work ended early."""
        return "it was interrupted" if self.deadline.is_interrupted else self._shortage

    def end_early(self, cause: str) -> None:
        self._shortage = self._shortage or cause

    @contextlib.contextmanager
    def until(self, share: float | None) -> Iterator[None]:
        """Work that may be stopped at any point, leaving the best so far."""
        self.deadline.allow(share)
        try:
            yield
            checkpoint()
        except OutOfTime:
            self.end_early("its time budget ran out")
        except KeyboardInterrupt:
            self.deadline.interrupt()

    def fitted(self, found: Sequence[Found], score: Scoring, together: bool = False) -> list[Entry]:
        """Fit as many as time allows, the likeliest first.

        `together` says that specs are quicker to fit all at once, which leaves nothing if that is stopped.
        """
        order, scores = sorted(found, key=lambda own: -own.merit), dict[int, Score]()

        def fit(part: list[Found]) -> None:
            scores.update(zip(map(id, part), score([own.spec for own in part])))

        with self.until(_FITTING):
            for part in [order] if together and not self.deadline.is_set else [[own] for own in order]:
                fit(part)
        if self.deadline.is_interrupted and order and not scores:
            with self.until(None):  # else all the search would be lost; a second Ctrl-C still ends this
                fit(order[:1])
        return [Entry(own, scores[id(own)]) for own in found if id(own) in scores]


def search(
    space: Space,
    options: SearchOptions,
    score: Scoring,
    stages: Stages,
    survey: Survey | None,
    fits_together: bool = False,
) -> Outcome:
    """Without a survey of the world, no two specs are known to be equivalent."""
    searcher = options.searcher(space)
    try:
        with stages.until(SCREENING):
            searcher.run()
    except Exception as error:
        with contextlib.suppress(Exception):  # a prior of the user's may fail again
            found = searcher.shortlist(1).found
            if (best := max(found, key=lambda own: own.merit)) is not found[-1]:
                error.add_note(f"The search did not finish. Its best spec so far was {best.spec}")
        raise
    shortlist = searcher.shortlist(options.top + _SPARE_ROWS, ties=survey is not None)
    if options.kind == "dfa":  # formula search weighs the labels as it goes
        shortlist.found[:] = [
            f._replace(log_prior=f.log_prior + options.labels.weight(f.spec)) for f in shortlist.found
        ]
    if survey:
        with stages.until(_MERGING):
            shortlist = merge_equivalent(shortlist, survey)
    entries = stages.fitted([found for found in shortlist.found if found.is_news], score, fits_together)
    rest = [
        Screened(monitor_of(other.spec, space.alphabet).minimal(), other.log_prior, other.score)
        for other in shortlist.found
        if all(other is not entry.found for entry in entries) and not math.isnan(other.score)
    ]
    untried = _oversized_recurrences(space, best_first(entries)[0].found.spec) if entries else ()
    return Outcome(entries, shortlist.found[-1], [*rest, *shortlist.rest], space.atoms, searcher.price, untried=untried)


def _oversized_recurrences(space: Space, best: Spec) -> tuple[str, ...]:
    """Each recurrence multiplies a monitor's states by its bound, so a long patrol may not fit."""
    formula = formula_of(best)
    if formula is None:
        return ()
    bounded = [node for node in formula.walk() if node.bounds is not None]
    recurring = {name for node in bounded for name in node.atoms()}
    too_large = [
        str(resolved(clause.formula()))
        for clause in filter(is_recurrence, ongoing_clauses(space.demos, space.traces, space.literals))
        if atom_of(clause.atoms[0]) not in recurring
        and best.n_states * clause.pattern.spec.n_states > limits.MONITOR_STATES
    ]
    if not too_large:
        return ()
    return (f"The player also keeps up {listing(too_large, 3)}. With that the spec would be too large to try.",)
