"""Mutated input for each reader. A reader may refuse it with a McespecError, and must raise nothing else."""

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
# The fixtures that each target mutates. Formulas are made up instead.
FIXTURE_PATTERNS = {
    "log": "log-*.jsonl",
    "table": "*.csv",
    "arrays": "*.npz",
    "spec": "spec-*.json",
    "machine": "machine-*",
    "hoa": "*.hoa",
    "circuit": "*.a[ai]g",
}
TARGETS = ("formula", *FIXTURE_PATTERNS)
# These readers go by the file's suffix.
FILE_NAMES = {"circuit": "input.aag", "machine": "input.rm", "hoa": "input.hoa"}

LEAVES = ["a", "b", "goal", "lava", "true", "false", "last"]
UNARY = ["!", "X", "WX", "F", "G", "Y", "O", "H"]
BINARY = ["U", "W", "R", "S", "&", "|", "->", "<->"]
WORDS = [*LEAVES, *UNARY, *BINARY, *"()()~é\0\n1_"]
ODD_VALUES: list[Any] = [
    None, True, -1, 0, 1, 2, 3, 7, 2.0, 2.5, 255, 10**6, 10**30, 1e308, float("nan"), float("inf"), "", "a", "left",
    "é\ud800", "red", "box", "os:system", "x.aag", "F goal", "((", [], [[]], [0], [0, 0], ["a"], [None], {}, {"a": 1},
    "MiniGrid-Empty-5x5-v0", "FrozenLake-v1", "CartPole-v1", "MCESpec/RandomTiles-v0", "tiles", "minigrid", "obstacles",
    {"name": "NoDeath"}, [{"name": "MoveActionWrapper"}], [{"name": "ReseedWrapper", "kwargs": {"seeds": [1]}}],
]  # fmt: skip
ODD_BYTES = [b"", b"\n", b",", b'"', b"[", b"9", b"1", b" ", b"\xff\xfe", b"\x1f\x8b"]
KEYS = (
    "env seed kwargs wrappers executed observations rewards terminated terminations layout states size slip grid "
    "positions does_task labels options observation_names"
).split()
ARRAY_TITLES = [*KEYS, "episode", "step", "x", "dir", "is_first"]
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
    """Insert, replace or delete a few tokens. Most results are still well formed, so they get past the parser."""
    tokens = re.findall(r"[\w@-]+:?|\s+|.", data.decode())
    for _ in range(rng.randint(1, 3)):
        index = rng.randrange(len(tokens))
        similar = [token for token in tokens if token.isdigit() == tokens[index].isdigit()]
        new_token = rng.choice(["", rng.choice(words), rng.choice(similar)])
        n_replaced = rng.choice([0, 1, 1])
        tokens[index : index + n_replaced] = [new_token]
    return "".join(tokens).encode()


def odd_value(rng: random.Random) -> Any:
    """Draw a JSON value that is likely to be out of place."""
    return copy.deepcopy(rng.choice(ODD_VALUES))


def mutate_value(value: Any, rng: random.Random) -> Any:
    """Delete, add or replace something at a random depth of a JSON value, in place, and return the value."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return odd_value(rng)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    draw = rng.random()
    if draw < 0.15:
        del value[key]
    elif draw < 0.3 and isinstance(value, dict):
        value[rng.choice(KEYS)] = odd_value(rng)
    elif draw < 0.3:
        value.append(copy.deepcopy(value[key]))
    else:
        value[key] = mutate_value(value[key], rng)
    return value


def mutate_bytes(data: bytes, rng: random.Random) -> bytes:
    """Insert, replace or delete a few stretches of bytes."""
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(data) + 1)
        inserted = rng.choice([*ODD_BYTES, rng.randbytes(1), data[start // 2 : start]])
        n_removed = rng.choice([0, 0, 1, 1, 5, len(data)])
        data = data[:start] + inserted + data[start + n_removed :]
    return data


def mutate_arrays(data: bytes, rng: random.Random) -> bytes:
    """Reshape, change or rename one array of an .npz file. Damage to its bytes seldom gets past the checksums."""
    arrays = dict(np.load(io.BytesIO(data)))
    title = rng.choice(list(arrays))
    old = arrays.pop(title)
    variants = [old, np.atleast_1d(old)[1:], old[..., None], np.stack([old, old], -1), old.astype(str), old.ravel()[:0]]
    with contextlib.suppress(ValueError):  # the changed values may be ragged
        new = rng.choice(variants) if rng.random() < 0.6 else np.array(mutate_value(old.tolist(), rng))
        if rng.random() >= 0.6:
            title = rng.choice(ARRAY_TITLES)
        arrays[title] = new
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def mutate_json(data: bytes, rng: random.Random) -> bytes:
    """Change a few values of a JSON document."""
    value = json.loads(data)
    for _ in range(rng.randint(1, 3)):
        value = mutate_value(value, rng)
    if rng.random() < 0.1:
        value = [value]
    return json.dumps(value).encode()


def random_formula(rng: random.Random, depth: int) -> str:
    """Draw a well-formed formula."""
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(LEAVES)
    if rng.random() < 0.5:
        return f"{rng.choice(UNARY)}({random_formula(rng, depth - 1)})"
    return f"({random_formula(rng, depth - 1)} {rng.choice(BINARY)} {random_formula(rng, depth - 1)})"


def formula_input(rng: random.Random) -> bytes:
    """Draw a formula or a jumble of its words, and damage half of them."""
    if rng.random() < 0.6:
        text = random_formula(rng, rng.randint(1, 6))
    else:
        text = " ".join(rng.choices(WORDS, k=rng.randint(0, 9)))
    return mutate_bytes(text.encode(), rng) if rng.random() < 0.5 else text.encode()


def inputs(target: str, rng: random.Random) -> Iterator[bytes]:
    """Yield inputs without end for one of the `TARGETS`."""
    if target == "formula":
        while True:
            yield formula_input(rng)
    files = [path.read_bytes() for path in sorted(FIXTURES.glob(FIXTURE_PATTERNS[target]))]
    while True:
        data = rng.choice(files)
        if target == "log":
            data = rng.choice(data.splitlines())
        if target in ("log", "spec") and rng.random() < 0.8:
            yield mutate_json(data, rng)
        elif target in TOKENS and rng.random() < 0.8:
            yield mutate_tokens(data, TOKENS[target], rng)
        elif target == "arrays" and rng.random() < 0.8:
            yield mutate_arrays(data, rng)
        else:
            yield mutate_bytes(data, rng)


def feed(target: str, data: bytes, folder: Path) -> bool:
    """Give an input to the target's reader, and return whether it was accepted."""
    path = folder / FILE_NAMES.get(target, "input")
    path.write_bytes(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if target in ("log", "table", "arrays"):
                mce.check("true", path)
            elif target == "circuit":
                mce.list_atoms(path)
            else:
                check_spec(target, data, path)
    except mce.McespecError:
        return False
    return True


def check_spec(target: str, data: bytes, path: Path) -> None:
    """Read a spec, and check that it can be worded, and that it is the same after it is written and read again."""
    spec = mce.Spec(data.decode(errors="replace")) if target == "formula" else mce.Spec.load(path)
    spec.english()
    assert mce.Spec.from_dict(spec.to_dict()) == spec
    if target in TOKENS:
        spec.save(path)
        assert mce.Spec.load(path) == spec
