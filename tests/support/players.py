"""Imperfect players. They read the live env and step it, and know nothing of the package's models."""

import itertools
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from minigrid.core.actions import Actions

import gym_mcespec as mce
from gym_mcespec.worlds.making import make_env, reset
from gym_mcespec.wrappers import RecordDemos
from tests.support.recovery import bumps

# Each level's task, and the type and colour of the thing that it is about.
LEVELS = {
    "MiniGrid-FourRooms-v0": ("F goal", "goal", "green"),
    "MiniGrid-LavaCrossingS9N1-v0": ("F goal", "goal", "green"),
    "MiniGrid-DoorKey-6x6-v0": ("F goal", "goal", "green"),
    "MiniGrid-MultiRoom-N2-S4-v0": ("F goal", "goal", "green"),
    "MiniGrid-Unlock-v0": ("F open_door", "door", None),
    "BabyAI-GoToRedBall-v0": ("F facing_red_ball", "ball", "red"),
}
PLAYERS = ("explorer", "reactive", "sloppy", "distracted")
_AHEAD = ((1, 0), (0, 1), (-1, 0), (0, -1))
_RANDOM_SHARE = 0.7
_MEAN_SPELL, _MEAN_LAPSE = 6, 20  # steps
Cell = tuple[int, int]


class Navigator:
    """Takes shortest ways over the cells that it knows."""

    def __init__(self, env: Any, kind: str, color: str | None) -> None:
        self._env, self._kind, self._color = env, kind, color
        self.cells = set(itertools.product(range(env.width), range(env.height)))

    def in_view(self) -> set[Cell]:
        env, visible = self._env, self._env.gen_obs_grid()[1]
        return {cell for cell in self.cells if (place := env.relative_coords(*cell)) is not None and visible[place]}

    def is_target(self, cell: Cell) -> bool:
        thing = self._env.grid.get(*cell)
        return thing is not None and thing.type == self._kind and self._color in (None, thing.color)

    def _has_key(self) -> bool:
        return self._env.carrying is not None and self._env.carrying.type == "key"

    def _is_passable(self, cell: Cell) -> bool:
        thing = self._env.grid.get(*cell)
        if thing is not None and thing.type == "door":
            return not thing.is_locked or self._has_key()
        return thing is None or thing.type == "goal"

    def _towards(self, wanted: Callable[[Cell], bool], known: set[Cell], on_arrival: int) -> int | None:
        """The first action of a shortest way to face a wanted cell."""
        env = self._env
        start = (*map(int, env.agent_pos), env.agent_dir)
        onward = Actions.toggle if self._is_shut(tuple(env.front_pos)) else Actions.forward
        queue, seen = deque([(start, None)]), {start}
        while queue:
            (x, y, heading), first = queue.popleft()
            ahead = (x + _AHEAD[heading][0], y + _AHEAD[heading][1])
            if wanted(ahead):
                return on_arrival if first is None else first
            moves = [((x, y, (heading - 1) % 4), Actions.left), ((x, y, (heading + 1) % 4), Actions.right)]
            if ahead in known and self._is_passable(ahead):
                moves.insert(0, ((*ahead, heading), onward))
            for pose, action in moves:
                if pose not in seen:
                    seen.add(pose)
                    queue.append((pose, action if first is None else first))
        return None

    def _is_shut(self, cell: Cell) -> bool:
        thing = self._env.grid.get(*cell)
        return thing is not None and thing.type == "door" and not thing.is_open

    def act(self, known: set[Cell]) -> int | None:
        """Head for the target; failing that for a key that a door needs; failing that for an unknown cell."""
        things = {cell: thing for cell in known if (thing := self._env.grid.get(*cell)) is not None}
        aims: list[tuple[Callable[[Cell], bool], int]] = []
        if self._kind != "door" or self._has_key():
            last = Actions.toggle if self._kind == "door" else Actions.forward
            aims.append((lambda cell: cell in known and self.is_target(cell), last))
        if not self._has_key() and any(thing.type == "door" and thing.is_locked for thing in things.values()):
            aims.append((lambda cell: cell in things and things[cell].type == "key", Actions.pickup))
        aims.append((lambda cell: cell not in known, Actions.left))
        actions = (self._towards(wanted, known, last) for wanted, last in aims)
        return next((action for action in actions if action is not None), None)


