"""The `infer` command: its options, and what it prints."""

import contextlib
import json
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import gym_mcespec
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, counted, number_ranges, one_of, printable
from gym_mcespec.cli import options, parsing
from gym_mcespec.cli.progress import progress
from gym_mcespec.cli.result_files import ResultFiles

if TYPE_CHECKING:
    from gym_mcespec import Demos, Result


def infer(
    logs: options.Logs,
    specs: Annotated[
        list[str] | None, Option("--spec", metavar="SPEC", help="A candidate. Without any, search.")
    ] = None,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="Save the best spec: .json, .rm, .txt, .hoa or .dot.")
    ] = None,
    report: Annotated[str | None, Option(metavar="FILE", help="Write an HTML report.")] = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
    by: Annotated[
        str | None,
        Option(
            metavar="mission|task",
            help="Infer for each mission, or for each group of episodes that share a task; files get a number each.",
        ),
    ] = None,
    engine: Annotated[str, Option(metavar="auto|bdd|sampled|tabular", help="How scores are computed.")] = "auto",
    teacher: Annotated[
        str | None,
        Option(
            metavar="paper|habits|rivals",
            help="The model of who played. [default: rivals without a model of the env, habits for search, else paper]",
        ),
    ] = None,
    horizon: Annotated[
        str | None, Option(metavar="N|episode", help="Decisions an episode, for the paper's teacher.")
    ] = None,
    end_prob: Annotated[float, Option(help="The chance that an episode ends after each step.")] = 0.0,
    tolerance: Annotated[
        float | None, Option(help="With --end-prob, the horizon that leaves this chance over.")
    ] = None,
    fit: Annotated[
        str | None, Option(metavar="likelihood|match", help="How theta is fitted. [default: likelihood]")
    ] = None,
    theta: Annotated[float | None, Option(help="Fix theta.")] = None,
    competency: Annotated[float | None, Option(help="Fit theta to this satisfaction probability.")] = None,
    prior: Annotated[
        str | None, Option(metavar="uniform|size|MODULE:FUNCTION", help="The function gives a spec's log weight.")
    ] = None,
    search: Annotated[str | None, Option(metavar="formulas|dfa", help="What to search. [default: formulas]")] = None,
    atoms: Annotated[str | None, Option(metavar="A,B", help="The atoms that search may use.")] = None,
    thresholds: Annotated[
        bool | None,
        Option(
            "--thresholds/--no-thresholds",
            help="Propose atoms such as obs[0] > 0.98. [default: if labels are lacking or explain little]",
        ),
    ] = None,
    patterns: Annotated[
        list[str] | None, Option("--pattern", metavar="FORMULA", help="One more pattern over a, b, c.")
    ] = None,
    given: Annotated[
        str | None, Option(metavar="SPEC", help="A known part of the task; search finds the rest.")
    ] = None,
    top: Annotated[int, Option(help="How many found specs to list.")] = 8,
    beam: Annotated[int, Option(help="How many formulas of each length to extend.")] = 4,
    dfa_states: Annotated[int, Option(help="The most states of a found DFA.")] = 5,
    seed: options.Seed = 0,
    time_budget: Annotated[
        float | None, Option(metavar="SECONDS", help="For all the work after reading the logs.")
    ] = None,
    workers: Annotated[
        int | None,
        Option(help="Threads for layouts, or processes for rollouts. [default: one thread a core; one process]"),
    ] = None,
    env_steps: Annotated[
        int | None, Option(help="In an env without a model, the most steps to take in it. [default: 200000]")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Spread the work over a Dask cluster.")] = None,
    max_states: options.MaxStates = limits.WORLD_STATES,
    epsilon: options.Epsilon = limits.EPSILON,
    env: options.LogEnv = None,
    skip_bad: options.SkipBad = False,
    autoreset: options.Autoreset = None,
    num_envs: options.NumEnvs = None,
    labels: options.LogLabels = None,
    features: options.Features = None,
    names: options.Names = None,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
) -> None:
    """Find the task that explains the logs, or rank given specs."""
    from gym_mcespec.results.result import prepare_findings

    if by:
        one_of("--by", by, ("mission", "task"))
    files = ResultFiles(output, report)
    files.check(logs)
    env_arguments = parsing.prepare_env(kwargs, wrappers, modules)
    parsing.register_names(names)
    label_columns = parsing.prepare_log_labels(labels, features)

    with progress() as show_progress:
        demos = gym_mcespec.read_logs(
            logs,
            env=env,
            skip_bad=skip_bad,
            epsilon=epsilon,
            label_columns=label_columns,
            autoreset=autoreset,
            num_envs=num_envs,
            **env_arguments,
        )
        arguments: dict[str, Any] = {
            "engine": engine,
            "teacher": teacher,
            "horizon": _parse_horizon(horizon, end_prob, tolerance),
            "end_prob": end_prob,
            "fit": fit,
            "theta": theta,
            "competency": competency,
            "prior": _parse_prior(prior),
            "search": search,
            "atoms": None if atoms is None else parsing.parse_names(atoms),
            "patterns": patterns or (),
            "given": given,
            "top": top,
            "beam": beam,
            "dfa_states": dfa_states,
            "seed": seed,
            "time_budget": time_budget,
            "workers": workers,
            "scheduler": scheduler,
            "max_states": max_states,
            "progress": show_progress,
            "env_steps": env_steps,
            "thresholds": thresholds,
        }
        if by == "mission":
            by_mission = gym_mcespec.infer_by_mission(demos, specs, **arguments)
            results = list(by_mission.values())
        elif by == "task":
            results = gym_mcespec.infer_by_task(demos, specs, **arguments)
        else:
            results = [gym_mcespec.infer(demos, specs, **arguments)]
        for result in results:
            prepare_findings(result)

    if by == "mission":
        _output_missions(by_mission, demos, files, as_json, verbose)
    elif by == "task":
        _output_tasks(results, demos, files, as_json, verbose)
    else:
        _output_result(results[0], files, as_json, verbose)


