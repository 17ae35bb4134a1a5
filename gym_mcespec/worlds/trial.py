"""Trying a circuit against an env whose `step` is users' code, by random walks on copies of the env."""

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import CoinSolver
from gym_mcespec.worlds.making import checked_step, copy_env, env_errors
from gym_mcespec.worlds.world import World

# A trial comes before the user's own work, so it is kept short. No walk begins once `_MAX_STEPS` have been taken.
_MAX_STEPS = 3000
_MAX_WALKS = 60
_MAX_WALK_LENGTH = 300
_MAX_DIFFERENCES_SHOWN = 3


def try_circuit(world: World) -> None:
    """Compare the circuit with the env, from its current state, and refuse a mismatch. Trusted envs are not tried."""
    if world.dynamics.trusted:
        return
    bare_env = world.env.unwrapped
    with env_errors(f"try {type(bare_env).__name__} against its model"):
        # Wrappers are left out, since they may hold files, and are modelled by our own code anyway.
        template = copy_env(bare_env)
        model = World(template, world.epsilon)
        model.start()
        circuit = model.circuit()
        with CoinSolver(circuit) as solver:
            trial = _Trial(circuit, solver, world.epsilon)
            for _ in range(_MAX_WALKS):
                if trial.n_steps >= _MAX_STEPS:
                    break
                trial.walk(copy_env(template))


class _Trial:
    """Walks envs and checks each step against a circuit. It prefers the moves that no walk has tried yet."""

    def __init__(self, circuit: Circuit, solver: CoinSolver, epsilon: float) -> None:
        self.n_steps = 0
        self._circuit = circuit
        self._solver = solver
        self._epsilon = epsilon
        self._rng = np.random.default_rng(0)
        self._tried: set[tuple[int, int]] = set()

    def walk(self, env: gym.Env) -> None:
        """Step a bare env that is in the circuit's initial state, until its episode ends or the walk is long enough."""
        circuit = self._circuit
        name = type(env).__name__
        world = World(env, self._epsilon)
        world.env.np_random = np.random.default_rng(self.n_steps)
        world.start()
        state = circuit.initial
        for _ in range(min(_MAX_WALK_LENGTH, world.step_limit() or _MAX_WALK_LENGTH)):
            action = self._choose_action(state)
            _, _, terminated, _, _ = checked_step(world.env, action)
            ended = bool(terminated)
            next_state = circuit.pack(world.state(), ended and world.dynamics.models_endings)
            self.n_steps += 1
            if world.dynamics.looks_stale(True):
                raise McespecError(f"{name} changes its grid, table or labels in a step, which is not modelled")
            if self._solver.find(state, action, next_state) is None:
                raise McespecError(
                    f"{name} does not follow its model: from {circuit.unpack(state)}, "
                    f"{describe_step(circuit, state, action, next_state)}. Mend its rule or its table"
                )
            if ended:
                return
            state = next_state

    def _choose_action(self, state: int) -> int:
        all_actions = range(self._circuit.n_actions)
        available = [action for action in all_actions if self._solver.find(state, action) is not None]
        untried = [action for action in available if (state, action) not in self._tried]
        action = int(self._rng.choice(untried or available))
        self._tried.add((state, action))
        return action


def describe_step(circuit: Circuit, state: int, action: int, next_state: int) -> str:
    """Say what the env did in a step that the circuit does not allow, and what the circuit would have done."""
    with CoinSolver(circuit) as solver:
        coins = solver.find(state, action)
    if coins is None:
        return f"action {action} is not available there"
    expected_state = circuit.successors([(state, action, coins)])[0] or 0
    seen = {**circuit.unpack(next_state), "ended": circuit.is_done(next_state)}
    expected = {**circuit.unpack(expected_state), "ended": circuit.is_done(expected_state)}
    differences = [f"{key} is {seen[key]}, not {expected[key]}" for key in seen if seen[key] != expected[key]]
    return f"after action {action}, " + " and ".join(differences[:_MAX_DIFFERENCES_SHOWN])
