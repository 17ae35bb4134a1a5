"""`infer_by_task`, which splits the episodes into groups and infers the task of each."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from gym_mcespec.analysis.splits import find_split, leading_specs
from gym_mcespec.base.deadline import Deadline, OutOfTime
from gym_mcespec.base.errors import McespecError, counted, warn
from gym_mcespec.demos.logs import Demos, Logs, as_demos, trajectories_of
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.logic.signal_parser import parse_threshold
from gym_mcespec.logic.spec import Spec, SpecLike
from gym_mcespec.mixtures.clusters import cluster_endings
from gym_mcespec.mixtures.config import MixtureConfig
from gym_mcespec.mixtures.scorer import EpisodeScorer
from gym_mcespec.mixtures.splitting import Split, Splitter
from gym_mcespec.pipeline.infer import as_list, infer, paper_options_in
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.results.result import Result, ranking_of, was_interrupted
from gym_mcespec.search.shortlist import FoundSpec

_SEARCH_OPTIONS = ("search", "atoms", "patterns", "thresholds")  # these do not go with given specs


def infer_by_task(logs: Logs, specs: SpecLike | Iterable[SpecLike] | None = None, **options: Any) -> list[Result]:
    """Split the episodes into up to four groups by the task that they pursue, and run `infer` on each.

    The log stays whole unless a split is likelier than any one spec. A group has at least three episodes, and one
    group may have no task.

    Args:
        logs: As for `infer`.
        specs: The tasks that a group may have. Without any, they are searched for.
        **options: The other arguments of `infer`, but for `given`, `prior`, DFA search and the paper's demonstrator
            model. The groups share a `time_budget`.

    Returns:
        A result for each group, the largest first. Its `episode_numbers` say which episodes it has. If the time
        budget or Ctrl-C cuts the work short, there is a warning, and the one result is that of the whole log.

    Raises:
        McespecError: A log, a spec or an option is wrong.
        KeyboardInterrupt: Ctrl-C came before the whole log had a result.
    """
    _check_options(options)
    demos = as_demos(logs)
    numbered = _numbered_demonstrations(demos)
    grouping = _Grouping(list(numbered.values()), as_list(specs), options, MixtureConfig())
    whole = grouping.infer_whole(demos.skipped)
    try:
        results = grouping.split(whole)
    except (OutOfTime, KeyboardInterrupt) as stop:
        cause = "the time budget ran out" if isinstance(stop, OutOfTime) else "the work was interrupted"
        warn(f"{cause}, so the episodes were not split by task")
        results = {}

    numbers = list(numbered)
    results = results or {tuple(range(len(numbers))): whole}
    for episodes, result in results.items():
        result.episode_numbers = tuple(numbers[episode] for episode in episodes)
    return list(results.values())


def _check_options(options: dict[str, Any]) -> None:
    is_used = {
        "a given part": options.get("given") is not None,
        "a prior of your own": options.get("prior") is not None,
        "DFA search": options.get("search") == "dfa",
        "the paper's teacher": options.get("teacher") == "paper" or bool(paper_options_in(options)),
    }
    for name, used in is_used.items():
        if used:
            raise McespecError(f"{name} does not go with splitting the episodes by task")


def _numbered_demonstrations(demos: Demos) -> dict[int, Trajectory]:
    """Return the episodes that show a player, by their numbers from 1, and without their annotations."""
    trajectories = trajectories_of(demos)
    n_annotated = sum(trajectory.does_task is not None for trajectory in trajectories)
    if n_annotated:
        warn(
            f"a does_task label does not say which task it means, so the logs' {counted(n_annotated, 'label')} had no "
            "say. Questions, and episodes labelled as not doing the task, are in no group"
        )
    numbered = {}
    for number, trajectory in enumerate(trajectories, start=1):
        if trajectory.is_demonstration:
            numbered[number] = replace(trajectory, does_task=None)
    if not numbered:
        raise McespecError("every episode is a question or is labelled as not doing the task. Add one that shows it")
    return numbered


class _Grouping:
    """Alternates between choosing the groups under the whole log's model, and searching within each group."""

    def __init__(
        self, demos: Sequence[Trajectory], specs: list[SpecLike], options: dict[str, Any], config: MixtureConfig
    ) -> None:
        self._demos = demos
        self._specs = specs
        # Given specs would by default get the paper's model, which cannot score episodes under several tasks.
        self._options = {**options, "teacher": options.get("teacher") or "habits"}
        self._deadline = Deadline(self._options.pop("time_budget", None))
        self._config = config
        self._results: dict[tuple[int, ...], Result] = {}

    def infer_whole(self, skipped: tuple[str, ...]) -> Result:
        """Infer one task for all the episodes. Its model is used after `infer` returns, so it gets no cluster."""
        options: dict[str, Any] = {**self._options, "scheduler": None}
        time_budget = self._time_budget(self._config.whole_time_share)
        return infer(Demos(tuple(self._demos), skipped), self._specs, time_budget=time_budget, **options)

    def split(self, whole: Result) -> dict[tuple[int, ...], Result]:
        """Return the result of each group, by the indices of its episodes. There are none if the log stays whole."""
        _check_finished(whole)
        ranking = ranking_of(whole)
        if ranking.episode_scorer() is None:
            warn(
                "the episodes were not split by task. That takes plain missions of one form, or in an env without a "
                "model, logs with actions and an env that can be stepped"
            )
            return {}

        split = find_split(ranking, self._config)
        if not self._specs:
            split = self._refine(ranking, split)
        if split is None or split.log_odds <= 0:
            return {}
        return self._merge_alike(split)

    def _refine(self, whole: Ranking, split: Split | None) -> Split | None:
        """Search within each group, and choose the groups anew among the specs found, until they stay the same."""
        config = self._config
        if split is not None and split.log_odds < -config.hopeless_nats:
            split = None
        has_thresholds = any(parse_threshold(name) for name in whole.searched_atoms)
        observed = self._demos[0].observed
        lacks_labels = observed is not None and not observed.has_labels
        if (has_thresholds or lacks_labels) and (split is None or split.log_odds <= 0):
            # The whole log's thresholds may not tell its players apart, where those of each cluster would.
            self._infer_groups(cluster_endings(self._demos, config))

        for _ in range(config.max_rounds):
            if split is not None:
                self._infer_groups(split.groups)
            if not self._results:
                return None
            split = self._split_by_found_specs(whole, split)
            if split is None or split.log_odds < -config.hopeless_nats or self._results.keys() >= set(split.groups):
                break
        return split

    def _split_by_found_specs(self, whole: Ranking, earlier: Split | None) -> Split | None:
        """Choose among the leading specs of all searches so far, and those of the earlier split."""
        rankings = [whole, *map(ranking_of, self._results.values())]
        candidates = [found for ranking in rankings for found in leading_specs(ranking, self._config)]
        if earlier is not None:
            candidates += map(FoundSpec, earlier.specs, earlier.log_priors)
        scorer = self._scorer_for([candidate.spec for candidate in candidates], whole)
        return None if scorer is None else Splitter(scorer, candidates, self._config).best_split()

    def _scorer_for(self, specs: list[Spec], whole: Ranking) -> EpisodeScorer | None:
        """Return the whole log's scorer, or a new one if a group's search found a place or threshold of its own."""
        scorer = whole.episode_scorer()
        assert scorer is not None
        known_atoms = frozenset().union(*scorer.traces.alphabet)
        if all(known_atoms.issuperset(spec.atoms) for spec in specs):
            return scorer
        options = {name: value for name, value in self._options.items() if name not in _SEARCH_OPTIONS}
        options["scheduler"] = None
        distinct = {str(spec): spec for spec in specs}.values()
        result = infer(Demos(tuple(self._demos)), distinct, time_budget=self._time_budget(0.5), **options)
        _check_finished(result)
        return ranking_of(result).episode_scorer()

    def _time_budget(self, share: float) -> float | None:
        return share * self._deadline.seconds_left() if self._deadline.is_set else None

    def _infer_groups(self, groups: Sequence[tuple[int, ...]]) -> None:
        for index, episodes in enumerate(groups):
            self._infer_group(episodes, share=1 / (len(groups) - index + 1))

    def _infer_group(self, episodes: tuple[int, ...], share: float) -> Result:
        if episodes not in self._results:
            demos = Demos(tuple(self._demos[episode] for episode in episodes))
            result = infer(demos, self._specs, time_budget=self._time_budget(share), **self._options)
            _check_finished(result)
            self._results[episodes] = result
        return self._results[episodes]

    def _merge_alike(self, split: Split) -> dict[tuple[int, ...], Result]:
        """Join the groups whose own episodes show the same task, or none, and return the results of what remains."""
        self._infer_groups(split.groups)
        by_spec: dict[object, list[int]] = {}
        for episodes in split.groups:
            result = self._results[episodes]
            by_spec.setdefault(result.best.spec if result.task_evident else None, []).extend(episodes)
        if len(by_spec) == 1:
            return {}
        groups = sorted((tuple(sorted(episodes)) for episodes in by_spec.values()), key=len, reverse=True)
        return {episodes: self._infer_group(episodes, share=1 / len(groups)) for episodes in groups}


def _check_finished(result: Result) -> None:
    """Raise again what cut a search short, since groups cannot be told apart by half a search."""
    if was_interrupted(result):
        raise KeyboardInterrupt
    if not result.complete:
        raise OutOfTime
