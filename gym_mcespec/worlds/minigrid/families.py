"""The built-in rules, which say how each family of MiniGrid envs ends its episodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
from minigrid import envs
from minigrid.envs.babyai.core.roomgrid_level import RoomGridLevel
from minigrid.envs.obstructedmaze import ObstructedMazeEnv
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.base.errors import McespecError
from gym_mcespec.circuits.gates import TRUE, Bit, any_of
from gym_mcespec.worlds.minigrid.rules import RULES, RULES_OF_OTHER_RELEASES, Moment, Rule, Step

# A door or an object among a layout's facts, as {"door": number} or {"object": number}.
Fact = Mapping[str, int]


def _nothing(step: Step) -> None:
    """Only goal and lava end the episode, and the shared physics cover those."""


def _unlock(step: Step, door: Fact) -> None:
    """Opening the door wins."""
    step.end(step.did("toggle") & step.after.is_open(door), win=True)


def _pick_up(step: Step, thing: Fact | None) -> None:
    """Picking up the object wins. There is none if the level's generator overwrote it."""
    if thing is not None:
        step.end(step.did("pickup") & step.after.holding(thing), win=True)


def _fetch(step: Step, color: str, kind: str) -> None:
    """Picking anything up ends the episode, and the right object wins."""
    step.end(step.after.holding(), win=step.after[f"has_{color}_{kind}"])


def _go_to(step: Step, target: Sequence[int]) -> None:
    """`toggle` and `done` end the episode, and `done` beside the target wins."""
    step.end(step.did("toggle"))
    step.end(step.did("done"), win=_is_beside(step.after, target))


def _go_to_object(step: Step, color: str, kind: str) -> None:
    """`toggle` and `done` end the episode, and `done` wins beside the object, wherever it has been put."""
    step.end(step.did("toggle"))
    wins = []
    for cell in step.after.scene.layout.passable:
        wins.append(_is_beside(step.after, cell) & _lies_at(step.after, color, kind, cell))
    step.end(step.did("done"), win=any_of(wins))


def _is_beside(moment: Moment, cell: Sequence[int]) -> Bit:
    """Return whether the agent is in one of a cell's four neighbours."""
    x, y = cell
    return moment.among([(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)])


def _lies_at(moment: Moment, color: str, kind: str, cell: Sequence[int]) -> Bit:
    """Return whether an object of this colour and type lies in a cell."""
    x, y = cell
    scene = moment.scene
    things = [thing for thing, look in zip(scene.objects, scene.layout.objects) if look == (kind, color)]
    return any_of(thing.placed & thing.cell.at((x, y)) for thing in things)


def _put_near(step: Step, color: str, kind: str, target: Sequence[int], may_win: Bit = TRUE) -> None:
    """Picking up a wrong object loses. Trying to drop one ends the episode, and wins if it lands near the target."""
    after = step.after
    x, y = target
    step.end(step.did("pickup") & after.holding() & ~after[f"has_{color}_{kind}"])
    faces_near_target = any_of(after.facing(x + dx, y + dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1))
    step.end(step.did("drop") & step.before.holding(), win=may_win & faces_near_target & ~after.holding())


def _put_near_object(
    step: Step, color: str, kind: str, target: Sequence[int], target_color: str, target_kind: str
) -> None:
    """As `_put_near`, but a win also needs the target to be still in its cell."""
    _put_near(step, color, kind, target, _lies_at(step.after, target_color, target_kind, target))


def _red_then_blue(step: Step, red: Fact, blue: Fact) -> None:
    """Opening the blue door ends the episode, and wins if the red one was open."""
    step.end(step.after.is_open(blue), win=step.before.is_open(red))
    step.end(step.after.is_open(red) & step.before.is_open(blue))


def _memory(step: Step, success: Sequence[int], failure: Sequence[int]) -> None:
    """The cell beside each of the two choices ends the episode, and the right one wins."""
    step.end(step.after.at(*success), win=True)
    step.end(step.after.at(*failure))


def _collide(step: Step, obstacles: Any) -> None:
    """Walking into anything but the goal loses. This is judged before the obstacles move."""
    scene = step.before.scene
    step.end(step.did("forward") & ~scene.is_empty(scene.front) & ~scene.has_type(scene.front, ["goal"]))


PLAIN = Rule("plain", _nothing)
# BabyAI ends an episode when its mission is done. That would give the task away, so it is not modelled.
BABYAI = Rule("babyai", _nothing)
OBSTACLES = Rule("obstacles", _collide, ("obstacles",))
_PICK_UP = Rule("pickup", _pick_up, ("obj",))
_GO_TO = Rule("goto", _go_to, ("target_pos",))
_GO_TO_OBJECT = Rule("gotoobject", _go_to_object, ("target_color", "targetType"), revises=_GO_TO.name)
_PUT_NEAR = Rule("putnear", _put_near, ("moveColor", "move_type", "target_pos"))
_PUT_NEAR_OBJECT = Rule(
    "putnearobject", _put_near_object, (*_PUT_NEAR.facts, "target_color", "target_type"), revises=_PUT_NEAR.name
)

RULES[MiniGridEnv] = PLAIN
RULES[RoomGridLevel] = BABYAI
RULES[envs.UnlockEnv] = Rule("unlock", _unlock, ("door",))
RULES[envs.UnlockPickupEnv] = _PICK_UP
RULES[envs.BlockedUnlockPickupEnv] = _PICK_UP
RULES[envs.KeyCorridorEnv] = _PICK_UP
RULES[ObstructedMazeEnv] = _PICK_UP
RULES[envs.FetchEnv] = Rule("fetch", _fetch, ("targetColor", "targetType"))
RULES[envs.GoToDoorEnv] = _GO_TO
RULES[envs.RedBlueDoorEnv] = Rule("redblue", _red_then_blue, ("red_door", "blue_door"))
RULES[envs.MemoryEnv] = Rule("memory", _memory, ("success_pos", "failure_pos"), pickup_toggles=True)
RULES[envs.DynamicObstaclesEnv] = OBSTACLES

# MiniGrid 3.4 changed the wins of two families, and gave their levels new ids. A log may name the rules of either.
RULES_OF_OTHER_RELEASES.extend([_GO_TO_OBJECT, _PUT_NEAR, _PUT_NEAR_OBJECT])
if "MiniGrid-PutNear-6x6-N2-v1" in gym.registry:
    RULES[envs.GoToObjectEnv] = _GO_TO_OBJECT
    RULES[envs.PutNearEnv] = _PUT_NEAR_OBJECT
else:
    RULES[envs.GoToObjectEnv] = _GO_TO
    RULES[envs.PutNearEnv] = _PUT_NEAR


def rule_for(env: MiniGridEnv) -> Rule:
    """Find the rule of the nearest class that has one. Refuse the env if an unknown `step` comes before that."""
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
