"""`infer` and `infer_by_mission`, which check their arguments and set up the problem and the demonstrator model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.errors import McespecError, listing, warn, whole_number
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.annotations import Annotations
from gym_mcespec.demos.logs import Demos, Logs, as_demos, trajectories_of, vocabulary_of
from gym_mcespec.demos.requests import roles_vary
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec
from gym_mcespec.logic.vocabulary import check_atoms
from gym_mcespec.models.base import DemonstratorModel, RunOptions
from gym_mcespec.models.choice import choose_model
from gym_mcespec.models.form_search import needs_table
from gym_mcespec.pipeline.atoms import (
    atoms_of_specs,
    essential_atoms,
    prepare_for_each_form,
    prepare_for_one_formula,
    prepare_for_specs,
)
from gym_mcespec.pipeline.config import PreparationConfig
from gym_mcespec.pipeline.driver import find_task, rank_given
from gym_mcespec.results.result import Result, was_interrupted
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.priors import Prior


def infer(
    logs: Logs,
    specs: SpecLike | Iterable[SpecLike] | None = None,
    *,
    engine: str = "auto",
    teacher: str | None = None,
    horizon: int | str | None = None,
    end_prob: float = 0.0,
    fit: str | None = None,
    theta: float | None = None,
    competency: float | None = None,
    prior: Prior = None,
    search: str | None = None,
    atoms: Sequence[str] | None = None,
    patterns: Sequence[str] = (),
    given: SpecLike | None = None,
    top: int = 8,
    beam: int = 4,
    dfa_states: int = 5,
    seed: int = 0,
    time_budget: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    max_states: int = limits.WORLD_STATES,
    progress: Progress | None = None,
    env_steps: int | None = None,
    thresholds: bool | None = None,
) -> Result:
    """Rank specs by how well they explain the episodes.

    Args:
        logs: The episodes: anything that `read_logs` takes, or what it returned.
        specs: The candidate specs. Without any, the task is searched for.
        engine: What computes the scores. "tabular" and "bdd" are exact, or refuse. "sampled" samples the states.
            "auto" samples only the layouts that are slow to list, and turns to "bdd" in a world that it can neither
            list nor sample.
        teacher: The demonstrator model: "paper", "habits" or "rivals". In an env with a model, the default is
            "habits" for a search and "paper" for given specs. An env without a model always gets "rivals", even if
            "habits" is asked for. The next five options and the bdd engine belong to "paper", and choose it.
        horizon: A fixed number of decisions, or "episode" (the default) for each episode's own length.
        end_prob: The probability that an episode ends after each step.
        fit: How theta is fitted: "likelihood" (the default) maximises the score, and "match" matches the share of the
            episodes that satisfy the spec.
        theta: A fixed theta, in place of a fitted one.
        competency: A satisfaction probability for theta to match.
        prior: The prior over specs: a function from a spec to its log weight or, for given specs, "uniform" or "size".
        search: What to search for: "formulas" (the default) or "dfa".
        atoms: The atoms that the search may use.
        patterns: Further patterns for the search, in which a, b and c stand for atoms.
        given: A known part of the task. The search finds the rest.
        top: How many of its results the search lists, besides `true`.
        beam: How many formulas of each length the search extends.
        dfa_states: The most states that a found DFA may have.
        seed: The seed of the search, of sampling, and of the rival rollouts.
        time_budget: The seconds for all the work after reading the logs, the findings included. A search then gives
            the best so far, as it does on Ctrl-C. Given specs are always scored.
        workers: The number of threads to spread the layouts over, by default one for each core. In an env without a
            model, it is the number of processes to spread the rollouts over, and by default this process plays them.
        scheduler: The address of a Dask scheduler whose workers take the layouts or the rollouts.
        max_states: The limit on explored states, past which a problem is refused.
        progress: A function that is called with a line of text as the work goes on.
        env_steps: The most steps to take in an env without a model. The default is 200,000.
        thresholds: Whether the search proposes threshold atoms, such as `obs[0] > 0.98`, in an env without a model. By
            default it does if there are no labels, or if they explain the episodes poorly and a threshold does well.

    Returns:
        The specs, the best first, with what the logs do and do not tell.

    Raises:
        McespecError: A log, a spec or an option is wrong.
        TooLargeError: The layouts have more states than `max_states`.
        KeyboardInterrupt: Ctrl-C came before there was any result to give.

    Example:
        >>> episode = {"env": "MiniGrid-DoorKey-5x5-v0", "seed": 1, "actions": [3, 0, 5, 2, 2, 1, 2]}
        >>> infer(episode, ["F has_key", "F goal"]).best.spec
        Spec('F goal')
    """
    # The arguments are checked first, since reading the logs may take a while.
    run_options = RunOptions(EngineChoice(engine, workers, scheduler), seed, env_steps)
    settings = Settings("episode" if horizon is None else horizon, end_prob, fit, theta, competency, max_states)
    whole_number("seed", seed, 0)
    if env_steps is not None:
        whole_number("env_steps", env_steps, 0)
    candidates = [as_spec(spec) for spec in as_list(specs)]
    if candidates and (search or atoms or patterns or given is not None):
        raise McespecError("search, atoms, patterns and given steer a search, so they do not go with given specs")
    if candidates and thresholds:
        raise McespecError("thresholds are proposed by a search, so that does not go with given specs")
    search_options = None
    if not candidates:
        search_options = SearchOptions(
            kind=search or "formulas",
            atoms=atoms,
            patterns=patterns,
            given=None if given is None else as_spec(given),
            prior=prior,
            top=top,
            beam=beam,
            dfa_states=dfa_states,
            seed=seed,
            progress=progress,
            thresholds=thresholds,
        )
    paper_options = paper_options_in(
        {
            "horizon": horizon,
            "end_prob": end_prob,
            "fit": fit,
            "theta": theta,
            "competency": competency,
            "engine": engine,
        }
    )

    logs = as_demos(logs)
    model_class = choose_model(trajectories_of(logs), teacher, paper_options, engine, candidates)
    run = _Run(logs, model_class, settings, run_options, progress)
    if search_options is None:
        return run.rank(candidates, prior, time_budget)
    return run.search(search_options, time_budget)


class _Run:
    """One call of `infer`, once its arguments are checked, its logs are read and its model is chosen."""

    def __init__(
        self,
        logs: Demos,
        model_class: type[DemonstratorModel],
        settings: Settings,
        run_options: RunOptions,
        progress: Progress | None,
    ) -> None:
        self._logs = logs
        self._model_class = model_class
        self._settings = settings
        self._run_options = run_options
        self._progress = progress
        self._config = PreparationConfig()
        self._annotations = Annotations(trajectories_of(logs))
        self._demos = _demonstrations_in(logs)
        if not self._demos:
            raise McespecError(
                "every episode is a question or is labelled as not doing the task. Add one that shows it"
            )

    def rank(self, specs: list[Spec], prior: Prior, time_budget: float | None) -> Result:
        """Rank the given specs."""
        vocabulary = vocabulary_of(self._logs, [name for spec in specs for name in spec.atoms])
        deadline = Deadline(time_budget)
        for spec in specs:
            check_atoms(spec, vocabulary)

        demos = prepare_for_specs(self._demos, specs)
        essential = {name for demo in demos for name in atoms_of_specs(demo, specs)}
        problem = Problem(demos, self._settings, deadline, self._progress)
        model = self._make_model(problem, self._config.max_exact_states, essential)
        return rank_given(model, specs, prior, self._annotations, len(self._logs.skipped))

    def search(self, options: SearchOptions, time_budget: float | None) -> Result:
        """Search for the task."""
        if options.thresholds:
            self._demos[0].require_observed()
        vocabulary = vocabulary_of(self._logs, options.named_atoms())
        deadline = Deadline(time_budget)
        options.check_atoms(vocabulary)

        by_form = self._model_class.supports_forms and options.has_usual_prior() and needs_table(self._demos)
        # The search may use the atoms of annotated episodes too, but where missions vary those are only clutter.
        annotated = [] if roles_vary(self._demos) else self._annotations.trajectories
        if by_form:
            demos = prepare_for_each_form(self._demos, options, self._config)
        else:
            demos = prepare_for_one_formula(self._demos, options, self._config, self._model_class.tries_places)
        essential = essential_atoms(demos, self._config).union(options.named_atoms())
        problem = Problem(demos, self._settings, deadline, self._progress, annotated)
        model = self._make_model(problem, self._config.max_exact_search_states, essential)
        return find_task(model, replace(options, annotations=self._annotations), by_form, len(self._logs.skipped))

    def _make_model(self, problem: Problem, max_layout_states: int, essential: set[str]) -> DemonstratorModel:
        """Make the model, with engines that may sample a larger layout, but must keep the `essential` atoms right."""
        max_total_states = min(self._settings.max_states, self._config.max_exact_states)
        n_layouts = max(1, len(problem.groups))  # an env without a model has none
        max_layout_states = min(max_layout_states, max_total_states // n_layouts)
        engines = self._run_options.engines.sampled(max_layout_states, essential, self._run_options.seed)
        return self._model_class(problem, self._run_options._replace(engines=engines))


def infer_by_mission(
    logs: Logs, specs: SpecLike | Iterable[SpecLike] | None = None, **options: Any
) -> dict[str, Result]:
    """Run `infer` on the episodes of each mission.

    Args:
        logs: As for `infer`.
        specs: As for `infer`.
        **options: The other arguments of `infer`. The missions share a `time_budget`.

    Returns:
        A result for each mission's text, the commonest first. After Ctrl-C, a warning names those not reached.

    Raises:
        McespecError: A log, a spec or an option is wrong.
        KeyboardInterrupt: Ctrl-C came before any mission had a result.
    """
    specs = as_list(specs)  # an iterator would be used up by the first mission
    logs_by_mission = _demonstrated_missions(as_demos(logs))
    deadline = Deadline(options.pop("time_budget", None))

    results: dict[str, Result] = {}
    try:
        for mission, mission_logs in logs_by_mission.items():
            time_budget = None
            if deadline.is_set:
                time_budget = deadline.seconds_left() / (len(logs_by_mission) - len(results))
            results[mission] = infer(mission_logs, specs, time_budget=time_budget, **options)
            if was_interrupted(results[mission]):
                break
    except KeyboardInterrupt:
        if not results:
            raise

    unreached = [mission for mission in logs_by_mission if mission not in results]
    if unreached:
        warn(f"the work was interrupted, so these missions have no result: {listing(unreached, 3, '; ')}")
    return results


def paper_options_in(arguments: Mapping[str, Any]) -> list[str]:
    """Name those of these arguments of `infer` that choose the paper's demonstrator model."""
    is_used = {
        "horizon": arguments.get("horizon") is not None,
        "end_prob": bool(arguments.get("end_prob")),
        'fit="match"': arguments.get("fit") == "match",
        "theta": arguments.get("theta") is not None,
        "competency": arguments.get("competency") is not None,
        'engine="bdd"': arguments.get("engine") == "bdd",
    }
    return [name for name, used in is_used.items() if used]


def as_list(specs: SpecLike | Iterable[SpecLike] | None) -> list[SpecLike]:
    """Return the argument `specs` as a list, whether it is none, one or many."""
    if specs is None:
        return []
    if isinstance(specs, str | dict) or not isinstance(specs, Iterable):
        return [specs]
    return list(specs)


def _demonstrations_in(logs: Demos) -> list[Trajectory]:
    return [trajectory for trajectory in trajectories_of(logs) if trajectory.is_demonstration]


def _demonstrated_missions(logs: Demos) -> dict[str, Demos]:
    """Group the episodes by mission. Warn of the missions that have only annotations, and leave them out."""
    demonstrated = {}
    left_out = []
    for mission, mission_logs in logs.by_mission().items():
        if _demonstrations_in(mission_logs):
            demonstrated[mission] = mission_logs
        else:
            left_out.append(mission)
    if left_out:
        missions = listing(left_out, 3, "; ")
        warn(f"these missions have labels but no episode that shows them, and are left out: {missions}")
    return demonstrated
