"""Speed and memory, beside plain NumPy and plain env.step in the same run. Answers are checked to agree.

python scripts/benchmark.py [paper horizon explore command search scale steps candidates engines refusal reading limits]

Each part runs in a process of its own, so that its peak memory is its own.
"""

import contextlib
import functools
import gzip
import json
import math
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import _checkout  # noqa: F401
import numpy as np

import gym_mcespec as mce
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.demos.logs import episodes_of
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.inference.teacher.scorer import Scorer
from gym_mcespec.logic.spec import automaton_of
from gym_mcespec.logic.translate import KEPT
from gym_mcespec.search.habit_space import HabitSpace
from gym_mcespec.search.patterns import BUILT_IN
from gym_mcespec.worlds.making import make_env, reset
from gym_mcespec.worlds.world import World
from tests.support.paper import FULL_TASK, PUBLISHED, RECHARGE_EPISODES, by_spec

MCESPEC = str(Path(sys.executable).with_name("mcespec"))
# Measured with the paper's reference code on this kind of machine. It does not install beside our libraries.
AUTHORS_SECONDS = {"eight specs": 20, "horizon 36": 129}


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        start, result = time.perf_counter(), work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def command(*args: Any, cap: int | None = None) -> tuple[float, int, subprocess.CompletedProcess[str]]:
    """Seconds, peak megabytes and the outcome of a whole `mcespec` process."""
    measure = (
        "import resource as r, subprocess as s, sys; code = s.call(sys.argv[1:]);"
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr); sys.exit(code)"
    )
    limit = (lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap))) if cap else None
    seconds, run = timed(
        lambda: subprocess.run(
            [sys.executable, "-c", measure, MCESPEC, *map(str, args)], capture_output=True, text=True, preexec_fn=limit
        )
    )
    return seconds, int(run.stderr.split()[-1]) // 1024, run


def numpy_score(text: str, horizon: int = 9, slip: float = 1 / 32) -> float:
    """A dense backup on the paper's map with bisection for theta. Only the monitor is the package's."""
    tiles = "".join(make_env("MCESpec/Recharge-v0").unwrapped.rows)  # type: ignore[attr-defined]
    x, y = np.arange(64) % 8, np.arange(64) // 8
    moves = np.stack(
        [
            np.maximum(x - 1, 0) + 8 * y,
            np.minimum(x + 1, 7) + 8 * y,
            x + 8 * np.maximum(y - 1, 0),
            x + 8 * np.minimum(y + 1, 7),
        ]
    )
    spec, names = mce.Spec(text), {"L": "lava", "R": "recharge", "W": "water", "D": "dry"}
    monitor = automaton_of(spec)
    letters = np.array([1 << spec.atoms.index(names[t]) if names.get(t) in spec.atoms else 0 for t in tiles])
    after, start = monitor.table[:, letters[moves]], tiles.index("@")

    def backup(theta: float) -> tuple[list[np.ndarray], float]:
        chance = np.repeat(monitor.accepting[:, None], 64, 1).astype(float)
        value, policies = theta * chance, []
        for _ in range(horizon):
            q, reach = (
                (1 - slip) * table[after, moves] + slip * table[after, moves][:, :1] for table in (value, chance)
            )
            value = np.logaddexp.reduce(q, axis=1)
            policies.insert(0, q - value[:, None])
            chance = (np.exp(policies[0]) * reach).sum(1)
        return policies, chance[monitor.table[0, 0], start]

    steps, satisfied = [], 0
    for episode in RECHARGE_EPISODES:
        q, cell = monitor.table[0, 0], start
        for time_, action in enumerate(episode["actions"]):
            steps.append((time_, (q, action, cell)))
            q, cell = after[q, action, cell], moves[action, cell]
        satisfied += monitor.accepting[q]
    low, high = 0.0, 100.0
    for _ in range(40):
        low, high = (
            ((low + high) / 2, high) if backup((low + high) / 2)[1] < satisfied / 6 - 1e-12 else (low, (low + high) / 2)
        )
    policies = backup(low)[0]
    return sum(policies[time_][place] + math.log(4) for time_, place in steps)


