"""Turning the records of an env with a model into trajectories.

An episode's states come from the first of these that applies, and every step is then checked against the circuit:

1. Without a seed, the states that the recorder stored, or else observations that are state numbers.
2. A grid or positions, from which the states are reconstructed.
3. A replay in the real env. If it starts or goes otherwise than the log, any stored states are used, with a warning.
"""

import contextlib
import json
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import gymnasium as gym

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import first_impossible
from gym_mcespec.demos import paths
from gym_mcespec.demos.actions import Slips, number_actions
from gym_mcespec.demos.log_checker import LogChecker, OutcomeMismatch, mismatch, step_after_end
from gym_mcespec.demos.paths import InitialState, StatePath
from gym_mcespec.demos.playback import play_back, with_ending_cause
from gym_mcespec.demos.record import CheckedRecord
from gym_mcespec.demos.start import Start
from gym_mcespec.demos.trajectory import Replay, Trajectory
from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.making import draws_map, make_env, reset
from gym_mcespec.worlds.missions import Sentence
from gym_mcespec.worlds.trial import describe_step, try_circuit
from gym_mcespec.worlds.world import World, action_names, stand_in_for
from gym_mcespec.worlds.wrapper_specs import arguments_of, time_limit

# An env whose first seeds all give the same start is taken to have no other.
_SEEDS_TO_CALL_FIXED = 64
# The circuits of an env's first few layouts are also tried against it by random play.
_CIRCUITS_TO_TRY = 3
# A state on a grid begins with the agent's x, y and direction.
_N_POSE_FIELDS = 3


class Replayer:
    """Replays records. It makes one env for each combination of id, arguments and wrappers that it meets."""

    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon
        self._envs: dict[str, _EnvReplayer] = {}

    def replay(self, record: CheckedRecord, source: str) -> Trajectory:
        """Return the trajectory of a record that was read at `source`."""
        record = _without_reseed_wrapper(record)
        if record.env_id is None:
            record = replace(record, start=Start())  # a seed means nothing in another env
        env_id, kwargs = _env_for(record)
        if record.layout is None and env_id in gym.registry and draws_map(env_id, kwargs):
            raise McespecError(
                f"with map_name=None, {env_id} draws its map from no seed, and the log does not hold it. "
                """Give its rows, as in --kwarg 'desc=["SF", "HG"]'"""
            )
        key = json.dumps([env_id, kwargs, record.wrapper_specs], sort_keys=True, default=repr)
        if key not in self._envs:
            env = make_env(env_id, kwargs, record.wrapper_specs)
            self._envs[key] = _EnvReplayer(World(env, self._epsilon))
        return self._envs[key].replay(record, source)


def _env_for(record: CheckedRecord) -> tuple[str, dict[str, Any]]:
    """Return the id and arguments of a record's env. If it names none, find one that can read its layout."""
    if record.env_id:
        return record.env_id, record.kwargs
    stand_in = None
    if record.grid is not None:
        stand_in = stand_in_for({"kind": "minigrid"})
    elif record.states and record.layout:
        stand_in = stand_in_for(record.layout)
    if stand_in is None:
        raise McespecError(
            'the episode has no "env". Give the id with --env. A table can do without one if --names lists the '
            "columns of its observation"
        )
    return stand_in


def _without_reseed_wrapper(record: CheckedRecord) -> CheckedRecord:
    """Replace MiniGrid's `ReseedWrapper` by the seed that it gave this episode."""
    kwargs = arguments_of(record.wrapper_specs, "ReseedWrapper")
    if kwargs is None:
        return record
    seeds = kwargs.get("seeds")
    if seeds is None:
        raise McespecError("ReseedWrapper ignores the episode's seed, and the log does not give its own `seeds`")
    seed = record.start.seed
    if seed not in seeds:
        if len(set(seeds)) > 1 and "seed_idx" not in kwargs:
            raise McespecError(f'ReseedWrapper cycles through {brief(seeds)}. Set "seed" to the one this episode had')
        seed = seeds[kwargs.get("seed_idx", 0)]
    other_specs = [spec for spec in record.wrapper_specs if spec["name"] != "ReseedWrapper"]
    return replace(record, start=replace(record.start, seed=seed), wrapper_specs=other_specs)


