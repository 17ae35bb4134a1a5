"""Replaying episodes in the real env, and checking every step against the circuit."""

import contextlib
import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import gymnasium as gym

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import first_impossible
from gym_mcespec.demos.actions import Slips, number_actions
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.episode import Episode
from gym_mcespec.demos.outcomes import Outcomes
from gym_mcespec.demos.paths import (
    Path,
    Start,
    circuit_for,
    has_numbered_states,
    jumps_first,
    observed_path,
    reconstructed_path,
    stored_path,
    with_grid,
)
from gym_mcespec.demos.start import Start as ResetStart
from gym_mcespec.demos.stored import OtherOutcome, Stored, mismatch
from gym_mcespec.demos.trajectory import Replay
from gym_mcespec.worlds.kind import Layout, State
from gym_mcespec.worlds.making import draws_map, make_env, reset
from gym_mcespec.worlds.modifiers import CHANGE_REWARDS, arguments_of, time_limit
from gym_mcespec.worlds.sentences import Sentence
from gym_mcespec.worlds.trial import describe_step, try_circuit
from gym_mcespec.worlds.world import World, action_names, stand_in_for

_SEEDS_TO_CALL_FIXED = 64
_TRIALS = 3
_POSE = 3  # fields


class Replayer:
    """Keeps one env for each set-up that it meets."""

    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon
        self._envs: dict[str, ReplayEnv] = {}

    def replay(self, episode: Episode, where: str) -> Demo:
        episode = _without_reseeding(episode)
        if episode.env is None:
            episode = replace(episode, seed=None, rng=None)
        env_id, kwargs = (episode.env, episode.kwargs) if episode.env else _stand_in(episode)
        if episode.layout is None and env_id in gym.registry and draws_map(env_id, kwargs):
            raise McespecError(
                f"with map_name=None, {env_id} draws its map from no seed, and the log does not hold it. "
                """Give its rows, as in --kwarg 'desc=["SF", "HG"]'"""
            )
        key = json.dumps([env_id, kwargs, episode.modifiers], sort_keys=True, default=repr)
        if key not in self._envs:
            self._envs[key] = ReplayEnv(World(make_env(env_id, kwargs, episode.modifiers), self._epsilon))
        return self._envs[key].replay(episode, where)


def _stand_in(episode: Episode) -> tuple[str, dict[str, Any]]:
    """An env that can read the stored layout of one that had no id."""
    layout = {"kind": "minigrid"} if episode.grid is not None else episode.layout if episode.states else None
    stand_in = stand_in_for(layout or {})
    if stand_in is None:
        raise McespecError('the episode has no "env". Give the id with --env')
    return stand_in


def _without_reseeding(episode: Episode) -> Episode:
    kwargs = arguments_of(episode.modifiers, "ReseedWrapper")
    if kwargs is None:
        return episode
    seeds, seed = kwargs.get("seeds"), episode.seed
    if seeds is not None and seed not in seeds:
        if len(set(seeds)) > 1 and "seed_idx" not in kwargs:
            raise McespecError(f'ReseedWrapper cycles through {brief(seeds)}. Set "seed" to the one this episode had')
        seed = seeds[kwargs.get("seed_idx", 0)]
    elif seeds is None:
        raise McespecError("ReseedWrapper ignores the episode's seed, and the log does not give its own `seeds`")
    return replace(episode, seed=seed, modifiers=[m for m in episode.modifiers if m["name"] != "ReseedWrapper"])


