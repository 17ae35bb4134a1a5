"""What inference returns."""

from functools import cached_property
from typing import Any

import cloudpickle

from gym_mcespec.base.files import PathLike, write_text
from gym_mcespec.inference.policy import Policy, fitted_policy
from gym_mcespec.results.findings import Findings, examine
from gym_mcespec.results.ranking import Ranking, ScoredSpec
from gym_mcespec.results.text import render_text

_WITNESS_KEYS = ("clause", "episode", "where", "rival")


class Result:
    """Specs ranked by posterior. `infer` makes it.

    Attributes:
        specs: The rows, the best first. By default a task needs nine times the posterior of `true` to lead it.
        episodes: How many episodes were scored.
        skipped: How many `skip_bad` left out.
        engine: The engine that computed the scores, or "learned" in an env without a model.
        teacher: The demonstrator model that they assume: "paper", "habits" or "rivals".
        task_evident: Whether any spec clearly beats aimless play. False means that there is no task only if `complete`.
        guess: True if the player keeps to a steady route, which a habit would explain about as well as a task. That
            is not aimless, so the likeliest task leads whatever its posterior. Other layouts would settle it.
        model: None if the env has a model. Else a dictionary about the rival rollouts: their `kind` ("rivals", or
            "prefixes" without an env), how many `rivals` there are of each sort, the `env_steps` taken, why the env
            was `not_stepped`, and the `unreached_atoms`. `held_out_accuracy` is the share of the blind rivals that
            the episodes beat under the best spec, and `steps_weight` is 0, since whole episodes are scored.
        approximate: Whether layouts were sampled or rivals were rolled out. The rows then have standard errors.
        settled: False if those errors are too large to be sure which spec leads.
        complete: False if the time budget or Ctrl-C stopped the search.
    """

    def __init__(self, ranking: Ranking) -> None:
        self._ranking, self.teacher = ranking, ranking.teacher
        self.specs, self.episodes, self.skipped = ranking.specs, ranking.episodes, ranking.skipped
        self.engine = ranking.diagnostics.engine_name
        self.task_evident = ranking.task_evident
        self.complete = ranking.complete
        self.guess = ranking.guess_reason is not None
        self.model = ranking.diagnostics.facts(ranking)
        self.approximate, self.settled = ranking.is_settled is not None, ranking.is_settled is not False

    @property
    def best(self) -> ScoredSpec:
        """The first row."""
        return self.specs[0]

    @property
    def fits(self) -> bool:
        """False if the episodes show a purpose that the best spec misses. `findings` says which and why."""
        return not self.findings.misfits

    @cached_property
    def findings(self) -> Findings:
        """What the logs do and do not tell. It is worked out on first use."""
        return examine(self._ranking)

    def policy(self, episode: int = 0, row: int = 0) -> Policy:
        """The fitted policy of a row's spec, in the layout and horizon of an episode.

        Args:
            episode: The episode's place in the logs, from 0.
            row: The row's place in `specs`, from 0.

        Returns:
            The policy.

        Raises:
            McespecError: The env has no model.
            TooLargeError: The layout has too many states to list.
        """
        return fitted_policy(self.specs[row].spec, self._ranking.scores[row], self._ranking.problem, episode)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            What `infer --json` prints.
        """
        findings = self.findings
        return {
            "episodes": self.episodes,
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
            "misfits": [vars(misfit) for misfit in findings.misfits],
            "clauses": [vars(clause) for clause in findings.clauses],
            "untested": list(findings.untested),
            "witnesses": [{key: getattr(own, key) for key in _WITNESS_KEYS} for own in findings.witnesses],
            "unlisted_posterior": self._ranking.unlisted,
            "milestones": list(findings.milestones),
            "violations": list(findings.violations),
            "surprises": [vars(surprise) for surprise in findings.surprises],
            "separating_seed": findings.separating_seed,
            "notes": list(findings.notes),
        }

    def text(self, verbose: bool = False) -> str:
        """What `infer` prints.

        Args:
            verbose: Add the ranking, the fitted teacher and every note.

        Returns:
            The task, how sure it is, and what would make it surer.
        """
        return render_text(self._ranking, self.findings, verbose)

    def write_report(self, path: PathLike) -> None:
        """Write one self-contained HTML page.

        Args:
            path: The file.

        Raises:
            McespecError: The file cannot be written.
        """
        from gym_mcespec.results.page import render_page  # loads Jinja

        write_text(path, render_page(self._ranking, self.findings))

    def __getstate__(self) -> bytes:
        """The engine stays behind, so what needs it is worked out first. Envs and atoms may hold lambdas."""
        return cloudpickle.dumps({**vars(self), "findings": self.findings, "_ranking": self._ranking.detached()})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def _repr_html_(self) -> str:
        from gym_mcespec.results.page import render_summary

        return render_summary(self._ranking, self.findings)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Result: {self.best.spec} ({self.best.posterior:.0%}) from {self.episodes} episodes>"
