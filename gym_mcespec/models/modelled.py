"""What the two demonstrator models for modelled worlds share: an engine, which is exact or sampled."""

from abc import abstractmethod
from collections.abc import Sequence

from gym_mcespec.base.deadline import OutOfTime
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import RefinementConfig
from gym_mcespec.inference.engine import Engine, SearchEngine
from gym_mcespec.inference.problem import Problem
from gym_mcespec.logic.alphabet import Alphabet
from gym_mcespec.models.base import DemonstratorModel, Refinement, Resources
from gym_mcespec.models.refining import Rescored, refine
from gym_mcespec.models.searches import EXPLORING, REFINING, Outcome
from gym_mcespec.results.ranking import Diagnostics, Entry, FitCheck, Ranking
from gym_mcespec.results.survey import Survey
from gym_mcespec.search.options import SearchOptions

_ROUGH = "Only coarse samples of this world were scored, so the scores may be off by more than their errors suggest."


class WorldDiagnostics(Diagnostics):
    """In a modelled world, single steps have scores, and a survey can tell which traces are possible."""

    scores_steps = True
    settling_advice = "`mcespec teach` asks about it."

    def __init__(self, engine_name: str, survey: Survey) -> None:
        self.engine_name = engine_name
        self.survey = survey

    def precision(self, ranking: Ranking) -> str:
        if ranking.is_settled is None:
            return ""
        if ranking.is_settled:
            return (
                "The world was sampled, so scores and notes are approximate. "
                "The best spec leads by three errors or more."
            )
        return "The world was sampled, and the scores are too rough to be sure which spec leads."

    def fit_notes(self, ranking: Ranking, check: FitCheck | None) -> list[str]:
        if check is None:
            return ["Every episode is a timeout or an accident, so whether the best spec fits them was not checked."]
        if check.share_after <= 0.5:
            return []
        return [
            f"{check.share_after:.0%} of the steps come after the best spec holds, and show no further purpose. "
            "If the player is a half-trained agent, this may be only the part of its task that it has learned."
        ]


class WorldModel(DemonstratorModel):
    """A demonstrator model whose scores an engine computes from the world's rules."""

    def __init__(self, problem: Problem, resources: Resources, refinement: RefinementConfig) -> None:
        super().__init__(problem, resources)
        self.engines = resources.engines
        self.engine: Engine | None = None
        self.survey = Survey(problem)
        self._refinement = refinement

    @abstractmethod
    def _open_for_search(self) -> Engine:
        """Explore the layouts."""

    @abstractmethod
    def _search(self, options: SearchOptions, by_form: bool) -> Outcome:
        """Search with the open engine."""

    @abstractmethod
    def _rescore(self, entries: Sequence[Entry], engines: EngineChoice) -> Rescored:
        """Score the entries on a finer sample."""

    def _is_fitted(self, entry: Entry) -> bool:
        return True

    def search(self, options: SearchOptions, by_form: bool) -> Outcome:
        outcome = Outcome([])
        self.problem.deadline.allow(EXPLORING)
        try:
            self.engine = self._open_for_search()
        except OutOfTime:
            self.stages.end_early("its time budget ran out while the layouts were explored")
            return outcome
        if not self.engine.is_exact:
            self.survey.give_up()
        with self.stages.until(EXPLORING):  # the search's later stages set their own ends
            outcome = self._search(options, by_form)
        return outcome

    def refine(self, listed: list[Entry], others: list[Entry]) -> Refinement:
        if self.engine is None or self.engine.is_exact:
            return Refinement(listed, others)
        self.survey.give_up()
        if not self._is_fitted(listed[0]):
            return Refinement(listed, others, is_settled=False)
        self.problem.deadline.allow(REFINING)
        refined, is_settled = refine(listed, self.problem, self.engines, self._rescore, self._refinement)
        # The others get what the best did.
        shift = max(entry.joint for entry in refined) - listed[0].joint
        others = [entry.shifted(shift) for entry in others]
        remarks = (_ROUGH,) if any(entry.score.is_rough for entry in refined) else ()
        return Refinement(refined, others, is_settled, remarks=remarks)

    def letters(self) -> tuple[Alphabet, Sequence[bool]] | None:
        if isinstance(self.engine, SearchEngine):
            return self.engine.alphabet, self.engine.ends_episode.tolist()
        return None

    def _engine_name(self, refinement: Refinement) -> str:
        if refinement.listed[0].score.nodes:
            return "bdd"
        return "tabular" if refinement.is_settled is None else "sampled"

    def close(self) -> None:
        if self.engine:
            self.engine.close()
