"""One wrapper as bytes: its class and all its attributes, without the env inside it. Loading them can run code."""

import contextlib
import io
import pickle
import sys
import types
import uuid
import weakref
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from gym_mcespec.worlds.labelled.spaces import is_text
from gym_mcespec.worlds.modifiers import stack_of

# Cloudpickle stores the code of a class that cannot be imported. Loading that where the class lives would rewrite it.
_OWN_CLASSES: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()


def _has_no_module(cls: type) -> bool:
    return cls.__module__ == "__main__" or "<locals>" in cls.__qualname__ or cls.__module__ not in sys.modules


def _layers(wrapper: gym.Wrapper) -> dict[str, gym.Env]:
    """What its attributes may refer to, under names that also hold around another env."""
    deeper = {type(own).__name__: own for own in reversed(list(stack_of(wrapper.env)))}
    return deeper | {"the wrapper": wrapper, "its env": wrapper.env, "the bare env": wrapper.env.unwrapped}


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, wrapper: gym.Wrapper) -> None:
        super().__init__(file)
        self._names = {id(layer): name for name, layer in _layers(wrapper).items()}
        self.refers_to_env = False

    def persistent_id(self, value: Any) -> tuple[Any, ...] | None:
        if id(value) in self._names:
            self.refers_to_env = True
            return "layer", self._names[id(value)]
        if isinstance(value, type) and _has_no_module(value):
            code = None
            with contextlib.suppress(Exception):  # then only this process has the class
                code = cloudpickle.dumps(value)
            return "class", _OWN_CLASSES.setdefault(value, uuid.uuid4().hex), code
        if isinstance(value, gym.Space) and is_text(value):  # MiniGrid's holds a function of the env
            return ("text",)
        return ("cached spec",) if isinstance(value, EnvSpec) else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, wrapper: gym.Wrapper | None) -> None:
        super().__init__(io.BytesIO(data))
        self._layers = {} if wrapper is None else _layers(wrapper)

    def persistent_load(self, key: tuple[Any, ...]) -> Any:
        if key[0] == "layer":
            return self._layers.get(key[1], self._layers["its env"])
        if key[0] == "class":
            if known := [cls for cls, token in _OWN_CLASSES.items() if token == key[1]]:
                return known[0]
            if key[2] is None:
                raise pickle.UnpicklingError("its class could not be saved")
            return pickle.loads(key[2])
        return gym.spaces.Text(1) if key[0] == "text" else None


def dump(value: Any, wrapper: gym.Wrapper) -> bytes:
    """The class or some attributes of a wrapper."""
    _Pickler(file := io.BytesIO(), wrapper).dump(value)
    return file.getvalue()


def load(data: bytes, wrapper: gym.Wrapper | None = None) -> Any:
    """Where the value referred to its wrapper or that one's env, it now refers to this one's."""
    return _Unpickler(data, wrapper).load()


def state_of(wrapper: gym.Wrapper) -> bytes:
    return dump({name: value for name, value in vars(wrapper).items() if name != "env"}, wrapper)


def rebuilt(cls: type[gym.Wrapper], state: bytes, env: gym.Env) -> gym.Wrapper:
    wrapper = object.__new__(cls)
    vars(wrapper)["env"] = env
    vars(wrapper).update(load(state, wrapper))
    return wrapper


def rebind_functions(twin: gym.Env, env: gym.Env) -> None:
    """A deep copy shares its functions, so a lambda that reads the env would go on reading the original."""
    for copied, wrapper in zip(stack_of(twin), stack_of(env)):
        for name, value in vars(wrapper).items():
            if isinstance(value, types.FunctionType):
                pickler = _Pickler(file := io.BytesIO(), wrapper)
                with contextlib.suppress(pickle.PicklingError, TypeError):
                    pickler.dump(value)
                    if pickler.refers_to_env:
                        vars(copied)[name] = load(file.getvalue(), copied)
