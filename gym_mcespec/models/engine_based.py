"""What the two demonstrator models for envs with a model share: an engine, which is exact or samples the states."""

from abc import abstractmethod
from collections.abc import Sequence

from gym_mcespec.analysis.diagnostics import Diagnostics, FitCheck
from gym_mcespec.analysis.posterior import FittedSpec
from gym_mcespec.analysis.reachability import Reachability
from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import RefinementConfig
from gym_mcespec.inference.engine import Engine, SearchEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.models.base import DemonstratorModel, Refinement, RunOptions
from gym_mcespec.models.refining import Rescored, refine_scores
from gym_mcespec.models.stages import Outcome
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.search.options import SearchOptions

_ROUGH = "Only coarse samples of this world were scored, so the scores may be off by more than their errors suggest."


class EngineBasedModel(DemonstratorModel):
    """A demonstrator model whose scores an engine computes from the dynamics of the env.

    Attributes:
        engines: Makes the engines.
        engine: The engine in use, once one is open.
        reachability: Answers which traces the layouts allow.
    """

    def __init__(self, problem: Problem, run_options: RunOptions, refinement: RefinementConfig) -> None:
        super().__init__(problem, run_options)
        self.engines = run_options.engines
        self.engine: Engine | None = None
        self.reachability = Reachability(problem)
        self._refinement_config = refinement

    @abstractmethod
    def _open_search_engine(self) -> Engine:
        """Explore the layouts, and return an engine that can score many specs in them."""

    @abstractmethod
    def _search(self, options: SearchOptions, by_form: bool) -> Outcome:
        """Search with the open engine."""

    @abstractmethod
    def _rescore(self, fitted_specs: Sequence[FittedSpec], engines: EngineChoice) -> Rescored:
        """Score the specs again, with engines that take a finer sample."""

    def _has_real_score(self, fitted: FittedSpec) -> bool:
        """Return whether the model scored this spec, as against the placeholder of a search that had no time."""
        return True

    def search(self, options: SearchOptions, by_form: bool) -> Outcome:
        exploring_share = self.stages.config.time_shares.exploring
        self.problem.deadline.allow(exploring_share)
        try:
            self.engine = self._open_search_engine()
        except OutOfTime:
            self.stages.note_timeout("its time budget ran out while the layouts were explored")
            return Outcome([])
        self.stages.best_so_far = Outcome([])
        if not self.engine.is_exact:
            self.reachability.mark_too_large()
        with self.stages.until(exploring_share):  # the later stages of the search set their own ends
            return self._search(options, by_form)
        return self.stages.best_so_far

    def refine(self, listed: list[FittedSpec], unlisted: list[FittedSpec]) -> Refinement:
        if self.engine is None or self.engine.is_exact:
            return Refinement(listed, unlisted)
        self.reachability.mark_too_large()
        if not self._has_real_score(listed[0]):
            return Refinement(listed, unlisted, is_settled=False)

        self.problem.deadline.allow(self.stages.config.time_shares.refining)
        refined, is_settled = refine_scores(
            listed, self.problem, self.engines, self._rescore, self._refinement_config, self.stages.config.settling
        )
        # The unlisted specs are not scored again, so they gain or lose what the best score did.
        shift = max(fitted.log_joint for fitted in refined) - listed[0].log_joint
        unlisted = [fitted.shifted(shift) for fitted in unlisted]
        remarks = (_ROUGH,) if any(fitted.score.is_rough for fitted in refined) else ()
        return Refinement(refined, unlisted, is_settled, remarks=remarks)

    def letters(self) -> tuple[Alphabet, Sequence[bool]] | None:
        if isinstance(self.engine, SearchEngine):
            return self.engine.alphabet, self.engine.ends_episode.tolist()
        return None

    def close(self) -> None:
        if self.engine:
            self.engine.close()


class EngineBasedDiagnostics(Diagnostics):
    """In an env with a model, single steps have scores, and it is known which traces are possible."""

    scores_steps = True
    tie_advice = "`mcespec teach` asks about it."

    def __init__(self, refinement: Refinement, reachability: Reachability) -> None:
        self.reachability = reachability
        if refinement.listed[0].score.nodes:
            self.engine_name = "bdd"
        elif refinement.is_settled is None:
            self.engine_name = "tabular"
        else:
            self.engine_name = "sampled"

    def precision(self, ranking: Ranking) -> str:
        if ranking.is_settled is None:
            return ""
        if ranking.is_settled:
            return (
                "The world was sampled, so scores and notes are approximate. "
                "The best spec leads by three errors or more."
            )
        return "The world was sampled, and the scores are too rough to be sure which spec leads."

    def fit_caveats(self, ranking: Ranking, check: FitCheck | None) -> list[str]:
        if check is None:
            return ["Every episode is a timeout or an accident, so whether the best spec fits them was not checked."]
        if check.share_after_success <= ranking.config.fit_check.max_share_after_success:
            return []
        return [
            f"{check.share_after_success:.0%} of the steps come after the best spec holds, and show no further "
            "purpose. If the player is a half-trained agent, this may be only the part of its task that it has learned."
        ]
