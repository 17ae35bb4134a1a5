"""Which wrappers change a world, which do not, and which are refused."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import gymnasium as gym
from minigrid import wrappers as minigrid_wrappers
from minigrid.minigrid_env import MiniGridEnv

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, probability, whole_number
from gym_mcespec.circuits.builder import Builder, OneHot
from gym_mcespec.circuits.gates import FALSE, any_of
from gym_mcespec.worlds.action_tables import ActionTable, check_table, count_actions, table_of
from gym_mcespec.worlds.minigrid.internals import MoveActionWrapper

# {"name": ..., "kwargs": ...}. Lists of these run from the innermost wrapper to the outermost.
Modifier = dict[str, Any]

# The modelled wrappers, with the arguments that they keep as attributes.
MODELLED: dict[str, tuple[type, dict[str, str]]] = {
    "StochasticActionWrapper": (
        minigrid_wrappers.StochasticActionWrapper,
        {"prob": "prob", "random_action": "random_action"},
    ),
    "NoDeath": (minigrid_wrappers.NoDeath, {"no_death_types": "no_death_types", "death_cost": "death_cost"}),
    "MoveActionWrapper": (MoveActionWrapper, {}),
    "ActionTable": (ActionTable, {"table": "table"}),
    "TimeLimit": (gym.wrappers.TimeLimit, {"max_episode_steps": "_max_episode_steps"}),
    "ReseedWrapper": (minigrid_wrappers.ReseedWrapper, {"seeds": "seeds", "seed_idx": "seed_idx"}),
}
CHANGE_OBSERVATIONS = frozenset(
    [
        "ImgObsWrapper",
        "OneHotPartialObsWrapper",
        "RGBImgObsWrapper",
        "RGBImgPartialObsWrapper",
        "FullyObsWrapper",
        "DictObservationSpaceWrapper",
        "FlatObsWrapper",
        "ViewSizeWrapper",
        "DirectionObsWrapper",
        "SymbolicObsWrapper",
        "TransformObservation",
        "FilterObservation",
        "FlattenObservation",
        "GrayscaleObservation",
        "ResizeObservation",
        "ReshapeObservation",
        "RescaleObservation",
        "DtypeObservation",
        "AddRenderObservation",
        "DelayObservation",
        "TimeAwareObservation",
        "FrameStackObservation",
        "NormalizeObservation",
        "DiscretizeObservation",
    ]
)
CHANGE_REWARDS = frozenset(["ActionBonus", "PositionBonus", "TransformReward", "ClipReward", "NormalizeReward"])
CHANGE_NOTHING = frozenset(
    [
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "Monitor",
        "RecordVideo",
        "HumanRendering",
        "RenderCollection",
        "DataCollector",
        "AigerDynamics",
        "RecordDemos",
    ]
)
HARMLESS = CHANGE_OBSERVATIONS | CHANGE_REWARDS | CHANGE_NOTHING
_NEED_PHYSICS = (minigrid_wrappers.NoDeath, MoveActionWrapper)
_NEED_GRID = tuple(
    getattr(minigrid_wrappers, name)
    for name in ("ActionBonus", "PositionBonus", "DirectionObsWrapper", "SymbolicObsWrapper", "ViewSizeWrapper")
)
_LIBRARIES = ("gymnasium", "minigrid", "stable_baselines3", "minari")


def stack_of(env: gym.Env) -> Iterator[gym.Wrapper]:
    """The wrappers around an env, outermost first."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def passes(wrapper: type) -> bool:
    """Whether a class of wrapper leaves the dynamics as they are."""
    if getattr(wrapper, "preserves_dynamics", False):
        return True
    owner = next(cls for cls in wrapper.__mro__ if "step" in vars(cls))
    if owner in (gym.Wrapper, gym.ObservationWrapper, gym.RewardWrapper):
        return True
    return owner.__name__ in HARMLESS and owner.__module__.split(".")[0] in _LIBRARIES


def has_own_step(env: gym.Env) -> bool:
    """Whether users' code runs in a step, be it that of a class or of one object."""
    modules = (getattr(part.step, "__module__", None) or "" for part in (*stack_of(env), env.unwrapped))
    return any(module.partition(".")[0] not in (*_LIBRARIES, "gym_mcespec") for module in modules)


