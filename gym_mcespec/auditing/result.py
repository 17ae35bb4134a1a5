"""The `Audit` that `audit` returns."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from gym_mcespec.auditing import findings
from gym_mcespec.auditing.config import VerdictConfig
from gym_mcespec.auditing.outcome import Outcome
from gym_mcespec.auditing.text import render_text
from gym_mcespec.auditing.wording import explain
from gym_mcespec.base.files import PathLike, write_text


class Audit:
    """Whether an agent does the task that was meant, and if not, what it does. `audit` returns this.

    Printing an audit shows its verdict and the reason. An audit of several logs or agents has the attributes of its
    worst row, so it says "follows" only if they all do. Of equally bad rows, it takes the last.

    Attributes:
        verdict: "follows", "differs" or "undetermined".
        spec: The audited spec.
        name: The log or the agent.
        reason: Why it has that verdict, in a few sentences.
        advice: What would settle an undetermined verdict. It is empty for the others.
        episodes: The number of episodes, without those in layouts that an experiment chose.
        satisfied: How many of those satisfy the spec.
        weak: Whether the agent follows the spec, but satisfies it in under 80% of the episodes.
        alternative: The agent's task if it differs, or else the likeliest task that is not ruled out. It is
            None if the agent follows the spec, or shows no task.
        ignored: The clauses that the agent ignores, if that is how it differs.
        clauses: The rate and the support of each clause.
        alternatives: Every task that was set against the spec, the likeliest first.
        telling: The episodes that show the verdict, the clearest first.
        experiment: None unless layouts were chosen for a live agent. Otherwise a dictionary with the number of
            `episodes` in them, how many `satisfied` the spec, and how many were `edited`.
        notes: What else to know, in sentences.
        rows: An audit of each log or agent, in the order given, if there were several. Otherwise it is empty.
    """

    def __init__(self, name: str, outcome: Outcome, config: VerdictConfig, rows: Sequence["Audit"] = ()) -> None:
        self._outcome = outcome
        final = outcome.final
        verdicts = outcome.ordinary.evidence.timeline.verdicts
        self.verdict = final.verdict
        self.spec = final.evidence.spec
        self.name = name
        self.episodes = len(verdicts)
        self.satisfied = int(verdicts.sum())
        self.weak = self.verdict == "follows" and self.satisfied < config.weak_rate * self.episodes
        self.reason, self.advice, self.notes = explain(outcome, self.weak)

        leader = None if outcome.shows_no_task else outcome.leader
        self.alternative = None if leader is None else leader.alternative.spec
        self.ignored = leader.alternative.dropped if leader is not None and self.verdict == "differs" else ()
        self.clauses = findings.audited_clauses(outcome)
        self.alternatives = findings.audited_alternatives(final.standings)
        self.telling = findings.telling_episodes(outcome)
        self.experiment = None
        if outcome.chosen is not None:
            chosen = outcome.chosen.evidence
            self.experiment = {
                "episodes": len(chosen.episodes),
                "satisfied": int(chosen.timeline.verdicts.sum()),
                "edited": sum(episode.source in outcome.edits for episode in chosen.episodes),
            }
        self.rows = tuple(rows)

    def to_dict(self) -> dict[str, Any]:
        """Return the audit as plain data.

        Returns:
            What `audit --json` prints, with a key for each attribute.
        """
        return {
            "verdict": self.verdict,
            "spec": str(self.spec),
            "name": self.name,
            "reason": self.reason,
            "advice": self.advice,
            "episodes": self.episodes,
            "satisfied": self.satisfied,
            "weak": self.weak,
            "alternative": None if self.alternative is None else str(self.alternative),
            "ignored": list(self.ignored),
            "clauses": [asdict(clause) for clause in self.clauses],
            "alternatives": [asdict(alternative) for alternative in self.alternatives],
            "telling": [asdict(episode) for episode in self.telling],
            "experiment": self.experiment,
            "notes": list(self.notes),
            "rows": [row.to_dict() for row in self.rows],
        }

    def text(self, verbose: bool = False) -> str:
        """Return the text that `mcespec audit` prints.

        Args:
            verbose: Whether to add the clauses and every alternative.

        Returns:
            The verdict, its reason, and what would settle it.
        """
        return render_text(self.to_dict(), verbose)

    def write_report(self, path: PathLike) -> None:
        """Write the report, which is one self-contained HTML page.

        Args:
            path: The file to write.

        Raises:
            McespecError: The file cannot be written.
        """
        from gym_mcespec.auditing.page import render_page  # imported late, since it loads Jinja

        write_text(path, render_page(self.to_dict(), self._outcome))

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Audit: {self.verdict}, {self.spec} in {self.satisfied} of {self.episodes} episodes>"
