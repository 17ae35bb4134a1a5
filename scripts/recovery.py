"""How often does search recover a hidden task?

python scripts/recovery.py hidden [--seeds 3] [--first-seed 0] [--episodes 5 20 50]
python scripts/recovery.py aimless | bot | agents | calibration | fit [--runs 20] [--first-seed 0] [--episodes 20 200]
python scripts/recovery.py stock | dfa
"""

import argparse
import bisect
import functools
import itertools
import statistics
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import _checkout  # noqa: F401
import gymnasium as gym
import numpy as np
from minigrid.wrappers import FlatObsWrapper

import gym_mcespec as mce
from gym_mcespec.analysis.reachability import Query
from gym_mcespec.demos.logs import trajectories_of
from gym_mcespec.demos.verdicts import Traces
from gym_mcespec.logic.alphabet import Alphabet, monitor_of
from gym_mcespec.logic.automaton import Automaton
from gym_mcespec.search.atoms import distinct_atoms
from gym_mcespec.search.patterns import BUILT_IN
from gym_mcespec.worlds.making import make_env
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers import SpecReward
from tests.support.paper import CHANNEL, RECHARGE_EPISODES
from tests.support.recovery import (
    TILE_TASKS,
    TRACE_LENGTH,
    UNSEEN,
    agrees,
    aimless_log,
    demonstrate,
    draw_task,
    shortest,
)

DOORKEY_TASKS = ["F has_key", "F open_door", "F goal", "F(goal & !has_key)", "F(open_door & F !open_door)"]
WORLDS = {
    "tiles, slip 0": ("MCESpec/RandomTiles-v0", {"slip": 0.0}, TILE_TASKS),
    "tiles, slip 1/32": ("MCESpec/RandomTiles-v0", {"slip": 1 / 32}, TILE_TASKS),
    "DoorKey-6x6": ("MiniGrid-DoorKey-6x6-v0", {}, DOORKEY_TASKS),
}
TEACHERS = ("optimal", "noisy", "soft")
STOCHASTIC = [{"name": "StochasticActionWrapper", "kwargs": {"prob": 0.9}}]
# The env, its set-up, and the most steps an episode.
AIMLESS: dict[str, tuple[str, dict[str, Any], int]] = {
    "RandomTiles": ("MCESpec/RandomTiles-v0", {}, 40),
    "RandomTiles, slip 0.1": ("MCESpec/RandomTiles-v0", {"kwargs": {"slip": 0.1}}, 40),
    "FrozenLake": ("FrozenLake-v1", {}, 100),
    "LavaGapS6": ("MiniGrid-LavaGapS6-v0", {}, 144),
    "LavaGapS5, stochastic actions": ("MiniGrid-LavaGapS5-v0", {"wrappers": STOCHASTIC}, 100),
    "LavaCrossingS9N1": ("MiniGrid-LavaCrossingS9N1-v0", {}, 324),
    "DoorKey-5x5": ("MiniGrid-DoorKey-5x5-v0", {}, 250),
    "BabyAI-GoToObjS4": ("BabyAI-GoToObjS4-v0", {}, 16),
    "Empty-6x6, one map": ("MiniGrid-Empty-6x6-v0", {}, 144),
    "DistShift1, one map": ("MiniGrid-DistShift1-v0", {}, 100),
    "Recharge, one map": ("MCESpec/Recharge-v0", {}, 20),
    "FrozenLake without slips, one map": ("FrozenLake-v1", {"kwargs": {"is_slippery": False}}, 100),
}
WALKERS = ("subset", "skewed", "repeating", "all three", "tidy")
AGENT_ENVS, WIN_RATES = ("MiniGrid-DoorKey-6x6-v0", "MiniGrid-LavaGapS7-v0"), (0.3, 0.9)
CHECKPOINT_STEPS, JUDGED_EPISODES = 1024, 40
LEAST_TRAINING_STEPS, MOST_TRAINING_STEPS = 10_000, 300_000  # before the least, too few episodes have ended to count
STOCK = [
    ("MiniGrid-DoorKey-8x8-v0", "planner", "F goal"),
    ("MiniGrid-LavaCrossingS9N2-v0", "planner", "F goal"),
    ("MiniGrid-Unlock-v0", "planner", "F open_door"),
    ("MiniGrid-UnlockPickup-v0", "planner", "F has_box"),
    ("MiniGrid-KeyCorridorS3R2-v0", "planner", "F has_ball"),
    ("MiniGrid-RedBlueDoors-6x6-v0", "planner", "F(open_red_door & F open_blue_door)"),
    ("FrozenLake-v1", "planner", "F goal"),
    ("BabyAI-GoToRedBall-v0", "bot", "F facing_red_ball"),
    ("BabyAI-OpenRedBlueDoors-v0", "bot", "(!open_blue_door U open_red_door) & F open_blue_door"),
    ("MiniGrid-DoorKey-5x5-v0", "ppo", "F goal"),
]


