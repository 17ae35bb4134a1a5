"""What the wrappers of a Minari dataset mean for an env with a model. Minari stores their names and not their code."""

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium as gym

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.demos.formats.records import Note, Record
from gym_mcespec.worlds.wrapper_specs import MODELLED, WrapperSpec, arguments_of
from gym_mcespec.worlds.wrapper_stack import HARMLESS, preserves_dynamics

_ALL_STORED = ("observations", "rewards", "terminations", "truncations")
_GIVE_TABLE = """If it only renumbers actions, give its table, as in --wrapper 'ActionTable={"table": [0, 1, 2]}'"""


def wrappers_in(env_spec: dict[str, Any]) -> list[WrapperSpec]:
    """Return the name and the arguments of each wrapper in a dataset's env spec."""
    wrappers = env_spec.get("additional_wrappers") or []
    return [{"name": wrapper["name"], "kwargs": wrapper.get("kwargs")} for wrapper in wrappers]


def modelled_setup(
    env_spec: dict[str, Any], name: str, given: Sequence[WrapperSpec], n_actions: int | None, is_lossy: bool
) -> Record:
    """Return the fields that all the dataset's records share. Stored data that cannot be checked is set to None.

    `given` has the wrappers whose arguments the user supplied, and `is_lossy` says that the images are JPEGs.
    """
    stack = _WrapperStack(name, given, n_actions)
    if is_lossy:
        stack.unchecked["observations"] = "Minari stored them as JPEG, which is lossy"
    if env_spec.get("max_episode_steps"):
        stack.replayed.append({"name": "TimeLimit", "kwargs": {"max_episode_steps": env_spec["max_episode_steps"]}})
    for wrapper in wrappers_in(env_spec):
        stack.add(wrapper)

    if stack.resetting and "observations" in stack.unchecked:
        raise McespecError(
            f"{name}: the wrapper {stack.resetting[0]} has a reset of its own, so episodes may not start as their "
            f"seeds say. The observations cannot tell, since {stack.unchecked['observations']}. If they do start so, "
            "set `preserves_dynamics = True` on its class"
        )
    for cause in dict.fromkeys(stack.unchecked.values()):
        keys = [key for key, key_cause in stack.unchecked.items() if key_cause == cause]
        warn(f"{name}: the stored {', '.join(keys)} are not checked, since {cause}")

    setup: Record = {}
    if env_spec:
        setup = {"env": env_spec["id"], "kwargs": env_spec.get("kwargs"), "wrappers": stack.replayed}
    if stack.resetting:
        setup[Note.CAUSE] = (
            f"The wrapper {stack.resetting[0]} has a reset of its own, which is not replayed. Use RecordDemos"
        )
    elif is_lossy:
        setup[Note.CAUSE] = "Its stored images are lossy, and were not used"
    return setup | dict.fromkeys(stack.unchecked)


class _WrapperStack:
    """Sorts a dataset's wrappers by what they mean for a replay.

    Attributes:
        replayed: The wrappers that a replay puts on again.
        unchecked: For each stored key that a replay cannot check, the reason.
        resetting: The names of the wrappers that are left out and have a `reset` of their own.
    """

    def __init__(self, dataset_name: str, given: Sequence[WrapperSpec], n_actions: int | None) -> None:
        self.replayed: list[WrapperSpec] = []
        self.unchecked: dict[str, str] = {}
        self.resetting: list[str] = []
        self._dataset_name = dataset_name
        self._given = given
        self._n_actions = n_actions
        self._action_table = arguments_of(given, "ActionTable")

    def add(self, wrapper: WrapperSpec) -> None:
        """Take in the next wrapper, or refuse it if it may change what actions do."""
        name = wrapper["name"]
        if name in MODELLED or name in HARMLESS:
            self._check_arguments(wrapper)
            self.replayed.append(wrapper)
            return
        if name == "SpecReward":
            self._leave_unchecked(_ALL_STORED, name)
            return

        classes = list(_imported_wrappers(name))
        if classes and all(map(preserves_dynamics, classes)):
            self._leave_unchecked(_keys_changed_by(classes), name)
            if any(map(_has_own_reset, classes)):
                self.resetting.append(name)
        elif self._action_table and all(issubclass(cls, gym.ActionWrapper) for cls in classes):
            n_entries = len(self._action_table["table"])
            if n_entries != self._n_actions:
                raise McespecError(
                    f"{self._dataset_name}: the dataset has {self._n_actions} actions, and the table {n_entries}"
                )
            self.replayed.append({"name": "ActionTable", "kwargs": self._action_table})
            self._action_table = None  # it stands for one wrapper
        else:
            raise McespecError(
                f"{self._dataset_name}: the dataset was made under the wrapper {brief(name)}, which may change what "
                f"actions do. {_GIVE_TABLE}. If it leaves them alone, bring its module with --import. It must then be "
                "an ObservationWrapper or a RewardWrapper, or set `preserves_dynamics = True`"
            )

    def _leave_unchecked(self, keys: Sequence[str], wrapper_name: str) -> None:
        for key in keys:
            self.unchecked[key] = f"{wrapper_name} may have changed them"

    def _check_arguments(self, wrapper: WrapperSpec) -> None:
        """Refuse a modelled wrapper whose arguments neither the dataset nor the user gives."""
        name = wrapper["name"]
        needs_arguments = name in MODELLED and MODELLED[name].attributes and name != "ReseedWrapper"
        if needs_arguments and wrapper["kwargs"] is None and arguments_of(self._given, name) is None:
            raise McespecError(
                f"{self._dataset_name}: the dataset used {name} but did not store its arguments. "
                f"""Give them, as in --wrapper 'StochasticActionWrapper={{"prob": 0.9}}'"""
            )


def _imported_wrappers(name: str, base: Any = gym.Wrapper) -> Iterator[type]:
    """Yield the wrapper classes of this name that have been imported. A dataset's entry point is never followed."""
    for subclass in base.__subclasses__():
        if subclass.__name__ == name:
            yield subclass
        else:
            yield from _imported_wrappers(name, subclass)


def _keys_changed_by(classes: Sequence[Any]) -> tuple[str, ...]:
    """Return what wrappers that leave the dynamics alone may have changed in the stored episodes."""
    step_methods = {cls.step for cls in classes} - {gym.Wrapper.step}
    if not step_methods:
        return ()
    if step_methods == {gym.RewardWrapper.step}:
        return ("rewards",)
    if step_methods == {gym.ObservationWrapper.step}:
        return ("observations",)
    return ("observations", "rewards")


def _has_own_reset(cls: Any) -> bool:
    is_inherited = cls.reset in (gym.Wrapper.reset, gym.ObservationWrapper.reset)
    return not is_inherited and not getattr(cls, "preserves_dynamics", False)
