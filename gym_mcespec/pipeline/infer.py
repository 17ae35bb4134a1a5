"""From logs to ranked specs."""

from collections.abc import Iterable, Sequence
from typing import Any

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.logs import Logs, as_demos, episodes_of
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.logic.spec import SpecLike, as_spec
from gym_mcespec.pipeline.job import Job
from gym_mcespec.results.result import Result
from gym_mcespec.search.options import SearchOptions
from gym_mcespec.search.priors import Prior
from gym_mcespec.search.space import Progress


def infer(
    logs: Logs,
    specs: SpecLike | Iterable[SpecLike] | None = None,
    *,
    engine: str = "auto",
    horizon: int | str = "episode",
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
) -> Result:
    """Rank specs by how well they explain the episodes.

    Args:
        logs: What `read_logs` takes, or what it returned.
        specs: The candidates. Without any, the task is searched for.
        engine: "tabular", "bdd", or "auto", which turns to "bdd" where the states are too many to list.
        horizon: A fixed number of decisions, or "episode" for each episode's own length.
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
        seed: The search's seed.
        time_budget: Seconds after which search stops with the best so far, as it does on Ctrl-C.
        workers: Threads to spread layouts over. By default, one a core.
        scheduler: The address of a Dask scheduler whose workers take the layouts.
        max_states: The limit on explored states, past which a problem is refused.
        progress: Called with a line of text as search goes on.

    Example:
        >>> episode = {"env": "MiniGrid-DoorKey-5x5-v0", "seed": 1, "actions": [3, 0, 5, 2, 2, 1, 2]}
        >>> infer(episode, ["F has_key", "F goal"]).best.spec
        Spec('F goal')
    """
    engines = EngineChoice(engine, workers, scheduler)
    settings = Settings(horizon, end_prob, fit, theta, competency, max_states)
    single = isinstance(specs, str | dict) or not isinstance(specs, Iterable | None)
    candidates = [as_spec(spec) for spec in ([specs] if single else specs or [])]  # type: ignore[arg-type, union-attr]
    if candidates and (search or atoms or patterns or given is not None):
        raise McespecError("search, atoms, patterns and given steer a search, so they do not go with given specs")
    options = None
    if not candidates:
        known = None if given is None else as_spec(given)
        options = SearchOptions(
            search or "formulas", atoms, patterns, known, prior, top, beam, dfa_states, seed, time_budget, progress
        )
    demos = as_demos(logs)
    job = Job(demos, Problem(episodes_of(demos), settings), engines)
    return job.search(options) if options else job.score(candidates, prior)


def infer_by_mission(
    logs: Logs, specs: SpecLike | Iterable[SpecLike] | None = None, **options: Any
) -> dict[str, Result]:
    """Run `infer` on the episodes of each mission, the commonest first."""
    specs = specs if isinstance(specs, str | dict) or not isinstance(specs, Iterable) else list(specs)
    return {mission: infer(demos, specs, **options) for mission, demos in as_demos(logs).by_mission().items()}
