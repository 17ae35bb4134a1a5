"""Speed and memory, beside plain NumPy and plain env.step in the same run. Answers are checked to agree.

python scripts/benchmark.py [paper horizon explore command search scale steps candidates engines refusal reading limits]

Each part runs in a process of its own, so that its peak memory is measured alone.
"""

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
from typing import Any, NamedTuple

import _checkout  # noqa: F401
import numpy as np

import gym_mcespec as mce
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.inference.choice import EngineChoice
from gym_mcespec.inference.config import HabitsConfig
from gym_mcespec.inference.habits.scorer import HabitsScorer
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.settings import Settings
from gym_mcespec.logic.spec import automaton_of
from gym_mcespec.logic.translate import clear_cache
from gym_mcespec.search.habit_scorer import HabitCandidateScorer
from gym_mcespec.search.patterns import BUILT_IN
from gym_mcespec.worlds.making import make_env, reset
from gym_mcespec.worlds.world import World
from tests.support.paper import FULL_TASK, PUBLISHED, RECHARGE_EPISODES, by_spec

MCESPEC = str(Path(sys.executable).with_name("mcespec"))
# Measured with the paper's reference code on this kind of machine. It does not install beside our libraries.
AUTHORS_SECONDS = {"eight specs": 20, "horizon 36": 129}

# This runs a command and reports its peak memory, which a parent can read only for all of its children together.
MEASURING_SCRIPT = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(code)
"""


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median seconds that some work takes, and its last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


class CommandRun(NamedTuple):
    """The time, the peak memory and the outcome of a whole `mcespec` process."""

    seconds: float
    megabytes: int
    process: subprocess.CompletedProcess[str]


def run_command(*args: Any, max_bytes: int | None = None) -> CommandRun:
    def limit_memory() -> None:
        if max_bytes is not None:
            resource.setrlimit(resource.RLIMIT_AS, (max_bytes, max_bytes))

    command = [sys.executable, "-c", MEASURING_SCRIPT, MCESPEC, *map(str, args)]
    seconds, process = timed(lambda: subprocess.run(command, capture_output=True, text=True, preexec_fn=limit_memory))
    return CommandRun(seconds, int(process.stderr.split()[-1]) // 1024, process)


def numpy_score(text: str, horizon: int = 9, slip: float = 1 / 32) -> float:
    """Score a spec on the paper's map by a dense backup, with bisection for theta. Only the monitor is our own."""
    tiles = "".join(make_env("MCESpec/Recharge-v0").unwrapped.rows)  # type: ignore[attr-defined]
    y, x = np.divmod(np.arange(64), 8)
    next_cell = np.stack(  # (actions, cells)
        [
            np.maximum(x - 1, 0) + 8 * y,
            np.minimum(x + 1, 7) + 8 * y,
            x + 8 * np.maximum(y - 1, 0),
            x + 8 * np.minimum(y + 1, 7),
        ]
    )
    spec = mce.Spec(text)
    monitor = automaton_of(spec)
    atom_of_tile = {"L": "lava", "R": "recharge", "W": "water", "D": "dry"}
    letter_of_atom = {atom: 1 << bit for bit, atom in enumerate(spec.atoms)}
    letters = np.array([letter_of_atom.get(atom_of_tile.get(tile, ""), 0) for tile in tiles])
    next_q = monitor.table[:, letters[next_cell]]  # (monitor states, actions, cells)
    start_q = monitor.table[0, 0]
    start_cell = tiles.index("@")

    def expectation(table: np.ndarray) -> np.ndarray:
        by_action = table[next_q, next_cell]
        return (1 - slip) * by_action + slip * by_action[:, :1]  # A slip carries out action 0.

    def back_up(theta: float) -> tuple[list[np.ndarray], float]:
        satisfaction = np.repeat(monitor.accepting[:, None], 64, axis=1).astype(float)
        values = theta * satisfaction
        log_policies: list[np.ndarray] = []
        for _ in range(horizon):
            q_values = expectation(values)
            values = np.logaddexp.reduce(q_values, axis=1)
            log_policies.insert(0, q_values - values[:, None])
            satisfaction = (np.exp(log_policies[0]) * expectation(satisfaction)).sum(axis=1)
        return log_policies, satisfaction[start_q, start_cell]

    recorded_steps = []
    n_satisfied = 0
    for episode in RECHARGE_EPISODES:
        q = start_q
        cell = start_cell
        for t, action in enumerate(episode["actions"]):
            recorded_steps.append((t, q, action, cell))
            q = next_q[q, action, cell]
            cell = next_cell[action, cell]
        n_satisfied += monitor.accepting[q]

    low = 0.0
    high = 100.0
    for _ in range(40):
        middle = (low + high) / 2
        _, satisfaction_probability = back_up(middle)
        if satisfaction_probability < n_satisfied / len(RECHARGE_EPISODES) - 1e-12:
            low = middle
        else:
            high = middle
    log_policies, _ = back_up(low)
    return sum(log_policies[t][q, action, cell] + math.log(4) for t, q, action, cell in recorded_steps)