class ReplayEnv:
    """One env, in which episodes are replayed."""

    def __init__(self, world: World) -> None:
        self.world, self._slips, self._names = world, Slips(world), action_names(world)
        self._fixed = {0: True} if world.kind.has_fixed_start else {}
        self._possible: WeakKeyDictionary[Circuit, set[tuple[int, int, int]]] = WeakKeyDictionary()

    def replay(self, episode: Episode, where: str) -> Demo:
        world, slips = self.world, self._slips
        actions = number_actions(episode.actions, self._names, "action")
        executed = (
            None if episode.executed is None else number_actions(episode.executed, slips.names, "executed action")
        )
        # The recorded env may have slipped where this one does not. Its layout says so, and its states are checked.
        has_own_slips = episode.states is not None and bool((episode.layout or {}).get("slip"))
        for step, pair in enumerate(zip(actions, executed or ()), 1):
            if not slips.allows(*pair) and not (has_own_slips and not world.kind.slip_actions()):
                raise McespecError(
                    f"step {step}: action {pair[0]} was executed as {pair[1]}, which this world cannot do. "
                    'Likely cause: StochasticActionWrapper is missing from "wrappers"'
                )
        path = self._path(episode, actions, executed)
        packed = self._check(path.circuit, path.layout, path.states, path.actions, path.ended)
        pairs = zip(path.actions, path.executed or ())
        slipped = [i for i, (action, done) in enumerate(pairs, 1) if slips.intended(action) != done]
        at_limit = not path.ended and len(actions) == time_limit(world.modifiers)
        truncated = episode.truncated or path.truncated or at_limit
        changer = min(CHANGE_REWARDS.intersection(episode.wrapper_names), default=None)
        outcomes = Outcomes(
            len(episode.actions),
            episode.rewards,
            episode.terminations,
            episode.truncations,
            episode.terminated,
            truncated,
            changer,
        )
        replay = Replay(
            world, path.layout, path.circuit, packed, path.executed, slipped, time_limit(episode.modifiers), outcomes
        )
        ended = path.circuit.is_done(packed[-1])
        return Demo(
            where,
            episode.env,
            ResetStart(path.seed, episode.rng),
            path.actions,
            ended,
            truncated and not ended,
            path.mission,
            episode.does_task,
            episode.asked,
            replay,
        )

    def _path(self, episode: Episode, actions: list[int], executed: list[int] | None) -> Path:
        world, is_recorded = self.world, episode.layout is not None and episode.states is not None
        if is_recorded and episode.seed is None:
            return stored_path(world, episode, actions, executed)
        if episode.seed is None and world.kind.observes_state and has_numbered_states(episode):
            return observed_path(self._started(), episode, actions)
        if episode.seed is None and not self._is_fixed():
            episode = with_grid(world, episode)
        if episode.grid is not None or episode.positions is not None:
            return reconstructed_path(world, episode, actions, self._start_of(episode))
        try:
            observation = self.begin(episode)
        except McespecError:
            if not is_recorded:
                raise
            path = stored_path(world, episode, actions, executed)
            warn(f"some episodes of {world.env_id} do not start as their seeds say, so their stored layouts are used")
            return path
        mission = self._mission_of(episode)
        if is_recorded and (not world.kind.follows_actions or jumps_first(world, episode)):
            # The recorder saw these states, so hidden chance need not be drawn again.
            return stored_path(world, episode, actions, executed)._replace(seed=episode.seed, mission=mission)
        circuit = circuit_for(world, world.layout)
        if episode.seed is None and circuit.dice and not (executed and world.kind.follows_actions) and actions:
            raise McespecError('this world has chance, so the episode needs its "seed" or its "executed" actions')
        try:
            states, ended, truncated, executed = self.run(episode, actions, executed, observation)
        except McespecError as error:
            if is_recorded and isinstance(error, OtherOutcome) and not world.kind.models_endings:
                path = stored_path(world, episode, actions, executed)
                head = f"some episodes of {world.env_id} do not end as their seeds say, so their stored states are used"
                warn(_with_cause(head, world))
                return path
            if not (world.kind.observes_state and has_numbered_states(episode)):
                raise
            path = observed_path(world, episode, actions)
            warn(f"some episodes of {world.env_id} do not go as their seeds say, so their stored states are used")
            return path
        return Path(world.layout, circuit, states, actions, ended, executed, mission, episode.seed, truncated)

    def _has_other_mission(self, episode: Episode) -> bool:
        """Whether the log's mission speaks of other things than the one that the env has just drawn."""
        kind = self.world.kind
        if episode.mission in (None, "", kind.mission()) or not kind.draws_missions():
            return False
        drawn, stated = self.world.relations().sentence, self._sentence(episode.mission or "")
        return [role.things for role in stated.roles] != [role.things for role in drawn.roles]

    def _sentence(self, mission: str) -> Sentence:
        world = self.world
        return world.kind.relations(mission, world.layout, world.state(), world.env_id).sentence

    def _mission_of(self, episode: Episode) -> str | None:
        """Without a stored layout, a mission that is not the seed's is the only sign that the seed may be wrong."""
        world, drawn = self.world, self.world.kind.mission()
        if episode.layout is None and self._has_other_mission(episode):
            advice = "Was the env seeded only once? Each episode needs the seed of its own reset"
            if absent := [role.phrase for role in self._sentence(episode.mission or "").roles if not role.things]:
                raise McespecError(
                    f"the mission {brief(episode.mission)} names {brief(absent[0])}, which the layout of seed "
                    f"{episode.seed} lacks. That seed's mission is {brief(drawn)}. {advice}"
                )
            warn(
                f"some episodes of {world.env_id} have other missions than their seeds give, and are read as the log "
                f"has them. Unless you chose those missions, the seeds are wrong. {advice}"
            )
        return episode.mission or drawn

    def _started(self, seed: int = 0) -> World:
        reset(self.world.env, seed)
        self.world.start()
        return self.world

    def _start_of(self, episode: Episode) -> Start:
        if episode.grid is not None:
            return Start(*self.world.kind.read_grid(episode.grid), episode.mission, False)
        is_free = episode.seed is None and not self._is_fixed()
        if is_free and not self._is_fixed(_POSE):
            raise self._needs_seed()
        world = self._started(episode.seed or 0)
        return Start(world.layout, world.state(), self._mission_of(episode), is_free)

    def _needs_seed(self) -> McespecError:
        return McespecError(
            f'the episode has no "seed" and no stored layout, and {self.world.env_id} draws a new layout for '
            'each seed. Add the seed, the starting "grid" or, for an env with a table, the "observations"; '
            "or record with RecordDemos"
        )

    def begin(self, episode: Episode) -> Any:
        """Reset the env to the episode's start, and return the first observation."""
        world = self.world
        if episode.seed is None and not self._is_fixed():
            raise self._needs_seed()
        observation, _ = reset(world.env, episode.seed or 0)
        world.start()
        if not self._has_start(episode.layout, episode.states):
            raise mismatch(0, f"seed {episode.seed} gives another layout than the stored one")
        if len(self._possible) < _TRIALS and world.circuit_of(world.layout) not in self._possible:
            try_circuit(world)
        return observation

    def _has_start(self, layout: Layout | None, states: list[State] | None) -> bool:
        return layout in (None, self.world.layout) and (states is None or states[0] == self.world.state())

    def _is_fixed(self, apart_from: int = 0) -> bool:
        """Whether all seeds give one layout and start, but for so many of the state's first fields."""
        if apart_from not in self._fixed:
            starts = ((w.layout, w.state()[apart_from:]) for w in map(self._started, range(_SEEDS_TO_CALL_FIXED)))
            first = next(starts)
            self._fixed[apart_from] = all(start == first for start in starts)
        return self._fixed[apart_from]

    def run(
        self,
        episode: Episode,
        actions: list[int],
        executed: list[int] | None,
        observation: Any,
        watch: Callable[..., None] | None = None,
    ) -> tuple[list[State], bool, bool, list[int] | None]:
        """Step the real env: the states, whether it terminated or else was truncated, and the executed actions."""
        try:
            return self._run(episode, actions, executed, observation, watch)
        except OtherOutcome as error:
            raise OtherOutcome(_with_cause(str(error), self.world)) from None

    def _run(
        self,
        episode: Episode,
        actions: list[int],
        executed: list[int] | None,
        observation: Any,
        watch: Callable[..., None] | None,
    ) -> tuple[list[State], bool, bool, list[int] | None]:
        world, slips, stored = self.world, self._slips, Stored(episode, self.world)
        stored.check_observation(0, observation)
        states, drawn, terminated, truncated = [world.state()], [], False, False
        # The env's verdicts on its own mission say nothing of another.
        is_chosen = world.kind.draws_missions() and episode.mission not in (None, "", world.kind.mission())
        is_judged = world.kind.models_endings or not is_chosen
        unobserved = stored.observations is None and watch is None
        with world.kind.without_observations() if unobserved else contextlib.nullcontext(), slips.forced(executed):
            for step, action in enumerate(actions, 1):
                if terminated or (truncated and episode.states is None):  # the recorded env may have had more time
                    raise _after_the_end(step, terminated)
                if executed is None and slips.possible:
                    drawn.append(slips.next_executed(action))
                try:
                    observation, reward, terminated, truncated, _ = world.env.step(action)
                except Exception as error:
                    raise McespecError(f"step {step}: the env refuses action {action}: {error!r}") from error
                states.append(world.state())
                if episode.states is not None and episode.states[step] != states[step]:
                    raise mismatch(
                        step, f"the state is {brief(states[step])}, and the log has {brief(episode.states[step])}"
                    )
                if world.kind.looks_stale(world.has_own_step):
                    raise McespecError(f"step {step}: the env changed its grid, table or labels, which is not modelled")
                stored.check_observation(step, observation)
                if is_judged:
                    stored.check_outcome(step, float(reward), bool(terminated), bool(truncated))
                else:
                    reward, terminated, truncated = stored.outcome(step)
                if watch:
                    watch(observation, reward, terminated, truncated)
        return states, bool(terminated), bool(truncated and not terminated), executed or drawn or None

    def _check(
        self, circuit: Circuit, layout: Layout, states: list[State], actions: list[int], ended: bool
    ) -> list[int]:
        """The states as the circuit's, once it is known to allow every step."""
        packed = [circuit.pack(state) for state in states]
        if ended and actions and self.world.kind.models_endings_of(layout):
            packed[-1] = circuit.pack(states[-1], done=True)
        known, steps = (self._possible.setdefault(circuit, set()), set(zip(packed, actions, packed[1:])))
        if not steps <= known and (bad := first_impossible(circuit, packed, actions)) is not None:
            ending = [packed[bad], circuit.pack(states[bad + 1], done=True)]
            if bad + 1 < len(actions) and first_impossible(circuit, ending, actions[bad:]) is None:
                raise _after_the_end(bad + 2, terminated=True)
            what = describe_step(circuit, packed[bad], actions[bad], packed[bad + 1])
            if not self.world.kind.trusted:
                raise McespecError(f"step {bad + 1}: the env does not follow its model: {what}. Mend its rule")
            raise mismatch(bad + 1, what)
        known |= steps
        return packed


def _with_cause(message: str, world: World) -> str:
    return ". ".join(filter(None, [message, world.kind.why_endings_differ()]))


def _after_the_end(step: int, terminated: bool) -> OtherOutcome:
    how = "ended" if terminated else "ended at the time limit"
    return OtherOutcome(f"step {step} comes after the episode {how} at step {step - 1}")
