"""Trying a circuit against an env whose step is users' code."""

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import CoinSolver
from gym_mcespec.worlds.making import copy_env, env_errors, old_step
from gym_mcespec.worlds.world import World

_STEPS = 3000
_WALK = 300
_WALKS = 60


def describe_step(circuit: Circuit, state: int, action: int, following: int) -> str:
    """What the env did in a step that the circuit does not allow, and what the circuit would do."""
    with CoinSolver(circuit) as solver:
        coins = solver.find(state, action)
    if coins is None:
        return f"action {action} is not available there"
    expected = circuit.successors([(state, action, coins)])[0] or 0
    seen, modelled = ({**circuit.unpack(s), "ended": circuit.is_done(s)} for s in (following, expected))
    differences = [f"{key} is {seen[key]}, not {modelled[key]}" for key in seen if seen[key] != modelled[key]]
    return f"after action {action}, " + " and ".join(differences[:3])


def try_circuit(world: World) -> None:
    """Walk copies of the env from its current state, preferring untried moves, and compare every step."""
    if world.kind.trusted:
        return
    name, rng = type(world.env.unwrapped).__name__, np.random.default_rng(0)
    # The bare env is copied, since wrappers may hold files, and are modelled by our own code anyway.
    tried: set[tuple[int, int]] = set()
    with env_errors(f"try {name} against its model"):
        model = World(base := copy_env(world.env.unwrapped), world.epsilon)
        model.start()
        circuit, steps = model.circuit(), 0
        with CoinSolver(circuit) as solver:
            for _ in range(_WALKS):
                if steps >= _STEPS:
                    break
                twin = World(copy_env(base), world.epsilon)
                twin.env.np_random = np.random.default_rng(steps)
                twin.start()
                state = circuit.initial
                for _ in range(min(_WALK, twin.step_limit() or _WALK)):
                    actions = [a for a in range(circuit.n_actions) if solver.find(state, a) is not None]
                    action = int(rng.choice([a for a in actions if (state, a) not in tried] or actions))
                    tried.add((state, action))
                    if len(result := twin.env.step(action)) != 5:
                        raise old_step(base)
                    ended = bool(result[2])
                    following = circuit.pack(twin.state(), ended and twin.kind.models_endings)
                    steps += 1
                    if twin.kind.looks_stale(True):
                        raise McespecError(f"{name} changes its grid, table or labels in a step, which is not modelled")
                    if solver.find(state, action, following) is None:
                        raise McespecError(
                            f"{name} does not follow its model: from {circuit.unpack(state)}, "
                            f"{describe_step(circuit, state, action, following)}. Mend its rule or its table"
                        )
                    if ended:
                        break
                    state = following
