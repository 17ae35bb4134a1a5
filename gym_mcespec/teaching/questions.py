"""Making up a short episode on which the plausible specs disagree, for the demonstrator to judge.

A question is first drafted in a layout's graph. The best draft is then played in the real env, so that it can be shown
and logged like any other episode.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.annotations import ERROR_PROBABILITY
from gym_mcespec.demos.recorder import EpisodeRecorder
from gym_mcespec.demos.versions import ANNOTATED_VERSION
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.planning.distances import discounted_values, expected_value, outcomes_of, shortest_witness
from gym_mcespec.teaching.config import QuestionConfig
from gym_mcespec.teaching.hypotheses import Belief
from gym_mcespec.teaching.layouts import CandidateLayout
from gym_mcespec.worlds.making import reset
from gym_mcespec.worlds.world import World, action_names

# A longer episode is described only by the steps at which something new holds.
_MAX_LISTED_STEPS = 20


class Draft(NamedTuple):
    """A question before it is played in the real env.

    Attributes:
        information: The information that the answer is expected to give, in nats.
        layout: The layout in which it is played.
        belief: The hypotheses that it tells apart.
        goal: A monitor that accepts the traces which would make the question.
        max_steps: The most steps that it may take.
    """

    information: float
    layout: CandidateLayout
    belief: Belief
    goal: Automaton
    max_steps: int


class Question(NamedTuple):
    """An episode for the demonstrator to judge.

    Attributes:
        record: The episode, as a line of a log.
        text: A description of its steps.
        frames: A picture of each state, if the env draws any.
    """

    record: dict[str, Any]
    text: str
    frames: list[Any]


class _Move(NamedTuple):
    action: int
    likeliest_state_id: int


class _Guide:
    """Steers through a layout towards a trace that a monitor accepts.

    Attributes:
        trace: The letter of each state so far.
    """

    def __init__(self, layout: CandidateLayout, goal: Automaton, max_steps: int) -> None:
        self._layout = layout
        self._goal = goal
        self._max_steps = max_steps
        self._values = discounted_values(layout.graph, layout.letters, goal.table, goal.accepting)
        self.trace: list[int] = []
        self._monitor_state = 0
        self.arrive(0)

    def arrive(self, state_id: int) -> None:
        """Note that the episode has reached a state."""
        letter = int(self._layout.letters[state_id])
        self.trace.append(letter)
        self._state_id = state_id
        self._monitor_state = int(self._goal.table[self._monitor_state, letter])

    def next_move(self) -> _Move | None:
        """Return the best action, with the outcome that adds most to its value. None means that the episode is over."""
        values = self._values
        is_undecided = 0 < values[self._monitor_state, self._state_id] < 1
        if not is_undecided or len(self.trace) > self._max_steps:
            return None
        graph = self._layout.graph
        row = self._goal.table[self._monitor_state]
        by_action = [
            outcomes_of(graph, self._layout.letters, row, self._state_id, action) for action in range(graph.n_actions)
        ]
        action = int(np.argmax([expected_value(successors, values) for successors in by_action]))
        best = max(by_action[action], key=lambda successor: expected_value([successor], values))
        return _Move(action, best.state_id)


def best_draft(layout: CandidateLayout, belief: Belief, config: QuestionConfig) -> Draft:
    """Return the most informative question found in a layout. Its information is 0 if there is none."""
    leader = belief.monitors[0]
    leader_steps = shortest_witness(layout.graph, layout.letters, leader.table, leader.accepting)
    max_steps = max(config.max_steps, config.detour_factor * leader_steps)
    best = Draft(0.0, layout, belief, leader, max_steps)
    for goal in _disagreements(belief.monitors, config):
        guide = _Guide(layout, goal, max_steps)
        while move := guide.next_move():
            guide.arrive(move.likeliest_state_id)
        if len(guide.trace) == 1:
            continue
        information = _information(belief, guide.trace, max_steps, config)
        if information > best.information:
            best = Draft(information, layout, belief, goal, max_steps)
    return best


def play_draft(draft: Draft, world: World, setup: dict[str, Any], config: QuestionConfig) -> Question | None:
    """Play a draft in the real env. Return None if the env would not go that way.

    Args:
        draft: The question to play.
        world: A world that nobody else is using, since it is reset.
        setup: The keys by which a log names that world.
        config: Says how often to try.
    """
    layout = draft.layout
    is_stochastic = layout.explorer.circuit.is_stochastic
    n_attempts = config.max_attempts if is_stochastic else 1
    for attempt in range(n_attempts):
        reset(world.env, layout.seed)
        world.start()
        world.relations()  # The mission's roles must be read before the first step.
        replay_seed: int | None = layout.seed
        if is_stochastic:
            # Each attempt needs other random outcomes, so the seed will not replay it.
            world.env.np_random = np.random.default_rng([layout.seed, attempt])
            replay_seed = None
        recorder = EpisodeRecorder(world, Slips(world), setup | {"seed": replay_seed})
        question = _play_once(draft, world, recorder, config)
        if question is not None:
            return question
    return None


def _play_once(draft: Draft, world: World, recorder: EpisodeRecorder, config: QuestionConfig) -> Question | None:
    """Follow a draft from the env's start, and return the question if it is still worth asking."""
    layout = draft.layout
    guide = _Guide(layout, draft.goal, draft.max_steps)
    has_frames = world.env.render_mode == "rgb_array"
    frames = [world.env.render()] if has_frames else []
    terminated = False
    truncated = False
    while not (terminated or truncated) and (move := guide.next_move()):
        executed = recorder.next_executed(move.action)
        state_before = world.state()
        _, _, terminated, truncated, _ = world.env.step(move.action)
        recorder.add(move.action, executed)
        if has_frames:
            frames.append(world.env.render())
        fields = layout.episode.request.state(world.state(), move.action, state_before)
        is_done = bool(terminated) and world.dynamics.models_endings
        (state_id,) = layout.explorer.find([layout.explorer.circuit.pack(fields, is_done)])
        if state_id < 0:  # The episode has left the part of the layout that was explored.
            return None
        guide.arrive(state_id)

    information = _information(draft.belief, guide.trace, draft.max_steps, config)
    if not recorder.actions or information <= config.min_played_share * draft.information:
        return None
    record = recorder.record(bool(terminated), bool(truncated)) | {"format_version": ANNOTATED_VERSION, "asked": True}
    true_atoms = [layout.alphabet[letter] for letter in guide.trace]
    return Question(record, _describe(world, recorder.actions, true_atoms), frames)