def paper(folder: Path) -> None:
    def score(engine: str) -> list[float]:
        KEPT.clear()  # formulas are translated, and the log replayed, in every run
        rows = by_spec(mce.infer(RECHARGE_EPISODES, list(PUBLISHED), engine=engine, horizon=9, fit="match"))
        return [rows[text].relative_log_likelihood for text in PUBLISHED]

    plain, expected = timed(lambda: [numpy_score(text) for text in PUBLISHED], 5)
    print(f"the paper's 8 specs, plain NumPy: {plain * 1000:.0f} ms")
    for engine in ("tabular", "bdd"):
        score(engine)
        seconds, scores = timed(lambda engine=engine: score(engine), 21)  # type: ignore[misc]
        np.testing.assert_allclose(scores, expected, atol=1e-6)
        print(
            f"  {engine}: {seconds * 1000:.1f} ms; {plain / seconds:.1f}x NumPy, "
            f"{AUTHORS_SECONDS['eight specs'] / seconds:,.0f}x the authors' code"
        )


def horizon(folder: Path) -> None:
    mce.infer(RECHARGE_EPISODES, "true", engine="bdd")
    for steps in (36, 90, 180, 360):
        seconds, result = timed(
            lambda steps=steps: mce.infer(RECHARGE_EPISODES, FULL_TASK, engine="bdd", horizon=steps, competency=0.9)
        )  # type: ignore[misc]
        other = mce.infer(RECHARGE_EPISODES, FULL_TASK, engine="tabular", horizon=steps, competency=0.9)
        np.testing.assert_allclose(result.best.relative_log_likelihood, other.best.relative_log_likelihood, atol=1e-6)
        nodes = result.best.nodes or 0
        print(f"bdd, horizon {steps}: {nodes:,} nodes, {seconds:.2f} s, {seconds / nodes * 1e6:.1f} us a node")


def step_exploration(env: Any, depth: int) -> int:
    """Breadth first with snapshots, through MiniGrid's shared step."""
    from minigrid.minigrid_env import MiniGridEnv

    doors = [cell for cell in env.grid.grid if cell and cell.type == "door"]

    def snapshot(ended: bool) -> tuple[Any, ...]:
        flags = tuple((door.is_open, door.is_locked) for door in doors)
        return tuple(env.agent_pos), env.agent_dir, env.carrying, tuple(env.grid.grid), flags, ended

    level = [snapshot(False)]
    seen = set(level)
    for _ in range(depth):
        following = []
        for state, action in ((state, action) for state in level if not state[-1] for action in range(7)):
            env.agent_pos, env.agent_dir, env.carrying, env.grid.grid = *state[:3], list(state[3])
            for door, flags in zip(doors, state[4]):
                door.is_open, door.is_locked = flags
            if (reached := snapshot(MiniGridEnv.step(env, action)[2])) not in seen:
                seen.add(reached)
                following.append(reached)
        level = following
    return len(seen)


def explored(world: World, depth: float) -> Explorer:
    explorer = Explorer(world.circuit())
    explorer.deepen(depth)
    explorer.graph()
    return explorer


def started(env_id: str, seed: int = 0) -> World:
    world = World(make_env(env_id))
    reset(world.env, seed)
    world.start()
    return world


def explore(folder: Path) -> None:
    for env_id, depth, shallow in (("MiniGrid-DoorKey-16x16-v0", math.inf, 24), ("BabyAI-GoToRedBall-v0", 16, 12)):
        world = started(env_id)
        explored(world, 1)
        seconds, explorer = timed(lambda: explored(world, depth), 5)  # noqa: B023
        plain, count = timed(lambda: step_exploration(world.env.unwrapped, shallow))  # noqa: B023
        assert count == explorer.within[shallow], (count, explorer.within[shallow])
        rate = explorer.count / seconds
        print(
            f"{env_id}: {explorer.count:,} states at {rate:,.0f}/s; "
            f"env.step {count / plain:,.0f}/s on the first {count:,}; {rate * plain / count:.0f}x"
        )


def paper_log(folder: Path) -> Path:
    (folder / "paper.jsonl").write_text("".join(json.dumps(episode) + "\n" for episode in RECHARGE_EPISODES))
    return folder / "paper.jsonl"


def whole_command(folder: Path) -> None:
    eight = [part for text in PUBLISHED for part in ("--spec", text)]
    for name, args in {
        "--help": ["--help"],
        "infer, 8 specs": ["infer", paper_log(folder), *eight],
        "infer, search": ["infer", paper_log(folder)],
    }.items():
        run = lambda args=args: subprocess.run([MCESPEC, *args], capture_output=True, check=True)  # noqa: E731
        run()
        print(f"mcespec {name}: {timed(run, 7)[0]:.2f} s")


