"""Stepping a real env beside its circuit, to check that they agree.

The env's side is read here, from MiniGrid's own objects, and not by the package's code.
"""

import contextlib
import io
import math
import os
import tempfile
import warnings
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from minigrid.core.constants import DIR_TO_VEC
from minigrid.envs.wfc.config import WFC_PRESETS
from PIL import Image

from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.coins import CoinSolver
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.worlds.making import make_env, reset
from gym_mcespec.worlds.requested_atoms import LiveEpisode
from gym_mcespec.worlds.world import World, action_names
from tests.support.real_roles import ACTIONS, real_relations, real_roles
from tests.support.versions import HAS_MOVE_WRAPPER, TAXI

_SCRATCH = tempfile.TemporaryDirectory()
LEFT, RIGHT, FORWARD, PICKUP, DROP, TOGGLE, DONE = range(7)
PORTABLE = ("key", "ball", "box")
STOCHASTIC = {"name": "StochasticActionWrapper", "kwargs": {"prob": 0.7}}
# Each case is an env's id, its arguments and its wrappers.
STOCHASTIC_CASES = [
    ("MiniGrid-Dynamic-Obstacles-5x5-v0", {}, []),
    ("MiniGrid-Dynamic-Obstacles-Random-6x6-v0", {}, []),
    ("MiniGrid-Dynamic-Obstacles-5x5-v0", {}, [STOCHASTIC]),
    ("MiniGrid-DoorKey-5x5-v0", {}, [STOCHASTIC]),
    ("MCESpec/Recharge-v0", {"slip": 0.3}, []),
    ("FrozenLake-v1", {}, []),
    (TAXI, {"is_rainy": True}, []),
]
if HAS_MOVE_WRAPPER:
    STOCHASTIC_CASES.append(("MiniGrid-LavaGapS5-v0", {}, ["MoveActionWrapper", STOCHASTIC]))
MAX_STANDARD_ERRORS = 4.5


def all_ids() -> list[str]:
    """List the ids of all MiniGrid and BabyAI envs."""
    return [name for name in gym.registry if name.startswith(("MiniGrid-", "BabyAI-"))]


def _contents(env: Any) -> Iterator[tuple[int, int, Any]]:
    """Yield the x, y and content of each cell that is not empty."""
    for index, content in enumerate(env.grid.grid):
        if content is not None:
            yield index % env.width, index // env.width, content


def _pose(env: Any) -> tuple[int, int, int]:
    x, y = env.agent_pos
    return int(x), int(y), int(env.agent_dir)


def real_state(env: Any) -> tuple[Any, ...]:
    """Read the agent's pose, the doors, the objects on the grid and what is held, from the env."""
    doors = {(x, y, door.is_open, door.is_locked) for x, y, door in _contents(env) if door.type == "door"}
    placed = {(x, y, item.type, item.color) for x, y, item in _contents(env) if item.type in PORTABLE}
    held = [(env.carrying.type, env.carrying.color)] if env.carrying else []
    return _pose(env), doors, placed, held


def model_state(circuit: Circuit, layout: dict[str, Any], state: int) -> tuple[Any, ...]:
    """Read the same as `real_state` from a state of the circuit."""
    fields = circuit.unpack(state)
    doors = set()
    for number, (x, y, _) in enumerate(layout["doors"]):
        value = fields[f"door{number}"]
        doors.add((x, y, bool(value & 1), bool(value & 2)))
    placed = set()
    held = []
    for number, (kind, color, _) in enumerate(layout["objects"]):
        place = fields[f"object{number}_place"]
        if place == 1:
            placed.add((fields[f"object{number}_x"], fields[f"object{number}_y"], kind, color))
        elif place == 2:
            held.append((kind, color))
    return (fields["x"], fields["y"], fields["direction"]), doors, placed, held


def real_atoms(env: Any) -> set[str]:
    """Work out the built-in atoms that hold in the env."""
    atoms = set()
    underfoot = env.grid.get(*env.agent_pos)
    if underfoot and underfoot.type == "floor":
        atoms.add(f"on_{underfoot.color}")
    elif underfoot and underfoot.type in ("goal", "lava"):
        atoms.add(underfoot.type)
    statements = [("has", env.carrying), ("facing", env.grid.get(*env.front_pos))]
    statements += [("open", door) for _, _, door in _contents(env) if door.type == "door" and door.is_open]
    for verb, thing in statements:
        if thing and thing.type in (*PORTABLE, "door"):
            atoms |= {f"{verb}_{thing.type}", f"{verb}_{thing.color}_{thing.type}"}
    return atoms


