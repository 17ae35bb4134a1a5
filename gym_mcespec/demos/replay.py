"""Replaying episodes in the real env, and checking every step against the circuit."""

import contextlib
import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gym_mcespec.base.errors import McespecError, brief
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import first_impossible
from gym_mcespec.demos.actions import Slips, number_actions
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.episode import Episode
from gym_mcespec.demos.stored import Stored, mismatch
from gym_mcespec.worlds.kind import Layout, State
from gym_mcespec.worlds.making import env_errors, make_env, reset
from gym_mcespec.worlds.modifiers import arguments_of
from gym_mcespec.worlds.trial import describe_step, try_circuit
from gym_mcespec.worlds.world import World, action_names, stand_in_for

_SEEDS_TO_CALL_FIXED = 64
_TRIALS = 3


class Replayer:
    """Keeps one env for each set-up that it meets."""

    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon
        self._envs: dict[str, ReplayEnv] = {}

    def replay(self, episode: Episode, where: str) -> Demo:
        episode = _without_reseeding(episode)
        env_id, kwargs = (episode.env, episode.kwargs) if episode.env else _stand_in(episode)
        if episode.env is None:
            episode = replace(episode, seed=None, rng=None)
        key = json.dumps([env_id, kwargs, episode.modifiers], sort_keys=True, default=repr)
        if key not in self._envs:
            self._envs[key] = ReplayEnv(World(make_env(env_id, kwargs, episode.modifiers), self._epsilon))
        return self._envs[key].replay(episode, where)


def _stand_in(episode: Episode) -> tuple[str, dict[str, Any]]:
    """An env that can read the stored layout of one that had no id."""
    stand_in = None if episode.states is None else stand_in_for(episode.layout or {})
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
        self._fixed: bool | None = world.kind.has_fixed_start or None  # None: not yet tried
        self._possible: dict[Circuit, set[tuple[int, int, int]]] = {}

    def replay(self, episode: Episode, where: str) -> Demo:
        world, slips = self.world, self._slips
        actions = number_actions(episode.actions, self._names, "action")
        executed = (
            None if episode.executed is None else number_actions(episode.executed, slips.names, "executed action")
        )
        for step, pair in enumerate(zip(actions, executed or ()), 1):
            if not slips.allows(*pair):
                raise McespecError(
                    f"step {step}: action {pair[0]} was executed as {pair[1]}, which this world cannot do. "
                    'Likely cause: StochasticActionWrapper is missing from "wrappers"'
                )
        recorded = episode.layout is not None and episode.states is not None
        if recorded and episode.seed is None:
            layout, mission = episode.layout or {}, episode.mission
            if layout.get("kind") != world.kind.name:
                raise McespecError(f"the stored layout is not of {world.env_id}'s kind, {world.kind.name!r}")
        else:
            observation = self.begin(episode)
            layout, mission = world.layout, episode.mission or world.kind.mission()
        with env_errors("read the layout"):
            circuit = world.circuit_of(layout)
        if episode.states is not None and (episode.seed is None or not world.kind.follows_actions):
            # The recorder saw these states, so hidden chance need not be drawn again.
            states, ended = episode.states, bool(episode.terminated)
        elif episode.seed is None and world.kind.observes_state and np.ndim(episode.observations) == 1:
            states, ended = self._observed(episode, circuit, actions)
        else:
            pinned = executed is not None and world.kind.follows_actions
            if episode.seed is None and circuit.dice and not pinned and actions:
                raise McespecError('this world has chance, so the episode needs its "seed" or its "executed" actions')
            states, ended, executed = self.run(episode, actions, executed, observation)
        packed = self._check(circuit, layout, states, actions, ended)
        slipped = [i for i, (a, e) in enumerate(zip(actions, executed or ()), 1) if slips.intended(a) != e]
        light = replace(episode, observations=None, states=None, layout=None)
        return Demo(where, light, world, layout, circuit, packed, actions, executed, slipped, mission)

    def begin(self, episode: Episode) -> Any:
        """Reset the env to the episode's start, and return the first observation."""
        world = self.world
        if episode.seed is None and not self._is_fixed():
            raise McespecError(
                f'the episode has no "seed" and no stored layout, and {world.env_id} draws a new layout for '
                "each seed. Add the seed, or record with RecordDemos"
            )
        observation, _ = reset(world.env, episode.seed or 0)
        world.start()
        if not self._has_start(episode.layout, episode.states):
            raise McespecError(
                f"{mismatch(0, f'seed {episode.seed} gives another layout than the stored one')}. "
                'Remove "seed" to read the episode from its stored layout'
            )
        if len(self._possible) < _TRIALS and world.circuit_of(world.layout) not in self._possible:
            try_circuit(world)
        return observation

    def _has_start(self, layout: Layout | None, states: list[State] | None) -> bool:
        return layout in (None, self.world.layout) and (states is None or states[0] == self.world.state())

    def _is_fixed(self) -> bool:
        if self._fixed is None:
            world = self.world
            reset(world.env, 0)
            world.start()
            layout, states, self._fixed = world.layout, [world.state()], True
            for seed in range(1, _SEEDS_TO_CALL_FIXED):
                reset(world.env, seed)
                world.start()
                if not self._has_start(layout, states):
                    self._fixed = False
                    break
        return self._fixed

    def _observed(self, episode: Episode, circuit: Circuit, actions: list[int]) -> tuple[list[State], bool]:
        """A table env's observations are its states."""
        seen = np.asarray(episode.observations)
        if seen.dtype.kind not in "iu" or len(seen) != len(actions) + 1:
            raise McespecError('without a seed, "observations" must hold the state at the start and after each step')
        states: list[State] = [(state,) for state in seen.tolist()]
        if states[0] != self.world.state():
            raise mismatch(0, "the observation differs from the stored one")
        ending = [circuit.pack(state) for state in states[-2:]]
        return states, first_impossible(circuit, ending, actions[-1:]) is not None

    def run(
        self,
        episode: Episode,
        actions: list[int],
        executed: list[int] | None,
        observation: Any,
        watch: Callable[..., None] | None = None,
    ) -> tuple[list[State], bool, list[int] | None]:
        """Step the real env: the states, whether it terminated, and the executed actions."""
        world, slips, stored = self.world, self._slips, Stored(episode, self.world)
        stored.check_observation(0, observation)
        states, drawn, terminated, truncated = [world.state()], [], False, False
        unobserved = stored.observations is None and watch is None
        with world.kind.without_observations() if unobserved else contextlib.nullcontext(), slips.forced(executed):
            for step, action in enumerate(actions, 1):
                if terminated or truncated:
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
                if world.kind.layout_changed():
                    raise McespecError(f"step {step}: the env changed its grid, which is not modelled")
                stored.check_observation(step, observation)
                stored.check_outcome(step, float(reward), bool(terminated), bool(truncated))
                if watch:
                    watch(observation, reward, terminated, truncated)
        return states, bool(terminated), executed or drawn or None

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


def _after_the_end(step: int, terminated: bool) -> McespecError:
    how = "ended" if terminated else "ended at the time limit"
    return McespecError(f"step {step} comes after the episode {how} at step {step - 1}")
