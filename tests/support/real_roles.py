"""An oracle for roles and relations, which reads the env's own targets and MiniGrid's objects."""

import itertools
from collections.abc import Iterator
from typing import Any

from minigrid import envs
from minigrid.envs.babyai.core import verifier

ACTIONS = ("left", "right", "forward", "pickup", "drop", "toggle", "done")
NOUNS = ("key", "ball", "box", "door")
SIDES = {(0, 1), (1, 0)}


def _cells_of_things(env: Any) -> dict[Any, tuple[int, int]]:
    cells = {}
    for index, thing in enumerate(env.grid.grid):
        if thing is not None and thing.type in NOUNS:
            cells[thing] = (index % env.width, index // env.width)
    return cells


def _descriptions(instruction: Any) -> Iterator[Any]:
    if isinstance(instruction, verifier.SeqInstr):
        yield from _descriptions(instruction.instr_a)
        yield from _descriptions(instruction.instr_b)
    else:
        for name in ("desc", "desc_move", "desc_fixed"):
            if name in vars(instruction):
                yield getattr(instruction, name)


def real_roles(env: Any) -> list[list[Any]]:
    """List the things of each role, just after a reset. There are no roles where the env keeps no target."""
    things = _cells_of_things(env)
    if hasattr(env, "instrs"):
        object_sets = [description.obj_set for description in _descriptions(env.instrs)]
        return [[thing for thing in objects if thing.type in NOUNS] for objects in object_sets]
    if isinstance(env, envs.FetchEnv):
        return [[thing for thing in things if (thing.color, thing.type) == (env.targetColor, env.targetType)]]
    if isinstance(env, envs.GoToDoorEnv | envs.GoToObjectEnv):
        return [[env.grid.get(*env.target_pos)]]
    if isinstance(env, envs.PutNearEnv):
        return [[env.grid.get(*env.move_pos)], [env.grid.get(*env.target_pos)]]
    if isinstance(env, envs.MemoryEnv):
        x, y = env.success_pos
        return [[thing for thing, cell in things.items() if cell in ((x, y - 1), (x, y + 1))]]
    return []


def real_relations(env: Any, roles: list[list[Any]], action: int | None) -> dict[str, bool]:
    """Evaluate a selection of the requested atoms in the env, after an action."""
    cells = _cells_of_things(env)
    front = env.grid.get(*env.front_pos)

    def cells_of(things: list[Any]) -> list[tuple[int, int]]:
        return [cells[thing] for thing in things if thing in cells]

    def offsets(first: list[Any], second: list[Any]) -> set[tuple[int, int]]:
        return {(abs(x1 - x2), abs(y1 - y2)) for (x1, y1), (x2, y2) in itertools.product(first, second)}

    by_role = {f"target{number + 1}" if number else "target": things for number, things in enumerate(roles)}
    subjects = dict(by_role)
    for noun in NOUNS:
        subjects[noun] = [thing for thing in cells if thing.type == noun]
    subjects["red_ball"] = [ball for ball in subjects["ball"] if ball.color == "red"]

    values = {f"did_{name}": action == ACTIONS.index(name) for name in ("forward", "toggle", "done")}
    for name, things in subjects.items():
        values[f"beside_{name}"] = bool(offsets(cells_of(things), [env.agent_pos]) & SIDES)
    for name, things in by_role.items():
        values[f"has_{name}"] = env.carrying in things
        values[f"facing_{name}"] = front in things
        values[f"open_{name}"] = any(getattr(thing, "is_open", False) for thing in things)
    for first, second in [*itertools.pairwise(by_role), ("key", "door"), ("ball", "box"), ("ball", "ball")]:
        found = offsets(cells_of(subjects[first]), cells_of(subjects[second]))
        values[f"{first}_next_to_{second}"] = bool(found & SIDES)
        values[f"{first}_near_{second}"] = bool(found & SIDES) or (1, 1) in found
    return values