def check_fit(env: gym.Env) -> None:
    """MiniGrid's wrappers can be put around any env, and fail only when it is stepped."""
    bare = env.unwrapped
    is_minigrid = isinstance(bare, MiniGridEnv)
    for wrapper in stack_of(env):
        if isinstance(wrapper, _NEED_PHYSICS) and (not is_minigrid or hasattr(bare, "world_kind")):
            needs = "MiniGrid's own actions"
        elif isinstance(wrapper, _NEED_GRID) and not is_minigrid:
            needs = "a MiniGrid env"
        elif isinstance(wrapper, minigrid_wrappers.StochasticActionWrapper) and not hasattr(wrapper.action_space, "n"):
            needs = "Discrete actions"
        else:
            continue
        name = bare.spec.id if bare.spec else type(bare).__name__
        raise McespecError(f"{type(wrapper).__name__} is not modelled around {name}: it needs {needs}")


def settings_of(env: gym.Env) -> list[Any]:
    """The arguments that the modelled wrappers have now. A curriculum may change them between episodes."""
    return [
        plain(getattr(wrapper, kept))
        for wrapper in stack_of(env)
        for name, (cls, attributes) in MODELLED.items()
        if isinstance(wrapper, cls) and name != "ReseedWrapper"
        for kept in attributes.values()
    ]


def action_table(table: Sequence[int]) -> Modifier:
    return {"name": "ActionTable", "kwargs": {"table": list(table)}}


def modifiers_of(env: gym.Env) -> list[Modifier]:
    """The wrappers that matter to a live env's dynamics."""
    found = []
    for wrapper in stack_of(env):
        for name, (cls, attributes) in MODELLED.items():
            methods = ("step", "action", "reset")
            if isinstance(wrapper, cls) and all(
                getattr(type(wrapper), method, None) is getattr(cls, method, None) for method in methods
            ):
                kwargs = {argument: plain(getattr(wrapper, kept)) for argument, kept in attributes.items()}
                found.append({"name": name, "kwargs": kwargs})
                break
        else:
            if table := table_of(wrapper):
                found.append(action_table(table))
            elif passes(type(wrapper)):
                if 0 < count_actions(wrapper) < count_actions(wrapper.env):
                    found.append(action_table(range(count_actions(wrapper))))
            else:
                raise McespecError(
                    f"the wrapper {type(wrapper).__name__} may change what actions do, and is not modelled. "
                    f"Modelled: {', '.join(MODELLED)}, and any ActionWrapper that has no state and reads none. "
                    "If it only changes observations or rewards, "
                    "set `preserves_dynamics = True` on its class"
                )
    return check_modifiers(found[::-1])


def plain(value: Any) -> Any:
    """NumPy values, tuples and sets as JSON would hold them."""
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(value)
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value.decode() if isinstance(value, bytes) else value


def check_modifiers(entries: Any) -> list[Modifier]:
    """Validate a list of wrappers that came from outside, and keep the modelled ones."""
    if not isinstance(entries, list | tuple):
        raise McespecError(f'"wrappers" must be a list, not {brief(entries)}')
    result: list[Modifier] = []
    for entry in entries:
        entry = {"name": entry} if isinstance(entry, str) else entry
        name = entry.get("name") if isinstance(entry, dict) else None
        if not isinstance(name, str):
            raise McespecError(f'a wrapper is {{"name": ..., "kwargs": ...}}, not {brief(entry)}')
        if name in HARMLESS:
            continue
        if name not in MODELLED:
            hint = did_you_mean(name, [*MODELLED, *HARMLESS]) or f" Modelled: {', '.join(MODELLED)}."
            raise McespecError(f"the wrapper {brief(name)} is not modelled.{hint}")
        if name not in ("TimeLimit", "ActionTable") and any(other["name"] == name for other in result):
            raise McespecError(f"{name} is applied twice, which is not modelled")
        kwargs = {} if entry.get("kwargs") is None else entry["kwargs"]
        if not isinstance(kwargs, dict) or not kwargs.keys() <= MODELLED[name][1].keys():
            takes = ", ".join(MODELLED[name][1]) or "no arguments"
            raise McespecError(f"{name} takes {takes}, not {brief(kwargs)}")
        _check_arguments(name, kwargs)
        result.append({"name": name, "kwargs": plain(kwargs)})
    return result


