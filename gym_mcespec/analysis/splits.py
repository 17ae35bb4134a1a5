"""Whether groups of episodes with different tasks explain a log better than its best spec does."""

import math
from collections.abc import Sequence

from gym_mcespec.base.errors import counted
from gym_mcespec.logic.spec import Spec, is_constant
from gym_mcespec.mixtures.config import MixtureConfig
from gym_mcespec.mixtures.proposals import propose_tasks
from gym_mcespec.mixtures.splitting import Split, Splitter
from gym_mcespec.results.findings import Group
from gym_mcespec.results.ranking import Ranking
from gym_mcespec.search.config import DEFAULT_CONFIG
from gym_mcespec.search.shortlist import FoundSpec


def find_split(ranking: Ranking, config: MixtureConfig) -> Split | None:
    """Return the best split of a ranking's episodes, however weak, or None if there is none to consider.

    The candidates are the given specs, or else a search's leaders and those that the traces suggest.
    """
    scorer = ranking.episode_scorer() if ranking.episodes >= 2 * config.min_episodes else None
    if scorer is None:
        return None
    if not ranking.searched_atoms:
        given = [FoundSpec(row.spec, row.log_prior) for row in ranking.specs]
        return Splitter(scorer, [*given, given[0]._replace(spec=Spec("true"))], config).best_split()
    proposed = propose_tasks(scorer, ranking.searched_atoms, ranking.best.spec, config)
    if not proposed:
        return None
    return Splitter(scorer, [*leading_specs(ranking, config), *proposed], config).best_split()


def leading_specs(ranking: Ranking, config: MixtureConfig) -> list[FoundSpec]:
    """Return the first rows of a search, and `true`."""
    leaders = [FoundSpec(row.spec, row.log_prior) for row in ranking.specs[: config.n_rows]]
    return [*leaders, FoundSpec(Spec("true"), math.log(DEFAULT_CONFIG.prior.no_task))]


def find_groups(ranking: Ranking) -> tuple[Group, ...]:
    """Return the groups of a search's episodes, if a split explains them clearly better than any one spec."""
    if not ranking.searched_atoms or not ranking.complete:
        return ()
    config = MixtureConfig()
    split = find_split(ranking, config)
    if split is None or split.log_odds < math.log(config.clear_odds):
        return ()
    groups = []
    for spec, episodes in zip(split.specs, split.groups):
        formula = None if is_constant(spec) else str(spec)
        groups.append(Group(formula, tuple(episode + 1 for episode in episodes)))
    return tuple(groups)


def group_notes(groups: Sequence[Group]) -> list[str]:
    """Say that the log has several kinds of player, for the headline."""
    if not groups:
        return []
    parts = [f"{group.spec or 'no task'} in {counted(len(group.episodes), 'episode')}" for group in groups]
    return [
        f"There seem to be {len(groups)} kinds of player. This explains the log clearly better than any one spec: "
        f"{'; '.join(parts)}. --by task infers each group's task."
    ]
