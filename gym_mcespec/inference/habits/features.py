"""The features of a habit, which is how a demonstrator acts where no task says otherwise.

A habit's log odds for an action are linear in features of the action's *situation*: the action itself, the previous
action, and five flags. No feature sees an atom, or "never steps on lava" could pass for a habit.

A situation is numbered `flags + N_FLAG_SETS * (action + n_actions * (previous action + 1))`. The last term is left out
at an episode's first step, and where there are too many actions for their pairs to have weights.
"""

import functools
from typing import NamedTuple

import numpy as np

from gym_mcespec.base.compiling import njit
from gym_mcespec.inference.config import FeatureConfig
from gym_mcespec.inference.habits.engine import UNAVAILABLE, RecordedSteps

# The flags say what the action would do.
IDLE = 1  # It would change nothing.
REVISITS = 2  # It would return to an earlier state.
UNDOES = 4  # It would undo the last step.
REPEATS = 8  # It would repeat the last action.
AS_BEFORE = 16  # It would do what was done the last time in this state.
N_FLAG_SETS = 32


@njit(nogil=True)
def situations(
    state: int,
    successors: np.ndarray,
    previous_state: int,
    previous_action: int,
    last_actions: np.ndarray,
    has_pairs: bool,
) -> np.ndarray:
    """Return the number of each action's situation, or -1 for an action that is not on offer, shape (actions,).

    Args:
        state: The current state.
        successors: Its row of `RecordedSteps.successors`, shape (actions,).
        previous_state: The state before this one, or -1.
        previous_action: The action taken there, or -1.
        last_actions: The action last taken in each state in this episode, or -1, shape (states,).
        has_pairs: Whether the previous action is part of a situation.
    """
    n_actions = len(successors)
    pair_offset = n_actions * (previous_action + 1) if has_pairs else 0
    numbers = np.empty(n_actions, np.int32)
    for action, successor in enumerate(successors):
        if successor == UNAVAILABLE:
            numbers[action] = -1
            continue
        flags = 0
        if action == previous_action:
            flags |= REPEATS
        if action == last_actions[state]:
            flags |= AS_BEFORE
        if successor == state:
            flags |= IDLE
        elif successor >= 0:
            if last_actions[successor] >= 0:
                flags |= REVISITS
            if successor == previous_state:
                flags |= UNDOES
        numbers[action] = flags + N_FLAG_SETS * (action + pair_offset)
    return numbers


@njit(nogil=True)
def recorded_situations(steps: RecordedSteps, n_states: int, has_pairs: bool) -> np.ndarray:
    """Return the situation of each action at each recorded step, shape (steps, actions)."""
    numbers = np.empty(steps.successors.shape, np.int32)
    last_actions = np.full(n_states, -1, np.int64)
    for episode in range(len(steps.offsets) - 1):
        # With plain literals, Numba would compile `situations` a second time.
        previous_state = np.int64(-1)
        previous_action = np.int64(-1)
        for t in range(steps.offsets[episode], steps.offsets[episode + 1]):
            state = steps.state_ids[t]
            row = situations(state, steps.successors[t], previous_state, previous_action, last_actions, has_pairs)
            for action, number in enumerate(row):
                numbers[t, action] = number
            previous_state = state
            previous_action = steps.actions[t]
            last_actions[state] = previous_action
        for t in range(steps.offsets[episode], steps.offsets[episode + 1]):
            last_actions[steps.state_ids[t]] = -1
    return numbers


def without_history(numbers: np.ndarray) -> np.ndarray:
    """Return situations of shape (steps, actions) as they look without any memory of earlier states and actions."""
    actions = np.arange(numbers.shape[1])
    return N_FLAG_SETS * actions + (numbers & IDLE)


class HabitFeatures(NamedTuple):
    """The features of every situation. A habit's log odds are `table @ weights`.

    Attributes:
        table: The features, shape (situations, weights). They are scaled so that each weight has a standard normal
            prior.
        sizes: The number of weights in each feature set, from the plainest to the richest. A set uses that many
            leading columns of the table. The sets compete by their Occam factors.
        has_pairs: Whether the previous action is part of a situation.
    """

    table: np.ndarray
    sizes: tuple[int, ...]
    has_pairs: bool


@functools.cache
def habit_features(n_actions: int, config: FeatureConfig) -> HabitFeatures:
    """Build the table of features for a number of actions."""
    has_pairs = n_actions <= config.max_paired_actions
    n_pairs = n_actions * (n_actions + 1) if has_pairs else n_actions
    n_weighted_actions = n_actions if n_actions <= config.max_weighted_actions else 0

    # Each of these is a column with a row for each situation.
    pair, flags = np.divmod(np.arange(N_FLAG_SETS * n_pairs)[:, None], N_FLAG_SETS)
    is_idle = (flags & IDLE) > 0
    # These have a column for each flag, action, or pair with a previous action.
    state_flags = (flags & [IDLE, REVISITS, UNDOES]) > 0
    action_flags = (flags & [REPEATS, AS_BEFORE]) > 0
    one_hot_action = pair % n_actions == np.arange(n_weighted_actions)
    one_hot_pair = pair == np.arange(n_actions, n_pairs)

    plain_columns = config.main_std * state_flags
    action_columns = np.hstack(
        [
            config.main_std * action_flags,
            config.main_std * one_hot_action,
            config.interaction_std * (one_hot_action & is_idle),
        ]
    )
    pair_columns = config.interaction_std * one_hot_pair
    blocks = [plain_columns, action_columns, pair_columns]
    sizes = np.cumsum([block.shape[1] for block in blocks if block.shape[1]])
    return HabitFeatures(np.hstack(blocks), tuple(sizes.tolist()), has_pairs)