def _disagreements(monitors: Sequence[Automaton], config: QuestionConfig) -> list[Automaton]:
    """Return monitors for the traces on which the leader disagrees with one other hypothesis, or with two."""
    leader = monitors[0]
    singles = []
    for alternative in monitors[1 : config.n_alternatives + 1]:
        only_alternative_accepts = leader.product(alternative, np.less)
        only_leader_accepts = leader.product(alternative, np.greater)
        singles += [goal for goal in (only_alternative_accepts, only_leader_accepts) if goal.accepting.any()]
    pairs = []
    for i, goal in enumerate(singles[: config.n_combined]):
        pairs += [goal.product(earlier, np.logical_and) for earlier in singles[:i]]
    return singles + pairs


def _information(belief: Belief, trace: Sequence[int], max_steps: int, config: QuestionConfig) -> float:
    """Return the mutual information between the spec and a noisy yes or no on a trace, less a cost for its length."""
    p_accepted = 0.0
    for monitor, weight in zip(belief.monitors, belief.weights):
        state = 0
        for letter in trace:
            state = monitor.table.item(state, letter)
        if monitor.accepting.item(state):
            p_accepted += weight
    p_yes = ERROR_PROBABILITY + (1 - 2 * ERROR_PROBABILITY) * p_accepted
    length_cost = config.length_cost * len(trace) / max_steps
    return _binary_entropy(p_yes) - _binary_entropy(ERROR_PROBABILITY) - length_cost


def _binary_entropy(p: float) -> float:
    return -p * math.log(p) - (1 - p) * math.log(1 - p)


def _describe(world: World, actions: Sequence[int], true_atoms: Sequence[frozenset[str]]) -> str:
    """Describe an episode in a line for each step, with its action and the atoms that then hold."""
    is_long = len(actions) > _MAX_LISTED_STEPS
    heading = "The steps at which something new holds:" if is_long else "Its steps, each with what then holds:"
    if world.relations().sentence.roles:
        heading = f'Mission: "{world.missions.text()}". {heading}'
    names = action_names(world)
    step_names = ["start"] + [names[action] for action in actions]

    lines = [heading]
    for step, (name, atoms) in enumerate(zip(step_names, true_atoms)):
        is_first_or_last = step in (0, len(actions))
        is_new = bool(atoms) and atoms != true_atoms[step - 1]
        if is_first_or_last or is_new or not is_long:
            lines.append(f"  {step:2}  {name:8}  {', '.join(sorted(atoms))}".rstrip())
    return "\n".join(lines)
