"""What the wrappers that a Minari dataset names mean for an env with a model. Their code is not stored."""

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium as gym

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.demos.formats.json_logs import Note
from gym_mcespec.worlds.modifiers import HARMLESS, MODELLED, Modifier, arguments_of, passes

_EVERYTHING = ("observations", "rewards", "terminations", "truncations")
_GIVE_TABLE = """If it only renumbers actions, give its table, as in --wrapper 'ActionTable={"table": [0, 1, 2]}'"""


def wrappers_in(spec: dict[str, Any]) -> list[Modifier]:
    return [{"name": w["name"], "kwargs": w.get("kwargs")} for w in spec.get("additional_wrappers") or []]


def modelled_setup(
    spec: dict[str, Any], name: str, given: Sequence[Modifier], actions: int | None, is_lossy: bool
) -> dict[Any, Any]:
    """The keys that all the dataset's records share. What cannot be checked is None."""
    kept: list[Modifier] = []
    unchecked = {"observations": "Minari stored them as JPEG, which is lossy"} if is_lossy else {}
    resets, table = [], arguments_of(given, "ActionTable")
    if spec.get("max_episode_steps"):
        kept.append({"name": "TimeLimit", "kwargs": {"max_episode_steps": spec["max_episode_steps"]}})
    for wrapper in wrappers_in(spec):
        own = wrapper["name"]
        if own in MODELLED or own in HARMLESS:
            _check_arguments(wrapper, name, given)
            kept.append(wrapper)
        elif own == "SpecReward" or ((classes := list(_loaded(own))) and all(map(passes, classes))):
            keys = _changed_by(classes) if own != "SpecReward" else _EVERYTHING
            unchecked |= dict.fromkeys(keys, f"{own} may have changed them")
            resets += [own] if own != "SpecReward" and any(map(_has_own_reset, classes)) else []
        elif table and all(issubclass(cls, gym.ActionWrapper) for cls in classes):
            if len(table["table"]) != actions:
                raise McespecError(f"{name}: the dataset has {actions} actions, and the table {len(table['table'])}")
            kept.append({"name": "ActionTable", "kwargs": table})
            table = None  # it stands for one wrapper
        else:
            raise McespecError(
                f"{name}: the dataset was made under the wrapper {brief(own)}, which may change what actions do. "
                f"{_GIVE_TABLE}. If it leaves them alone, bring its module with --import. It must then be an "
                "ObservationWrapper or a RewardWrapper, or set `preserves_dynamics = True`"
            )
    if resets and "observations" in unchecked:
        raise McespecError(
            f"{name}: the wrapper {resets[0]} has a reset of its own, so episodes may not start as their seeds say. "
            f"The observations cannot tell, since {unchecked['observations']}. If they do start so, set "
            "`preserves_dynamics = True` on its class"
        )
    for cause in dict.fromkeys(unchecked.values()):
        keys = tuple(key for key in unchecked if unchecked[key] == cause)
        warn(f"{name}: the stored {', '.join(keys)} are not checked, since {cause}")
    setup: dict[Any, Any] = {"env": spec["id"], "kwargs": spec.get("kwargs"), "wrappers": kept} if spec else {}
    if resets:
        setup[Note.CAUSE] = f"The wrapper {resets[0]} has a reset of its own, which is not replayed. Use RecordDemos"
    elif is_lossy:
        setup[Note.CAUSE] = "Its stored images are lossy, and were not used"
    return setup | dict.fromkeys(unchecked)


def _check_arguments(wrapper: Modifier, name: str, given: Sequence[Modifier]) -> None:
    own = wrapper["name"]
    needs_them = own in MODELLED and MODELLED[own][1] and own != "ReseedWrapper"
    if needs_them and wrapper["kwargs"] is None and arguments_of(given, own) is None:
        raise McespecError(
            f"{name}: the dataset used {own} but did not store its arguments. "
            f"""Give them, as in --wrapper 'StochasticActionWrapper={{"prob": 0.9}}'"""
        )


def _loaded(name: str, cls: Any = gym.Wrapper) -> Iterator[type]:
    """The wrappers of this name that have been imported. A dataset's own entry point is never followed."""
    for subclass in cls.__subclasses__():
        yield from [subclass] if subclass.__name__ == name else _loaded(name, subclass)


def _changed_by(classes: Sequence[Any]) -> tuple[str, ...]:
    """What wrappers that leave the dynamics alone may have changed in the stored episodes."""
    steps = {cls.step for cls in classes} - {gym.Wrapper.step}
    if steps <= {gym.RewardWrapper.step}:
        return ("rewards",) if steps else ()
    return ("observations",) if steps == {gym.ObservationWrapper.step} else ("observations", "rewards")


def _has_own_reset(cls: Any) -> bool:
    is_plain = cls.reset in (gym.Wrapper.reset, gym.ObservationWrapper.reset)
    return not is_plain and not getattr(cls, "preserves_dynamics", False)