def _parse_horizon(text: str | None, end_prob: float, tolerance: float | None) -> int | str | None:
    if tolerance is not None:
        if text is not None:
            raise McespecError("--tolerance sets the horizon, so it does not go with --horizon")
        return gym_mcespec.horizon_for(end_prob, tolerance)
    if not text:
        return None
    return int(text) if text.isdecimal() else text


def _parse_prior(text: str | None) -> Any:
    if text and ":" in text:
        return parsing.import_function("--prior", text)
    return text


def _output_result(result: "Result", files: ResultFiles, as_json: bool, verbose: bool) -> None:
    """Print a result, save its files, and suggest what to do next."""
    try:
        text = json.dumps(result.to_dict(), indent=1) if as_json else result.text(verbose)
        print(text, flush=True)
    finally:  # A pipe that closes early, as to `head`, must not cost the files.
        files.write(result)
        files.raise_format_errors()
    if as_json:
        return
    suggestions = _suggest_next_steps(result, files.spec_path)
    if not verbose and not files.report_path:
        suggestions.append("--verbose or --report FILE shows the evidence")
    if suggestions:
        print(f"Next: {'; '.join(suggestions)}.", file=sys.stderr)


def _output_missions(
    results: dict[Any, "Result"], demos: "Demos", files: ResultFiles, as_json: bool, verbose: bool
) -> None:
    """Print the result for each mission, and save its files under a number."""
    with _saving_numbered(results.values(), files):
        if as_json:
            missions = [{"mission": mission, **result.to_dict()} for mission, result in results.items()]
            print(json.dumps({"episodes": len(demos), "skipped": len(demos.skipped), "missions": missions}, indent=1))
            return
        for number, (mission, result) in enumerate(results.items(), start=1):
            print(f"Mission {number}, {result.episodes} episodes: {mission!r}\n{result.text(verbose)}\n")


def _output_tasks(results: list["Result"], demos: "Demos", files: ResultFiles, as_json: bool, verbose: bool) -> None:
    """Print the result for each group of episodes, and save its files under a number."""
    with _saving_numbered(results, files):
        if as_json:
            tasks = [result.to_dict() for result in results]
            print(json.dumps({"episodes": len(demos), "skipped": len(demos.skipped), "tasks": tasks}, indent=1))
            return
        for number, result in enumerate(results, start=1):
            heading = f"Group {number} of {len(results)}, {counted(result.episodes, 'episode')}"
            print(f"{heading}: {number_ranges(result.episode_numbers or ())}\n{result.text(verbose)}\n")


@contextlib.contextmanager
def _saving_numbered(results: Iterable["Result"], files: ResultFiles) -> Iterator[None]:
    """Save each result's files after the block that prints them, even if the pipe closed early."""
    try:
        yield
        sys.stdout.flush()
    finally:
        for number, result in enumerate(results, start=1):
            files.write(result, number)
        files.raise_format_errors()


def _suggest_next_steps(result: "Result", spec_path: str | None) -> list[str]:
    """Return what the user might do with a result. Where it is in doubt, its own text says that already."""
    from gym_mcespec.logic.signal_parser import thresholds_among

    if not result.task_evident and result.complete and result.fits:
        if result.model and "proposed_atoms" in result.model:
            return ["--labels MODULE:FUNCTION gives the search atoms that no one threshold can say"]
        return ["`mcespec atoms ENV` lists what a task can speak of"]
    if result.findings.headline:
        return []
    if not spec_path:
        return ["-o FILE saves the spec"]
    if spec_path.endswith((".dot", ".gv")):  # A drawing cannot be read back.
        return []
    command = f"mcespec train {printable(spec_path)} ENV -o agent.zip"
    if result.model:  # This describes what stood in for a model, so the env has none.
        needs_labels = len(thresholds_among(result.best.spec.atoms)) < len(result.best.spec.atoms)
        command += " --labels MODULE:FUNCTION --logs LOG" if needs_labels else " --logs LOG"
    return [f"`{command}` trains an agent"]