def _check_arguments(name: str, kwargs: dict[str, Any]) -> None:
    if name == "StochasticActionWrapper":
        probability(f"{name}'s prob", kwargs.get("prob", 0.9))
        if kwargs.get("random_action") is not None:
            whole_number(f"{name}'s random_action", kwargs["random_action"], 0)
    elif name == "TimeLimit":
        whole_number(f"{name}'s max_episode_steps", kwargs.get("max_episode_steps"), 1)
    elif name == "ActionTable":
        check_table(kwargs.get("table"))
    elif name == "NoDeath":
        types, cost = kwargs.get("no_death_types"), kwargs.get("death_cost", 0)
        if not isinstance(types, list | tuple) or "goal" in types or not all(isinstance(t, str) for t in types):
            raise McespecError(f'{name}\'s no_death_types must be a list such as ["lava"], not {brief(types)}')
        if not isinstance(cost, int | float):
            raise McespecError(f"{name}'s death_cost must be a number, not {brief(cost)}")
    elif name == "ReseedWrapper":
        seeds, index = kwargs.get("seeds", [0]), kwargs.get("seed_idx", 0)
        whole_number(f"{name}'s seed_idx", index, 0)
        if not isinstance(seeds, list | tuple) or index >= len(seeds):
            raise McespecError(f"{name}'s seeds must be a list longer than seed_idx, not {brief(seeds)}")
        for seed in seeds:
            whole_number(f"each of {name}'s seeds", seed, 0)


def arguments_of(modifiers: Sequence[Modifier], name: str) -> dict[str, Any] | None:
    return next((modifier["kwargs"] for modifier in modifiers if modifier["name"] == name), None)


def time_limit(modifiers: Sequence[Modifier]) -> int | None:
    return min((m["kwargs"]["max_episode_steps"] for m in modifiers if m["name"] == "TimeLimit"), default=None)


def randomise(builder: Builder, action: OneHot, kwargs: Mapping[str, Any]) -> OneHot:
    """The action that StochasticActionWrapper passes on."""
    prob, fixed = kwargs.get("prob", 0.9), kwargs.get("random_action")
    if fixed is not None and fixed >= len(action):
        raise McespecError(f"StochasticActionWrapper's random_action {fixed} is not one of the env's actions")
    others = list(range(len(action))) if fixed is None else [fixed]
    keep, *faces = builder.roll([prob] + [(1 - prob) / len(others)] * len(others))
    replaced = dict(zip(others, faces))
    return [(keep & bit) | replaced.get(a, FALSE) for a, bit in enumerate(action)]


def outer_actions(count: int, modifiers: Sequence[Modifier]) -> int:
    """How many actions an env with so many has under these wrappers."""
    for modifier in modifiers:
        if modifier["name"] == "ActionTable":
            check_table(modifier["kwargs"]["table"], count)
            count = len(modifier["kwargs"]["table"])
        count += modifier["name"] == "MoveActionWrapper"
    return count


def look_up(action: OneHot, table: Sequence[int], count: int) -> OneHot:
    """The one of so many actions that an ActionTable passes on."""
    return [any_of(bit for bit, own in zip(action, table) if own == inner) for inner in range(count)]


def plain_action(builder: Builder, count: int, modifiers: Sequence[Modifier], world: str) -> OneHot:
    """The one of so many actions that reaches a world to which MiniGrid's own physics do not apply."""
    action = builder.action
    for place, modifier in reversed(list(enumerate(modifiers))):
        if modifier["name"] in ("MoveActionWrapper", "NoDeath"):
            raise McespecError(f"{modifier['name']} is not modelled around {world}")
        if modifier["name"] == "StochasticActionWrapper":
            action = randomise(builder, action, modifier["kwargs"])
        elif modifier["name"] == "ActionTable":
            action = look_up(action, modifier["kwargs"]["table"], outer_actions(count, modifiers[:place]))
    return action


def action_wrappers(modifiers: Sequence[Modifier]) -> list[Modifier]:
    """Those that say what each action's number means."""
    return [modifier for modifier in modifiers if modifier["name"] in ("ActionTable", "MoveActionWrapper")]
