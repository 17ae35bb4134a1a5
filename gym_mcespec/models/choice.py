"""Choosing the demonstrator model. Nothing else asks which one it has."""

from collections.abc import Sequence

from gym_mcespec.base.errors import McespecError, one_of
from gym_mcespec.demos.demo import Demo
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.models.base import DemonstratorModel
from gym_mcespec.models.habits import Habits
from gym_mcespec.models.max_ent import MaxEnt


def _check_one_env(demos: Sequence[Demo]) -> None:
    for demo in demos:
        if demo.origin is not demos[0].origin:
            raise McespecError(
                f"{demo.where} is of another env or other arguments than {demos[0].where}. "
                "Rivals are rolled out in one env, so infer from each on its own"
            )


def choose_model(
    demos: Sequence[Demo], asked: str | None, paper_options: Sequence[str], engine: str, specs: Sequence[Spec]
) -> type[DemonstratorModel]:
    """Take rival rollouts where the env has no model. Else take the paper's model for given specs, or else habits.

    `paper_options` names the options given that only the paper's model has.
    """
    one_of("teacher", asked or "habits", ("habits", "paper", "rivals"))
    if asked not in (None, "paper") and paper_options:
        raise McespecError(
            f'{paper_options[0]} belongs to the paper\'s teacher, so it does not go with teacher="{asked}"'
        )
    if labelled := next((demo for demo in demos if demo.rollout), None):
        unsupported = list(paper_options)
        if asked == "paper":
            unsupported.append('teacher="paper"')
        if engine != "auto":
            unsupported.append(f'engine="{engine}"')
        if not all(map(has_one_formula, specs)):
            unsupported.append("a spec for forms of mission")
        if unsupported:
            raise McespecError(f"{labelled.where}: its env has labels and no model, and {unsupported[0]} needs a model")
        _check_one_env(demos)
        from gym_mcespec.models.rivals import Rivals  # only these logs need its modules

        return Rivals
    if asked == "rivals":
        raise McespecError(
            f'{demos[0].where}: its env has a model, and teacher="rivals" is for envs that have labels in place of one'
        )
    by_form = not all(map(has_one_formula, specs))
    if asked == "paper" or paper_options or (asked is None and specs and not by_form):
        if by_form:
            raise McespecError("a spec with several formulas is scored under the teacher with habits, not the paper's")
        return MaxEnt
    return Habits
