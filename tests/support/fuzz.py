"""Mutated input for each reader."""

import contextlib
import copy
import io
import json
import random
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gym_mcespec as mce

FIXTURES = Path(__file__).parent.parent / "fixtures"
LEAVES = ["a", "b", "goal", "lava", "true", "false", "last"]
UNARY = ["!", "X", "WX", "F", "G", "Y", "O", "H"]
BINARY = ["U", "W", "R", "S", "&", "|", "->", "<->"]
WORDS = [*LEAVES, *UNARY, *BINARY, *"()()~é\0\n1_"]
ODD: list[Any] = [
    None, True, -1, 0, 1, 2, 3, 7, 2.0, 2.5, 255, 10**6, 10**30, 1e308, float("nan"), float("inf"), "", "a", "left",
    "é\ud800", "red", "box", "os:system", "x.aag", "F goal", "((", [], [[]], [0], [0, 0], ["a"], [None], {}, {"a": 1},
    "MiniGrid-Empty-5x5-v0", "FrozenLake-v1", "CartPole-v1", "MCESpec/RandomTiles-v0", "tiles", "minigrid", "obstacles",
    {"name": "NoDeath"}, [{"name": "MoveActionWrapper"}], [{"name": "ReseedWrapper", "kwargs": {"seeds": [1]}}],
]  # fmt: skip
KEYS = [
    "env",
    "seed",
    "kwargs",
    "wrappers",
    "executed",
    "observations",
    "rewards",
    "terminated",
    "terminations",
    "layout",
    "states",
    "size",
    "slip",
    "grid",
    "positions",
    "does_task",
    "labels",
    "options",
    "observation_names",
]


TOKENS = {
    "machine": [
        *"01279-()[],'\"!&|#=; \nabfgF", "True", "False", "-1", "0.5", "1e999", "9" * 5000, "RewardControl()",
        "# events: a=goal", "# spec: ", "{}", '{"start": 0}', "F a",
    ],
    "hoa": [
        *"01279()[]{}!&|tf\" \n", "/*", "*/", "@a", "Alias: @a", "Start: 1", "State:", "States:", "AP:", "Acceptance:",
        "name:", "Inf", "Fin", "trans-acc", "--BODY--", "--END--", "--ABORT--", "HOA: v1", '"a"', '"G a"', "9" * 5000,
    ],
}  # fmt: skip


def mutate_tokens(data: bytes, words: list[str], rng: random.Random) -> bytes:
    """Most of the result is still well formed, so it gets past the parser."""
    tokens = re.findall(r"[\w@-]+:?|\s+|.", data.decode())
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(len(tokens))
        alike = [token for token in tokens if token.isdigit() == tokens[place].isdigit()]
        tokens[place : place + rng.choice([0, 1, 1])] = [rng.choice(["", rng.choice(words), rng.choice(alike)])]
    return "".join(tokens).encode()


def mutate_value(value: Any, rng: random.Random) -> Any:
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return copy.deepcopy(rng.choice(ODD))
    key, roll = rng.choice(list(value) if isinstance(value, dict) else range(len(value))), rng.random()
    if roll < 0.15:
        del value[key]
    elif roll < 0.3 and isinstance(value, dict):
        value[rng.choice(KEYS)] = copy.deepcopy(rng.choice(ODD))
    elif roll < 0.3:
        value.append(copy.deepcopy(value[key]))
    else:
        value[key] = mutate_value(value[key], rng)
    return value


def mutate_bytes(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(data) + 1)
        noise = rng.choice(
            [
                b"",
                b"\n",
                b",",
                b'"',
                b"[",
                b"9",
                b"1",
                b" ",
                b"\xff\xfe",
                b"\x1f\x8b",
                rng.randbytes(1),
                data[start // 2 : start],
            ]
        )
        data = data[:start] + noise + data[start + rng.choice([0, 0, 1, 1, 5, len(data)]) :]
    return data


def mutate_arrays(data: bytes, rng: random.Random) -> bytes:
    """Damage to the bytes seldom gets past the archive's checksums."""
    arrays, file = dict(np.load(io.BytesIO(data))), io.BytesIO()
    old = arrays.pop(key := rng.choice(list(arrays)))
    shapes = [old, np.atleast_1d(old)[1:], old[..., None], np.stack([old, old], -1), old.astype(str), old.ravel()[:0]]
    with contextlib.suppress(ValueError):
        new = rng.choice(shapes) if rng.random() < 0.6 else np.array(mutate_value(old.tolist(), rng))
        arrays[key if rng.random() < 0.6 else rng.choice([*KEYS, "episode", "step", "x", "dir", "is_first"])] = new
    np.savez(file, **arrays)
    return file.getvalue()


def formula(rng: random.Random, depth: int) -> str:
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(LEAVES)
    if rng.random() < 0.5:
        return f"{rng.choice(UNARY)}({formula(rng, depth - 1)})"
    return f"({formula(rng, depth - 1)} {rng.choice(BINARY)} {formula(rng, depth - 1)})"


def inputs(target: str, rng: random.Random) -> Iterator[bytes]:
    pattern = {
        "log": "log-*.jsonl",
        "table": "*.csv",
        "arrays": "*.npz",
        "spec": "spec-*.json",
        "circuit": "*.a[ai]g",
        "machine": "machine-*",
        "hoa": "*.hoa",
    }.get(target, "none")
    files = [path.read_bytes() for path in sorted(FIXTURES.glob(pattern))]
    while True:
        if target == "formula":
            text = (
                formula(rng, rng.randint(1, 6))
                if rng.random() < 0.6
                else " ".join(rng.choices(WORDS, k=rng.randint(0, 9)))
            )
            yield mutate_bytes(text.encode(), rng) if rng.random() < 0.5 else text.encode()
            continue
        data = rng.choice(rng.choice(files).splitlines()) if target == "log" else rng.choice(files)
        if target in ("log", "spec") and rng.random() < 0.8:
            value = json.loads(data)
            for _ in range(rng.randint(1, 3)):
                value = mutate_value(value, rng)
            yield json.dumps([value] if rng.random() < 0.1 else value).encode()
        elif target in TOKENS and rng.random() < 0.8:
            yield mutate_tokens(data, TOKENS[target], rng)
        elif target == "arrays" and rng.random() < 0.8:
            yield mutate_arrays(data, rng)
        else:
            yield mutate_bytes(data, rng)


def feed(target: str, data: bytes, folder: Path) -> bool:
    """Whether the reader accepted the input."""
    path = folder / {"circuit": "input.aag", "machine": "input.rm", "hoa": "input.hoa"}.get(target, "input")
    path.write_bytes(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if target in ("log", "table", "arrays"):
                mce.check("true", path)
            elif target == "circuit":
                mce.list_atoms(path)
            else:
                spec = mce.Spec(data.decode(errors="replace")) if target == "formula" else mce.Spec.load(path)
                spec.english()
                assert mce.Spec.from_dict(spec.to_dict()) == spec
                if target in TOKENS:
                    spec.save(path)
                    assert mce.Spec.load(path) == spec
    except mce.McespecError:
        return False
    return True
