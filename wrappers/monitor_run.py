"""A spec's monitor runs beside a live episode, and decides when the verdict is given and what a step is paid."""

import math

from gym_mcespec.logic.automaton import letter_of
from gym_mcespec.logic.spec import Spec, automaton_of, formula_of
from gym_mcespec.wrappers.plain_values import Atoms

JUDGES = ("early", "end")
REWARDS = ("verdict", "per-step")
_INITIAL_STATE = 0


class _MonitorTables:
    """One formula's monitor as Python lists, which are quicker than arrays to index at every step."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self._automaton = automaton_of(spec)
        self.accepting: list[bool] = self._automaton.accepting.tolist()
        self.can_accept: list[bool] = self._automaton.can_accept().tolist()
        formula = formula_of(spec)
        self.is_about_the_end = formula is not None and formula.is_about_the_end()
        self._transitions: dict[frozenset[str], tuple[list[int], Atoms]] = {}

    def is_sink(self, state: int) -> bool:
        """Return whether the verdict can no longer change. In a minimal DFA, such a state leads only to itself."""
        return bool((self._automaton.table[state] == state).all())

    def transitions(self, atoms: frozenset[str]) -> tuple[list[int], Atoms]:
        """Return each state's successor when these atoms are true, and the atoms in sorted order."""
        known = self._transitions.get(atoms)
        if known is None:
            successors = self._automaton.table[:, letter_of(self.spec.atoms, atoms)]
            known = (successors.tolist(), Atoms(sorted(atoms)))
            self._transitions[atoms] = known
        return known


class MonitorRun:
    """The run of a spec's monitor over the current episode.

    A step after which the spec holds, and the episode goes on, is paid `step_payment`.

    Attributes:
        task: The spec. It may have one formula for each form of mission.
        judge: "early" or "end", as for `SpecReward`.
        spec: What the task asks in this episode. This and the attributes below are set by `start`.
        accepting: For each state of the monitor, whether a trace that ends there satisfies the spec.
        can_accept: For each state, whether the spec can still be satisfied from there.
        state: The current state.
        successors: For each state, the state to which the latest atoms lead.
        true_atoms: The latest atoms, sorted.
        has_read_start: False until the first step, if the start's atoms are not known before it.
        pays_early: Whether this episode ends as soon as the spec is satisfied.
        step_limit: This episode's time limit, which is infinite if none is known.
    """

    def __init__(self, task: Spec, judge: str, step_payment: float) -> None:
        self.task = task
        self.judge = judge
        self.state = _INITIAL_STATE
        self.pays_early = False
        self.step_limit: float = math.inf
        self._step_payment = step_payment
        self._judges_early = judge == "early"
        self.has_read_start = True
        self._tables_by_form: dict[str, _MonitorTables] = {}

    def start(self, form: str, step_limit: float, may_be_truncated: bool) -> None:
        """Choose the monitor for an episode with this form of mission. `read_start` comes next.

        An episode without a known time limit may still be truncated, by the env's own code.
        """
        self._may_be_truncated = may_be_truncated
        if form not in self._tables_by_form:
            self._tables_by_form[form] = _MonitorTables(self.task.for_form(form))
        self._tables = self._tables_by_form[form]
        self.spec = self._tables.spec
        self.accepting = self._tables.accepting
        self.can_accept = self._tables.can_accept
        self.step_limit = step_limit

    def read_start(self, atoms: frozenset[str], are_known: bool) -> None:
        """Read the atoms of the start state. Some envs report none until the first step, so they are not known."""
        self.successors, self.true_atoms = self._tables.transitions(atoms)
        self.has_read_start = are_known
        self.state = self.successors[_INITIAL_STATE] if are_known else _INITIAL_STATE
        self.pays_early = self._can_pay_early()

    def read(self, atoms: frozenset[str]) -> None:
        """Read the atoms of the state after a step."""
        self.successors, self.true_atoms = self._tables.transitions(atoms)
        self.state = self.successors[self.state]

    def ends_episode(self, state: int) -> bool:
        """Return whether the verdict is given as soon as the monitor is in this state."""
        if self.pays_early and self.accepting[state]:
            return True
        return self._judges_early and not self.can_accept[state]

    def payment(self, state: int, is_over: bool) -> float:
        """Return the reward, without shaping, for a step that leaves the monitor in this state."""
        if not self.accepting[state]:
            return 0.0
        return 1.0 if is_over else self._step_payment

    def other_states(self) -> list[int]:
        """List the other states that the latest atoms could have led to, and in which the episode would go on."""
        if not self.has_read_start:
            return []
        states = sorted(set(self.successors) - {self.state})
        return [state for state in states if not self.ends_episode(state)]

    def _can_pay_early(self) -> bool:
        if not self._judges_early or (self._tables.is_about_the_end and self._may_be_truncated):
            return False
        holds_at_start = self.has_read_start and self.accepting[self.state]
        if not holds_at_start:
            return True
        # Such a spec waits for the time limit. Without one, it need not wait if its verdict is certain.
        return self.step_limit == math.inf and self._tables.is_sink(self.state)
