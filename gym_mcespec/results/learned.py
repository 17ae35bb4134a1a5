"""What a result must say of a learned model."""

from gym_mcespec.base.errors import counted, listing
from gym_mcespec.inference.learned_facts import ModelFacts
from gym_mcespec.results.ranking import Ranking

_TRUSTED = 0.5  # of the weight in a score
_POOR = 0.5  # accuracy


def trusts_steps(ranking: Ranking) -> bool:
    """Whether it makes sense to speak of single steps."""
    return ranking.model is None or ranking.model.steps_weight >= _TRUSTED


def model_sentence(model: ModelFacts) -> str:
    source = f"the logs and {model.env_steps:,} steps of the env" if model.env_steps else "the logs alone"
    measure = "of the outcomes" if model.is_finite else "of the variance"
    return (
        f"The env's model was learned, from {source}. "
        f"It predicts {model.accuracy:.0%} {measure} of steps that it was not fitted on."
    )


def model_headline(ranking: Ranking) -> list[str]:
    sentences = []
    if ranking.model and (obstacle := ranking.model.obstacle):
        sentences.append(
            f"The env was not stepped: {obstacle.rstrip('.')}. The logs alone do not show what the player passed up, "
            "so a constraint or a step of the task may be missing, whatever the posterior says."
        )
    if lost := sum(bool(demo.rollout and demo.rollout.lost_ending) for demo in ranking.problem.demos):
        sentences.append(
            f"The logs lack the observation that ended {counted(lost, 'episode')}. If that was the goal, it cannot be "
            "found. Add the next observations, or the seeds."
        )
    return sentences


def model_notes(ranking: Ranking) -> list[str]:
    if (model := ranking.model) is None:
        return []
    notes = []
    if model.unreached:
        notes.append(f"These atoms were never reached, so nothing is known of them: {listing(model.unreached, 12)}.")
    if model.accuracy < _POOR:
        notes.append(
            "The model predicts poorly, so a clause may be missed. Chance, collisions or state that the "
            "observations leave out can cause that."
        )
    if not trusts_steps(ranking) and ranking.task_evident:
        notes.append("If the player's aim has no atom, this names something on the way to it. That cannot be checked.")
    return notes
