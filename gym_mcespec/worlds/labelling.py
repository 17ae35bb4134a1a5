"""Labelling functions, by which users say which atoms hold in each state of an env."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError, brief, did_you_mean, warn
from gym_mcespec.base.names import check_atom_name
from gym_mcespec.logic.signal_parser import parse_threshold

# A user's function of the unwrapped env and an observation. A labels function may take the info too.
LabellingFunction = Callable[..., Any]


class Labelling(NamedTuple):
    """The two functions that `register_labels` takes for an env. Either may be missing."""

    labels: LabellingFunction | None = None
    features: LabellingFunction | None = None


_LABELLINGS: dict[type | str | None, Labelling] = {}
_OVERRIDE: ContextVar[tuple[str, Labelling] | None] = ContextVar("labelling_override", default=None)
# Labels are parsed at every step, so each name is only checked once.
_CHECKED_NAMES: set[str] = set()
# Logs hold digests, so the way in which they are computed never changes.
_DIGEST_LENGTH = 12


def register_labels(
    env: type | str | None, labels: LabellingFunction | None, features: LabellingFunction | None = None
) -> None:
    """Say which atoms hold in each state of an env.

    Args:
        env: The env's id or class. None stands for every env and for logs that name none, and comes first.
        labels: Takes the unwrapped env and its observation, before any observation wrapper. In an env with a
            transition table `P` that is the state. Returns the names that hold, or a dictionary from each name to
            whether it holds. If it has a parameter called `info`, or a third without a default, it also gets the
            info. None if the env reports its own labels, in `info["propositions"]` or by `get_events()`, or has none.
        features: Takes the env and its observation, and returns a few numbers that stand for that. Images need this.

    Raises:
        McespecError: `env` is no id or class, or `labels` or `features` is no function.

    Example:
        >>> register_labels("CliffWalkingSlippery-v1", lambda env, s: {47: ["goal"], 0: ["corner"]}.get(s, []))
        >>> register_labels("MountainCar-v0", lambda env, obs: {"flag": obs[0] >= 0.5, "fast": abs(obs[1]) > 0.04})
    """
    if not isinstance(env, type | str | None):
        raise McespecError(f"labels are registered for an env's id or class, not for {brief(env)}")
    has_only_features = labels is None and features is not None
    if not callable(labels) and not has_only_features:
        raise McespecError(f"labels must be a function of the env and an observation, not {brief(labels)}")
    if features is not None and not callable(features):
        raise McespecError(f"features must be a function of the env and an observation, not {brief(features)}")
    _LABELLINGS[env] = Labelling(labels, features)


def labelling_for(env_id: str | None, env_class: type = object) -> Labelling:
    """Look each function up among those registered for all envs, then for the id, and then for the class."""
    override = _OVERRIDE.get()
    if override is not None:
        overridden_id, labelling = override
        if overridden_id == env_id:
            return labelling
    registered = [_LABELLINGS[key] for key in (None, env_id, *env_class.__mro__) if key in _LABELLINGS]
    labels = next((labelling.labels for labelling in registered if labelling.labels), None)
    features = next((labelling.features for labelling in registered if labelling.features), None)
    return Labelling(labels, features)


def labelling_of(env: Any) -> Labelling:
    """Look up the functions for a live, unwrapped env."""
    env_id = env.spec.id if env.spec else None
    return labelling_for(env_id, type(env))


@contextlib.contextmanager
def labelled_as(env_id: str, labelling: Labelling) -> Iterator[None]:
    """Give these functions to the envs of this id that this thread makes in the block, whatever is registered."""
    token = _OVERRIDE.set((env_id, labelling))
    try:
        yield
    finally:
        _OVERRIDE.reset(token)


def digest_of(function: LabellingFunction | None) -> str | None:
    """Hash enough of a function to tell whether a log was labelled by it. Return None if it has no Python code."""
    bound_arguments = []
    if isinstance(function, functools.partial):
        bound_arguments = [*function.args, *function.keywords.values()]
        function = function.func
    code = getattr(function, "__code__", None)
    if code is None and callable(function):
        code = getattr(type(function).__call__, "__code__", None)
    if code is None:
        return None
    constants = [value for value in (*code.co_consts, *bound_arguments) if isinstance(value, str | int | float)]
    summary = repr((code.co_name, code.co_names, constants))
    return hashlib.sha256(summary.encode()).hexdigest()[:_DIGEST_LENGTH]


def takes_info(function: LabellingFunction | None) -> bool:
    """Return whether a labels function asks for the info, after the env and the observation."""
    try:
        parameters = list(inspect.signature(function).parameters.values())  # type: ignore[arg-type]
    except (TypeError, ValueError):  # there is no function, or it is built in
        return False
    if len(parameters) < 3 or parameters[2].kind in (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD):
        return False
    return parameters[2].name == "info" or parameters[2].default is inspect.Parameter.empty


def with_info(function: LabellingFunction) -> Callable[[Any, Any, Any], Any]:
    """Return a labels function as one of the env, an observation and the info, whether or not it takes the last."""
    if not takes_info(function):
        return functools.partial(_call_without_info, function)
    third = list(inspect.signature(function).parameters.values())[2]
    if third.kind is inspect.Parameter.KEYWORD_ONLY:
        return functools.partial(_call_with_keyword, function, third.name)
    return function


def _call_without_info(function: LabellingFunction, env: Any, observation: Any, info: Any) -> Any:
    return function(env, observation)


def _call_with_keyword(function: LabellingFunction, keyword: str, env: Any, observation: Any, info: Any) -> Any:
    return function(env, observation, **{keyword: info})


def call_user_function(function: LabellingFunction, what: str, env: Any, observation: Any, *info: Any) -> Any:
    """Call a user's function, and report a failure as one of the `what` function: "labels" or "features"."""
    try:
        result = function(env, observation, *info)
        # A generator is run here, so that its errors are reported too.
        return list(result) if hasattr(result, "__next__") else result
    except McespecError:
        raise
    except Exception as error:
        message = f"the {what} function fails on the observation {brief(observation)}: {type(error).__name__}: {error}"
        if info and isinstance(error, KeyError):
            message += ". If that is a key of info, use info.get: a reset often lacks the keys that a step gives"
        raise McespecError(message) from error