def searched(env_id: str, episodes: int, task: str, folder: Path) -> None:
    mce.record(env_id, log := folder / "log.jsonl", episodes=episodes, overwrite=True)
    seconds, megabytes, run = command("infer", log, "--json")
    assert json.loads(run.stdout)["specs"][0]["spec"] == task, run.stdout
    print(f"search, {episodes} episodes of {env_id}, whole process: {seconds:.1f} s, {megabytes} MB", flush=True)


def search(folder: Path) -> None:
    mce.infer(RECHARGE_EPISODES)
    for name, task in (("DoorKey-8x8", "F goal"), ("DoorKey-16x16", "F goal"), ("BlockedUnlockPickup", "F has_box")):
        searched(f"MiniGrid-{name}-v0", 20, task, folder)


def scale(folder: Path) -> None:
    for episodes in (100, 1000):
        searched("MiniGrid-FourRooms-v0", episodes, "F goal", folder)


def steps(folder: Path) -> None:
    """Ten times the steps in the same layouts: a noisy player plays each once, and then ten times."""
    for env_id in ("MiniGrid-FourRooms-v0", "MiniGrid-DoorKey-8x8-v0"):
        episodes = []
        for repeat in range(10):
            for seed in range(20):
                (log := folder / "one.jsonl").unlink(missing_ok=True)
                # The noise differs a little each time, or the same seed would give the same episode.
                mce.record(env_id, log, episodes=1, seed=seed, noise=0.2 + 0.015 * repeat * (-1) ** repeat)
                episodes.append(json.loads(log.read_text()))
        mce.infer(episodes[:2])
        for count in (20, 200):
            demos = mce.read_logs(episodes[:count])
            seconds, result = timed(functools.partial(mce.infer, demos, workers=1), 3)
            total = sum(len(episode["actions"]) for episode in episodes[:count])
            print(f"{env_id}, {total:,} steps in 20 layouts: {seconds:.2f} s, {result.best.spec}", flush=True)


def candidates(folder: Path) -> None:
    """How many two-atom specs a second are solved in every layout and screened."""
    for env_id, options in (
        ("MCESpec/RandomTiles-v0", {"spec": FULL_TASK}),
        ("MCESpec/RandomTiles-v0", {"spec": FULL_TASK, "kwargs": {"slip": 1 / 32}}),
        ("MiniGrid-DoorKey-8x8-v0", {"noise": 0.1}),
        ("BabyAI-KeyCorridorS6R3-v0", {"policy": "bot"}),
    ):
        mce.record(env_id, log := folder / "log.jsonl", overwrite=True, **options)
        problem, rates = Problem(episodes_of(mce.read_logs(log)), Settings()), []
        for workers in (1, 2):
            with EngineChoice("auto", workers).sampled(20_000, (), 0).for_habits(problem) as engine:
                space = HabitSpace(Scorer(engine, HabitsConfig()), None, None)
                atoms = sorted(space.atoms, key=lambda name: -space.presence[name])[:6]
                formulas = [part.formula() for p in BUILT_IN if len(p.slots) == 2 for part in p.fillings(atoms)]
                monitors = [space.monitor(mce.Spec(str(formula))) for formula in formulas]
                rates.append(len(monitors) / timed(functools.partial(space.screen, monitors), 3)[0])
        print(f"{env_id} {options}, {engine.weight:,} states: {rates[0]:,.0f}/s on one core, {rates[1]:,.0f}/s on two")


def lamps(path: Path, count: int) -> None:
    """A circuit in which coins flicker `count` lamps, and the action `1` wins if the first is lit."""
    latches, gate = [2 * (count + 2 + i) for i in range(count)], 2 * (2 * count + 2)
    lines = [f"aag {gate // 2} {count + 1} {count} 1 1", *(2 * (i + 1) for i in range(count + 1))]
    lines += [f"{latch} {2 * (i + 2)}" for i, latch in enumerate(latches)] + [gate, f"{gate} {latches[0]} 2"]
    path.write_text(
        "\n".join(map(str, [*lines, "i0 action[0]", *(f"i{i + 1} coin[{i}]" for i in range(count)), "o0 won"]))
    )


