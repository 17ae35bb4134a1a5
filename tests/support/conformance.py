"""Stepping a real env beside its circuit.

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
from gym_mcespec.worlds.requests import LiveEpisode
from gym_mcespec.worlds.world import World, action_names
from tests.support.real_roles import ACTIONS, real_relations, real_roles
from tests.support.versions import HAS_MOVE_WRAPPER, TAXI

_SCRATCH = tempfile.TemporaryDirectory()
LEFT, RIGHT, FORWARD, PICKUP, DROP, TOGGLE, DONE = range(7)
PORTABLE = ("key", "ball", "box")
STOCHASTIC = {"name": "StochasticActionWrapper", "kwargs": {"prob": 0.7}}
CHANCE_CASES = [
    ("MiniGrid-Dynamic-Obstacles-5x5-v0", {}, []),
    ("MiniGrid-Dynamic-Obstacles-Random-6x6-v0", {}, []),
    ("MiniGrid-Dynamic-Obstacles-5x5-v0", {}, [STOCHASTIC]),
    ("MiniGrid-DoorKey-5x5-v0", {}, [STOCHASTIC]),
    *([("MiniGrid-LavaGapS5-v0", {}, ["MoveActionWrapper", STOCHASTIC])] if HAS_MOVE_WRAPPER else []),
    ("MCESpec/Recharge-v0", {"slip": 0.3}, []),
    ("FrozenLake-v1", {}, []),
    (TAXI, {"is_rainy": True}, []),
]


def all_ids() -> list[str]:
    return [name for name in gym.registry if name.startswith(("MiniGrid-", "BabyAI-"))]


def cells(env: Any) -> Iterator[tuple[int, int, Any]]:
    return ((i % env.width, i // env.width, cell) for i, cell in enumerate(env.grid.grid) if cell is not None)


def real_state(env: Any) -> tuple[Any, ...]:
    doors = {(x, y, c.is_open, c.is_locked) for x, y, c in cells(env) if c.type == "door"}
    things = {(x, y, c.type, c.color) for x, y, c in cells(env) if c.type in PORTABLE}
    held = [(env.carrying.type, env.carrying.color)] if env.carrying else []
    return (*map(int, env.agent_pos), int(env.agent_dir)), doors, things, held


def model_state(circuit: Circuit, layout: dict[str, Any], state: int) -> tuple[Any, ...]:
    s = circuit.unpack(state)
    doors = {(x, y, bool(s[f"door{i}"] & 1), bool(s[f"door{i}"] & 2)) for i, (x, y, _) in enumerate(layout["doors"])}
    objects = [
        (s[f"object{i}_place"], s[f"object{i}_x"], s[f"object{i}_y"], *o[:2]) for i, o in enumerate(layout["objects"])
    ]
    return (
        (s["x"], s["y"], s["direction"]),
        doors,
        {o[1:] for o in objects if o[0] == 1},
        [o[3:] for o in objects if o[0] == 2],
    )


def real_atoms(env: Any) -> set[str]:
    atoms, here = set(), env.grid.get(*env.agent_pos)
    if here and here.type in ("goal", "lava", "floor"):
        atoms.add(f"on_{here.color}" if here.type == "floor" else here.type)
    things = [("has", env.carrying), ("facing", env.grid.get(*env.front_pos))]
    for verb, thing in things + [("open", c) for _, _, c in cells(env) if c.type == "door" and c.is_open]:
        if thing and thing.type in (*PORTABLE, "door"):
            atoms |= {f"{verb}_{thing.type}", f"{verb}_{thing.color}_{thing.type}"}
    return atoms


def goal_directed_actions(env: Any, rng: np.random.Generator) -> Iterator[int]:
    """Goal-directed play: walk up to something within reach, preferring what is new, and use it."""
    visits: Counter[tuple[int, int]] = Counter()
    while True:
        start = (*map(int, env.agent_pos), int(env.agent_dir))
        routes, queue, faced = {start: list[int]()}, deque([start]), {}
        while queue:
            x, y, d = pose = queue.popleft()
            ahead = (x + int(DIR_TO_VEC[d][0]), y + int(DIR_TO_VEC[d][1]))
            cell = env.grid.get(*ahead)
            faced.setdefault(ahead, (cell, routes[pose]))
            moves = {(x, y, (d - 1) % 4): LEFT, (x, y, (d + 1) % 4): RIGHT}
            if cell is None or (cell.type in ("door", "floor") and cell.can_overlap()):
                moves[(*ahead, d)] = FORWARD
            for following, action in moves.items():
                if following not in routes:
                    routes[following] = [*routes[pose], action]
                    queue.append(following)

        def appeal(place: tuple[int, int], faced: Any = faced) -> float:
            cell, held = faced[place][0], env.carrying
            fits = (
                cell
                and cell.type == "door"
                and cell.is_locked
                and held
                and (held.type, held.color) == ("key", cell.color)
            )
            dull = cell is None or cell.type == "wall" or (cell.type == "door" and cell.is_open)
            worth = 9 if fits else -11.5 if cell and cell.type == "wall" else -2.5 if dull else 0
            return rng.random() * 2 + worth - visits[place]

        place = max(faced, key=appeal)
        visits[place] += 1
        cell, route = faced[place]
        if (
            cell
            and cell.type in PORTABLE
            and env.carrying
            and (spot := next((r for c, r in faced.values() if not c), None)) is not None
        ):
            visits[place] -= 1
            yield from [*spot, DROP]
            continue
        uses = {
            "door": [TOGGLE, TOGGLE, TOGGLE, DONE],
            "box": [TOGGLE, PICKUP] if cell and cell.contains else [PICKUP, PICKUP, PICKUP, TOGGLE],
            "key": [PICKUP],
            "ball": [PICKUP, PICKUP, DONE],
        }
        yield from [*route, int(rng.choice(uses.get(cell.type, [FORWARD]) if cell else [FORWARD, DROP]))]


def walk(world: World, seed: int, steps: int, directed: bool) -> Counter[str]:
    """Play one episode, and count what happened. Raises AssertionError on the first mismatch."""
    env: Any = world.env.unwrapped
    rng, tally = np.random.default_rng(seed), Counter[str]()
    reset(world.env, seed)
    world.start()
    circuit, plan = world.circuit(), goal_directed_actions(env, rng)
    state, roles = circuit.initial, real_roles(env)
    asked = LiveEpisode(world, real_relations(env, roles, None))
    extended, has_actions = asked.circuit(), action_names(world) == ACTIONS
    moves, expected = [], []
    with CoinSolver(circuit) if circuit.dice else contextlib.nullcontext() as solver:
        for step in range(1, steps + 1):
            action = next(plan) % circuit.n_actions if directed else int(rng.integers(circuit.n_actions))
            before = asked.state()
            with contextlib.redirect_stdout(io.StringIO()):
                _, reward, terminated, truncated, _ = world.env.step(action)
            where = f"{world.env_id}, seed {seed}, step {step}"
            # With chance, some coins must lead where the env went.
            coins = solver.find(state, action, circuit.pack(world.state(), terminated)) if solver else 0
            assert coins is not None, f"{where}: no coins explain the step"
            (row,) = circuit.step.run([state | (action | coins << circuit.n_action_bits) << circuit.n_latches])
            state, valid, wins = (row % (1 << circuit.n_latches), *(row >> circuit.n_latches + i & 1 for i in (0, 1)))
            assert valid and model_state(circuit, world.layout, state) == real_state(env), f"{where}: the states differ"
            assert circuit.pack(world.state(), circuit.is_done(state)) == state, f"{where}: the reader's state differs"
            atoms = real_atoms(env)
            assert circuit.true_atoms([state])[0] == atoms == world.atoms(), f"{where}: the atoms differ"
            if has_actions:
                atoms |= {name for name, holds in real_relations(env, roles, action).items() if holds}
                asked.last_action = action
                assert atoms == asked.atoms(), f"{where}: the relations differ"
                moves.append((extended.pack(before), action, coins))
                expected.append(atoms)
            ours = "BabyAI" not in str(world.env_id)
            assert circuit.is_done(state) == (terminated and ours), f"{where}: termination differs"
            assert wins == (terminated and float(reward) > 0 and ours), f"{where}: winning differs"
            tally["steps"] += 1
            tally["with a role's atom"] |= any("target" in name for name in atoms)
            tally["with a door open"] |= "open_door" in atoms
            if terminated or truncated:
                break
    found = extended.true_atoms(extended.successors(moves)) if moves else []
    assert found == expected, f"{world.env_id}, seed {seed}: the circuit's relations differ"
    return tally + Counter({"episodes": 1, "ended": int(terminated), "won": int(float(reward) > 0)})


def supply_pattern(env: Any) -> None:
    """MiniGrid 3.3's packages lack the pictures that WFC learns from, so a drawn one stands in."""
    if not env.config.pattern_path.exists():
        picture = np.full((12, 12, 3), 255, np.uint8)
        picture[2, 2:7] = picture[2:7, 2] = picture[9, 6:10] = picture[5:10, 9] = 0
        path = Path(_SCRATCH.name, f"pattern-{os.getpid()}.png")
        Image.fromarray(picture).save(path)
        env.config = replace(WFC_PRESETS["MazeSimple"], pattern_path=path)