def _paths_to_face(env: Any) -> dict[tuple[int, int], list[int]]:
    """Find, for each cell that the agent can come to face, the shortest list of actions that gets it there."""
    paths: dict[tuple[int, int, int], list[int]] = {_pose(env): []}
    queue = deque(paths)
    paths_to_face: dict[tuple[int, int], list[int]] = {}
    while queue:
        pose = queue.popleft()
        x, y, direction = pose
        dx, dy = DIR_TO_VEC[direction].tolist()
        paths_to_face.setdefault((x + dx, y + dy), paths[pose])
        moves = {(x, y, (direction - 1) % 4): LEFT, (x, y, (direction + 1) % 4): RIGHT}
        ahead = env.grid.get(x + dx, y + dy)
        if ahead is None or (ahead.type in ("door", "floor") and ahead.can_overlap()):
            moves[x + dx, y + dy, direction] = FORWARD
        for next_pose, action in moves.items():
            if next_pose not in paths:
                paths[next_pose] = [*paths[pose], action]
                queue.append(next_pose)
    return paths_to_face


def _appeal(content: Any, held: Any) -> float:
    """Score a cell's content as the next thing to try. A door that the held key unlocks is best."""
    if content is None or (content.type == "door" and content.is_open):
        return -2.5
    if content.type == "wall":
        return -11.5
    if content.type == "door" and content.is_locked and held and (held.type, held.color) == ("key", content.color):
        return 9
    return 0


def _uses_of(content: Any) -> list[int]:
    """List the actions to draw from when facing something. The likelier ones are repeated."""
    if content is None:
        return [FORWARD, DROP]
    if content.type == "box":
        return [TOGGLE, PICKUP] if content.contains else [PICKUP, PICKUP, PICKUP, TOGGLE]
    uses = {"door": [TOGGLE, TOGGLE, TOGGLE, DONE], "key": [PICKUP], "ball": [PICKUP, PICKUP, DONE]}
    return uses.get(content.type, [FORWARD])


def goal_directed_actions(env: Any, rng: np.random.Generator) -> Iterator[int]:
    """Yield actions that walk up to something within reach, preferring what is new, and use it."""
    visits: Counter[tuple[int, int]] = Counter()
    while True:
        paths = _paths_to_face(env)
        scores = {cell: rng.random() * 2 + _appeal(env.grid.get(*cell), env.carrying) - visits[cell] for cell in paths}
        target = max(scores, key=scores.__getitem__)
        content = env.grid.get(*target)
        empty_cells = [cell for cell in paths if env.grid.get(*cell) is None]
        if content and content.type in PORTABLE and env.carrying and empty_cells:
            yield from [*paths[empty_cells[0]], DROP]  # its hands must be free first
        else:
            visits[target] += 1
            yield from [*paths[target], int(rng.choice(_uses_of(content)))]


def _step_circuit(circuit: Circuit, state: int, action: int, coins: int) -> tuple[int, bool, bool]:
    """Run the bare netlist for a step, and return the next state, whether the step is valid, and whether it wins."""
    inputs = action | (coins << circuit.n_action_bits)
    (outputs,) = circuit.step.run([state | (inputs << circuit.n_latches)])
    flags, next_state = divmod(outputs, 1 << circuit.n_latches)
    return next_state, bool(flags & 1), bool(flags & 2)


