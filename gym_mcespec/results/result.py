"""The `Result` that `infer` returns."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import cloudpickle

from gym_mcespec.base.files import PathLike, write_text
from gym_mcespec.inference.policy import Policy, fitted_policy
from gym_mcespec.results.findings import Findings, Witness
from gym_mcespec.results.ranking import Ranking, ScoredSpec
from gym_mcespec.results.text import render_text


class Result:
    """Specs ranked by their posterior, with what the logs do and do not tell. `infer` returns this.

    Printing a result shows the task and how sure it is. A result can be pickled.

    Attributes:
        specs: The rows, the best first. By default a task needs nine times the posterior of `true` to lead it.
            If no spec leads clearly, the first row may be what the likely specs share, whatever its own posterior.
        episodes: The number of episodes that were scored.
        episode_numbers: In a result of `infer_by_task`, the numbers of those episodes, from 1, among all that were
            read. Otherwise it is None.
        skipped: The number of episodes that `skip_bad` left out.
        engine: The engine that computed the scores: "tabular", "sampled" or "bdd", or "learned" in an env without a
            model.
        teacher: The demonstrator model that the scores assume: "paper", "habits" or "rivals".
        task_evident: Whether any spec clearly beats play without a task. If the search is not `complete`, False does
            not mean that there is no task.
        guess: Whether the best spec is named although it does not clearly beat `true`. That happens if the
            demonstrator keeps to a steady route, which a habit would explain about as well as a task. The likeliest
            task then leads whatever its posterior, and episodes from other layouts would settle it.
        model: None if the env has a model. Otherwise a dictionary about the rival rollouts: their `kind` ("rivals",
            or "prefixes" without an env), how many `rivals` there are of each sort, the `env_steps` taken, why the
            env was `not_stepped`, and the `unreached_atoms`. `held_out_accuracy` is the share of the blind rivals
            that the episodes beat under the best spec, and `steps_weight` is 0, since whole episodes are scored.
        approximate: Whether layouts were sampled or rivals were rolled out. The rows then have standard errors.
        settled: Whether those errors are small enough to be sure which spec leads. It is True for exact scores.
        complete: Whether the search ran to its end. It is False if the time budget or Ctrl-C stopped it.
    """

    def __init__(self, ranking: Ranking, compute_findings: Callable[[], Findings]) -> None:
        self._ranking = ranking
        self._compute_findings = compute_findings
        self.specs = ranking.specs
        self.episodes = ranking.episodes
        self.episode_numbers: tuple[int, ...] | None = None
        self.skipped = ranking.skipped
        self.engine = ranking.model.engine
        self.teacher = ranking.model.name
        self.task_evident = ranking.task_evident
        self.guess = ranking.guess_reason is not None
        self.model = ranking.model.facts
        self.approximate = ranking.is_settled is not None
        self.settled = ranking.is_settled is not False
        self.complete = ranking.complete

    @property
    def best(self) -> ScoredSpec:
        """The first row of `specs`."""
        return self.specs[0]

    @property
    def fits(self) -> bool:
        """False if the episodes show a purpose that the best spec misses, or several tasks. `findings` says which."""
        n_tasks = sum(group.spec is not None for group in self.findings.groups)
        return not self.findings.misfits and n_tasks < 2

    @cached_property
    def findings(self) -> Findings:
        """What the logs do and do not tell. It is worked out on first use, which may take a moment."""
        return self._compute_findings()

    def policy(self, episode: int = 0, row: int = 0) -> Policy:
        """Return the fitted policy of a row's spec, in the layout and horizon of an episode.

        Args:
            episode: The episode's index in the logs, from 0.
            row: The row's index in `specs`, from 0.

        Returns:
            The policy.

        Raises:
            McespecError: The env has no model.
            TooLargeError: The layout has too many states to list.
        """
        return fitted_policy(self.specs[row].spec, self._ranking.scores[row], self._ranking.problem, episode)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data.

        Returns:
            What `infer --json` prints.
        """
        findings = self.findings
        return {
            "episodes": self.episodes,
            "episode_numbers": None if self.episode_numbers is None else list(self.episode_numbers),
            "specs": [row.to_dict() for row in self.specs],
            "skipped": self.skipped,
            "engine": self.engine,
            "teacher": self.teacher,
            "model": self.model,
            "habits": list(findings.habits),
            "task_evident": self.task_evident,
            "guess": self.guess,
            "complete": self.complete,
            "approximate": self.approximate,
            "settled": self.settled,
            "fits": self.fits,
            "fit_checked": findings.fit_checked,
            "misfits": [asdict(misfit) for misfit in findings.misfits],
            "groups": [{"spec": group.spec, "episodes": list(group.episodes)} for group in findings.groups],
            "clauses": [asdict(clause) for clause in findings.clauses],
            "untested": list(findings.untested),
            "observed": list(findings.observed),
            "confounds": {name: list(others) for name, others in findings.confounds.items()},
            "witnesses": [_witness_to_dict(witness) for witness in findings.witnesses],
            "unlisted_posterior": self._ranking.unlisted_posterior,
            "milestones": list(findings.milestones),
            "violations": list(findings.violations),
            "surprises": [asdict(surprise) for surprise in findings.surprises],
            "separating_seed": findings.separating_seed,
            "notes": list(findings.notes),
        }

    def text(self, verbose: bool = False) -> str:
        """Return the text that `mcespec infer` prints.

        Args:
            verbose: Whether to add the ranking, the fitted demonstrator and every note.

        Returns:
            The task, how sure it is, and what would make it surer.
        """
        return render_text(self._ranking, self.findings, verbose)

    def write_report(self, path: PathLike) -> None:
        """Write the report, which is one self-contained HTML page.

        Args:
            path: The file to write.

        Raises:
            McespecError: The file cannot be written.
        """
        from gym_mcespec.results.page import render_page  # imported late, since it loads Jinja

        write_text(path, render_page(self._ranking, self.findings, self.episode_numbers))

    def __getstate__(self) -> bytes:
        """Leave the engine behind, after working out everything that needs it."""
        state = dict(vars(self))
        state["findings"] = self.findings
        state["_ranking"] = self._ranking.without_engine()
        state["_compute_findings"] = None
        return cloudpickle.dumps(state)  # envs and atoms may hold lambdas, which plain pickle refuses

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def _repr_html_(self) -> str:
        """Return the summary that notebooks show."""
        from gym_mcespec.results.page import render_summary  # imported late, since it loads Jinja

        return render_summary(self._ranking, self.findings)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Result: {self.best.spec} ({self.best.posterior:.0%}) from {self.episodes} episodes>"


def _witness_to_dict(witness: Witness) -> dict[str, Any]:
    return {"clause": witness.clause, "episode": witness.episode, "where": witness.where, "rival": witness.rival}


def ranking_of(result: Result) -> Ranking:
    """Return the ranking behind a result. It serves the other packages, and is no part of the public API."""
    return result._ranking


def prepare_findings(result: Result) -> None:
    """Work out the findings now. Ctrl-C meanwhile cuts them short, and leaves the result to be shown and saved."""
    try:
        _ = result.findings
    except KeyboardInterrupt:
        deadline = result._ranking.problem.deadline
        deadline.interrupt()
        deadline.allow(1.0)
        _ = result.findings
        deadline.allow(None)


def was_interrupted(result: Result) -> bool:
    """Return whether Ctrl-C came. `infer` then returns the best so far, so a caller with more work to do must ask."""
    return result._ranking.problem.deadline.is_interrupted
