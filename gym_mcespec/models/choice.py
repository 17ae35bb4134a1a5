"""Choosing the demonstrator model. No other code asks which model it has."""

from collections.abc import Sequence

from gym_mcespec.base.errors import McespecError, one_of
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.spec import Spec, has_one_formula
from gym_mcespec.models.base import DemonstratorModel
from gym_mcespec.models.habits import Habits
from gym_mcespec.models.max_ent import MaxEnt


def choose_model(
    trajectories: Sequence[Trajectory],
    teacher: str | None,
    paper_options: Sequence[str],
    engine: str,
    specs: Sequence[Spec],
) -> type[DemonstratorModel]:
    """Choose the demonstrator model, and refuse options that do not go with it.

    An env without a model gets rival rollouts. Otherwise the default is the paper's model for given specs, and the
    model with habits for a search.

    Args:
        trajectories: The episodes.
        teacher: The name of the model that the user asked for, if any.
        paper_options: The names of the options in use that only the paper's model has.
        engine: The name of the engine that the user asked for.
        specs: The given specs. There are none in a search.

    Returns:
        The model's class.
    """
    one_of("teacher", teacher or "habits", ("habits", "paper", "rivals"))
    if paper_options and teacher not in (None, "paper"):
        raise McespecError(
            f'{paper_options[0]} belongs to the paper\'s teacher, so it does not go with teacher="{teacher}"'
        )
    by_form = not all(has_one_formula(spec) for spec in specs)

    without_model = next((trajectory for trajectory in trajectories if trajectory.replay is None), None)
    if without_model is not None:
        unsupported = list(paper_options)
        if teacher == "paper":
            unsupported.append('teacher="paper"')
        if engine != "auto":
            unsupported.append(f'engine="{engine}"')
        if by_form:
            unsupported.append("a spec for forms of mission")
        if unsupported:
            raise McespecError(f"{without_model.source}: its env has no model, and {unsupported[0]} needs a model")
        _check_one_env(trajectories)
        from gym_mcespec.models.rivals import Rivals  # imported late, since only these logs need its modules

        return Rivals

    if teacher == "rivals":
        raise McespecError(
            f"{trajectories[0].source}: its env has a model, "
            'and teacher="rivals" is for envs that have labels in place of one'
        )
    if teacher == "paper" or paper_options:
        if by_form:
            raise McespecError("a spec with several formulas is scored under the teacher with habits, not the paper's")
        return MaxEnt
    if teacher is None and specs and not by_form:
        return MaxEnt
    return Habits


def _check_one_env(trajectories: Sequence[Trajectory]) -> None:
    origins = [trajectory.observed.origin if trajectory.observed else None for trajectory in trajectories]
    for trajectory, origin in zip(trajectories, origins):
        if origin is not origins[0]:
            raise McespecError(
                f"{trajectory.source} is of another env or other arguments than {trajectories[0].source}. "
                "Rivals are rolled out in one env, so infer from each on its own"
            )