def paper(folder: Path) -> None:
    """Score the paper's eight specs with both engines, beside plain NumPy."""

    def score(engine: str) -> list[float]:
        clear_cache()  # The formulas are translated, and the log is replayed, in every run.
        rows = by_spec(mce.infer(RECHARGE_EPISODES, list(PUBLISHED), engine=engine, horizon=9, fit="match"))
        return [rows[text].relative_log_likelihood for text in PUBLISHED]

    numpy_seconds, expected = timed(lambda: [numpy_score(text) for text in PUBLISHED], 5)
    print(f"the paper's 8 specs, plain NumPy: {numpy_seconds * 1000:.0f} ms")
    for engine in ("tabular", "bdd"):
        score(engine)
        seconds, scores = timed(functools.partial(score, engine), 21)
        np.testing.assert_allclose(scores, expected, atol=1e-6)
        print(
            f"  {engine}: {seconds * 1000:.1f} ms; {numpy_seconds / seconds:.1f}x NumPy, "
            f"{AUTHORS_SECONDS['eight specs'] / seconds:,.0f}x the authors' code"
        )


def horizon(folder: Path) -> None:
    """Show how the bdd engine's time grows with the horizon."""
    mce.infer(RECHARGE_EPISODES, "true", engine="bdd")
    for n_steps in (36, 90, 180, 360):
        infer = functools.partial(mce.infer, RECHARGE_EPISODES, FULL_TASK, horizon=n_steps, competency=0.9)
        seconds, result = timed(functools.partial(infer, engine="bdd"))
        expected = infer(engine="tabular").best.relative_log_likelihood
        np.testing.assert_allclose(result.best.relative_log_likelihood, expected, atol=1e-6)
        nodes = result.best.nodes or 0
        print(f"bdd, horizon {n_steps}: {nodes:,} nodes, {seconds:.2f} s, {seconds / nodes * 1e6:.1f} us a node")


def explore_by_stepping(env: Any, depth: int) -> int:
    """Count the states within a depth, breadth first, by restoring snapshots and calling MiniGrid's own step."""
    from minigrid.minigrid_env import MiniGridEnv

    doors = [cell for cell in env.grid.grid if cell and cell.type == "door"]

    def snapshot(ended: bool) -> tuple[Any, ...]:
        door_flags = tuple((door.is_open, door.is_locked) for door in doors)
        return tuple(env.agent_pos), env.agent_dir, env.carrying, tuple(env.grid.grid), door_flags, ended

    def restore(state: tuple[Any, ...]) -> None:
        env.agent_pos, env.agent_dir, env.carrying, cells, door_flags, _ = state
        env.grid.grid = list(cells)
        for door, flags in zip(doors, door_flags):
            door.is_open, door.is_locked = flags

    frontier = [snapshot(False)]
    seen = set(frontier)
    for _ in range(depth):
        not_ended = [state for state in frontier if not state[-1]]
        frontier = []
        for state in not_ended:
            for action in range(7):
                restore(state)
                _, _, terminated, _, _ = MiniGridEnv.step(env, action)
                reached = snapshot(terminated)
                if reached not in seen:
                    seen.add(reached)
                    frontier.append(reached)
    return len(seen)


def explore_circuit(world: World, depth: float) -> Explorer:
    explorer = Explorer(world.circuit())
    explorer.deepen(depth)
    explorer.graph()
    return explorer


def explore(folder: Path) -> None:
    """Compare the rate at which states are listed with that of plain `env.step`."""
    for env_id, depth, shallow in (("MiniGrid-DoorKey-16x16-v0", math.inf, 24), ("BabyAI-GoToRedBall-v0", 16, 12)):
        world = World(make_env(env_id))
        reset(world.env, 0)
        world.start()
        explore_circuit(world, 1)
        seconds, explorer = timed(functools.partial(explore_circuit, world, depth), 5)
        stepping_seconds, count = timed(functools.partial(explore_by_stepping, world.env.unwrapped, shallow))
        assert count == explorer.within[shallow], (count, explorer.within[shallow])
        rate = explorer.count / seconds
        stepping_rate = count / stepping_seconds
        print(
            f"{env_id}: {explorer.count:,} states at {rate:,.0f}/s; "
            f"env.step {stepping_rate:,.0f}/s on the first {count:,}; {rate / stepping_rate:.0f}x"
        )


