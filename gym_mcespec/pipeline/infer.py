"""From logs to ranked specs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.deadline import Deadline
from gym_mcespec.base.errors import McespecError, listing, warn, whole_number
from gym_mcespec.base.interrupts import guarded
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.labels import Labels, is_demonstration
from gym_mcespec.demos.logs import Logs, as_demos, episodes_of, vocabulary_of
from gym_mcespec.demos.requests import roles_vary
from gym_mcespec.demos.verdicts import spec_for
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.logic.spec import SpecLike, as_spec, check_atoms
from gym_mcespec.models.base import Resources
from gym_mcespec.models.choice import choose_model
from gym_mcespec.models.tables import needs_table
from gym_mcespec.pipeline.atoms import essential_atoms, for_each_form, for_one_formula, for_specs
from gym_mcespec.pipeline.driver import find_task, rank_given
from gym_mcespec.results.result import Result
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.priors import Prior

# The states up to which "auto" stays exact: in all layouts, and in each one if thousands of specs will be scored.
_EXACT_IN_ALL, _EXACT_IN_SEARCH = 5_000_000, 20_000


@guarded()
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
) -> Result:
    """Rank specs by how well they explain the episodes.

    Args:
        logs: What `read_logs` takes, or what it returned.
        specs: The candidates. Without any, the task is searched for.
        engine: "tabular" or "bdd", which are exact or refuse; "sampled"; or "auto", which samples only the layouts
            that are slow to list, and turns to "bdd" in a world that it can neither list nor sample.
        teacher: The demonstrator model: "paper", "habits" or "rivals". In a modelled world search takes "habits" and
            given specs "paper". An env without a model always gets "rivals", also if "habits" is asked for.
            The next five options and the bdd engine belong to the paper's teacher, and choose it.
        horizon: A fixed number of decisions, or "episode" (the default) for each episode's own length.
        end_prob: The chance that an episode ends after each step.
        fit: How theta is fitted: "likelihood" (the default), or "match" for the share of episodes that satisfy.
        theta: A fixed theta.
        competency: A satisfaction probability for theta to match.
        prior: "uniform" or "size" for given candidates; or, for any, a function from a spec to its log weight.
        search: "formulas" (the default) or "dfa".
        atoms: The atoms that search may use.
        patterns: More patterns, in which a, b and c stand for atoms.
        given: A known part of the task. Search finds the rest.
        top: How many of its results search lists, besides `true`.
        beam: How many formulas of each length are extended.
        dfa_states: The most states that a found DFA has.
        seed: The seed of the search, of sampling, and of the rival rollouts.
        time_budget: Seconds for all the work after reading, findings included. Search then gives the best so far,
            as it does on Ctrl-C. Given specs are always scored.
        workers: Threads to spread layouts over. By default, one a core. In an env without a model, processes to
            spread the rollouts over. By default, this process plays them.
        scheduler: The address of a Dask scheduler whose workers take the layouts or the rollouts.
        max_states: The limit on explored states, past which a problem is refused.
        progress: Called with a line of text as the work goes on.
        env_steps: In an env without a model, the most steps to take in it. By default 200,000.

    Returns:
        The specs, best first, with what the logs do and do not tell.

    Raises:
        McespecError: A log, a spec or an option is wrong.
        TooLargeError: The layouts have more states than `max_states`.
        KeyboardInterrupt: Ctrl-C came before there was any result to give.

    Example:
        >>> episode = {"env": "MiniGrid-DoorKey-5x5-v0", "seed": 1, "actions": [3, 0, 5, 2, 2, 1, 2]}
        >>> infer(episode, ["F has_key", "F goal"]).best.spec
        Spec('F goal')
    """
    engines = EngineChoice(engine, workers, scheduler)
    settings = Settings("episode" if horizon is None else horizon, end_prob, fit, theta, competency, max_states)
    whole_number("seed", seed, 0)
    if env_steps is not None:
        whole_number("env_steps", env_steps, 0)
    single = isinstance(specs, str | dict) or not isinstance(specs, Iterable | None)
    candidates = [as_spec(spec) for spec in ([specs] if single else specs or [])]  # type: ignore[arg-type, union-attr]
    if candidates and (search or atoms or patterns or given is not None):
        raise McespecError("search, atoms, patterns and given steer a search, so they do not go with given specs")
    options = None
    if not candidates:
        known = None if given is None else as_spec(given)
        options = SearchOptions(
            search or "formulas", atoms, patterns, known, prior, top, beam, dfa_states, seed, progress
        )
    papers = {
        "horizon": horizon is not None,
        "end_prob": end_prob > 0,
        'fit="match"': fit == "match",
        "theta": theta is not None,
        "competency": competency is not None,
        'engine="bdd"': engine == "bdd",
    }
    paper_options = [name for name, used in papers.items() if used]
    demos = as_demos(logs)
    model_class = choose_model(episodes_of(demos), teacher, paper_options, engine, candidates)
    episodes = list(filter(is_demonstration, episodes_of(demos)))
    labels = Labels(episodes_of(demos))
    if not episodes:
        raise McespecError("every episode is a question or is labelled as not doing the task. Add one that shows it")
    named = options.named_atoms() if options else [name for spec in candidates for name in spec.atoms]
    vocabulary = vocabulary_of(demos, named)
    deadline = Deadline(time_budget)
    labelled: list[Demo] = []
    if options is None:
        for spec in candidates:
            check_atoms(spec, vocabulary)
        episodes = for_specs(episodes, candidates)
        exact_states = _EXACT_IN_ALL
        essential = {name for spec in candidates for demo in episodes for name in spec_for(spec, demo).atoms}
    else:
        options.check_atoms(vocabulary)
        by_form = model_class.speaks_of_forms and options.has_usual_prior() and needs_table(episodes)
        labelled = [] if roles_vary(episodes) else labels.demos  # where missions vary, further atoms are clutter
        episodes = for_each_form(episodes, options) if by_form else for_one_formula(episodes, options)
        exact_states = _EXACT_IN_SEARCH
        essential = essential_atoms(episodes).union(options.named_atoms())
    problem = Problem(episodes, settings, deadline, progress, labelled)
    exact_states = min(exact_states, min(max_states, _EXACT_IN_ALL) // len(problem.groups))
    model = model_class(problem, Resources(engines.sampled(exact_states, essential, seed), seed, env_steps))
    if options is None:
        return rank_given(model, candidates, prior, labels, len(demos.skipped))
    return find_task(model, replace(options, labels=labels), by_form, len(demos.skipped))


def was_interrupted(result: Result) -> bool:
    """`infer` answers Ctrl-C with the best so far, so a caller with more work to do must ask."""
    return result._ranking.problem.deadline.is_interrupted


@guarded()
def infer_by_mission(
    logs: Logs, specs: SpecLike | Iterable[SpecLike] | None = None, **options: Any
) -> dict[str, Result]:
    """Run `infer` on the episodes of each mission.

    Args:
        logs: As for `infer`.
        specs: As for `infer`.
        **options: Its other arguments. The missions share a `time_budget`.

    Returns:
        A result for each mission's text, the commonest first. After Ctrl-C, a warning names those not reached.

    Raises:
        McespecError: As `infer` does.
        KeyboardInterrupt: Likewise.
    """
    specs = specs if isinstance(specs, str | dict) or not isinstance(specs, Iterable) else list(specs)
    groups, results = as_demos(logs).by_mission(), dict[str, Result]()
    if unshown := [mission for mission, own in groups.items() if not any(map(is_demonstration, episodes_of(own)))]:
        warn(
            f"these missions have labels but no episode that shows them, and are left out: {listing(unshown, 3, '; ')}"
        )
        groups = {mission: own for mission, own in groups.items() if mission not in unshown}
    deadline = Deadline(options.pop("time_budget", None))
    for mission, demos in groups.items():
        share = deadline.seconds_left() / (len(groups) - len(results)) if deadline.is_set else None
        try:
            results[mission] = infer(demos, specs, time_budget=share, **options)
        except KeyboardInterrupt:
            if not results:
                raise
            break
        if was_interrupted(results[mission]):
            break
    if left := [mission for mission in groups if mission not in results]:
        warn(f"the work was interrupted, so these missions have no result: {listing(left, 3, '; ')}")
    return results
