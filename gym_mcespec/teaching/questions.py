"""Making up a short episode on which the specs disagree, for the teacher to judge."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.episode import LOG_VERSION
from gym_mcespec.demos.labels import SLIP
from gym_mcespec.demos.recorder import EpisodeRecorder
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.planning.distances import discounted_values, outcomes_of, shortest_witness
from gym_mcespec.teaching.hypotheses import Layout, Weighted
from gym_mcespec.worlds.making import reset
from gym_mcespec.worlds.world import World, action_names

_RIVALS = 16
_USUAL_STEPS, _DETOUR = 40, 3  # a question may take so many steps, or so many times those of the likeliest task
_LENGTH_COST = 0.04  # nats at that length, so that the shorter of two equal questions is asked
_SPELT_OUT = 20  # a longer one is told by what it meets
_TRIES = 8  # where chance may spoil the episode


class Draft(NamedTuple):
    """A question before it is played in the real env."""

    information: float  # expected, in nats
    layout: Layout
    weighted: Weighted
    aim: Automaton
    most_steps: int


class Question(NamedTuple):
    record: dict[str, Any]
    text: str
    frames: list[Any]  # pictures, if the env draws any


def _entropy(chance: float) -> float:
    return -chance * math.log(chance) - (1 - chance) * math.log(1 - chance)


def _information(weighted: Weighted, word: Sequence[int], most_steps: int) -> float:
    yes = 0.0
    for monitor, weight in zip(*weighted):
        state = 0
        for letter in word:
            state = monitor.table.item(state, letter)
        yes += weight * monitor.accepting.item(state)
    return _entropy(SLIP + (1 - 2 * SLIP) * yes) - _entropy(SLIP) - _LENGTH_COST * len(word) / most_steps


class _Guide:
    """Steers a layout towards a trace that a monitor accepts."""

    def __init__(self, layout: Layout, aim: Automaton, most_steps: int) -> None:
        self._layout, self._aim, self._most_steps = layout, aim, most_steps
        self._values = discounted_values(layout.graph, layout.label, aim.table, aim.accepting)
        self.word, self._state, self._q = list[int](), 0, 0
        self.arrive(0)

    def arrive(self, state: int) -> None:
        self.word.append(int(self._layout.label[state]))
        self._state, self._q = state, int(self._aim.table[self._q, self.word[-1]])

    def step(self) -> tuple[int, int] | None:
        """The best action, and the state that it most likely leads to. None if there is no more to do."""
        graph, values = self._layout.graph, self._values
        if not 0 < values[self._q, self._state] < 1 or len(self.word) > self._most_steps:
            return None
        row = self._aim.table[self._q]
        options = [outcomes_of(graph, self._layout.label, row, self._state, a) for a in range(graph.n_actions)]
        action = int(np.argmax([sum(chance * values[q, state] for chance, state, q in own) for own in options]))
        return action, max(options[action], key=lambda outcome: outcome[0] * values[outcome[2], outcome[1]])[1]


def _aims(monitors: Sequence[Automaton]) -> Iterator[Automaton]:
    """Traces that the leader judges otherwise than one rival does, or than two do."""
    leader, rivals = monitors[0], monitors[1 : _RIVALS + 1]
    singles = [leader.product(rival, differ) for rival in rivals for differ in (np.less, np.greater)]
    singles = [aim for aim in singles if aim.accepting.any()]
    yield from singles
    yield from (first.product(second, np.logical_and) for i, first in enumerate(singles[:4]) for second in singles[:i])


def best_draft(layout: Layout, weighted: Weighted) -> Draft:
    leader = weighted.monitors[0]
    most = max(_USUAL_STEPS, _DETOUR * shortest_witness(layout.graph, layout.label, leader.table, leader.accepting))
    best = Draft(0.0, layout, weighted, leader, most)
    for aim in _aims(weighted.monitors):
        guide = _Guide(layout, aim, most)
        while step := guide.step():
            guide.arrive(step[1])
        if len(guide.word) > 1 and (information := _information(weighted, guide.word, most)) > best.information:
            best = Draft(information, layout, weighted, aim, most)
    return best


def _describe(world: World, actions: Sequence[int], letters: Sequence[frozenset[str]]) -> str:
    names, lines = action_names(world), []
    mission = f'Mission: "{world.kind.mission()}". ' if world.relations().sentence.roles else ""
    is_long = len(actions) > _SPELT_OUT
    for step, (action, letter) in enumerate(zip([None, *actions], letters)):
        if is_long and 0 < step < len(actions) and (not letter or letter == letters[step - 1]):
            continue
        lines.append(
            f"  {step:2}  {'start' if action is None else names[action]:8}  {', '.join(sorted(letter))}".rstrip()
        )
    heading = "The steps at which something new holds:" if is_long else "Its steps, each with what then holds:"
    return "\n".join([mission + heading, *lines])


def play(draft: Draft, world: World, setup: dict[str, Any]) -> Question | None:
    """None if the real env would not go that way."""
    layout, circuit = draft.layout, draft.layout.explorer.circuit
    for attempt in range(_TRIES if circuit.dice else 1):
        reset(world.env, layout.seed)
        world.start()
        world.relations()
        if circuit.dice:
            world.env.np_random = np.random.default_rng([layout.seed, attempt])
        recorder = EpisodeRecorder(world, Slips(world), setup | {"seed": None if circuit.dice else layout.seed})
        guide, terminated, truncated, state = _Guide(layout, draft.aim, draft.most_steps), False, False, 0
        frames = [world.env.render()] if world.env.render_mode == "rgb_array" else []
        while not (terminated or truncated) and state >= 0 and (step := guide.step()):
            executed = recorder.next_executed(action := step[0])
            before = world.state()
            terminated, truncated = world.env.step(action)[2:4]
            recorder.add(action, executed)
            frames += [world.env.render()] if frames else []
            fields = layout.episode.request.state(world.state(), action, before)
            (state,) = layout.explorer.find([circuit.pack(fields, bool(terminated) and world.kind.models_endings)])
            guide.arrive(state)
        information = _information(draft.weighted, guide.word, draft.most_steps)
        if state >= 0 and recorder.actions and information > 0.9 * draft.information:
            record = recorder.record(bool(terminated), bool(truncated)) | {"format_version": LOG_VERSION, "asked": True}
            return Question(record, _describe(world, recorder.actions, [layout.letters[x] for x in guide.word]), frames)
    return None