class _EnvReplayer:
    """Replays records in one env."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._slips = Slips(world)
        self._action_names = action_names(world)
        # The answers of `_has_fixed_start`, by its argument.
        self._fixed_start = {False: True} if world.log_support.has_fixed_start else {}
        # The steps (state, action, next state) that each circuit is already known to allow.
        self._allowed_steps: WeakKeyDictionary[Circuit, set[tuple[int, int, int]]] = WeakKeyDictionary()

    def replay(self, record: CheckedRecord, source: str) -> Trajectory:
        actions = number_actions(record.actions, self._action_names, "action")
        executed = self._executed_actions(record, actions)
        path = self._find_path(record, actions, executed)
        states = self._pack_and_check(path)

        slips = []
        for step, (action, carried_out) in enumerate(zip(path.actions, path.executed or ()), 1):
            if self._slips.intended(action) != carried_out:
                slips.append(step)
        is_at_limit = not path.terminated and len(actions) == time_limit(self._world.wrapper_specs)
        truncated = record.outcomes.truncated or path.truncated or is_at_limit
        terminated = path.circuit.is_done(states[-1])
        replay = Replay(
            world=self._world,
            layout=path.layout,
            circuit=path.circuit,
            states=states,
            executed=path.executed,
            slips=slips,
            time_limit=time_limit(record.wrapper_specs),
            outcomes=replace(record.outcomes, truncated=truncated),
        )
        return Trajectory(
            source=source,
            env_id=record.env_id,
            start=replace(record.start, seed=path.seed),
            actions=path.actions,
            terminated=terminated,
            truncated=truncated and not terminated,
            mission=path.mission,
            does_task=record.does_task,
            is_question=record.is_question,
            replay=replay,
        )

    def _executed_actions(self, record: CheckedRecord, actions: list[int]) -> list[int] | None:
        """Number the record's executed actions, and check that the env can slip in those ways."""
        if record.executed is None:
            return None
        executed = number_actions(record.executed, self._slips.names, "executed action")
        # The recorded env may have slipped where this one does not. Its layout says so, and its states are checked.
        layout_slips = record.states is not None and bool((record.layout or {}).get("slip"))
        if layout_slips and not self._world.slips.actions():
            return executed
        for step, (action, carried_out) in enumerate(zip(actions, executed), 1):
            if not self._slips.allows(action, carried_out):
                raise McespecError(
                    f"step {step}: action {action} was executed as {carried_out}, which this world cannot do. "
                    'Likely cause: StochasticActionWrapper is missing from "wrappers"'
                )
        return executed

    # Finding the states.

    def _find_path(self, record: CheckedRecord, actions: list[int], executed: list[int] | None) -> StatePath:
        """Get the episode's states from the best evidence that the record has."""
        world = self._world
        if record.start.seed is None:
            if _has_stored_path(record):
                return paths.stored_path(world, record, actions, executed)
            if paths.has_state_numbers(world, record):
                self._reset(0)
                return paths.observed_path(world, record, actions)
            if not self._has_fixed_start():
                record = paths.with_observed_grid(world, record)
        if record.grid is not None or record.positions is not None:
            return paths.reconstructed_path(world, record, actions, self._initial_state(record))
        return self._played_path(record, actions, executed)

    def _played_path(self, record: CheckedRecord, actions: list[int], executed: list[int] | None) -> StatePath:
        """Play the episode in the env. Where that goes otherwise than the log, use any states that the log has."""
        world = self._world
        seed = record.start.seed
        try:
            observation = self._reset_for(record)
        except McespecError:
            if not _has_stored_path(record):
                raise
            path = paths.stored_path(world, record, actions, executed)
            warn(f"some episodes of {world.env_id} do not start as their seeds say, so their stored layouts are used")
            return path

        mission = self._mission_of(record)
        if self._prefers_stored_path(record):
            # The recorder saw these states, so the env's hidden random numbers need not be drawn again.
            return paths.stored_path(world, record, actions, executed)._replace(seed=seed, mission=mission)

        circuit = paths.circuit_for(world, world.layout)
        knows_slips = bool(executed) and world.log_support.follows_actions
        if seed is None and circuit.is_stochastic and actions and not knows_slips:
            raise McespecError('this world has chance, so the episode needs its "seed" or its "executed" actions')
        try:
            checker = LogChecker(world, record.outcomes, record.states, record.observations, record.wrapper_names)
            checker.check_observation(0, observation)
            played = play_back(world, self._slips, actions, executed, record.mission, checker)
        except McespecError as error:
            fallback = self._fallback_path(error, record, actions, executed)
            if fallback is None:
                raise
            return fallback
        return StatePath(
            layout=world.layout,
            circuit=circuit,
            states=played.states,
            actions=actions,
            terminated=played.terminated,
            mission=mission,
            executed=played.executed,
            seed=seed,
            truncated=played.truncated,
        )

    def _prefers_stored_path(self, record: CheckedRecord) -> bool:
        """Return whether the record has states that its seed and actions alone would not reproduce."""
        if not _has_stored_path(record):
            return False
        return not self._world.log_support.follows_actions or paths.jumps_at_first_step(self._world, record)

    def _fallback_path(
        self, error: McespecError, record: CheckedRecord, actions: list[int], executed: list[int] | None
    ) -> StatePath | None:
        """Take the path from the log's states after playing has failed, with a warning, if that is safe."""
        world = self._world
        if _has_stored_path(record) and isinstance(error, OutcomeMismatch) and not world.dynamics.models_endings:
            path = paths.stored_path(world, record, actions, executed)
            message = f"some episodes of {world.env_id} do not end as their seeds say, so their stored states are used"
            warn(with_ending_cause(message, world))
            return path
        if paths.has_state_numbers(world, record):
            path = paths.observed_path(world, record, actions)
            warn(f"some episodes of {world.env_id} do not go as their seeds say, so their stored states are used")
            return path
        return None

    # Finding the start.

    def _reset(self, seed: int) -> Any:
        """Reset the env, read its layout, and return the first observation."""
        observation, _ = reset(self._world.env, seed)
        self._world.start()
        return observation

    def _reset_for(self, record: CheckedRecord) -> Any:
        """Reset the env to a record's start, check that against the stored one, and return the first observation.

        The circuits of the first few layouts are also tried against random play in the env.
        """
        world = self._world
        seed = record.start.seed
        if seed is None and not self._has_fixed_start():
            raise self._needs_seed()
        with world.observations.skipped() if record.observations is None else contextlib.nullcontext():
            observation = self._reset(seed or 0)
        layout_matches = record.layout is None or world.log_support.is_same_layout(record.layout, world.layout)
        start_matches = record.states is None or record.states[0] == world.state()
        if not (layout_matches and start_matches):
            origin = "the env" if seed is None else f"seed {seed}"
            difference = "start" if layout_matches else "layout"
            raise mismatch(0, f"{origin} gives another {difference} than the stored one")
        if len(self._allowed_steps) < _CIRCUITS_TO_TRY and world.circuit_of(world.layout) not in self._allowed_steps:
            try_circuit(world)
        return observation

    def _initial_state(self, record: CheckedRecord) -> InitialState:
        """Return the start of a record that has a grid or positions."""
        world = self._world
        if record.grid is not None:
            layout, state = world.log_support.read_grid(record.grid)
            return InitialState(layout, state, record.mission, has_free_pose=False)
        has_free_pose = record.start.seed is None and not self._has_fixed_start()
        if has_free_pose and not self._has_fixed_start(ignore_pose=True):
            raise self._needs_seed()
        self._reset(record.start.seed or 0)
        return InitialState(world.layout, world.state(), self._mission_of(record), has_free_pose)

    def _has_fixed_start(self, ignore_pose: bool = False) -> bool:
        """Return whether all seeds give the same layout and start, perhaps apart from the agent's pose."""
        if ignore_pose not in self._fixed_start:
            first_field = _N_POSE_FIELDS if ignore_pose else 0
            starts = (self._start_under(seed, first_field) for seed in range(_SEEDS_TO_CALL_FIXED))
            first = next(starts)
            self._fixed_start[ignore_pose] = all(start == first for start in starts)
        return self._fixed_start[ignore_pose]

    def _start_under(self, seed: int, first_field: int) -> tuple[Layout, State]:
        self._reset(seed)
        return self._world.layout, self._world.state()[first_field:]

    def _needs_seed(self) -> McespecError:
        return McespecError(
            f'the episode has no "seed" and no stored layout, and {self._world.env_id} draws a new layout for '
            'each seed. Add the seed, the starting "grid" or, for an env with a table, the "observations"; '
            "or record with RecordDemos"
        )

    # Missions.

    def _mission_of(self, record: CheckedRecord) -> str | None:
        """Return the record's mission, or else that of the env, which has just been reset for it.

        Without a stored layout, a mission that is not the seed's is the only sign that the seed may be wrong.
        """
        world = self._world
        drawn = world.missions.text()
        if record.layout is None and self._has_other_mission(record):
            advice = "Was the env seeded only once? Each episode needs the seed of its own reset"
            absent = [role.phrase for role in self._sentence(record.mission or "").roles if not role.things]
            if absent:
                raise McespecError(
                    f"the mission {brief(record.mission)} names {brief(absent[0])}, which the layout of seed "
                    f"{record.start.seed} lacks. That seed's mission is {brief(drawn)}. {advice}"
                )
            warn(
                f"some episodes of {world.env_id} have other missions than their seeds give, and are read as the log "
                f"has them. Unless you chose those missions, the seeds are wrong. {advice}"
            )
        return record.mission or drawn

    def _has_other_mission(self, record: CheckedRecord) -> bool:
        """Return whether the record's mission speaks of other things than the one that the env has just drawn."""
        missions = self._world.missions
        if not record.mission or record.mission == missions.text() or not missions.varies():
            return False
        drawn = self._world.relations().sentence
        stated = self._sentence(record.mission)
        return [role.things for role in stated.roles] != [role.things for role in drawn.roles]

    def _sentence(self, mission: str) -> Sentence:
        world = self._world
        return world.missions.relations(mission, world.layout, world.state(), world.env_id).sentence

    # Checking against the circuit.

    def _pack_and_check(self, path: StatePath) -> list[int]:
        """Pack a path's states for its circuit, and check that the circuit allows every step."""
        circuit = path.circuit
        packed = [circuit.pack(state) for state in path.states]
        if path.terminated and path.actions and self._world.log_support.models_endings_of(path.layout):
            packed[-1] = circuit.pack(path.states[-1], done=True)
        allowed = self._allowed_steps.setdefault(circuit, set())
        steps = set(zip(packed, path.actions, packed[1:]))
        if not steps <= allowed:
            index = first_impossible(circuit, packed, path.actions)
            if index is not None:
                raise self._impossible_step(path, packed, index)
            allowed.update(steps)
        return packed

    def _impossible_step(self, path: StatePath, packed: list[int], index: int) -> McespecError:
        """Make the error for the action at `index`, which the circuit does not allow."""
        circuit = path.circuit
        step = index + 1
        action = path.actions[index]
        ending = circuit.pack(path.states[step], done=True)
        if step < len(path.actions) and paths.is_possible(circuit, packed[index], action, ending):
            return step_after_end(step + 1, terminated=True)
        difference = describe_step(circuit, packed[index], action, packed[step])
        if not self._world.dynamics.trusted:
            return McespecError(f"step {step}: the env does not follow its model: {difference}. Mend its rule")
        return mismatch(step, difference)


def _has_stored_path(record: CheckedRecord) -> bool:
    return record.layout is not None and record.states is not None
