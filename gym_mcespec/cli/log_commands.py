"""Commands that read logs."""

import json
import os
import sys
from typing import Annotated, Any

from typer import Option

import gym_mcespec
from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, one_of, printable, warn
from gym_mcespec.base.files import check_writable
from gym_mcespec.cli import options, stopping
from gym_mcespec.cli.progress import progress

_LABELS = {None: "", True: " (labelled as doing the task)", False: " (labelled as not doing the task)"}


def _horizon(text: str | None, end_prob: float, tolerance: float | None) -> int | str | None:
    if tolerance is None:
        return int(text) if text and text.isdecimal() else text or None
    if text is not None:
        raise McespecError("--tolerance sets the horizon, so it does not go with --horizon")
    return gym_mcespec.horizon_for(end_prob, tolerance)


def _prior(text: str | None) -> Any:
    return options.import_function("--prior", text) if text and ":" in text else text


def _check_outputs(outputs: list[str], logs: list[str]) -> None:
    for output in outputs:
        if os.path.exists(output) and any(os.path.exists(log) and os.path.samefile(output, log) for log in logs):
            raise McespecError(f"{output}: this is one of the logs, and is not written over")
        check_writable(output)


def _numbered(path: str, number: int | None) -> str:
    stem, suffix = os.path.splitext(path)
    return path if number is None else f"{stem}-{number}{suffix}"


def _write(result: Any, output: str | None, report: str | None, number: int | None = None) -> list[str]:
    """Returns why the spec could not have the format asked for. It is then kept as JSON, since search took time."""
    refusals = []
    if output:
        try:
            stopping.save_best(result, name := stopping.name_for(result, _numbered(output, number)))
        except McespecError as error:
            if name.endswith(".json"):
                raise
            stopping.save_best(result, name := stopping.name_for(result, f"{name}.json"))
            refusals.append(f"{error}. The spec is saved as {name} instead")
        print(f"wrote {name}", file=sys.stderr)
    if report:
        result.write_report(name := stopping.name_for(result, _numbered(report, number)))
        print(f"wrote {name}", file=sys.stderr)
    if output and not result.task_evident:
        cause = "no task is evident" if result.complete else "the search was cut short"
        warn(f"{cause}, so the saved spec, {result.best.spec}, says little")
    elif output and result.findings.headline:
        warn(f"the saved spec, {result.best.spec}, {'may say little' if result.fits else 'does not fit the episodes'}")
    return refusals


def _next_step(result: Any, output: str | None, has_details: bool) -> str:
    """Where the result is in doubt, its own text says what to do."""
    advice = []
    if not result.task_evident and result.complete and result.fits:
        advice.append("`mcespec atoms ENV` lists what a task can speak of")
    elif not result.findings.headline and not (output or "").endswith((".dot", ".gv")):
        more = " --labels MODULE:FUNCTION --logs LOG" if result.model else ""
        training = f"`mcespec train {printable(output or '')} ENV -o agent.zip{more}` trains an agent"
        advice.append(training if output else "-o FILE saves the spec")
    advice += [] if has_details else ["--verbose or --report FILE shows the evidence"]
    return f"Next: {'; '.join(advice)}." if advice else ""


def _refuse(refusals: list[str]) -> None:
    if refusals:
        raise McespecError("\n".join(refusals))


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
        str | None, Option(metavar="mission", help="Infer for each mission; files get a number each.")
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
    labels: options.LogLabels = None,
    features: options.Features = None,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
) -> None:
    """Find the task that explains the logs, or rank given specs."""
    one_of("--by", by or "mission", ("mission",))
    _check_outputs([path for path in (output, report) if path], logs)
    setup, columns = options.setup(kwargs, wrappers, modules), options.label_columns(labels, features)
    with progress() as show:
        demos = gym_mcespec.read_logs(logs, env=env, skip_bad=skip_bad, epsilon=epsilon, label_columns=columns, **setup)
        outcome: Any = (gym_mcespec.infer_by_mission if by else gym_mcespec.infer)(
            demos, specs, engine=engine, teacher=teacher, horizon=_horizon(horizon, end_prob, tolerance),
            end_prob=end_prob, fit=fit, theta=theta, competency=competency, prior=_prior(prior), search=search,
            atoms=None if atoms is None else [name.strip() for name in atoms.split(",")],
            patterns=patterns or (), given=given, top=top, beam=beam, dfa_states=dfa_states, seed=seed,
            time_budget=time_budget, workers=workers, scheduler=scheduler, max_states=max_states, progress=show,
            env_steps=env_steps,
        )  # fmt: skip
        for result in outcome.values() if by else [outcome]:
            stopping.examine(result)
    if not by:
        try:
            print(json.dumps(outcome.to_dict(), indent=1) if as_json else outcome.text(verbose), flush=True)
        finally:  # a pipe that closes early, as to `head`, must not cost the files
            _refuse(_write(outcome, output, report))
        if not as_json and (advice := _next_step(outcome, output, verbose or bool(report))):
            print(advice, file=sys.stderr)
        return
    if as_json:
        missions = [{"mission": mission, **result.to_dict()} for mission, result in outcome.items()]
        print(json.dumps({"episodes": len(demos), "skipped": len(demos.skipped), "missions": missions}, indent=1))
    refusals = []
    for number, (mission, result) in enumerate(outcome.items(), 1):
        if not as_json:
            print(f"Mission {number}, {result.episodes} episodes: {mission!r}\n{result.text(verbose)}\n")
        refusals += _write(result, output, report, number)
    _refuse(refusals)


def check(
    spec: options.SpecArgument,
    logs: options.Logs,
    as_json: options.Json = False,
    env: options.LogEnv = None,
    skip_bad: options.SkipBad = False,
    labels: options.LogLabels = None,
    features: options.Features = None,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
) -> None:
    """Say which episodes satisfy a spec."""
    setup, columns = options.setup(kwargs, wrappers, modules), options.label_columns(labels, features)
    demos = gym_mcespec.read_logs(logs, env=env, skip_bad=skip_bad, label_columns=columns, **setup)
    verdicts = gym_mcespec.check(spec, demos)
    if as_json:
        print(json.dumps({"satisfied": verdicts} | ({"skipped": len(demos.skipped)} if skip_bad else {})))
        return
    for demo, holds in zip(demos._demos, verdicts):
        print(f"{'satisfied' if holds else 'violated ':9}  {printable(demo.where)}{_LABELS[demo.episode.does_task]}")
    print(f"{sum(verdicts)} of {len(verdicts)} episodes satisfy the spec")


def to_minari(
    logs: options.Logs,
    dataset_id: Annotated[str, Option("--id", metavar="NAME-v0", help="The new dataset's id.", show_default=False)],
    data_format: Annotated[str, Option("--format", metavar="hdf5|arrow", help="How it is stored.")] = "hdf5",
    env: options.LogEnv = None,
    skip_bad: options.SkipBad = False,
    kwargs: options.Kwargs = None,
    wrappers: options.Wrappers = None,
    modules: options.Imports = None,
) -> None:
    """Store logs as a local Minari dataset."""
    demos = gym_mcespec.read_logs(logs, env=env, skip_bad=skip_bad, **options.setup(kwargs, wrappers, modules))
    gym_mcespec.export_minari(demos, dataset_id, data_format=data_format)
    print(f"stored {len(demos)} episodes as {dataset_id}", file=sys.stderr)
