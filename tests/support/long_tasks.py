"""Tasks of many steps, and a judge of specs that shares no code with the package's monitors or planner."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import gym_mcespec as mce

ATOMS = "apple bell coin drum egg flag gate harp ink jar".split()
FIRST_UNSEEN_SEED = 900_000
MOVES = {0: (-1, 0), 1: (1, 0), 2: (0, -1), 3: (0, 1)}


class StepsAndHazards(NamedTuple):
    """A task of steps in a partial order.

    Attributes:
        names: The alternatives of each step.
        needs: For each step, the indices of the earlier steps that it must directly follow.
        hazards: The atoms to avoid.
    """

    names: Sequence[Sequence[str]]
    needs: Sequence[Sequence[int]]
    hazards: Sequence[str] = ()

    def formula(self) -> str:
        """Write the task with past operators, unlike the formulas that search writes."""
        needed = {step for needs in self.needs for step in needs}
        clauses = [f"F({self._is_done_now(step)})" for step in range(len(self.names)) if step not in needed]
        clauses += [f"G !{name}" for name in self.hazards]
        return " & ".join(clauses)

    def _is_done_now(self, step: int) -> str:
        conjuncts = [f"({' | '.join(self.names[step])})"]
        conjuncts += [f"O({self._is_done_now(earlier)})" for earlier in self.needs[step]]
        return " & ".join(conjuncts)

    def is_done_by(self, trace: Sequence[set[str]]) -> bool:
        """Judge a trace directly."""
        done: set[int] = set()
        for true_atoms in trace:
            if true_atoms.intersection(self.hazards):
                return False
            for step, names in enumerate(self.names):
                if true_atoms.intersection(names) and done.issuperset(self.needs[step]):
                    done.add(step)
        return len(done) == len(self.names)


def steps_of(env: gym.Env, task: str) -> StepsAndHazards:
    """Return one of the tasks of an Office or Craft env."""
    needs_by_name = env.unwrapped.tasks[task].needs
    names = list(needs_by_name)
    needs = [[names.index(earlier) for earlier in needs_by_name[name]] for name in names]
    return StepsAndHazards([[name] for name in names], needs, env.unwrapped.hazards)


def field(size: int = 12, each: int = 2) -> dict[str, Any]:
    """Return the arguments of a RandomTiles world with about `each` tiles of each of the ten atoms."""
    legend = {name[0]: name for name in ATOMS}
    return {"size": size, "legend": legend, "density": dict.fromkeys(ATOMS, each / size**2), "max_steps": 400}


def draw_task(rng: np.random.Generator, count: int, extras: bool = False) -> StepsAndHazards:
    """Draw steps of which each pair is ordered at one rate, between 0.2 and 1.

    With `extras`, the task also has a repeated step, an alternative or a hazard.
    """
    atoms = rng.permutation(ATOMS).tolist()
    rate = rng.uniform(0.2, 1)
    names = [[name] for name in atoms[:count]]
    needs = [[earlier for earlier in range(step) if rng.random() < rate] for step in range(count)]
    hazards = []

    extra = rng.choice(["repeat", "alternative", "hazard"]) if extras else None
    if extra == "repeat":
        first, between, again = sorted(rng.choice(count, 3, replace=False).tolist())
        names[again] = names[first]
        needs[between].append(first)
        needs[again].append(between)
    elif extra == "alternative":
        names[rng.integers(count)].append(atoms[count])
    elif extra == "hazard":
        hazards.append(atoms[count])
    return StepsAndHazards(names, _without_implied(needs), hazards)


def _without_implied(needs: list[list[int]]) -> list[list[int]]:
    """Drop the orderings that follow from the others."""
    ancestors: list[set[int]] = []
    for needed in needs:
        ancestors.append(set(needed).union(*(ancestors[step] for step in needed)))
    direct = []
    for earlier in ancestors:
        implied = set().union(*(ancestors[step] for step in earlier))
        direct.append(sorted(earlier - implied))
    return direct


def _reverse_one_ordering(needs: list[set[int]], rng: np.random.Generator) -> None:
    """Reverse one direct ordering in place, if there is any, and keep those that it implied."""
    orderings = [(first, second) for second, needed in enumerate(needs) for first in sorted(needed)]
    if not orderings:
        return
    first, second = orderings[rng.integers(len(orderings))]
    for needed in needs:
        if second in needed:
            needed.add(first)
    needs[second] = needs[first] | (needs[second] - {first})
    needs[first].add(second)


def _draw_sequence(steps: StepsAndHazards, rng: np.random.Generator) -> list[int]:
    """Draw steps to do. A quarter each keep the order, skip a step, reverse one ordering, or do a step early too."""
    kind = rng.choice(["keep", "skip", "reverse", "early"])
    needs = [set(needed) for needed in steps.needs]
    if kind == "reverse":
        _reverse_one_ordering(needs, rng)

    sequence: list[int] = []
    while ready := [step for step, needed in enumerate(needs) if step not in sequence and needed <= set(sequence)]:
        sequence.append(int(rng.choice(ready)))
    if kind == "skip":
        del sequence[rng.integers(len(sequence))]
    if kind == "early":
        position = rng.integers(1, len(sequence))
        sequence.insert(rng.integers(position), sequence[position])
    return sequence


def _shortest_path(env: Any, goal: str, hazards: Sequence[str]) -> list[int]:
    """Return the actions of a shortest path to a tile, or none if there is no path."""
    walls = set()  # Each is a pair of neighbouring cells, the lower one first.
    for x, y, side in env.walls:
        neighbour = (x + 1, y) if side == "right" else (x, y + 1)
        walls.add(((x, y), neighbour))

    start = tuple(env.agent_pos)
    paths: dict[tuple[int, ...], list[int]] = {start: []}
    queue = [start]
    for cell in queue:
        x, y = cell
        name = env.legend.get(env.rows[y][x])
        if name == goal:
            return paths[cell]
        if name in hazards:
            continue
        for action, (dx, dy) in MOVES.items():
            target = (x + dx, y + dy)
            is_inside = 0 <= x + dx < len(env.rows[0]) and 0 <= y + dy < len(env.rows)
            is_walled_off = (min(cell, target), max(cell, target)) in walls
            if is_inside and not is_walled_off and target not in paths:
                paths[target] = [*paths[cell], action]
                queue.append(target)
    return []


def unseen_episodes(env: gym.Env, steps: StepsAndHazards, count: int) -> Iterator[tuple[list[set[str]], float]]:
    """Yield each episode's trace, and the env's last reward. A fifth of the episodes pay no heed to hazards."""
    world = env.unwrapped
    rng = np.random.default_rng(FIRST_UNSEEN_SEED)
    for seed in range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + count):
        env.reset(seed=seed)
        trace: list[set[str]] = [set()]
        reward = 0.0
        terminated = False
        hazards = steps.hazards if rng.random() < 0.8 else ()
        for step in _draw_sequence(steps, rng):
            for action in _shortest_path(world, rng.choice(steps.names[step]), hazards):
                if terminated:
                    break
                _, reward, terminated, _, _ = env.step(action)
                x, y = world.agent_pos
                symbol = world.rows[y][x]
                trace.append({world.legend[symbol]} if symbol in world.legend else set())
        yield trace, float(reward)


def agreement(spec: mce.Spec, env: gym.Env, steps: StepsAndHazards, count: int = 200) -> float:
    """Return the share of unseen episodes on which the spec agrees with the env's task, or else with the steps."""
    has_task = env.unwrapped.task_formula is not None
    n_agreed = 0
    for trace, reward in unseen_episodes(env, steps, count):
        expected = reward if has_task else steps.is_done_by(trace)
        if spec.accepts(trace) == expected:
            n_agreed += 1
    return n_agreed / count