def parse_labels(raw_labels: Any) -> dict[str, bool]:
    """Check what a labelling function returned, and give each name in it a truth value. A string is one name."""
    pairs: Iterable[tuple[Any, Any]]
    if isinstance(raw_labels, Mapping):
        pairs = raw_labels.items()
        for name, holds in pairs:
            if not isinstance(holds, bool | np.bool_) and (np.size(holds) != 1 or holds not in (0, 1)):
                raise McespecError(f"the label {brief(name)} must be true or false, not {brief(holds)}")
    elif raw_labels is None:
        pairs = []
    elif isinstance(raw_labels, str):
        pairs = [(raw_labels, True)] if raw_labels else []
    elif isinstance(raw_labels, Iterable):
        pairs = [(name, True) for name in raw_labels]
    else:
        raise McespecError(f"labels are the names that hold, or a dictionary of names, not {brief(raw_labels)}")
    for name, _ in pairs:
        if not isinstance(name, str) or name not in _CHECKED_NAMES:
            check_atom_name(name)
            _CHECKED_NAMES.add(name)
    return {str(name): bool(holds) for name, holds in pairs}


def true_atoms(labels: Mapping[str, bool]) -> frozenset[str]:
    """Return the names that hold in parsed labels."""
    return frozenset(name for name, holds in labels.items() if holds)


def warn_of_unknown(atoms: Iterable[str], known: Collection[str], where: str) -> None:
    """Warn of atoms that were never seen. Labels need not list their names, so a misspelt atom is no error."""
    for name in atoms:
        if name not in known and parse_threshold(name) is None:
            warn(f"the atom {name} was not seen in {where}, and may never hold.{did_you_mean(name, known)}")