def _wander(env: Any, rng: np.random.Generator) -> int:
    """Mostly forward, and never into a wall or lava. It tries the doors and keys that it runs into."""
    ahead = env.grid.get(*env.front_pos)
    kind = None if ahead is None else ahead.type
    odds = np.array([1.0, 1.0, 4.0, 4.0 * (kind == "key"), 0.0, 4.0 * (kind == "door" and not ahead.is_open), 0.0])
    odds[Actions.forward] *= not bumps(env)[Actions.forward] and kind != "lava"
    return int(rng.choice(len(odds), p=odds / odds.sum()))


def _actions(env: Any, env_id: str, player: str, rng: np.random.Generator) -> Iterator[int]:
    navigator, known, attends = Navigator(env, *LEVELS[env_id][1:]), set[Cell](), rng.random() < 0.5
    while True:
        if player == "explorer":
            known |= navigator.in_view()
            action = navigator.act(known)
        elif player == "reactive":
            action = navigator.act(navigator.cells) if any(map(navigator.is_target, navigator.in_view())) else None
        elif player == "sloppy":
            is_random = rng.random() < _RANDOM_SHARE
            action = int(rng.integers(len(Actions))) if is_random else navigator.act(navigator.cells)
        else:
            attends ^= rng.random() < 1 / (_MEAN_SPELL if attends else _MEAN_LAPSE)
            action = navigator.act(navigator.cells) if attends else int(rng.integers(3))
        yield _wander(env, rng) if action is None else int(action)


def _recorded(env: gym.Env, episodes: int, seed: int, play: Callable[[Any], Iterator[int]]) -> mce.Demos:
    with tempfile.TemporaryDirectory() as folder:
        with RecordDemos(env, log := Path(folder, "log.jsonl")) as recorder:
            for episode in range(episodes):
                reset(recorder, 1000 * seed + episode)
                for action in play(env.unwrapped):
                    if any(recorder.step(action)[2:4]):
                        break
        return mce.read_logs(log)


def imperfect_log(env_id: str, player: str, seed: int, episodes: int = 20) -> mce.Demos:
    """Every episode is kept, won or lost."""
    rng = np.random.default_rng([seed, 11])
    return _recorded(make_env(env_id), episodes, seed, lambda env: _actions(env, env_id, player, rng))


def _q_table(lake: Any, rng: np.random.Generator, steps: int = 150_000, discount: float = 0.95) -> np.ndarray:
    """Q-learning on the env's own reward, from optimistic values."""
    table, state = np.ones((lake.observation_space.n, 4)), lake.reset(seed=int(rng.integers(1 << 30)))[0]
    for explores, other in zip(rng.random(steps) < 0.1, rng.integers(4, size=steps)):
        action = other if explores else table[state].argmax()
        following, reward, ended, _, _ = lake.step(int(action))
        table[state, action] += 0.1 * (reward + (not ended) * discount * table[following].max() - table[state, action])
        state = lake.reset()[0] if ended else following
    return table


def lake_log(size: str, success_rate: float, player: str, seed: int, episodes: int = 20) -> mce.Demos:
    """The package's "planner", or a "Q-learner" that then plays greedily."""
    kwargs = {"map_name": size, "success_rate": success_rate}
    if player == "planner":
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log.jsonl")
            mce.record("FrozenLake-v1", log, episodes=episodes, seed=1000 * seed, kwargs=kwargs)
            return mce.read_logs(log)
    table = _q_table(gym.make("FrozenLake-v1", **kwargs).unwrapped, np.random.default_rng([seed, 12]))
    return _recorded(
        make_env("FrozenLake-v1", kwargs),
        episodes,
        seed,
        lambda lake: (int(table[lake.s].argmax()) for _ in itertools.count()),
    )
