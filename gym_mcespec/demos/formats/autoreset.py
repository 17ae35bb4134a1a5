"""Deciding which autoreset mode made a log, so that its traces can be removed.

No log says which mode it met. A mode that the user states is checked and obeyed. Otherwise an env with a model shows
the mode, by the reading that replays. For other envs it is guessed, with a warning.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from gymnasium.vector import AutoresetMode

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.demos.formats.chains import (
    FLAG_KEYS,
    Chain,
    EpisodePair,
    has_last_state,
    is_over,
    is_set_at_end,
    is_set_at_start,
    lacks_last_observation,
    list_under,
    may_have_autoreset,
    without_last_step,
)
from gym_mcespec.demos.formats.guesses import EFFECTS, guess_autoreset
from gym_mcespec.demos.formats.jumps import count_jumps
from gym_mcespec.demos.formats.options import ReadOptions, how_to_state, name_of_mode
from gym_mcespec.demos.formats.records import Entry, Note, Record
from gym_mcespec.demos.labelled.routing import has_vectors
from gym_mcespec.demos.values import LABEL_KEYS, as_integer

# Replays an episode, and says whether it terminates. None means that it does not replay.
Trial = Callable[[Record], bool | None]

_SAMPLE_EPISODES = 50  # so many episodes at the start of a log decide its mode
_MAX_GIVEN_UP = 2  # so many episodes may well have been marked as done by a demonstrator who gave up

_USE_RECORDER = "RecordDemos around each env avoids this"
_UNCLEAR = (
    "If this log is from a vector env, autoreset may be the cause: it adds a step that only resets, or replaces the "
    f"last observation, and it gives the seed to each env's first episode only. {_USE_RECORDER}"
)
_STATE_BOTH = f"You can also state how it was made, with {how_to_state('autoreset')} and {how_to_state('num_envs')}"
_STATE_ONE_ENV = (
    f"If each episode was reset with that seed, give {how_to_state('autoreset', 'disabled')} and "
    f"{how_to_state('num_envs', 1)}"
)


class _Reading(NamedTuple):
    """How a log is to be read.

    Attributes:
        mode: The mode whose traces are removed. With DISABLED the log is read as it stands.
        cause: What is added to the error of an episode that is refused.
    """

    mode: AutoresetMode
    cause: str | None = None


_AS_IT_STANDS = _Reading(AutoresetMode.DISABLED)
_DOUBTED = _Reading(AutoresetMode.DISABLED, f"{_UNCLEAR}. {_STATE_BOTH}")


def undo_autoreset(entries: Iterator[Entry], name: str, options: ReadOptions, trial: Trial) -> Iterator[Entry]:
    """Yield the episodes of one log as they were played."""
    sample = list(itertools.islice(entries, 1))
    if sample and may_have_autoreset(sample[0][1]):
        sample += itertools.islice(entries, _SAMPLE_EPISODES - 1)
    chooser = _ReadingChooser(name, options, trial)
    reading = chooser.choose(Chain.of([record for _, record in sample]))
    if reading == _AS_IT_STANDS:
        yield from itertools.chain(sample, entries)
        return

    wheres, records = zip(*sample, *entries)
    chain = Chain.of(records)
    if options.autoreset is not None:
        chain = chain.without_resets_by_hand()
    for where, record in zip(wheres, chain.undo(reading.mode).records):
        if isinstance(record, dict) and reading.cause:
            record = {Note.CAUSE: reading.cause} | record
        if record is not None:
            yield where, record


class _ReadingChooser:
    """Chooses the reading of one log from its first episodes, and gives the warnings and refusals that go with it."""

    def __init__(self, name: str, options: ReadOptions, trial: Trial) -> None:
        self._name = name
        self._options = options
        self._trial = trial

    def choose(self, chain: Chain) -> _Reading:
        """Return the stated reading if there is one, and otherwise the detected one."""
        if self._options.autoreset is None:
            return self._detect(chain)
        return self._check_stated(chain, self._options.autoreset)

    def _detect(self, chain: Chain) -> _Reading:
        pairs = chain.pairs()
        if not pairs or any(pair.is_reset_by_hand() for pair in pairs):
            return _AS_IT_STANDS
        if any(pair.has_separate_ending() for pair in pairs):
            # The observations are the real ones, but the seed may still hold for the first episode only.
            first = pairs[0].earlier
            return _DOUBTED if first.get("seed") is not None and is_over(first) else _AS_IT_STANDS
        if self._is_model_free(pairs):
            return self._guess(pairs)
        if not _can_replay(pairs):
            return _AS_IT_STANDS
        mode = self._first_that_replays(chain, [AutoresetMode.DISABLED, *_possible_modes(pairs)])
        if mode is None:
            return _DOUBTED
        if mode is not AutoresetMode.DISABLED:
            option = how_to_state("autoreset", name_of_mode(mode))
            warn(f"{self._name}: {EFFECTS[mode]}. The replay shows this, and {option} states it")
        return _Reading(mode)

    def _guess(self, pairs: Sequence[EpisodePair]) -> _Reading:
        possible = _possible_modes(pairs)
        jumps = count_jumps(pairs)
        guess = guess_autoreset(pairs, possible, jumps)
        if guess is not None:
            warn(f"{self._name}: {guess.warning()}")
            return _Reading(guess.value)
        if AutoresetMode.SAME_STEP not in possible:
            return _AS_IT_STANDS

        doubt = f"{self._name}: each episode starts where the last one ended, as under a vector env's autoreset"
        advice = f"State the mode with {how_to_state('autoreset')}"
        if jumps.into_start:
            raise McespecError(f"{doubt}, and the log does not show which step is the reset. {advice}. {_USE_RECORDER}")
        if len(pairs) > 1:
            warn(f"{doubt}. No step looks like a reset, so all are kept. That is wrong if there was one. {advice}")
        return _AS_IT_STANDS

    def _check_stated(self, chain: Chain, stated: AutoresetMode) -> _Reading:
        """Refuse a mode that the log disproves, and warn if only a guess speaks against it."""
        option = how_to_state("autoreset", name_of_mode(stated))
        mode = stated
        if stated is AutoresetMode.SAME_STEP and not _may_have_replaced_states(chain):
            mode = AutoresetMode.DISABLED  # there is nothing to undo
        chain = chain.without_resets_by_hand()
        pairs = chain.pairs()
        if not pairs:
            return _Reading(mode) if any(map(may_have_autoreset, chain.records)) else _AS_IT_STANDS

        objection = self._objection_to_next_step(pairs) if stated is AutoresetMode.NEXT_STEP else None
        if objection:
            raise McespecError(f"{self._name}: {option} does not fit, since {objection}")
        reading = _Reading(mode, f"The log was read with {option}. {_UNCLEAR}")
        if any(pair.has_separate_ending() for pair in pairs):
            return reading

        possible = _possible_modes(pairs)
        if self._is_model_free(pairs):
            guess = guess_autoreset(pairs, possible, count_jumps(pairs))
            if guess is not None and guess.value is not stated:
                suggested = name_of_mode(guess.value)
                warn(f"{self._name}: it is read with {option}, though {guess.reason}, as in the mode {suggested}")
        elif _can_replay(pairs):
            others = [other for other in (AutoresetMode.DISABLED, *possible) if other is not mode]
            replaying = self._first_that_replays(chain, [mode, *others])
            if replaying is not None and replaying is not mode:
                raise McespecError(
                    f"{self._name}: {option} does not fit, since the episodes replay only as in the mode "
                    f"{name_of_mode(replaying)}"
                )
        return reading

    def _objection_to_next_step(self, pairs: Sequence[EpisodePair]) -> str | None:
        """Return the reason why the first step of the later episodes cannot be left out, if there is one."""
        num_envs = self._options.num_envs or 1
        if num_envs > 1 and all(pair.earlier.get("env_index") is None for pair in pairs):
            return f'its episodes have no "env_index" to say which of the {num_envs} envs played them'
        if any(pair.has_separate_ending() for pair in pairs):
            return "the step after an ending does not start from that ending's observation"
        if any(is_set_at_start(pair.later, FLAG_KEYS) for pair in pairs):
            return "a step after an ending is marked as an ending too, and a step that only resets never is"
        if any(is_set_at_start(pair.later, ("rewards",)) for pair in pairs):
            return (
                "a step after an ending has a reward, and a step that only resets has none. If the rewards are not the "
                "env's own, leave them out"
            )
        return None

    def _is_model_free(self, pairs: Sequence[EpisodePair]) -> bool:
        """Return whether the log has observations that no model can check."""
        first = pairs[0].earlier
        if not list_under(first, "observations"):
            return False
        has_labels = any(first.get(key) is not None for key in LABEL_KEYS)
        return self._options.routing.is_labelled(first.get("env"), has_labels or has_vectors(first))

    def _first_that_replays(self, chain: Chain, modes: Sequence[AutoresetMode]) -> AutoresetMode | None:
        """Return the first mode under which the episodes replay and end where the log says."""
        fallback = None
        for mode in modes:
            played = chain.undo(mode)
            outcomes = [self._replay(record) for record in played.records]
            if None in outcomes:
                continue
            if _count_unterminated(played, outcomes) == 0:
                self._check_shared_seeds(played, outcomes)
                return mode
            if mode is modes[0]:
                fallback = (played, outcomes)
        if fallback is not None:  # the log is then read in the first mode all the same
            self._check_shared_seeds(*fallback)
        return None

    def _replay(self, record: Any) -> bool | None:
        if lacks_last_observation(record):
            # A last step that led to no stated observation cannot speak against a mode.
            record = without_last_step(record)
        return self._trial(record) if isinstance(record, dict) else False

    def _check_shared_seeds(self, chain: Chain, outcomes: Sequence[bool | None]) -> None:
        """Warn of later episodes whose start rests only on the first one's seed, or refuse them.

        Actions alone replay from any start, so a replay does not show that such a start is right.
        """
        if self._options.autoreset is AutoresetMode.DISABLED and self._options.num_envs == 1:
            return
        for _, later in chain.links:
            record = chain.records[later]
            if not record or record.get("seed") is None or list_under(record, "observations"):
                continue
            if not is_over(record) or outcomes[later]:
                continue
            if self._trial(record | {"seed": None}) is not None:  # the start does not depend on the seed
                continue
            if _count_unterminated(chain, outcomes) > max(_MAX_GIVEN_UP, len(chain.links) / 2):
                raise McespecError(
                    f"{self._name}: most episodes after each seed's first go on where they are done. {_UNCLEAR}. "
                    f"{_STATE_ONE_ENV}"
                )
            doubt = f"{self._name}: its episodes share a seed, and nothing in the log confirms their starts"
            if as_integer(record.get("env_index")) is not None:  # a worker with a name may be a person
                raise McespecError(f"{doubt}. {_UNCLEAR}. {_STATE_ONE_ENV}")
            warn(f"{doubt}. A vector env gives it to the first only. {_STATE_ONE_ENV}")
            return


def _possible_modes(pairs: Sequence[EpisodePair]) -> list[AutoresetMode]:
    """List the modes that would have left traces, as far as the rewards, flags and observations allow them."""
    modes = []
    if not any(is_set_at_start(pair.later, ("rewards", *FLAG_KEYS)) for pair in pairs):
        modes.append(AutoresetMode.NEXT_STEP)
    if all(has_last_state(pair.earlier) for pair in pairs):
        modes.append(AutoresetMode.SAME_STEP)
    return modes


def _can_replay(pairs: Sequence[EpisodePair]) -> bool:
    """Return whether each earlier episode has an ending or observations, against which a replay can be checked."""
    return all(is_over(pair.earlier) or list_under(pair.earlier, "observations") for pair in pairs)


def _may_have_replaced_states(chain: Chain) -> bool:
    """Return whether the log has last observations, and nothing shows that they are the real final ones."""
    if any(pair.has_separate_ending() for pair in chain.pairs()):
        return False
    episodes = [record for record in chain.records if list_under(record, "actions")]
    if any(record.get(Note.HAS_FINAL_STATE) for record in episodes):
        return False
    return any(has_last_state(record) for record in episodes)


def _count_unterminated(chain: Chain, outcomes: Sequence[bool | None]) -> int:
    """Count the episodes that are marked as done, do not terminate in the replay, and are too short for a time limit.

    This tests logs of actions alone, in which a wrong mode can replay. The count is 0 if the first episode of some env
    fails in that way too, since autoreset cannot have touched that one.
    """
    unterminated = {}
    for index, record in enumerate(chain.records):
        if not list_under(record, "actions") or list_under(record, "observations") or outcomes[index]:
            continue
        if is_set_at_end(record, ("dones", "terminations")) and not is_set_at_end(record, ("truncations",)):
            unterminated[index] = len(record["actions"])
    later_episodes = {later for _, later in chain.links}
    if not unterminated.keys() <= later_episodes:
        return 0
    longest = max(len(list_under(record, "actions")) for record in chain.records)
    return sum(n_steps < longest for n_steps in unterminated.values())
