"""Tasks of many steps, and a judge of specs that shares no code with the package's monitors or planner."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import gym_mcespec as mce

ATOMS = "apple bell coin drum egg flag gate harp ink jar".split()
UNSEEN = 900_000
MOVES = {0: (-1, 0), 1: (1, 0), 2: (0, -1), 3: (0, 1)}


class Steps(NamedTuple):
    """Each step has its alternatives, and the numbers of earlier steps that it needs."""

    names: Sequence[Sequence[str]]
    needs: Sequence[Sequence[int]]
    hazards: Sequence[str] = ()

    def formula(self) -> str:
        """By the past, unlike what search writes."""

        def done(step: int) -> str:
            return " & ".join([f"({' | '.join(self.names[step])})", *(f"O({done(i)})" for i in self.needs[step])])

        last = [step for step in range(len(self.names)) if not any(step in own for own in self.needs)]
        return " & ".join([*(f"F({done(step)})" for step in last), *(f"G !{name}" for name in self.hazards)])

    def is_done_by(self, trace: Sequence[set[str]]) -> bool:
        done = set[int]()
        for held, (step, names) in itertools.product(trace, enumerate(self.names)):
            if held.intersection(names) and done.issuperset(self.needs[step]):
                done.add(step)
        return len(done) == len(self.names) and not any(held.intersection(self.hazards) for held in trace)


def steps_of(env: gym.Env, task: str) -> Steps:
    needs = env.unwrapped.tasks[task].needs
    numbers = [[list(needs).index(name) for name in own] for own in needs.values()]
    return Steps([[name] for name in needs], numbers, env.unwrapped.hazards)


def field(size: int = 12, each: int = 2) -> dict[str, Any]:
    """The arguments of a RandomTiles world with so many tiles of each of the ten atoms."""
    legend = {name[0]: name for name in ATOMS}
    return {"size": size, "legend": legend, "density": dict.fromkeys(ATOMS, each / size**2), "max_steps": 400}


def draw_task(rng: np.random.Generator, count: int, extras: bool = False) -> Steps:
    """Each pair is ordered at a rate that is drawn from 0.2 to 1. Extras are a repeat, an alternative or a hazard."""
    atoms, rate = rng.permutation(ATOMS).tolist(), rng.uniform(0.2, 1)
    names = [[name] for name in atoms[:count]]
    needs = [[i for i in range(step) if rng.random() < rate] for step in range(count)]
    extra = rng.choice(["repeat", "alternative", "hazard"]) if extras else None
    if extra == "repeat":
        first, between, again = sorted(rng.choice(count, 3, replace=False).tolist())
        names[again], needs[between], needs[again] = names[first], [*needs[between], first], [*needs[again], between]
    if extra == "alternative":
        names[rng.integers(count)].append(atoms[count])
    earlier: list[set[int]] = []
    for own in needs:
        earlier.append(set(own).union(*(earlier[i] for i in own)))
    direct = [sorted(own.difference(*(earlier[i] for i in own))) for own in earlier]
    return Steps(names, direct, atoms[count : count + (extra == "hazard")])


def _sequence(steps: Steps, rng: np.random.Generator) -> list[int]:
    """A quarter each keep the order, skip a step, reverse just one ordering, or also do a step too early."""
    kind, needs = rng.choice(["keep", "skip", "reverse", "early"]), [set(own) for own in steps.needs]
    orderings = [(first, second) for second, own in enumerate(needs) for first in sorted(own)]
    if kind == "reverse" and orderings:
        first, second = orderings[rng.integers(len(orderings))]
        needs = [own | {first} if second in own else own for own in needs]
        needs[second], needs[first] = needs[first] | needs[second] - {first}, needs[first] | {second}
    sequence: list[int] = []
    while ready := [i for i, own in enumerate(needs) if i not in sequence and own <= set(sequence)]:
        sequence.append(int(rng.choice(ready)))
    if kind == "skip":
        del sequence[rng.integers(len(sequence))]
    if kind == "early":
        place = rng.integers(1, len(sequence))
        sequence.insert(rng.integers(place), sequence[place])
    return sequence


def _way(env: Any, goal: str, hazards: Sequence[str]) -> list[int]:
    """The actions of a shortest way to a tile."""
    start, walls = tuple(env.agent_pos), {((x, y), (x + (s == "right"), y + (s == "down"))) for x, y, s in env.walls}
    ways, queue = {start: list[int]()}, [start]
    for x, y in queue:
        if (name := env.legend.get(env.rows[y][x])) == goal:
            return ways[x, y]
        for action, (dx, dy) in MOVES.items() if name not in hazards else ():
            cell = (x + dx, y + dy)
            is_inside = 0 <= cell[0] < len(env.rows[0]) and 0 <= cell[1] < len(env.rows)
            if is_inside and cell not in ways and (min(cell, (x, y)), max(cell, (x, y))) not in walls:
                ways[cell] = [*ways[x, y], action]
                queue.append(cell)
    return []


def unseen_episodes(env: gym.Env, steps: Steps, count: int) -> Iterator[tuple[list[set[str]], float]]:
    """Each episode's trace, and the env's reward. A fifth pay no heed to hazards."""
    bare, rng = env.unwrapped, np.random.default_rng(UNSEEN)
    for seed in range(UNSEEN, UNSEEN + count):
        env.reset(seed=seed)
        trace, reward, ended, hazards = [set[str]()], 0.0, False, steps.hazards if rng.random() < 0.8 else ()
        for step in _sequence(steps, rng):
            for action in _way(bare, rng.choice(steps.names[step]), hazards):
                if not ended:
                    _, reward, ended, _, _ = env.step(action)
                    symbol = bare.rows[bare.agent_pos[1]][bare.agent_pos[0]]
                    trace.append({bare.legend[symbol]} if symbol in bare.legend else set())
        yield trace, float(reward)


def agreement(spec: mce.Spec, env: gym.Env, steps: Steps, count: int = 200) -> float:
    """With the env's reward, if it has a task, and otherwise with the steps."""
    has_task, episodes = env.unwrapped.task_formula is not None, unseen_episodes(env, steps, count)
    return (
        sum(spec.accepts(trace) == (paid if has_task else steps.is_done_by(trace)) for trace, paid in episodes) / count
    )