@functools.cache
def all_clauses(atoms: tuple[str, ...]) -> list[mce.Spec]:
    return [mce.Spec(str(part.formula())) for pattern in BUILT_IN for part in pattern.fillings(atoms)]


def most_specific(demos: mce.Demos) -> mce.Spec:
    """The baseline: up to three patterns that every episode satisfies and random strings of atoms seldom do."""
    traces = Traces(trajectories_of(demos))
    atoms, length = distinct_atoms(traces.alphabet), round(statistics.mean(map(len, traces.letters)))
    monitors = {str(spec): monitor_of(spec, traces.alphabet) for spec in all_clauses(tuple(atoms))}
    held = {text: monitor for text, monitor in monitors.items() if traces.verdicts(monitor).all()}

    def chance(monitor: Any) -> float:
        value = monitor.accepting.astype(float)
        for _ in range(length):
            value = value[monitor.table].mean(1)
        return float(value[0])

    best = mce.Spec("true")
    for _ in range(3 if held else 0):
        so_far = monitor_of(best, traces.alphabet)
        text = min(held, key=lambda text: chance(so_far.product(held[text], np.logical_and)))
        best &= text
    return best


@functools.cache
def world_named(name: str) -> World:
    return World(make_env(*WORLDS[name][:2]))


def trial(job: tuple[str, str, str, int, bool, int]) -> tuple[bool, bool, float, str]:
    name, text, teacher, count, spoiled, seed = job
    warnings.simplefilter("ignore")
    world, task = world_named(name), mce.Spec(text)
    first = 100_000 * (seed + 10) + 5000 * WORLDS[name][2].index(text)
    demos = demonstrate(world, task, teacher, count, count // 10 if spoiled else 0, first)
    start = time.perf_counter()
    found = mce.infer(demos, workers=1).best.spec
    seconds = time.perf_counter() - start
    return agrees(world, found, task), agrees(world, most_specific(demos), task), seconds, str(found)


def hidden(args: argparse.Namespace) -> None:
    counts = args.episodes or [5, 20, 50]
    columns = [(count, False) for count in counts] + ([(20, True)] if 20 in counts else [])
    jobs = [
        (name, task, teacher, count, spoiled, seed)
        for seed in range(args.first_seed, args.first_seed + args.seeds)
        for name, (_, _, tasks) in WORLDS.items()
        for teacher in TEACHERS
        for count, spoiled in columns
        for task in tasks
    ]
    cells = defaultdict(list)
    with ProcessPoolExecutor(args.processes) as pool:
        for job, outcome in zip(jobs, pool.map(trial, jobs)):
            cells[job[0], *job[2:5]].append(outcome)
            if not outcome[0] and job[3] >= 20:
                print(f"missed {job}: {outcome[3]}", flush=True)
    print(
        "| world | teacher | "
        + " | ".join(f"{n} episodes{', 2 random' if spoiled else ''}" for n, spoiled in columns)
        + " |"
    )
    print("|---" * (2 + len(columns)) + "|")
    for name in WORLDS:
        for teacher in TEACHERS:
            runs = [cells[name, teacher, *column] for column in columns]
            texts = [f"{np.mean([r[0] for r in run]):.0%} ({np.mean([r[1] for r in run]):.0%})" for run in runs]
            print(f"| {name} | {teacher} | {' | '.join(texts)} |")
    print(f"{len(jobs)} searches, median {np.median([r[2] for run in cells.values() for r in run]):.1f} s each")


def train_on_env_reward(env_id: str, path: Path) -> None:
    from gym_mcespec.agents.global_state import one_torch_thread
    from gym_mcespec.agents.learners import make_model

    with one_torch_thread():
        make_model("ppo", lambda: FlatObsWrapper(gym.make(env_id)), 0).learn(80_000).save(path)


def stock(args: argparse.Namespace) -> None:
    print("| env | teacher | found | agrees | seconds |\n|---|---|---|---|---|")
    for env_id, policy, task in STOCK:
        with tempfile.TemporaryDirectory() as folder:
            log, agent = Path(folder, "log.jsonl"), Path(folder, "agent.zip")
            if policy == "ppo":
                train_on_env_reward(env_id, agent)
            seed = 1000 * args.first_seed
            mce.record(env_id, log, policy=agent if policy == "ppo" else policy, seed=seed)
            start = time.perf_counter()
            result = mce.infer(log)
            str(result)
            seconds = time.perf_counter() - start
        same = agrees(
            World(make_env(env_id)), result.best.spec, mce.Spec(task), 14 if "GoTo" in env_id else TRACE_LENGTH
        )
        print(f"| {env_id} | {policy} | `{result.best.spec}` | {'yes' if same else 'no'} | {seconds:.1f} |", flush=True)


def run_all(args: argparse.Namespace, work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
    with ProcessPoolExecutor(args.processes, initializer=warm_up) as pool:
        yield from pool.map(work, *zip(*jobs))


def warm_up() -> None:
    """Load the kernels, so that times are those of inference."""
    warnings.simplefilter("ignore")
    str(mce.infer(RECHARGE_EPISODES, atoms=["recharge"]))


def seeds_of(args: argparse.Namespace) -> range:
    return range(args.first_seed, args.first_seed + args.runs)


def aimless_run(name: str, count: int, seed: int) -> tuple[bool, bool, float, str]:
    env_id, setup, steps = AIMLESS[name]
    demos = aimless_log(env_id, setup, walker := WALKERS[seed % len(WALKERS)], count, seed, steps)
    start = time.perf_counter()
    result = mce.infer(demos, workers=1)
    return not result.task_evident, result.fits, time.perf_counter() - start, f"{walker}: {result!r}"


def aimless(args: argparse.Namespace) -> None:
    print("| env | episodes | no task | `fits` | slowest, seconds |\n|---|---|---|---|---|")
    cells = [(name, count) for count in args.episodes or [20, 200] for name in AIMLESS]
    outcomes = run_all(args, aimless_run, [(*cell, seed) for cell in cells for seed in seeds_of(args)])
    for name, count in cells:
        none, fits, seconds, found = zip(*itertools.islice(outcomes, args.runs))
        print(f"| {name} | {count} | {sum(none)} of {args.runs} | {sum(fits)} | {max(seconds):.1f} |", flush=True)
        for text in itertools.compress(found, np.logical_not(none)):
            print(f"invented from {text}", flush=True)


def played(env_id: str, policy: str | Path, count: int, seed: int) -> tuple[mce.Demos, mce.Result, float]:
    with tempfile.TemporaryDirectory() as folder:
        mce.record(env_id, log := Path(folder, "log.jsonl"), policy=policy, episodes=count, seed=seed)
        demos, start = mce.read_logs(log), time.perf_counter()
        return demos, mce.infer(demos, workers=1), time.perf_counter() - start


def bot_run(count: int, seed: int) -> tuple[str, bool]:
    result = played("BabyAI-GoToRedBall-v0", "bot", count, 1000 * seed)[1]
    return str(result.best.spec), result.fits


def bot(args: argparse.Namespace) -> None:
    """Each longer log begins with the shorter one."""
    print("| episodes | exactly `F facing_red_ball` | `fits` |\n|---|---|---|")
    for count in args.episodes or [20, 60, 200]:
        found, fits = zip(*run_all(args, bot_run, [(count, seed) for seed in seeds_of(args)]))
        wrong = [spec for spec in found if spec != "F facing_red_ball"]
        print(f"| {count} | {len(found) - len(wrong)} of {len(found)} | {sum(fits)} | {', '.join(wrong)}", flush=True)


def win_rate(agent: Path, env_id: str) -> float:
    from stable_baselines3 import PPO

    model, envs = PPO.load(agent), [SpecReward(gym.make(env_id), "F goal") for _ in range(JUDGED_EPISODES)]
    playing, wins = {env: env.reset(seed=500_000 + i)[0] for i, env in enumerate(envs)}, 0
    while playing:
        for env, action in zip(list(playing), model.predict(np.array(list(playing.values())))[0]):
            playing[env], reward, over, _, _ = env.step(action)
            if over:
                wins += int(reward)
                del playing[env]
    return wins / len(envs)


def stopped_agents(env_id: str, seed: int, folder: Path) -> Iterator[tuple[float, float, Path]]:
    """Train PPO on reaching the goal. For each share of wins: that, the nearest checkpoint's own, and its file."""
    from gym_mcespec.agents.agent_file import save_agent
    from gym_mcespec.agents.global_state import one_torch_thread
    from gym_mcespec.agents.learners import ProgressCallback, make_model

    checkpoints: list[Path] = []

    def shaped_env() -> gym.Env:
        """Without shaping PPO often never finds DoorKey's goal."""
        return SpecReward(gym.make(env_id), "F goal", shaping="model")

    def on_step(steps: int, share: float) -> bool:
        if steps % CHECKPOINT_STEPS == 0:
            checkpoints.append(folder / f"{steps}.zip")
            save_agent(model, checkpoints[-1], {"spec": mce.Spec("F goal").to_dict()})
        return steps < LEAST_TRAINING_STEPS or share < max(WIN_RATES)

    with one_torch_thread():
        model = make_model("ppo", shaped_env, 1_000_000 + 1000 * seed)
        model.learn(MOST_TRAINING_STEPS, ProgressCallback(on_step))
        rate = functools.cache(lambda agent: win_rate(agent, env_id))
        for target in WIN_RATES:
            place = bisect.bisect(checkpoints, target, key=rate)
            agent = min(checkpoints[max(0, place - 1) : place + 1], key=lambda agent: abs(rate(agent) - target))
            yield target, rate(agent), agent


def agent_run(env_id: str, seed: int, counts: Sequence[int]) -> list[str]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for target, rate, agent in stopped_agents(env_id, seed, Path(folder)):
            for count in counts:
                demos, result, seconds = played(env_id, agent, count, 1000 * seed)
                found = f"`{result.best.spec}`, {result.best.posterior:.0%}" if result.task_evident else "no task"
                wins = sum(mce.check("F goal", demos))
                cells = (
                    env_id,
                    f"{target:.0%}",
                    f"{rate:.0%}",
                    f"{wins} of {count}",
                    found,
                    result.fits,
                    round(seconds),
                )
                rows.append(f"| {' | '.join(map(str, cells))} |")
    return rows


def agents(args: argparse.Namespace) -> None:
    print("| env | aim | agent's wins | wins in the log | found | `fits` | seconds |\n" + "|---" * 7 + "|")
    jobs = [(env_id, seed, args.episodes or [20]) for env_id in AGENT_ENVS for seed in seeds_of(args)]
    for rows in run_all(args, agent_run, jobs):
        print("\n".join(rows), flush=True)


def calibration_run(seed: int) -> tuple[float, bool, list[tuple[float, bool]], str]:
    rng = np.random.default_rng([seed, 3])
    world = World(make_env("MCESpec/RandomTiles-v0", {"slip": (0.0, 1 / 32)[rng.integers(2)]}))
    task, teacher, count = draw_task(world, rng), TEACHERS[rng.integers(3)], (5, 10, 20, 40)[rng.integers(4)]
    result = mce.infer(demonstrate(world, task, teacher, count, 0, 10_000 * (seed + 1000)), workers=1)
    # A clause is true if whoever does the hidden task, and then stops, has obeyed it.
    on_success = [
        (c.support, not any(shortest(world, s, breaks(task, mce.Spec(c.clause)), 30) >= 0 for s in UNSEEN))
        for c in result.findings.clauses
        if "|" not in str(result.best.spec)
    ]
    text = f"{task} ({teacher}, {count} episodes) gave {result!r}"
    return result.best.posterior, agrees(world, result.best.spec, task), on_success, text


def breaks(task: mce.Spec, clause: mce.Spec) -> Query:
    def question(letters: Alphabet) -> Automaton:
        monitor = monitor_of(task, letters)
        sink = len(monitor)
        table = np.where(monitor.accepting[:, None], sink, monitor.table)  # nothing follows success
        stopping = Automaton(np.vstack([table, np.full(len(letters), sink)]), np.append(monitor.accepting, False))
        return stopping.product(~monitor_of(clause, letters), np.logical_and)

    return question


def calibration(args: argparse.Namespace) -> None:
    runs = list(run_all(args, calibration_run, [(seed,) for seed in seeds_of(args)]))
    for posterior, right, _, text in runs:
        if posterior >= 0.9 and not right:
            print(f"confidently wrong: {text}")
    print("| stated | specs | of them right | clauses | of them right |\n|---|---|---|---|---|")
    for low, high in ((0.9, 1.01), (0.7, 0.9), (0.5, 0.7), (0.0, 0.5)):
        cells = []
        for pairs in ([run[:2] for run in runs], [pair for run in runs for pair in run[2]]):
            rights = [right for stated, right in pairs if low <= stated < high]
            cells += [len(rights), sum(rights)]
        print(f"| {low:.0%} to {min(high, 1):.0%} | {' | '.join(map(str, cells))} |")


def fit_run(kind: str, seed: int) -> tuple[bool, bool, str]:
    """Whether the result fits, and whether it would without the look at the withheld atoms."""
    rng = np.random.default_rng([seed, 4])
    name = list(WORLDS)[rng.integers(2 if kind == "withheld" else len(WORLDS))]
    world, tasks = world_named(name), WORLDS[name][2]
    task = mce.Spec(tasks[seed % len(tasks)])
    demos = demonstrate(world, task, "optimal" if kind == "withheld" else kind, 20, 0, 10_000 * (seed + 2000))
    if kind == "withheld":
        withheld = task.atoms[rng.integers(len(task.atoms))]
        result = mce.infer(demos, atoms=[a for a in mce.list_atoms(world.env) if a != withheld], workers=1)
    else:
        withheld, result = "nothing", mce.infer(demos, task, teacher="habits", workers=1)
    return (
        result.fits,
        "too directly" not in str(result.findings.headline),
        f"{name}: {task} without {withheld} gave {result!r}",
    )


def fit(args: argparse.Namespace) -> None:
    print("| log | `fits` is false | by the steps alone |\n|---|---|---|")
    for kind in ("withheld", *TEACHERS):
        fits, by_steps, texts = zip(*run_all(args, fit_run, [(kind, seed) for seed in seeds_of(args)]))
        print(f"| {kind} | {fits.count(False)} of {len(fits)} | {by_steps.count(False)} |", flush=True)
        for fitting, text in zip(fits, texts):
            if fitting == (kind == "withheld"):
                print(f"misjudged {text}", flush=True)


def dfa(args: argparse.Namespace) -> None:
    options: dict[str, Any] = {"horizon": 15, "end_prob": 1 / 32, "theta": 10}
    mce.infer(CHANNEL, "true", **options)  # compiles the kernels
    rows = []
    for seed in range(args.first_seed, args.first_seed + 10):
        start = time.perf_counter()
        best = mce.infer(CHANNEL, search="dfa", seed=seed, **options).best
        rows.append((time.perf_counter() - start, best.relative_log_likelihood, best.spec.n_states))
        print("seed {}: {:.1f} s, score {:.2f}, {} states".format(seed, *rows[-1]), flush=True)
    print("median: {:.1f} s, score {:.2f}, {:g} states".format(*np.median(rows, axis=0)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (hidden, stock, aimless, bot, agents, calibration, fit, dfa)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, nargs="+")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    parts[arguments.part](arguments)
