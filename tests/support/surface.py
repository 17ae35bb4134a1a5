"""The package's public surface, as objects and as plain data.

This uses public names only, so it also runs against a release. In a scratch folder, with that release's clone first
on PYTHONPATH, `python PATH/TO/surface.py > surface-VERSION.json` makes a fixture for tests/test_compatibility.py.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import gymnasium as gym
import typer

import gym_mcespec as mce
from gym_mcespec import cli, wrappers

_DOORKEY = "MiniGrid-DoorKey-5x5-v0"
_OPERATORS = ("__and__", "__or__", "__invert__", "__eq__", "__len__")


def env_ids() -> list[str]:
    return sorted(name for name in gym.registry if name.startswith("MCESpec/"))


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("gym_mcespec")


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that the package itself gives a class."""
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        member = vars(owner)[name]
        is_code = inspect.isfunction(member) or isinstance(member, classmethod | property | cached_property)
        if _is_ours(owner) and is_code and not name.startswith("_"):
            yield name, getattr(cls, name)


def public_objects() -> dict[str, Any]:
    """Every public function, class, method and property. An env's class goes by its id."""
    objects = {name: getattr(mce, name) for name in mce.__all__}
    objects |= {f"wrappers.{name}": getattr(wrappers, name) for name in wrappers.__all__}
    objects |= {name: gym.envs.registration.load_env_creator(gym.spec(name).entry_point) for name in env_ids()}
    classes = {name: value for name, value in objects.items() if inspect.isclass(value)}
    return objects | {f"{name}.{key}": member for name, cls in classes.items() for key, member in members(cls)}


def parameters(value: Any) -> list[inspect.Parameter]:
    """What a caller passes. Users never construct the classes that hold results."""
    if not callable(value) or value is mce.Result or value is mce.Audit or dataclasses.is_dataclass(value):
        return []
    if inspect.isclass(value) and issubclass(value, Exception):
        return []
    signature = inspect.signature(value.__init__ if inspect.isclass(value) else value)
    return [parameter for parameter in signature.parameters.values() if parameter.name != "self"]