def conform(env_id: str, seeds: int, steps: int, wrappers: Any = ()) -> Counter[str]:
    warnings.simplefilter("ignore")
    world = World(make_env(env_id, wrappers=wrappers))
    if "WFC" in env_id:
        supply_pattern(world.env.unwrapped)
    return sum((walk(world, seed, steps, directed) for seed in range(seeds) for directed in (False, True)), Counter())


def worst_frequency(env_id: str, kwargs: dict[str, Any], wrappers: Any, samples: int) -> float:
    """The largest gap between an outcome's probability and its frequency, in standard errors."""
    world, worst = World(make_env(env_id, kwargs, wrappers)), 0.0
    reset(world.env, 3)
    world.start()
    explorer = Explorer(circuit := world.circuit())
    explorer.deepen(1)
    graph, rng = explorer.graph(), np.random.default_rng(0)
    for action in range(circuit.n_actions):
        edges = range(graph.starts[action], graph.starts[action + 1])
        chances, seen = {explorer.state(graph.targets[e]): graph.chances[e] for e in edges}, Counter[int]()
        for _ in range(samples):
            reset(world.env, 3)
            world.start()
            world.env.np_random = rng
            terminated = world.env.step(action)[2]
            seen[circuit.pack(world.state(), terminated)] += 1
        assert seen.keys() <= chances.keys(), f"{env_id}: the env did what the circuit cannot"
        for state, p in chances.items():
            worst = max(worst, (abs(seen[state] - samples * p) - 1) / math.sqrt(samples * p * (1 - p) + 1e-9))
    return worst
