"""Comparing a spec's verdicts with the env's own reward."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gym_mcespec as mce
from gym_mcespec.logic.spec import SpecLike
from gym_mcespec.worlds.making import make_env, reset
from gym_mcespec.wrappers import RecordDemos
from tests.support.census.players import Episode, Level

AGREEMENT = 0.95
FIRST_UNSEEN_SEED = 10_000
_LOSSES_IN_A_ROW = 10  # then the players cannot be expected to win the next seed either
_DECOYS_A_SEED = 2


class NoEpisodes(Exception):
    """The players cannot win the level."""


class Tally(NamedTuple):
    agreed: int
    total: int

    def __str__(self) -> str:
        return f"{self.agreed}/{self.total}"


class Judgement(NamedTuple):
    won: Tally
    lost: Tally
    by_trial: dict[str, Tally]

    @property
    def passed(self) -> bool:
        return all(tally.total > 0 and tally.agreed / tally.total >= AGREEMENT for tally in (self.won, self.lost))


def wins(level: Level, count: int, first_seed: int = 0) -> list[Episode]:
    """Winning episodes of the first seeds that can be won."""
    found: list[Episode] = []
    losses, seeds = 0, itertools.count(first_seed)
    while len(found) < count:
        if episode := level.win(next(seeds)):
            found.append(episode)
            losses = 0
        elif (losses := losses + 1) == _LOSSES_IN_A_ROW:
            raise NoEpisodes(level.trouble)
    return found


def write_log(env_id: str, episodes: Sequence[Episode], path: Path) -> None:
    """Write the log that a user's recorder would."""
    with RecordDemos(make_env(env_id), path) as env:
        for episode in episodes:
            reset(env, episode.seed)
            for action in episode.actions:
                env.step(action)


def trials(level: Level, seeds: int) -> dict[str, list[Episode]]:
    """Episodes of each kind, from seeds that inference has not seen."""
    won = wins(level, seeds, FIRST_UNSEEN_SEED)
    return {
        "wins": won,
        "cut short": [level.replay(win.seed, win.actions[:-1]) for win in won if len(win.actions) > 1],
        "random": [level.random_walk(win.seed, 2 * len(win.actions) + 10) for win in won],
        "decoys": [decoy for win in won for decoy in level.decoys(win.seed, _DECOYS_A_SEED)],
    }


def _verdicts(spec: SpecLike, entries: list[dict[str, Any]]) -> Sequence[bool | None]:
    """None stands for an episode that `check` refuses to judge, which agrees with nothing."""
    try:
        return mce.check(spec, entries)
    except mce.McespecError:
        return [None] if len(entries) == 1 else [_verdicts(spec, [entry])[0] for entry in entries]


def judge(spec: SpecLike, env_id: str, episodes: Mapping[str, Sequence[Episode]]) -> Judgement:
    labelled = [(kind, episode) for kind, own in episodes.items() for episode in own]
    verdicts = _verdicts(spec, [{"env": env_id, "seed": e.seed, "actions": e.actions} for _, e in labelled])
    marks = [(kind, episode.won, verdict == episode.won) for (kind, episode), verdict in zip(labelled, verdicts)]

    def tally(agreements: list[bool]) -> Tally:
        return Tally(agreements.count(True), len(agreements))

    return Judgement(
        won=tally([agrees for _, won, agrees in marks if won]),
        lost=tally([agrees for _, won, agrees in marks if not won]),
        by_trial={name: tally([agrees for kind, _, agrees in marks if kind == name]) for name in episodes},
    )
