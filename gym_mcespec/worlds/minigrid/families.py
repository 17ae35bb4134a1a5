"""How each family of MiniGrid envs ends its episodes."""

from collections.abc import Mapping, Sequence
from typing import Any

from minigrid import envs
from minigrid.envs.babyai.core.roomgrid_level import RoomGridLevel
from minigrid.envs.obstructedmaze import ObstructedMazeEnv
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.gates import any_of
from gym_mcespec.worlds.minigrid.rules import RULES, Rule, Step

Fact = Mapping[str, int]


def _nothing(step: Step) -> None:
    """Goal and lava, which the shared physics already cover."""


def _unlock(step: Step, door: Fact) -> None:
    step.end(step.did("toggle") & step.after.is_open(door), win=True)


def _pick_up(step: Step, thing: Fact | None) -> None:
    if thing is not None:
        step.end(step.did("pickup") & step.after.holding(thing), win=True)


def _fetch(step: Step, color: str, kind: str) -> None:
    step.end(step.after.holding(), win=step.after[f"has_{color}_{kind}"])


def _go_to(step: Step, target: Sequence[int]) -> None:
    x, y = target
    step.end(step.did("toggle"))
    step.end(step.did("done"), win=step.after.among([(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)]))


def _put_near(step: Step, color: str, kind: str, target: Sequence[int]) -> None:
    after = step.after
    step.end(step.did("pickup") & after.holding() & ~after[f"has_{color}_{kind}"])
    near = any_of(after.facing(target[0] + dx, target[1] + dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1))
    step.end(step.did("drop") & step.before.holding(), win=near & ~after.holding())


def _red_then_blue(step: Step, red: Fact, blue: Fact) -> None:
    step.end(step.after.is_open(blue), win=step.before.is_open(red))
    step.end(step.after.is_open(red) & step.before.is_open(blue))


def _memory(step: Step, success: Sequence[int], failure: Sequence[int]) -> None:
    step.end(step.after.at(*success), win=True)
    step.end(step.after.at(*failure))


def _collide(step: Step, obstacles: Any) -> None:
    scene = step.before._scene
    step.end(step.did("forward") & ~scene.is_empty(scene.front) & ~scene.has_type(scene.front, ["goal"]))


BABYAI = Rule("babyai", _nothing)
OBSTACLES = Rule("obstacles", _collide, ("obstacles",))
_PICK_UP = Rule("pickup", _pick_up, ("obj",))
_GO_TO = Rule("goto", _go_to, ("target_pos",))
RULES.update(
    {
        MiniGridEnv: Rule("plain", _nothing),
        RoomGridLevel: BABYAI,
        envs.UnlockEnv: Rule("unlock", _unlock, ("door",)),
        envs.UnlockPickupEnv: _PICK_UP,
        envs.BlockedUnlockPickupEnv: _PICK_UP,
        envs.KeyCorridorEnv: _PICK_UP,
        ObstructedMazeEnv: _PICK_UP,
        envs.FetchEnv: Rule("fetch", _fetch, ("targetColor", "targetType")),
        envs.GoToDoorEnv: _GO_TO,
        envs.GoToObjectEnv: _GO_TO,
        envs.PutNearEnv: Rule("putnear", _put_near, ("moveColor", "move_type", "target_pos")),
        envs.RedBlueDoorEnv: Rule("redblue", _red_then_blue, ("red_door", "blue_door")),
        envs.MemoryEnv: Rule("memory", _memory, ("success_pos", "failure_pos"), pickup_toggles=True),
        envs.DynamicObstaclesEnv: OBSTACLES,
    }
)


def rule_for(env: MiniGridEnv) -> Rule:
    for cls in type(env).__mro__:
        if cls in RULES:
            return RULES[cls]
        if "step" in vars(cls) and not vars(cls).get("preserves_dynamics"):
            break
    raise McespecError(
        f"{cls.__name__} has its own step(), whose rules are not modelled. "
        "If it only changes rewards or observations, set `preserves_dynamics = True` on the class. "
        "Otherwise describe them with gym_mcespec.register_rule"
    )
