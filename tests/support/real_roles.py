"""Roles and relations as the env itself has them: from its own targets and MiniGrid's objects."""

import itertools
from collections.abc import Iterator
from typing import Any

from minigrid import envs
from minigrid.envs.babyai.core import verifier

ACTIONS = ("left", "right", "forward", "pickup", "drop", "toggle", "done")
NOUNS = ("key", "ball", "box", "door")


def places(env: Any) -> dict[Any, tuple[int, int]]:
    cells = enumerate(env.grid.grid)
    return {thing: (i % env.width, i // env.width) for i, thing in cells if thing is not None and thing.type in NOUNS}


def _descriptions(instruction: Any) -> Iterator[Any]:
    if isinstance(instruction, verifier.SeqInstr):
        yield from _descriptions(instruction.instr_a)
        yield from _descriptions(instruction.instr_b)
    else:
        yield from (
            getattr(instruction, name) for name in ("desc", "desc_move", "desc_fixed") if name in vars(instruction)
        )


def real_roles(env: Any) -> list[list[Any]]:
    """The things of each role, just after a reset. Empty where the env keeps no target."""
    things = places(env)
    if hasattr(env, "instrs"):
        return [[thing for thing in own.obj_set if thing.type in NOUNS] for own in _descriptions(env.instrs)]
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
    at, front, agent = places(env), env.grid.get(*env.front_pos), tuple(env.agent_pos)

    def gaps(things: list[Any], cells: list[Any]) -> set[tuple[int, int]]:
        return {(abs(at[t][0] - x), abs(at[t][1] - y)) for t in things if t in at for x, y in cells}

    def closeness(first: str, second: str, things: list[Any], others: list[Any]) -> dict[str, bool]:
        found = gaps(things, [at[other] for other in others if other in at])
        return {
            f"{first}_next_to_{second}": bool(found & {(0, 1), (1, 0)}),
            f"{first}_near_{second}": bool(found & {(0, 1), (1, 0), (1, 1)}),
        }

    named = {f"target{i + 1}" if i else "target": things for i, things in enumerate(roles)}
    plain = {noun: [t for t in at if t.type == noun] for noun in NOUNS}
    plain["red_ball"] = [t for t in plain["ball"] if t.color == "red"]
    values = {f"did_{name}": action == ACTIONS.index(name) for name in ("forward", "toggle", "done")}
    for name, things in (named | plain).items():
        values[f"beside_{name}"] = bool(gaps(things, [agent]) & {(0, 1), (1, 0)})
    for name, things in named.items():
        values[f"has_{name}"], values[f"facing_{name}"] = env.carrying in things, front in things
        values[f"open_{name}"] = any(getattr(thing, "is_open", False) for thing in things)
    for first, second in [*itertools.pairwise(named), ("key", "door"), ("ball", "box"), ("ball", "ball")]:
        values |= closeness(first, second, (named | plain)[first], (named | plain)[second])
    return values