def write_paper_log(folder: Path) -> Path:
    log = folder / "paper.jsonl"
    log.write_text("".join(json.dumps(episode) + "\n" for episode in RECHARGE_EPISODES))
    return log


def whole_command(folder: Path) -> None:
    """Time whole processes on the paper's log."""
    log = write_paper_log(folder)
    spec_args = [arg for text in PUBLISHED for arg in ("--spec", text)]
    commands = {"--help": ["--help"], "infer, 8 specs": ["infer", log, *spec_args], "infer, search": ["infer", log]}
    for name, args in commands.items():
        run = functools.partial(subprocess.run, [MCESPEC, *args], capture_output=True, check=True)
        run()
        seconds, _ = timed(run, 7)
        print(f"mcespec {name}: {seconds:.2f} s")


def time_search(env_id: str, episodes: int, task: str, folder: Path) -> None:
    log = folder / "log.jsonl"
    mce.record(env_id, log, episodes=episodes, overwrite=True)
    seconds, megabytes, process = run_command("infer", log, "--json")
    assert json.loads(process.stdout)["specs"][0]["spec"] == task, process.stdout
    print(f"search, {episodes} episodes of {env_id}, whole process: {seconds:.1f} s, {megabytes} MB", flush=True)


def search(folder: Path) -> None:
    """Time a default search in ever larger worlds."""
    mce.infer(RECHARGE_EPISODES)
    for name, task in (("DoorKey-8x8", "F goal"), ("DoorKey-16x16", "F goal"), ("BlockedUnlockPickup", "F has_box")):
        time_search(f"MiniGrid-{name}-v0", 20, task, folder)


def scale(folder: Path) -> None:
    """Time a default search on ever more layouts."""
    for episodes in (100, 1000):
        time_search("MiniGrid-FourRooms-v0", episodes, "F goal", folder)


def steps(folder: Path) -> None:
    """Time a search on ten times the steps in the same layouts, which a noisy planner plays once and then ten times."""
    log = folder / "one.jsonl"
    for env_id in ("MiniGrid-FourRooms-v0", "MiniGrid-DoorKey-8x8-v0"):
        episodes = []
        for repeat in range(10):
            # The noise differs a little each time, or the same seed would give the same episode.
            noise = 0.2 + 0.015 * repeat * (-1) ** repeat
            for seed in range(20):
                mce.record(env_id, log, episodes=1, seed=seed, noise=noise, overwrite=True)
                episodes.append(json.loads(log.read_text()))
        mce.infer(episodes[:2])
        for count in (20, 200):
            demos = mce.read_logs(episodes[:count])
            seconds, result = timed(functools.partial(mce.infer, demos, workers=1), 3)
            total = sum(len(episode["actions"]) for episode in episodes[:count])
            print(f"{env_id}, {total:,} steps in 20 layouts: {seconds:.2f} s, {result.best.spec}", flush=True)


def screening_rate(problem: Problem, workers: int) -> tuple[float, int]:
    """Return how many two-atom specs a second are solved in every layout and screened, and the number of states."""
    engines = EngineChoice("auto", workers).sampled(exact_states=20_000, atoms=(), seed=0)
    with engines.habits_engine(problem, HabitsConfig()) as engine:
        scorer = HabitCandidateScorer(HabitsScorer(engine), None, None)
        atoms = sorted(scorer.atoms, key=lambda name: -scorer.presence[name])[:6]
        patterns = [pattern for pattern in BUILT_IN if len(pattern.slots) == 2]
        formulas = [filled.formula() for pattern in patterns for filled in pattern.fillings(atoms)]
        monitors = [scorer.monitor(mce.Spec(str(formula))) for formula in formulas]
        seconds, _ = timed(functools.partial(scorer.screen, monitors), 3)
    return len(monitors) / seconds, engine.weight


def candidates(folder: Path) -> None:
    """Measure the rate of screening, on one core and on two."""
    log = folder / "log.jsonl"
    for env_id, options in (
        ("MCESpec/RandomTiles-v0", {"spec": FULL_TASK}),
        ("MCESpec/RandomTiles-v0", {"spec": FULL_TASK, "kwargs": {"slip": 1 / 32}}),
        ("MiniGrid-DoorKey-8x8-v0", {"noise": 0.1}),
        ("BabyAI-KeyCorridorS6R3-v0", {"policy": "bot"}),
    ):
        mce.record(env_id, log, overwrite=True, **options)
        problem = Problem(trajectories_of(mce.read_logs(log)), Settings())
        one_core, _ = screening_rate(problem, workers=1)
        two_cores, n_states = screening_rate(problem, workers=2)
        print(f"{env_id} {options}, {n_states:,} states: {one_core:,.0f}/s on one core, {two_cores:,.0f}/s on two")


