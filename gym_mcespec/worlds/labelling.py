"""The functions by which users say which atoms hold in an env."""

import contextlib
import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, warn
from gym_mcespec.base.names import check_atom_name

Function = Callable[[Any, Any], Any]


class Labelling(NamedTuple):
    labels: Function | None = None
    features: Function | None = None


_LABELLINGS: dict[type | str | None, Labelling] = {}
_LENT: ContextVar[tuple[str, Labelling] | None] = ContextVar("lent_labelling", default=None)
_CHECKED: set[str] = set()


def register_labels(env: type | str | None, labels: Function | None, features: Function | None = None) -> None:
    """Say which atoms hold in each state of an env. That is all that an env without a model needs.

    Args:
        env: The env's id or class. None stands for every env and for logs that name none, and comes first.
        labels: Takes the unwrapped env and its observation, before any observation wrapper. In an env with a
            transition table `P` that is the state. Returns the names that hold, or a dictionary from each name to
            whether it holds. None if the env reports its own, in `info["propositions"]` or by `get_events()`.
        features: Takes the same, and returns a few numbers that stand for the observation. Images need this.

    Raises:
        McespecError: `env` is no id or class, or `labels` or `features` is no function.

    Example:
        >>> register_labels("CliffWalkingSlippery-v1", lambda env, s: {47: ["goal"], 0: ["corner"]}.get(s, []))
        >>> register_labels("MountainCar-v0", lambda env, obs: {"flag": obs[0] >= 0.5, "fast": abs(obs[1]) > 0.04})
    """
    if not isinstance(env, type | str | None):
        raise McespecError(f"labels are registered for an env's id or class, not for {brief(env)}")
    if not callable(labels) and (labels is not None or features is None):
        raise McespecError(f"labels must be a function of the env and an observation, not {brief(labels)}")
    if features is not None and not callable(features):
        raise McespecError(f"features must be a function of the env and an observation, not {brief(features)}")
    _LABELLINGS[env] = Labelling(labels, features)


def labelling_for(env_id: str | None, cls: type = object) -> Labelling:
    """Each function from the first that has it: all envs, the id, and then the class."""
    if (lent := _LENT.get()) and lent[0] == env_id:
        return lent[1]
    found = [_LABELLINGS[key] for key in (None, env_id, *cls.__mro__) if key in _LABELLINGS]
    return Labelling(*(next((own[i] for own in found if own[i]), None) for i in range(2)))


@contextlib.contextmanager
def labelled_as(env_id: str, labelling: Labelling) -> Iterator[None]:
    """In this block, the envs that this thread makes with the id take these functions, whatever is registered."""
    token = _LENT.set((env_id, labelling))
    try:
        yield
    finally:
        _LENT.reset(token)


def labelling_of(env: Any) -> Labelling:
    return labelling_for(env.spec.id if env.spec else None, type(env))


def digest_of(function: Function | None) -> str | None:
    """Enough to tell whether a log was labelled by this very function."""
    if (code := getattr(function, "__code__", None)) is None:
        return None
    constants = [own for own in code.co_consts if isinstance(own, str | int | float)]
    return hashlib.sha256(repr((code.co_name, code.co_names, constants)).encode()).hexdigest()[:12]


def call(function: Function, what: str, env: Any, observation: Any) -> Any:
    try:
        result = function(env, observation)
        return list(result) if hasattr(result, "__next__") else result
    except McespecError:
        raise
    except Exception as error:
        raise McespecError(
            f"the {what} function fails on the observation {brief(observation)}: {type(error).__name__}: {error}"
        ) from error


def truths(said: Any) -> dict[str, bool]:
    """What labels say of each name that they mention. A string is one name."""
    if isinstance(said, Mapping):
        for name, holds in said.items():
            if not isinstance(holds, bool | np.bool_) and (np.size(holds) != 1 or holds not in (0, 1)):
                raise McespecError(f"the label {brief(name)} must be true or false, not {brief(holds)}")
        pairs: Iterable[tuple[Any, Any]] = said.items()
    elif isinstance(said, str):
        pairs = [(said, True)] if said else []
    elif isinstance(said, Iterable | None):
        pairs = [(name, True) for name in ([] if said is None else said)]
    else:
        raise McespecError(f"labels are the names that hold, or a dictionary of names, not {brief(said)}")
    for name, _ in pairs:
        if not isinstance(name, str) or name not in _CHECKED:
            check_atom_name(name)
            _CHECKED.add(name)
    return {str(name): bool(holds) for name, holds in pairs}


def true_names(said: Mapping[str, bool]) -> frozenset[str]:
    return frozenset(name for name, holds in said.items() if holds)


def warn_of_unknown(atoms: Iterable[str], known: Collection[str], where: str) -> None:
    """Labels need not list their names, so a misspelt atom looks like one that seldom holds."""
    for name in atoms:
        if name not in known:
            warn(f"the atom {name} was not seen in {where}, and may never hold.{did_you_mean(name, known)}")
