"""A long task as a numbered list of steps, and how another spec differs from it."""

from collections.abc import Container, Mapping
from typing import NamedTuple

from gym_mcespec.logic.english import describe_step, imperative, sentence
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.partial_order import PartialOrder, read_steps
from gym_mcespec.logic.spec import Spec, formula_of

_MAX_CHANGES = 3  # a task that differs from the best one in more ways is read out in full


class Claim(NamedTuple):
    """A part of a long task.

    Attributes:
        text: The part in a few words.
        clause: What any spec that has this part asks for.
    """

    text: str
    clause: Formula


class ListedStep(NamedTuple):
    """A step of a long task.

    Attributes:
        claim: The step itself.
        after: The numbers, from 1, of the steps that come directly before it, each with that ordering's clause.
    """

    claim: Claim
    after: dict[int, Formula]


class UnorderedPair(NamedTuple):
    """Two steps that may come in any order.

    Attributes:
        claim: The claim that both are done.
        english: That claim as an English sentence.
        orderings: The two clauses that would put them in order.
    """

    claim: Claim
    english: str
    orderings: tuple[Formula, Formula]


class StepList(NamedTuple):
    """A long task, split into the parts that a result lists.

    Attributes:
        steps: The steps, each after all those that must come before it.
        rules: The task's other clauses, such as constraints.
        unordered: The pairs of steps that may come in any order.
    """

    steps: list[ListedStep]
    rules: list[Claim]
    unordered: list[UnorderedPair]

    def other_claims(self, supported: Container[str]) -> list[Claim]:
        """Return what is listed after the steps: the rules, and the unordered pairs among the `supported` clauses.

        An unordered pair is only given a support where it is in doubt.
        """
        doubtful_pairs = [pair.claim for pair in self.unordered if str(pair.claim.clause) in supported]
        return self.rules + doubtful_pairs

    def clauses(self) -> list[Formula]:
        """Return the clauses of the steps, then of their orderings, and then of the rules."""
        clauses = [step.claim.clause for step in self.steps]
        for step in self.steps:
            clauses.extend(step.after.values())
        clauses.extend(rule.clause for rule in self.rules)
        return clauses

    def lines(self, supports: Mapping[str, str]) -> list[str]:
        """Return the list as a table of text. `supports` maps clauses to their formatted support, and may be empty."""
        rows = [["step", "support", "comes after"]]
        for number, (claim, after) in enumerate(self.steps, 1):
            support = supports.get(str(claim.clause), "")
            rows.append([f"{number}. {claim.text}", support, _earlier_steps_text(after, supports)])
        for claim in self.other_claims(supports):
            rows.append([f"and {claim.text}", supports.get(str(claim.clause), ""), ""])
        if not supports:
            rows = [[step, earlier] for step, _, earlier in rows]

        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = []
        for row in rows:
            cells = [cell.ljust(width) for cell, width in zip(row, widths)]
            lines.append("  ".join(cells).rstrip())
        return lines


def _earlier_steps_text(after: Mapping[int, Formula], supports: Mapping[str, str]) -> str:
    texts = []
    for number, clause in after.items():
        support = supports.get(str(clause))
        texts.append(str(number) if support is None else f"{number} ({support})")
    return ", ".join(texts)


def step_list(spec: Spec) -> StepList | None:
    """Split a long task into its steps. Return None for a spec that reads better as clauses."""
    formula = formula_of(spec)
    if formula is None:
        return None
    order, rules = read_steps(formula)
    if not order.is_long:
        return None

    steps = []
    for index, step in enumerate(order.steps):
        claim = Claim(describe_step(step), _clause_for(order, index))
        after = {earlier + 1: _clause_for(order, earlier, later) for earlier, later in order.direct if later == index}
        steps.append(ListedStep(claim, after))
    unordered = [_unordered_pair(order, first, second) for first, second in order.unordered]
    return StepList(steps, [Claim(imperative(rule), rule) for rule in rules], unordered)


def _unordered_pair(order: PartialOrder, first: int, second: int) -> UnorderedPair:
    both = join("&", [_clause_for(order, first), _clause_for(order, second)])
    return UnorderedPair(
        claim=Claim(f"steps {first + 1} and {second + 1} in any order", both),
        english=sentence(f"{describe_step(order.steps[first])} and {describe_step(order.steps[second])} in any order"),
        orderings=(_clause_for(order, first, second), _clause_for(order, second, first)),
    )


def _clause_for(order: PartialOrder, step: int, *following: int) -> Formula:
    """Return the clause that asks for a step, and then for the following ones."""
    chain = [*_identifying_chain(order, step), *following]
    return PartialOrder.chain([order.steps[index] for index in chain]).formula()


def _identifying_chain(order: PartialOrder, step: int) -> list[int]:
    """Return a chain of steps that tells this one from the earlier ones that share an atom with it.

    Most steps repeat no atom, and the chain is then the step alone.
    """
    atoms = set(order.steps[step])
    repeated = [earlier for earlier in order.before[step] if not atoms.isdisjoint(order.steps[earlier])]
    if not repeated:
        return [step]
    latest = max(repeated)
    between = min(earlier for earlier in order.before[step] if latest in order.before[earlier])
    return [*_identifying_chain(order, latest), between, step]


def difference(spec: Spec, best: Spec) -> str | None:
    """Say how a spec differs from the best one. Return None unless that is a long task, and the two are much alike."""
    best_formula = formula_of(best)
    formula = formula_of(spec)
    if spec is best or best_formula is None or formula is None:
        return None
    old, old_rules = read_steps(best_formula)
    new, new_rules = read_steps(formula)
    # A repeated step has no name of its own.
    if not old.is_long or _repeats_a_step(old) or _repeats_a_step(new):
        return None

    dropped = [describe_step(step) for step in old.steps if step not in new.steps]
    dropped += _extra_orderings(old, new)
    dropped += [imperative(rule) for rule in old_rules if rule not in new_rules]

    added = [_describe_in_order(new, index) for index, step in enumerate(new.steps) if step not in old.steps]
    added += _extra_orderings(new, old)
    added += [imperative(rule) for rule in new_rules if rule not in old_rules]

    changes = [f'without "{words}"' for words in dropped] + [f'with "{words}"' for words in added]
    if not changes or len(changes) > _MAX_CHANGES:
        return None
    return f"As the best, but {' and '.join(changes)}."


def _repeats_a_step(order: PartialOrder) -> bool:
    return len(set(order.steps)) < len(order.steps)


def _extra_orderings(order: PartialOrder, other: PartialOrder) -> list[str]:
    """Describe the direct orderings that `order` has and `other` lacks, between steps that both have."""
    shared = order.only(index for index, step in enumerate(order.steps) if step in other.steps)
    known = {(other.steps[earlier], other.steps[later]) for earlier, later in other.orderings}
    descriptions = []
    for earlier, later in shared.direct:
        first = shared.steps[earlier]
        second = shared.steps[later]
        if (first, second) not in known:
            descriptions.append(f"{describe_step(first)} before you {describe_step(second)}")
    return descriptions


def _describe_in_order(order: PartialOrder, index: int) -> str:
    """Describe a step together with those that come directly before and after it."""
    predecessors = [describe_step(order.steps[earlier]) for earlier, later in order.direct if later == index]
    successors = [describe_step(order.steps[later]) for earlier, later in order.direct if earlier == index]
    text = describe_step(order.steps[index])
    if predecessors:
        text += f" after you {' and '.join(predecessors)}"
    if successors:
        text += f" before you {' and '.join(successors)}"
    return text