def walk(world: World, seed: int, steps: int, directed: bool) -> Counter[str]:
    """Play one episode, and count what happened. Raises AssertionError on the first mismatch."""
    env: Any = world.env.unwrapped
    rng = np.random.default_rng(seed)
    reset(world.env, seed)
    world.start()
    plan = goal_directed_actions(env, rng)
    circuit = world.circuit()
    state = circuit.initial
    models_endings = "BabyAI" not in str(world.env_id)

    roles = real_roles(env)
    episode = LiveEpisode(world, real_relations(env, roles, None))
    extended = episode.circuit()
    has_stock_actions = action_names(world) == ACTIONS
    extended_steps = []
    expected_atoms = []

    counts: Counter[str] = Counter()
    with CoinSolver(circuit) if circuit.is_stochastic else contextlib.nullcontext() as solver:
        for step in range(1, steps + 1):
            where = f"{world.env_id}, seed {seed}, step {step}"
            action = next(plan) % circuit.n_actions if directed else int(rng.integers(circuit.n_actions))
            before = episode.state()
            with contextlib.redirect_stdout(io.StringIO()):
                _, reward, terminated, truncated, _ = world.env.step(action)

            # In a stochastic env, some coins must lead where the env went.
            coins = solver.find(state, action, circuit.pack(world.state(), terminated)) if solver else 0
            assert coins is not None, f"{where}: no coins explain the step"
            state, is_valid, wins = _step_circuit(circuit, state, action, coins)
            assert is_valid, f"{where}: the step's validity differs"
            assert model_state(circuit, world.layout, state) == real_state(env), f"{where}: the states differ"
            assert circuit.pack(world.state(), circuit.is_done(state)) == state, f"{where}: the reader's state differs"

            atoms = real_atoms(env)
            assert circuit.true_atoms([state])[0] == atoms == world.atoms(), f"{where}: the atoms differ"
            if has_stock_actions:
                atoms |= {name for name, holds in real_relations(env, roles, action).items() if holds}
                episode.last_action = action
                assert atoms == episode.atoms(), f"{where}: the relations differ"
                extended_steps.append((extended.pack(before), action, coins))
                expected_atoms.append(atoms)

            should_end = terminated and models_endings
            assert circuit.is_done(state) == should_end, f"{where}: termination differs"
            assert wins == (should_end and float(reward) > 0), f"{where}: winning differs"
            counts["steps"] += 1
            if any("target" in name for name in atoms):
                counts["with a role's atom"] = 1
            if "open_door" in atoms:
                counts["with a door open"] = 1
            if terminated or truncated:
                break

    if extended_steps:
        found_atoms = extended.true_atoms(extended.successors(extended_steps))
        assert found_atoms == expected_atoms, f"{world.env_id}, seed {seed}: the circuit's relations differ"
    return counts + Counter({"episodes": 1, "ended": int(terminated), "won": int(float(reward) > 0)})


def supply_pattern(env: Any) -> None:
    """Give a WFC env a drawn picture to learn from, since MiniGrid's packages lack their own."""
    if not env.config.pattern_path.exists():
        picture = np.full((12, 12, 3), 255, np.uint8)
        picture[2, 2:7] = picture[2:7, 2] = picture[9, 6:10] = picture[5:10, 9] = 0
        path = Path(_SCRATCH.name, f"pattern-{os.getpid()}.png")
        Image.fromarray(picture).save(path)
        env.config = replace(WFC_PRESETS["MazeSimple"], pattern_path=path)


def conform(env_id: str, seeds: int, steps: int, wrappers: Any = ()) -> Counter[str]:
    """Compare a random and a goal-directed episode for each seed, and add up what happened in them."""
    warnings.simplefilter("ignore")
    world = World(make_env(env_id, wrappers=wrappers))
    if "WFC" in env_id:
        supply_pattern(world.env.unwrapped)
    counts: Counter[str] = Counter()
    for seed in range(seeds):
        counts += walk(world, seed, steps, directed=False)
        counts += walk(world, seed, steps, directed=True)
    return counts


def worst_frequency(env_id: str, kwargs: dict[str, Any], wrappers: Any, samples: int) -> float:
    """Return the largest gap between a first step's probabilities and its frequencies, in standard errors."""
    seed = 3
    world = World(make_env(env_id, kwargs, wrappers))
    reset(world.env, seed)
    world.start()
    circuit = world.circuit()
    explorer = Explorer(circuit)
    explorer.deepen(1)
    graph = explorer.graph()
    rng = np.random.default_rng(0)
    worst = 0.0
    for action in range(circuit.n_actions):
        edges = range(graph.starts[action], graph.starts[action + 1])
        probabilities = {explorer.state(graph.targets[edge]): graph.probabilities[edge] for edge in edges}
        seen: Counter[int] = Counter()
        for _ in range(samples):
            reset(world.env, seed)
            world.start()
            world.env.np_random = rng
            terminated = world.env.step(action)[2]
            seen[circuit.pack(world.state(), terminated)] += 1
        assert seen.keys() <= probabilities.keys(), f"{env_id}: the env did what the circuit cannot"
        for state, probability in probabilities.items():
            gap = abs(seen[state] - samples * probability) - 1
            standard_error = math.sqrt(samples * probability * (1 - probability) + 1e-9)
            worst = max(worst, gap / standard_error)
    return worst