def _arguments() -> Iterator[tuple[str, Any]]:
    for name, value in public_objects().items():
        own = parameters(value)
        yield name, [p.name for p in own if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        for place, parameter in enumerate(own):
            key = f"{name}({parameter.name})"
            yield key, True
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"{key} place", place
            if parameter.default is not parameter.empty:
                yield f"{key} default", repr(parameter.default)


def _flags() -> Iterator[tuple[str, Any]]:
    app = getattr(cli, "app", None) or importlib.import_module("gym_mcespec.cli.app")
    root: Any = typer.main.get_command(app if isinstance(app, typer.Typer) else app.app)
    for name, command in {"": root, **root.commands}.items():
        prefix = f"mcespec {name}".strip()
        options = [p for p in command.params if p.param_type_name == "option"]
        yield f"{prefix} arguments", [p.nargs for p in command.params if p not in options]
        yield f"{prefix} needs", sorted(max(p.opts, key=len) for p in options if p.required)
        for option in options:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"{prefix} {flag}", "switch" if option.is_flag else "values" if option.multiple else "value"


def _key_paths(data: Any, path: str) -> Iterator[str]:
    if isinstance(data, list):
        for item in data:
            yield from _key_paths(item, f"{path}[]")
    elif isinstance(data, dict):
        for key, value in data.items():
            yield f"{path}.{key}"
            yield from _key_paths(value, f"{path}.{key}")


def _printed(*args: str) -> Any:
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        cli.main([*args, "--json"])
    return json.loads(out.getvalue())


def _car_labels(env: gym.Env, observation: Any) -> dict[str, bool]:
    return {"flag": observation[0] >= 0.5, "left": observation[0] < -0.9}


def _examples() -> tuple[dict[str, Any], dict[str, Any]]:
    """An instance of each class that users are handed, and each kind of JSON. This writes to the current folder."""
    mce.record(_DOORKEY, "log.jsonl", episodes=3)
    detour = {"env": _DOORKEY, "seed": 1, "actions": [3, 0, 5, 5, 5, 2, 2, 1, 1, 0, 2]}
    with open("log.jsonl", "a") as log:
        print(json.dumps(detour), file=log)
    dfa = mce.Spec.dfa("away", ["home"], [("away", "goal", "home")])
    dfa.save("dfa.json")
    demos = mce.read_logs("log.jsonl")
    result = mce.infer(demos, [dfa, "true"], horizon=15, theta=20.0)
    judged = wrappers.SpecReward(gym.make(_DOORKEY), "F goal")
    judged.reset(seed=0)
    mce.record("BabyAI-GoToLocal-v0", "missions.jsonl", policy="bot", episodes=3)
    by_form = mce.Spec.by_form({"go to {target}": "F facing_target"}, {", then": "A then B"})
    by_form.save("forms.json")
    mce.register_labels("MountainCar-v0", _car_labels)
    mce.record("MountainCar-v0", "car.jsonl", policy=lambda observation: 2 * int(observation[1] > 0), episodes=3)
    with open("car.jsonl") as log:
        labelled_record = json.loads(log.readline())
    taught = mce.teach("MCESpec/RandomTiles-v0", "taught.jsonl", policy="planner", spec="F recharge", episodes=2)
    instances = {
        "Teaching": taught,
        "Evaluation": mce.evaluate(lambda observation: 2, _DOORKEY, spec="F goal", episodes=1),
        "Demos": demos,
        "Result": result,
        "Result.findings": result.findings,
        "ScoredSpec": result.best,
        "Policy": result.policy(),
        "Spec": dfa,
    }
    with open("log.jsonl") as log:
        record = json.loads(log.readline())
    documents = {
        "log": record,
        "labelled log": labelled_record,
        "spec file": [dfa.to_dict(), mce.Spec("F goal").to_dict(), by_form.to_dict()],
        "Result.to_dict": result.to_dict(),
        "SpecReward info": judged.step(0)[4],
        "infer --json": [
            _printed("infer", "log.jsonl"),
            _printed("infer", "log.jsonl", "--spec", "dfa.json", "--engine", "bdd"),
            _printed("infer", "missions.jsonl", "--spec", "forms.json"),
            _printed("infer", "car.jsonl"),
        ],
        "infer --by mission --json": _printed("infer", "log.jsonl", "--spec", "F goal", "--by", "mission"),
        "check --json": _printed("check", "F goal", "log.jsonl", "--skip-bad"),
        "atoms --json": _printed("atoms", _DOORKEY),
        "eval --json": dict.fromkeys(field.name for field in dataclasses.fields(mce.Evaluation)),
    }
    return instances, documents


def surface() -> dict[str, dict[str, Any]]:
    """Facts by section. Each callable's own fact is the list of arguments that it requires."""
    instances, documents = _examples()
    attributes = [
        f"{name}.{key}"
        for name, instance in instances.items()
        for key in dir(instance)
        if not key.startswith("_") or key in _OPERATORS
    ]
    bases = {name: getattr(mce, name).__mro__ for name in ("McespecError", "TooLargeError", "McespecWarning")}
    return {
        "names": dict(_arguments()) | {f"{name} is {b.__name__}": True for name, own in bases.items() for b in own},
        "attributes": dict.fromkeys(attributes, True),
        "env ids": {name: gym.spec(name).kwargs for name in env_ids()},
        "flags": dict(_flags()),
        "JSON keys": {path: True for name, document in documents.items() for path in _key_paths(document, name)},
    }


if __name__ == "__main__":
    sections = (
        f'"{name}": {{\n' + ",\n".join(f" {json.dumps(key)}: {json.dumps(fact)}" for key, fact in facts.items()) + "\n}"
        for name, facts in surface().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