def engines(folder: Path) -> None:
    lamps(folder / "lamps.aag", 40)
    for engine in ("tabular", "bdd"):
        mce.infer(RECHARGE_EPISODES, "true", engine=engine)
    cases: list[tuple[Any, str, dict[str, Any], Any]] = [
        ("MiniGrid-DoorKey-8x8-v0", "F goal", {}, "episode"),
        ("MiniGrid-Dynamic-Obstacles-5x5-v0", "F goal", {}, "episode"),
        ("BabyAI-GoToRedBall-v0", "F facing_red_ball", {"policy": "bot"}, 12),
        ("BabyAI-GoToRedBall-v0", "F facing_red_ball", {"policy": "bot"}, 26),
        ("MiniGrid-MultiRoom-N6-v0", "F goal", {}, "episode"),
        (folder / "lamps.aag", "F won", {"policy": "random", "max_steps": 20}, "episode"),
    ]
    for env, task, options, steps in cases:
        mce.record(env, log := folder / "log.jsonl", episodes=1, overwrite=True, **options)
        demos, cells, scores = mce.read_logs(log), [], []
        for engine in ("tabular", "bdd"):
            start = time.perf_counter()
            with contextlib.suppress(mce.TooLargeError):
                scores.append(
                    mce.infer(demos, task, engine=engine, horizon=steps, theta=20).best.relative_log_likelihood
                )
                cells.append(f"{engine} {time.perf_counter() - start:.3f} s")
                continue
            cells.append(f"{engine} refuses after {time.perf_counter() - start:.1f} s")
        np.testing.assert_allclose(scores, scores[:1] * len(scores), atol=1e-7)
        print(f"{Path(env).name}, horizon {steps}: {'; '.join(cells)}", flush=True)


def refusal(folder: Path) -> None:
    for env_id in ("MiniGrid-Dynamic-Obstacles-16x16-v0", "MiniGrid-Dynamic-Obstacles-8x8-v0", "BabyAI-BossLevel-v0"):
        mce.record(env_id, log := folder / "log.jsonl", policy="random", episodes=3, max_steps=100, overwrite=True)
        seconds, megabytes, run = command("infer", log, "--engine", "tabular")
        assert run.returncode == 2 and "--max-states" in run.stderr, run.stderr
        print(f"{env_id}, tabular: refused after {seconds:.1f} s, {megabytes} MB", flush=True)


def reading(folder: Path) -> None:
    for count in (10_000, 100_000):
        lines = (
            json.dumps({"env": "MiniGrid-DoorKey-8x8-v0", "seed": seed, "actions": [0, 2, 1, 2, 3, 5, 2]})
            for seed in range(count)
        )
        (folder / "log.jsonl").write_text("\n".join(lines))
        seconds, demos = timed(lambda: mce.read_logs(folder / "log.jsonl"))
        print(f"reading and replaying {len(demos):,} episodes: {seconds:.1f} s")


def limits(folder: Path) -> None:
    log, episode = paper_log(folder), {"env": "MiniGrid-Empty-5x5-v0", "seed": 0, "actions": [0]}
    (folder / "line.gz").write_bytes(gzip.compress(b'{"env": "') + gzip.compress(b"x" * 10**7) * 400)
    (folder / "steps").write_text(json.dumps(episode | {"actions": [0] * 5_000_000}))
    (folder / "grid").write_text(json.dumps(episode | {"kwargs": {"size": 100_000}}))
    cases = {
        "a 4 GB line": ["true", folder / "line.gz"],
        "5,000,000 steps": ["true", folder / "steps"],
        "a grid of side 100,000": ["true", folder / "grid"],
        "a formula 5,000 deep": ["X " * 5000 + "dry", log],
        "a monitor of 2^40 states": [f"F(dry & {'X ' * 40}last)", log],
        "a monitor that is slow to build": [" <-> ".join(f"F(dry & {'X ' * n}water)" for n in range(1, 15)), log],
    }
    for name, args in cases.items():
        seconds, megabytes, run = command("check", *args, cap=2 << 30)
        assert run.returncode == 2 and "limit" in run.stderr, run.stderr
        print(f"{name}: refused after {seconds:.1f} s, {megabytes} MB")


PARTS = {"command": whole_command} | {
    part.__name__: part
    for part in (paper, horizon, explore, search, scale, steps, candidates, engines, refusal, reading, limits)
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(__doc__)
    if len(sys.argv) != 2:
        sys.exit(max(subprocess.call([sys.executable, __file__, name]) for name in sys.argv[1:] or PARTS))
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        PARTS[sys.argv[1]](Path(scratch))
    print(
        f"[{sys.argv[1]}: this process peaked at {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB]",
        flush=True,
    )
