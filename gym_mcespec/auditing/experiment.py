"""Auditing a live agent: first in the env's next layouts, and then in those that would remove the remaining doubt."""

import itertools
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gym_mcespec.agents.session import RecordingSession
from gym_mcespec.auditing.alternatives import Alternative
from gym_mcespec.auditing.clauses import both
from gym_mcespec.auditing.config import AuditConfig
from gym_mcespec.auditing.edits import edited
from gym_mcespec.auditing.judging import Judge, Judgement
from gym_mcespec.auditing.outcome import Outcome
from gym_mcespec.auditing.trials import Trial, TrialChooser
from gym_mcespec.base.progress import Progress
from gym_mcespec.demos.formats.writer import encode
from gym_mcespec.demos.logs import read_logs, trajectories_of
from gym_mcespec.demos.thresholds import with_info_keys
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.spec import Spec
from gym_mcespec.worlds.labelled.unseen import report_unseen_atoms


class Player:
    """Plays trials, and keeps their episodes. `session` must record to `log`, which is in a folder of its own.

    The episodes can be judged by the `atoms`, even those that read a key which the env's info has not had so far.
    """

    def __init__(self, session: RecordingSession, log: Path, atoms: Sequence[str], progress: Progress | None) -> None:
        self.world = session.demonstrator.world
        self._session = session
        self._log = log
        self._atoms = atoms
        self._progress = progress
        self._records: dict[Trial, dict[str, Any]] = {}

    def episodes(self, trials: Sequence[Trial]) -> list[Trajectory]:
        """Play those of the trials that are new, and return the episodes of all that the agent did not refuse."""
        for trial in trials:
            if trial not in self._records:
                self._play(trial)
        played = [trial for trial in trials if trial in self._records]
        if not played:
            self._session.report_problems(len(trials))
            return []
        # They are read together, so that they share one env, and from a file, since a circuit's path is relative to it.
        path = self._log.with_name("trials.jsonl")
        path.write_bytes(b"".join(encode(self._records[trial]) for trial in played))
        episodes = list(trajectories_of(read_logs(path)))
        if self.world.labelled is not None:
            report_unseen_atoms(self.world.labelled, self._atoms)
            episodes = [with_info_keys(episode, self._atoms) for episode in episodes]
        return [replace(episode, source=str(trial)) for episode, trial in zip(episodes, played)]

    def _play(self, trial: Trial) -> None:
        if self._progress:
            self._progress(f"playing seed {trial.seed}")
        self._log.write_bytes(b"")
        with edited(self.world.env.unwrapped, trial.edit):
            self._session.play(trial.seed)
        lines = self._log.read_bytes().splitlines()
        if lines:
            record = json.loads(lines[-1])
            if trial.edit is not None:
                record["seed"] = None  # it would give the layout without the edit
            self._records[trial] = record


class Experiment:
    """One audit of a live agent."""

    def __init__(self, spec: Spec, player: Player, judge: Judge, first_seed: int, config: AuditConfig) -> None:
        self._spec = spec
        self._player = player
        self._judge = judge
        self._seeds = itertools.count(first_seed)
        self._config = config

    def run(self, n_episodes: int, suspected: Sequence[Alternative]) -> Outcome:
        """Play and judge until there is a verdict, or nothing more would help."""
        trials = self._next_trials(n_episodes)
        ordinary = self._judge.judge(self._player.episodes(trials), suspected)
        if self._needs_more_episodes(ordinary):
            trials += self._next_trials((self._config.experiment.more_episodes_factor - 1) * n_episodes)
            ordinary = self._judge.judge(self._player.episodes(trials), suspected)

        outcome = Outcome(ordinary, is_live=True)
        if not self._player.world.has_model or not (ordinary.is_any_task_evident or self._mostly_succeeds(ordinary)):
            return outcome
        return self._try_chosen_layouts(outcome)

    def _next_trials(self, n_trials: int) -> list[Trial]:
        return [Trial(seed) for seed in itertools.islice(self._seeds, n_trials)]

    def _needs_more_episodes(self, judgement: Judgement) -> bool:
        """Return whether the doubt may come from having too few episodes, as with a weak agent."""
        if judgement.verdict != "undetermined" or judgement.obstacle:
            return False
        if self._player.world.has_model:
            return not self._mostly_succeeds(judgement)
        return not any(standing.alternative.is_confounded for standing in judgement.standings)

    def _mostly_succeeds(self, judgement: Judgement) -> bool:
        return judgement.evidence.timeline.verdicts.mean() >= self._config.verdict.weak_rate

    def _try_chosen_layouts(self, outcome: Outcome) -> Outcome:
        """Test the open alternatives. Only the chosen layouts count, or skill in the others would cover for them."""
        config = self._config.experiment
        chooser = TrialChooser(self._spec, self._player.world, self._seeds, config)
        suspected: list[Alternative] = []
        trials: list[Trial] = []
        for _ in range(config.max_rounds):
            if outcome.final.verdict != "undetermined":
                break
            # Where only the spec itself is in doubt, the same comparisons are made again, on more episodes.
            in_doubt = [standing.alternative for standing in outcome.final.with_status("open")] or suspected
            targets = in_doubt[: config.max_alternatives]
            n_earlier = len(trials)
            for target in targets:
                n_trials = max(config.min_layouts_each, config.layouts_per_round // len(targets))
                new_trials = chooser.choose(target, n_trials)
                if new_trials:
                    trials += new_trials
                    suspected.append(target._replace(is_confounded=False))
            episodes = self._player.episodes(trials) if len(trials) > n_earlier else []
            if not episodes:
                break
            chosen = self._judge.judge_chosen(episodes, [*suspected, *self._detours(suspected)], outcome.ordinary)
            outcome = outcome._replace(chosen=chosen, edits={str(trial): trial.edit for trial in trials if trial.edit})
        return outcome

    def _detours(self, suspected: Sequence[Alternative]) -> list[Alternative]:
        """Return the tasks of agents that go to a suspected place, and do the spec only when that proves empty."""
        if self._spec.forms:
            return []
        places = [alternative for alternative in suspected if alternative.kind == "place"]
        return [place._replace(spec=both(place.spec, self._spec)) for place in places]
