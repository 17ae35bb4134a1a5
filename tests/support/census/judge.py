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
_MAX_LOSSES_IN_A_ROW = 10  # after so many, the demonstrators cannot be expected to win the next seed either
_DECOYS_PER_SEED = 2

Trials = Mapping[str, Sequence[Episode]]  # the episodes of each kind


class NoEpisodes(Exception):
    """The demonstrators cannot win the level."""


class Tally(NamedTuple):
    """The number of episodes on which a spec and the env agree, and the number of all episodes."""

    agreed: int
    total: int

    @classmethod
    def of(cls, agreements: Sequence[bool]) -> "Tally":
        """Count the episodes, given for each whether the spec and the env agree."""
        return cls(sum(agreements), len(agreements))

    def __str__(self) -> str:
        return f"{self.agreed}/{self.total}"


class Judgement(NamedTuple):
    """How often a spec agrees with the env: on won episodes, on lost ones, and on each kind of trial."""

    won: Tally
    lost: Tally
    by_trial: dict[str, Tally]

    @property
    def passed(self) -> bool:
        """Whether the spec agrees often enough on the won episodes, and also on the lost ones."""
        return all(tally.total > 0 and tally.agreed / tally.total >= AGREEMENT for tally in (self.won, self.lost))


def wins(level: Level, count: int, first_seed: int = 0) -> list[Episode]:
    """Return winning episodes of the first seeds that can be won."""
    found: list[Episode] = []
    losses_in_a_row = 0
    seeds = itertools.count(first_seed)
    while len(found) < count:
        episode = level.win(next(seeds))
        if episode is not None:
            found.append(episode)
            losses_in_a_row = 0
            continue
        losses_in_a_row += 1
        if losses_in_a_row == _MAX_LOSSES_IN_A_ROW:
            raise NoEpisodes(level.trouble)
    return found


def write_log(env_id: str, episodes: Sequence[Episode], path: Path) -> None:
    """Write the log that a user's recorder would."""
    with RecordDemos(make_env(env_id), path) as env:
        for episode in episodes:
            reset(env, episode.seed)
            for action in episode.actions:
                env.step(action)


def trials(level: Level, n_seeds: int) -> dict[str, list[Episode]]:
    """Play episodes of each kind, from seeds that inference has not seen."""
    won = wins(level, n_seeds, FIRST_UNSEEN_SEED)
    return {
        "wins": won,
        "cut short": [level.replay(win.seed, win.actions[:-1]) for win in won if len(win.actions) > 1],
        "random": [level.random_walk(win.seed, 2 * len(win.actions) + 10) for win in won],
        "decoys": [decoy for win in won for decoy in level.decoys(win.seed, _DECOYS_PER_SEED)],
    }


class Judge:
    """Compares specs with the env's reward on one level's trials, which it reads only once."""

    def __init__(self, env_id: str, episodes: Trials) -> None:
        self._episodes = episodes
        self._trajectories = {}
        for kind, episodes_of_kind in episodes.items():
            entries = [
                {"env": env_id, "seed": episode.seed, "actions": episode.actions} for episode in episodes_of_kind
            ]
            self._trajectories[kind] = mce.read_logs(entries) if entries else []

    def compare(self, spec: SpecLike) -> Judgement:
        """Count the trials on which the spec's verdict is the env's."""
        on_won = []
        on_lost = []
        by_trial = {}
        for kind, episodes in self._episodes.items():
            verdicts = _verdicts(spec, self._trajectories[kind]) if episodes else []
            agreements = [verdict == episode.won for verdict, episode in zip(verdicts, episodes)]
            by_trial[kind] = Tally.of(agreements)
            for episode, agrees in zip(episodes, agreements):
                if episode.won:
                    on_won.append(agrees)
                else:
                    on_lost.append(agrees)
        return Judgement(Tally.of(on_won), Tally.of(on_lost), by_trial)


def _verdicts(spec: SpecLike, trajectories: Any) -> Sequence[bool | None]:
    """Check the episodes. None stands for one that `check` refuses to judge, which agrees with nothing."""
    try:
        return mce.check(spec, trajectories)
    except mce.McespecError:
        if len(trajectories) == 1:
            return [None]
        return [_verdicts(spec, [trajectory])[0] for trajectory in trajectories]


def judge(spec: SpecLike, env_id: str, episodes: Trials) -> Judgement:
    """Compare one spec with the env's reward."""
    return Judge(env_id, episodes).compare(spec)
