"""What both searches need of a demonstrator model: the atoms worth using, scores, and bounds on them."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from itertools import filterfalse
from typing import NamedTuple, Protocol

import numpy as np

from gym_mcespec.base.names import is_event, roles_in
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.inference.problem import Problem
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.logic.literals import atom_of, holds_in, with_negations
from gym_mcespec.logic.spec import Spec
from gym_mcespec.search.products import minimal_given_endings

SAME_SCORE = 1e-6  # nats
_NUMBERS_PER_CALL = 2_000_000  # held at once, which bounds a batch's memory
_WORK_PER_CALL = 40_000_000  # nodes, or a fraction of a second
_SLOW_WORK = 1_000_000  # nodes a candidate
_BATCH_RANGE = (2, 512)
_USUAL_START = 0.9  # of the episodes


class Letters(Protocol):
    """What a search must know of the traces that it scores."""

    @property
    def alphabet(self) -> Alphabet:
        """The sets of true atoms that occur."""

    @property
    def ends_episode(self) -> np.ndarray:
        """For each letter, whether no step ever follows it."""

    @property
    def work(self) -> int:
        """About the nodes that one state of a monitor costs."""


class Screened(NamedTuple):
    """A behaviour that search scored."""

    monitor: Automaton
    log_prior: float
    score: float


class Found(NamedTuple):
    """A behaviour with a spec to its name."""

    spec: Spec
    log_prior: float
    alike: tuple[str, ...] = ()  # other spellings of the same behaviour
    score: float = 0.0  # as search screened it; NaN if it did not
    is_news: bool = True  # False for one that is only worth naming if it proves the same as another
    is_trusted: bool = False  # the best of the trusted atoms. The others may owe their lead to the sample

    @property
    def merit(self) -> float:
        return -math.inf if math.isnan(self.score) else self.log_prior + self.score


class Shortlist(NamedTuple):
    found: list[Found]  # the last is `true`, or the given part alone
    rest: list[Screened]


def _plainness(name: str) -> tuple[bool, int, str]:
    return bool(roles_in(name)), len(name), name


def distinct_atoms(alphabet: Sequence[frozenset[str]], wanted: Sequence[str] | None = None) -> list[str]:
    """The atoms that vary; of those that always agree, only the shortest name, and a plain one before a role's.

    Events are there for joining words, and would only double the atoms that they bring about.
    """
    letters: dict[str, list[int]] = {}
    for number, letter in enumerate(alphabet):
        for name in letter:
            letters.setdefault(name, []).append(number)
    kept: dict[tuple[int, ...], str] = {}
    for name in sorted(filterfalse(is_event, letters) if wanted is None else letters.keys() & wanted, key=_plainness):
        if len(letters[name]) < len(alphabet):
            kept.setdefault(tuple(letters[name]), name)
    return sorted(kept.values())


def presence_of(demos: Sequence[Demo], atoms: Sequence[str]) -> dict[str, float]:
    """For each atom, the share of episodes whose layout has it."""
    counts = Counter(name for demo in demos for name in demo.circuit.atoms)
    return {name: counts[name] / len(demos) for name in atoms}


def reach_and_avoid(atoms: Sequence[str], alphabet: Alphabet) -> list[Automaton]:
    """The monitors of `F a` and of `G !a`, for each literal in turn."""
    return [monitor_of(Spec(text.format(name)), alphabet) for name in atoms for text in ("F {}", "G !{}")]


class Space(ABC):
    """Scores here are gains over `true` under the same demonstrator model.

    Attributes:
        atoms: Those that vary and differ from each other.
        literals: What formula search fills its patterns with. The letters of `alphabet` list the negative ones too.
    """

    n_fitted: int  # how many of a spec's best children are fitted in full
    fits_at_once = False  # whether a fit costs no more than screening
    trusted = frozenset[str]()  # in a sampled world, the atoms that it keeps right. Their best spec is shortlisted
    screens_closely = True  # whether a clause that screening finds useless on one spec is so on the others
    screens_recurrence = True  # whether the monitor of `G F[0:k] a` is all that it needs to score that
    is_frugal = False  # whether to try only the clauses that show promise

    def __init__(
        self, problem: Problem, letters: Letters, atoms: Sequence[str] | None, progress: Progress | None
    ) -> None:
        self.demos = problem.demos
        self.atoms = distinct_atoms(letters.alphabet, atoms)
        self.traces = Traces(problem.demos, letters.alphabet)
        self.literals = self._literals()
        self.alphabet = self.traces.alphabet = with_negations(letters.alphabet, self.literals)
        self.presence = self._presence(problem)
        self.scored = 0
        self.is_slow = letters.work > _SLOW_WORK  # a search should then try fewer candidates
        self.check_time = problem.deadline.check
        self.progress = progress or (lambda text: None)
        self._ends_episode = letters.ends_episode
        self._work = letters.work

    def _literals(self) -> list[str]:
        """Choose what patterns are filled with: the atoms, and the negation of each that holds at nearly all starts."""
        starts = [self.traces.alphabet[word[0]] for word in self.traces.words]
        usual = [name for name in self.atoms if sum(name in start for start in starts) >= _USUAL_START * len(starts)]
        # A negation that is the same as an atom would only be another name for it.
        negations = [f"!{name}" for name in usual]
        columns = {tuple(name in letter for letter in self.traces.alphabet) for name in self.atoms}
        return self.atoms + [
            name
            for name in negations
            if tuple(holds_in(name, letter) for letter in self.traces.alphabet) not in columns
        ]

    def _presence(self, problem: Problem) -> dict[str, float]:
        shares = presence_of(problem.demos, self.atoms)
        others = presence_of(problem.labelled, self.atoms) if problem.labelled else shares
        return {name: max(shares[atom_of(name)], others[atom_of(name)]) for name in self.literals}

    @abstractmethod
    def fit(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """Each monitor's score."""

    @abstractmethod
    def guide(self, monitor: Automaton, is_for_any: bool = False) -> None:
        """Screen from now on with what suits this scored monitor: for its children, or else for any others."""

    @abstractmethod
    def screen(self, monitors: Sequence[Automaton]) -> np.ndarray:
        """Quick scores, which may be too low."""

    def is_slow_with(self, monitor: Automaton) -> bool:
        """`is_slow`, for candidates that have about as many states as this one."""
        return self._work * len(monitor) > _SLOW_WORK

    def is_plausible(self, verdicts: np.ndarray, before: np.ndarray | None) -> bool:
        """Whether a spec is worth scoring, by its verdicts and by those that it had without its last clause."""
        return True

    def ceiling(self, verdicts: np.ndarray) -> float:
        """The most that a monitor can score, from its verdicts alone."""
        return math.inf

    @abstractmethod
    def can_reach(self, monitors: Sequence[Automaton], targets: np.ndarray) -> np.ndarray:
        """False for monitors whose score must be below their target."""

    @abstractmethod
    def batch_size(self, is_fit: bool = False) -> int:
        """Candidates for a fraction of a second, so that progress is shown and Ctrl-C is heeded."""

    @staticmethod
    def _batch_for(work: int, numbers: int) -> int:
        """From one candidate's nodes to visit and numbers to hold."""
        return int(np.clip(min(_WORK_PER_CALL // (work + 1), _NUMBERS_PER_CALL // numbers), *_BATCH_RANGE))

    def monitor(self, spec: Spec) -> Automaton:
        return self.canonical(monitor_of(spec, self.alphabet))

    def canonical(self, monitor: Automaton) -> Automaton:
        return minimal_given_endings(monitor, self._ends_episode)
