"""One wrapper is pickled here, as its class and its attributes, without the env inside it.

Pickles are needed because Gymnasium's wrapper specs hold no running statistics, and MiniGrid's and most users'
wrappers note no arguments in them. The persistent ids below are part of the agent file format. Loading can run code.
"""

import contextlib
import io
import pickle
import sys
import types
import uuid
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from gym_mcespec.worlds.labelled.spaces import is_text
from gym_mcespec.worlds.wrapper_stack import stack_of

# Cloudpickle stores the code of a class that cannot be imported, and loading that where the class lives would rewrite
# it. So each such class gets a token, by which the process that defined it finds it again.
_CLASS_TOKENS: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()


class WrapperPickleError(Exception):
    """A wrapper cannot be pickled or unpickled. The message is the type and the text of the cause."""


@contextlib.contextmanager
def _pickle_errors() -> Iterator[None]:
    """Pickling runs the code of users' objects, which can raise anything. Callers get one type of error."""
    try:
        yield
    except Exception as error:
        raise WrapperPickleError(f"{type(error).__name__}: {error}") from error


def dump(value: Any, wrapper: gym.Wrapper) -> bytes:
    """Pickle a value that belongs to a wrapper. References to the wrapper or the envs inside it are stored by name."""
    return _Pickler(wrapper).to_bytes(value)


def load(data: bytes, wrapper: gym.Wrapper | None = None) -> Any:
    """Unpickle a value. Where it referred to its wrapper or the envs inside, it now refers to those of `wrapper`."""
    with _pickle_errors():
        return _Unpickler(data, wrapper).load()


def dump_state(wrapper: gym.Wrapper) -> bytes:
    """Pickle all the attributes of a wrapper but its env."""
    attributes = {name: value for name, value in vars(wrapper).items() if name != "env"}
    return dump(attributes, wrapper)


def rebuild(wrapper_class: type[gym.Wrapper], state: bytes, env: gym.Env) -> gym.Wrapper:
    """Make a wrapper around an env from its pickled attributes. As in unpickling, its constructor is not called."""
    with _pickle_errors():
        wrapper = object.__new__(wrapper_class)
        vars(wrapper)["env"] = env
        vars(wrapper).update(_Unpickler(state, wrapper).load())
    return wrapper


def copy_wrappers(wrappers: Sequence[gym.Wrapper], env: gym.Env) -> gym.Env:
    """Put copies of the wrappers, which are given innermost first, around another env."""
    for wrapper in wrappers:
        env = rebuild(type(wrapper), dump_state(wrapper), env)
    return env


def rebind_functions(env_copy: gym.Env, original: gym.Env) -> None:
    """Make the functions in a deep copy's wrappers read the copy.

    A deep copy shares its functions with the original, so a lambda that reads the env would go on reading that one.
    """
    for wrapper_copy, wrapper in zip(stack_of(env_copy), stack_of(original)):
        for name, value in vars(wrapper).items():
            if not isinstance(value, types.FunctionType):
                continue
            pickler = _Pickler(wrapper)
            with contextlib.suppress(WrapperPickleError):
                data = pickler.to_bytes(value)
                if pickler.refers_to_env:
                    vars(wrapper_copy)[name] = load(data, wrapper_copy)


def _layers_by_name(wrapper: gym.Wrapper) -> dict[str, gym.Env]:
    """Name the envs that a wrapper's attributes may refer to, in such a way that the names fit another stack too."""
    layers: dict[str, gym.Env] = {}
    for inner in reversed(list(stack_of(wrapper.env))):
        layers[type(inner).__name__] = inner
    layers["the wrapper"] = wrapper
    layers["its env"] = wrapper.env
    layers["the bare env"] = wrapper.env.unwrapped
    return layers


def _is_importable(cls: type) -> bool:
    return cls.__module__ != "__main__" and "<locals>" not in cls.__qualname__ and cls.__module__ in sys.modules


def _dump_class_code(cls: type) -> bytes | None:
    """Pickle a class by value. Return None if that fails; then only this process can load it."""
    try:
        with _pickle_errors():
            return cloudpickle.dumps(cls)
    except WrapperPickleError:
        return None


def _load_class(token: str, code: bytes | None) -> type:
    for cls, known_token in _CLASS_TOKENS.items():
        if known_token == token:
            return cls
    if code is None:
        raise pickle.UnpicklingError("its class could not be saved")
    return pickle.loads(code)


class _Pickler(cloudpickle.Pickler):
    """Pickles one value of a wrapper, with persistent ids for the things that must not be pickled as they are."""

    def __init__(self, wrapper: gym.Wrapper) -> None:
        self._buffer = io.BytesIO()
        super().__init__(self._buffer)
        self._layer_names = {id(layer): name for name, layer in _layers_by_name(wrapper).items()}
        self.refers_to_env = False

    def to_bytes(self, value: Any) -> bytes:
        with _pickle_errors():
            self.dump(value)
        return self._buffer.getvalue()

    def persistent_id(self, value: Any) -> tuple[Any, ...] | None:
        if id(value) in self._layer_names:
            self.refers_to_env = True
            return ("layer", self._layer_names[id(value)])
        if isinstance(value, type) and not _is_importable(value):
            token = _CLASS_TOKENS.setdefault(value, uuid.uuid4().hex)
            return ("class", token, _dump_class_code(value))
        if isinstance(value, gym.Space) and is_text(value):  # MiniGrid's mission space holds a function of the env
            return ("text",)
        if isinstance(value, EnvSpec):
            return ("cached spec",)
        return None


class _Unpickler(pickle.Unpickler):
    """Resolves the persistent ids of `_Pickler`."""

    def __init__(self, data: bytes, wrapper: gym.Wrapper | None) -> None:
        super().__init__(io.BytesIO(data))
        self._layers = {} if wrapper is None else _layers_by_name(wrapper)

    def persistent_load(self, persistent_id: tuple[Any, ...]) -> Any:
        kind, *details = persistent_id
        if kind == "layer":
            return self._layers.get(details[0], self._layers["its env"])
        if kind == "class":
            return _load_class(*details)
        if kind == "text":
            return gym.spaces.Text(1)
        return None  # a cached spec, which Gymnasium makes anew
