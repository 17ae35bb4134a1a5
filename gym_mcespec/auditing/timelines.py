"""When things happen in episodes: when a spec is won or lost, and when an atom first comes true."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gym_mcespec.demos.requests import with_atoms
from gym_mcespec.demos.trajectory import Trajectory
from gym_mcespec.demos.verdicts import spec_for
from gym_mcespec.logic.automaton import letter_of
from gym_mcespec.logic.spec import Spec, automaton_of

NEVER = -1


class Timeline(NamedTuple):
    """What a spec makes of some episodes, as arrays of shape `(n_episodes,)`. Times count states from 0.

    Attributes:
        verdicts: Whether the episode satisfies the spec.
        wins: The first time at which the spec holds, or `NEVER`.
        losses: The first time from which it can no longer hold, or `NEVER`.
    """

    verdicts: np.ndarray
    wins: np.ndarray
    losses: np.ndarray


def timeline_of(spec: Spec, episodes: Sequence[Trajectory]) -> Timeline:
    """Run a spec's monitor over the episodes, each under its own mission."""
    specs = [spec_for(spec, episode) for episode in episodes]
    labelled = with_atoms(episodes, [episode_spec.atoms for episode_spec in specs])
    verdicts = []
    wins = []
    losses = []
    for episode_spec, episode in zip(specs, labelled):
        states = _monitor_states(episode_spec, episode.trace())
        monitor = automaton_of(episode_spec)
        verdicts.append(monitor.accepting[states[-1]])
        wins.append(_first(monitor.accepting[states]))
        losses.append(_first(~monitor.can_accept()[states]))
    return Timeline(np.array(verdicts, bool), np.array(wins), np.array(losses))


def _monitor_states(spec: Spec, trace: Sequence[frozenset[str]]) -> list[int]:
    table = automaton_of(spec).table
    letters = {label: letter_of(spec.atoms, label) for label in set(trace)}
    states = [0]
    for label in trace:
        states.append(table[states[-1], letters[label]])
    return states[1:]


def _first(flags: np.ndarray) -> int:
    return int(flags.argmax()) if flags.any() else NEVER


def arrivals_in(episode: Trajectory) -> dict[str, int]:
    """Return the time at which each atom first comes true. An atom that holds at the start has no arrival."""
    times: dict[str, int] = {}
    for time, label in enumerate(episode.trace()):
        for name in label:
            times.setdefault(name, time)
    return {name: time for name, time in times.items() if time > 0}


def cut_at_loss(episode: Trajectory, loss: int) -> Trajectory:
    """Return an episode of a modelled env as if a time limit had ended it when the spec was lost.

    An agent that slips and then carries on still shows a purpose, which the lost spec could not explain. Without the
    cut, each slip would count as much against the spec as a long stretch of ignoring it.
    """
    replay = episode.replay
    if replay is None or not 0 < loss < episode.n_steps:
        return episode
    replay = replace(
        replay,
        states=replay.states[: loss + 1],
        executed=None if replay.executed is None else replay.executed[:loss],
        slips=[step for step in replay.slips if step <= loss],
    )
    return replace(episode, actions=episode.actions[:loss], terminated=False, truncated=True, replay=replay)