def write_lamps(path: Path, count: int) -> None:
    """Write an AIGER circuit in which coins flicker some lamps, and the action 1 wins if the first lamp is lit."""
    action = 2  # A literal is twice its variable's number.
    coins = [2 * (2 + i) for i in range(count)]
    lamps = [2 * (2 + count + i) for i in range(count)]
    won = 2 * (2 + 2 * count)
    lines = [f"aag {won // 2} {count + 1} {count} 1 1", action, *coins]
    lines += [f"{lamp} {coin}" for lamp, coin in zip(lamps, coins)]
    lines += [won, f"{won} {lamps[0]} {action}"]
    lines += ["i0 action[0]", *(f"i{i + 1} coin[{i}]" for i in range(count)), "o0 won"]
    path.write_text("\n".join(map(str, lines)))


def engines(folder: Path) -> None:
    """Time the two exact engines on worlds that suit one or the other."""
    log = folder / "log.jsonl"
    write_lamps(folder / "lamps.aag", 40)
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
    for env, task, options, n_steps in cases:
        mce.record(env, log, episodes=1, overwrite=True, **options)
        demos = mce.read_logs(log)
        cells = []
        scores = []
        for engine in ("tabular", "bdd"):
            start = time.perf_counter()
            try:
                result = mce.infer(demos, task, engine=engine, horizon=n_steps, theta=20)
            except mce.TooLargeError:
                cells.append(f"{engine} refuses after {time.perf_counter() - start:.1f} s")
            else:
                scores.append(result.best.relative_log_likelihood)
                cells.append(f"{engine} {time.perf_counter() - start:.3f} s")
        if len(scores) == 2:
            np.testing.assert_allclose(scores[1], scores[0], atol=1e-7)
        print(f"{Path(env).name}, horizon {n_steps}: {'; '.join(cells)}", flush=True)


def refusal(folder: Path) -> None:
    """Measure what it costs to find that a world is too large to list."""
    log = folder / "log.jsonl"
    for env_id in ("MiniGrid-Dynamic-Obstacles-16x16-v0", "MiniGrid-Dynamic-Obstacles-8x8-v0", "BabyAI-BossLevel-v0"):
        mce.record(env_id, log, policy="random", episodes=3, max_steps=100, overwrite=True)
        seconds, megabytes, process = run_command("infer", log, "--engine", "tabular")
        assert process.returncode == 2, process.stderr
        assert "--max-states" in process.stderr, process.stderr
        print(f"{env_id}, tabular: refused after {seconds:.1f} s, {megabytes} MB", flush=True)


def reading(folder: Path) -> None:
    """Time the reading and replaying of long logs."""
    log = folder / "log.jsonl"
    episode = {"env": "MiniGrid-DoorKey-8x8-v0", "actions": [0, 2, 1, 2, 3, 5, 2]}
    for count in (10_000, 100_000):
        log.write_text("\n".join(json.dumps(episode | {"seed": seed}) for seed in range(count)))
        seconds, demos = timed(lambda: mce.read_logs(log))
        print(f"reading and replaying {len(demos):,} episodes: {seconds:.1f} s")


def limits(folder: Path) -> None:
    """Measure what it costs to refuse oversized input, within 2 GB of address space."""
    log = write_paper_log(folder)
    episode = {"env": "MiniGrid-Empty-5x5-v0", "seed": 0, "actions": [0]}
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
        seconds, megabytes, process = run_command("check", *args, max_bytes=2 << 30)
        assert process.returncode == 2, process.stderr
        assert "limit" in process.stderr, process.stderr
        print(f"{name}: refused after {seconds:.1f} s, {megabytes} MB")


PARTS = {"command": whole_command} | {
    part.__name__: part
    for part in (paper, horizon, explore, search, scale, steps, candidates, engines, refusal, reading, limits)
}


def main() -> None:
    names = sys.argv[1:] or list(PARTS)
    if not set(names) <= PARTS.keys():
        sys.exit(__doc__)
    if len(names) > 1:
        sys.exit(max(subprocess.call([sys.executable, __file__, name]) for name in names))

    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        PARTS[names[0]](Path(scratch))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(f"[{names[0]}: this process peaked at {megabytes} MB]", flush=True)


if __name__ == "__main__":
    main()
