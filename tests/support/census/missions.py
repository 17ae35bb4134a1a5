"""Reading and falsifying an env's own task. The package must never look at these attributes; the census may."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from minigrid import envs
from minigrid.envs.babyai.core import verifier

Cell = tuple[int, int]
Change = Callable[[], None]  # gives the env another task, until its next reset
_PORTABLE = ("key", "ball", "box")
_VERBS = {verifier.GoToInstr: "facing", verifier.PickupInstr: "has", verifier.OpenInstr: "open"}


def formula_for(instruction: Any, then: str = "true") -> str | None:
    """Return a formula for the planner to aim at, or None if no atom comes close. The env still judges the outcome."""
    if isinstance(instruction, verifier.SeqInstr):
        return _formula_for_pair(instruction, then)
    verb = _VERBS.get(type(instruction))
    if verb is None:
        return None
    things = [thing for thing in instruction.desc.obj_set if thing.type != "wall"]
    atoms = sorted({f"{verb}_{thing.color}_{thing.type}" for thing in things})
    return f"F(({' | '.join(atoms)}) & {then})"


def _formula_for_pair(instruction: Any, then: str) -> str | None:
    first = instruction.instr_a
    second = instruction.instr_b
    if isinstance(instruction, verifier.AfterInstr):
        first, second = second, first
    second_formula = formula_for(second, then)
    if second_formula is None:
        return None
    if not isinstance(instruction, verifier.AndInstr):
        return formula_for(first, second_formula)
    first_formula = formula_for(first, then)
    if first_formula is None:
        return None
    return f"({first_formula} & {second_formula})"


def drop_cells(env: Any) -> set[Cell]:
    """Return the empty cells where putting down what the agent holds would do its mission."""
    instruction = env.instrs
    if not isinstance(instruction, verifier.PutNextInstr) or env.carrying not in instruction.desc_move.obj_set:
        return set()
    around = ((1, 0), (0, 1), (-1, 0), (0, -1))
    cells = {(x + dx, y + dy) for x, y in instruction.desc_fixed.obj_poss for dx, dy in around}
    return {cell for cell in cells if env.grid.get(*cell) is None}


def wrong_tasks(env: Any) -> list[Change]:
    """Return the changes that point a freshly reset env at a wrong object, or at the right ones out of order."""
    if hasattr(env, "instrs"):
        return list(_wrong_instructions(env, env.instrs))
    return list(_wrong_targets(env))


def _things(env: Any, kinds: tuple[str, ...]) -> list[tuple[Cell, Any]]:
    """Return the things of these kinds on the grid, each with its cell."""
    found = []
    for index, thing in enumerate(env.grid.grid):
        if thing is not None and thing.type in kinds:
            y, x = divmod(index, env.width)
            found.append(((x, y), thing))
    return found


def _setting(owner: Any, **values: Any) -> Change:
    """Return the change that sets these attributes."""
    return partial(vars(owner).update, values)


def _wrong_instructions(env: Any, instruction: Any) -> Iterator[Change]:
    if isinstance(instruction, verifier.SeqInstr):
        first = instruction.instr_a
        second = instruction.instr_b
        if not isinstance(instruction, verifier.AndInstr):
            yield _setting(instruction, instr_a=second, instr_b=first)
        for part in (first, second):
            yield _setting(env, instrs=part)
            yield from _wrong_instructions(env, part)
        return
    if isinstance(instruction, verifier.PutNextInstr):
        slots = [(instruction.desc_move, _PORTABLE), (instruction.desc_fixed, (*_PORTABLE, "door"))]
    else:
        kinds = {verifier.OpenInstr: ("door",), verifier.PickupInstr: _PORTABLE}
        slots = [(instruction.desc, kinds.get(type(instruction), (*_PORTABLE, "door")))]
    named = [thing for description, _ in slots for thing in description.obj_set]
    for description, allowed in slots:
        for cell, thing in _things(env, allowed):
            if thing not in named:
                yield _setting(
                    description, obj_set=[thing], obj_poss=[cell], type=thing.type, color=thing.color, loc=None
                )


def _put_near_target(env: Any, cell: tuple[int, int]) -> dict[str, Any]:
    thing = env.grid.get(*cell)
    return {"target_pos": cell, "target_color": thing.color, "target_type": thing.type}


def _wrong_targets(env: Any) -> Iterator[Change]:
    portable = _things(env, _PORTABLE)
    if isinstance(env, envs.FetchEnv):
        for _, thing in portable:
            if (thing.color, thing.type) != (env.targetColor, env.targetType):
                yield _setting(env, targetColor=thing.color, targetType=thing.type)
    elif isinstance(env, envs.GoToDoorEnv | envs.GoToObjectEnv):
        for cell, thing in _things(env, (*_PORTABLE, "door")):
            if cell != tuple(env.target_pos):
                look = {} if thing.type == "door" else {"target_color": thing.color, "targetType": thing.type}
                yield _setting(env, target_pos=cell, **look)
    elif isinstance(env, envs.PutNearEnv):
        moved = tuple(env.move_pos)
        target = tuple(env.target_pos)
        for cell, thing in portable:
            if cell != moved:
                beside = moved if cell == target else target
                yield _setting(env, moveColor=thing.color, move_type=thing.type, **_put_near_target(env, beside))
            if cell not in (moved, target):
                yield _setting(env, **_put_near_target(env, cell))
    elif isinstance(env, envs.MemoryEnv):
        yield _setting(env, success_pos=env.failure_pos, failure_pos=env.success_pos)
    elif isinstance(env, envs.RedBlueDoorEnv):
        yield _setting(env, red_door=env.blue_door, blue_door=env.red_door)
    elif hasattr(env, "obj"):  # the families that end when one object is picked up
        for _, thing in portable:
            if thing is not env.obj:
                yield _setting(env, obj=thing)
