"""A long task as a numbered list of steps, and how another differs from it."""

from collections.abc import Container, Mapping
from typing import NamedTuple

from gym_mcespec.logic.english import command, describe_step, sentence
from gym_mcespec.logic.formula import Formula, join
from gym_mcespec.logic.partial_order import PartialOrder, read_steps
from gym_mcespec.logic.spec import Spec, formula_of

_MOST_CHANGES = 3  # a task that differs in more is read out in full


class Claim(NamedTuple):
    """A part of a long task."""

    label: str
    clause: Formula  # what any spec that has this part asks for


class ListedStep(NamedTuple):
    claim: Claim
    after: dict[int, Formula]  # the steps that come directly before it, from 1, each with that ordering's clause


class Unordered(NamedTuple):
    """Two steps that may come in any order."""

    claim: Claim
    english: str
    orderings: tuple[Formula, Formula]  # the clauses that would deny it


class StepList(NamedTuple):
    steps: list[ListedStep]
    rules: list[Claim]
    unordered: list[Unordered]

    def further(self, supported: Container[str]) -> list[Claim]:
        """What is listed after the steps. An unordered pair has a support only where it is in doubt."""
        return [*self.rules, *(pair.claim for pair in self.unordered if str(pair.claim.clause) in supported)]

    def clauses(self) -> list[Formula]:
        orderings = (clause for step in self.steps for clause in step.after.values())
        return [*(step.claim.clause for step in self.steps), *orderings, *(rule.clause for rule in self.rules)]

    def lines(self, supports: Mapping[str, str]) -> list[str]:
        """`supports` has the words for the support of each clause that has one."""

        def ordering(number: int, clause: Formula) -> str:
            return f"{number} ({supports[str(clause)]})" if str(clause) in supports else str(number)

        rows = [("step", "support", "comes after")]
        for number, (claim, after) in enumerate(self.steps, 1):
            earlier = ", ".join(ordering(*own) for own in after.items())
            rows.append((f"{number}. {claim.label}", supports.get(str(claim.clause), ""), earlier))
        rows += [(f"and {rule.label}", supports.get(str(rule.clause), ""), "") for rule in self.further(supports)]
        columns = [column for i, column in enumerate(zip(*rows)) if supports or i != 1]
        padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
        return ["  ".join(cells).rstrip() for cells in zip(*padded)]


def _read(spec: Spec) -> tuple[PartialOrder, list[Formula]] | None:
    formula = formula_of(spec)
    return None if formula is None else read_steps(formula)


def _way_to(order: PartialOrder, step: int) -> list[int]:
    """A chain that tells a step from the earlier ones that it repeats. For any other, that is the step alone."""
    twins = [other for other in order.before[step] if not set(order.steps[other]).isdisjoint(order.steps[step])]
    if not twins:
        return [step]
    between = min(other for other in order.before[step] if max(twins) in order.before[other])
    return [*_way_to(order, max(twins)), between, step]


def step_list(spec: Spec) -> StepList | None:
    """None unless the task is long."""
    if (read := _read(spec)) is None or not read[0].is_long:
        return None
    order, rules = read

    def clause(step: int, *then: int) -> Formula:
        return PartialOrder.chain([order.steps[i] for i in (*_way_to(order, step), *then)]).formula()

    steps = [
        ListedStep(Claim(describe_step(step), clause(i)), {a + 1: clause(a, b) for a, b in order.direct if b == i})
        for i, step in enumerate(order.steps)
    ]
    unordered = [
        Unordered(
            Claim(f"steps {a + 1} and {b + 1} in any order", join("&", [clause(a), clause(b)])),
            sentence(f"{describe_step(order.steps[a])} and {describe_step(order.steps[b])} in any order"),
            (clause(a, b), clause(b, a)),
        )
        for a, b in order.unordered
    ]
    return StepList(steps, [Claim(command(rule), rule) for rule in rules], unordered)


def difference(spec: Spec, best: Spec) -> str | None:
    """None unless the best is a long task, and the other is much like it."""
    ours, theirs = _read(best), _read(spec)
    if spec is best or ours is None or theirs is None or not ours[0].is_long:
        return None
    (old, old_rules), (new, new_rules) = ours, theirs
    if any(len(set(order.steps)) < len(order.steps) for order in (old, new)):
        return None  # a repeated step has no name of its own

    def orderings(order: PartialOrder, other: PartialOrder) -> list[str]:
        """The direct ones between steps of both, that the other lacks."""
        shared = order.only(i for i, step in enumerate(order.steps) if step in other.steps)
        known = {(other.steps[a], other.steps[b]) for a, b in other.orderings}
        pairs = ((shared.steps[a], shared.steps[b]) for a, b in shared.direct)
        return [f"{describe_step(a)} before you {describe_step(b)}" for a, b in pairs if (a, b) not in known]

    def placed(number: int) -> str:
        after = " and ".join(describe_step(new.steps[a]) for a, b in new.direct if b == number)
        before = " and ".join(describe_step(new.steps[b]) for a, b in new.direct if a == number)
        return (
            describe_step(new.steps[number]) + (after and f" after you {after}") + (before and f" before you {before}")
        )

    dropped = [describe_step(step) for step in old.steps if step not in new.steps] + orderings(old, new)
    dropped += [command(rule) for rule in old_rules if rule not in new_rules]
    added = [placed(i) for i, step in enumerate(new.steps) if step not in old.steps] + orderings(new, old)
    added += [command(rule) for rule in new_rules if rule not in old_rules]
    changes = [*(f'without "{words}"' for words in dropped), *(f'with "{words}"' for words in added)]
    return f"As the best, but {' and '.join(changes)}." if 0 < len(changes) <= _MOST_CHANGES else None
