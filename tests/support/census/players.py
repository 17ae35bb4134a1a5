"""Playing one level: to win, to do the wrong task, and at random. The env's own reward judges every episode."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from minigrid.core.actions import Actions
from minigrid.core.constants import DIR_TO_VEC
from minigrid.envs.babyai.core.roomgrid_level import RoomGridLevel

from gym_mcespec import McespecError, Spec
from gym_mcespec.agents.demonstrators import BotDemonstrator, Demonstrator, PlannerDemonstrator
from gym_mcespec.worlds.making import make_env, reset
from gym_mcespec.worlds.minigrid.internals import BotFailure, without_observations
from gym_mcespec.worlds.world import World
from tests.support.census import missions

# A plan that needs more states takes seconds, and a level needs a hundred plans.
_PLANNER_STATES = 2_000_000
# The planner stands in for the bot mostly where a decoy's object is out of reach, and then explores in vain.
_FALLBACK_STATES = 200_000


class Episode(NamedTuple):
    """An episode, and whether the env paid for it."""

    seed: int
    actions: list[int]
    won: bool


class Level:
    """Plays episodes of one MiniGrid or BabyAI level."""

    def __init__(self, env_id: str) -> None:
        self.env_id = env_id
        self._world = World(make_env(env_id))
        self._env: Any = self._world.env.unwrapped
        self._has_bot = isinstance(self._env, RoomGridLevel)
        self.trouble = ""  # why the latest attempt failed

    def forms(self, seeds: int) -> set[str]:
        """Return the sentence forms of the first seeds' missions."""
        found = set()
        for seed in range(seeds):
            reset(self._world.env, seed)
            self._world.start()
            found.add(self._world.relations().sentence.form)
        return found

    def replay(self, seed: int, actions: Iterable[int]) -> Episode:
        """Take these actions in the untouched env, up to where it ends the episode."""
        reset(self._world.env, seed)
        return self._run(seed, actions)

    def win(self, seed: int) -> Episode | None:
        """Play to win. Return None if no demonstrator does."""
        return self._solve(seed, None)

    def decoys(self, seed: int, most: int) -> list[Episode]:
        """Play wrong tasks well. An episode may win all the same, as when it passes the right object."""
        reset(self._world.env, seed)
        choices = np.random.default_rng([seed, 2]).permutation(len(missions.wrong_tasks(self._env)))
        solved = [self._solve(seed, int(choice)) for choice in choices[:most]]
        return [self.replay(seed, episode.actions) for episode in solved if episode]

    def random_walk(self, seed: int, steps: int) -> Episode:
        """Take uniformly random actions."""
        rng = np.random.default_rng([seed, 3])
        return self.replay(seed, rng.integers(self._env.action_space.n, size=steps))

    def _run(self, seed: int, actions: Iterable[int]) -> Episode:
        taken = []
        with without_observations(self._env):
            for action in actions:
                taken.append(int(action))
                _, reward, terminated, truncated, _ = self._world.env.step(taken[-1])
                if terminated or truncated:
                    return Episode(seed, taken, float(reward) > 0)
        return Episode(seed, taken, False)

    def _solve(self, seed: int, wrong_task: int | None) -> Episode | None:
        """Try each demonstrator until the env pays, under its own task or under the wrong one of that number."""
        demonstrators = [self._bot, self._carrier, self._mission_planner] if self._has_bot else [self._planner]
        troubles = []
        for demonstrator in demonstrators:
            try:
                reset(self._world.env, seed)
                if wrong_task is not None:
                    missions.wrong_tasks(self._env)[wrong_task]()
                self._world.start()
                actions = demonstrator(np.random.default_rng([seed, 1]))
                episode = self._run(seed, actions)
                if episode.won:
                    return episode
            except (BotFailure, McespecError) as error:
                troubles.append(str(error))
        self.trouble = "; ".join(dict.fromkeys(troubles)) or "no player won"
        return None

    def _bot(self, rng: np.random.Generator) -> Iterator[int]:
        return _actions_of(BotDemonstrator(self._world, rng))

    def _planner(self, rng: np.random.Generator) -> Iterator[int]:
        return _actions_of(PlannerDemonstrator(self._world, rng, None, _PLANNER_STATES))

    def _mission_planner(self, rng: np.random.Generator) -> Iterator[int]:
        formula = missions.formula_for(self._env.instrs)
        if formula:
            yield from _actions_of(PlannerDemonstrator(self._world, rng, Spec(formula), _FALLBACK_STATES))

    def _carrier(self, rng: np.random.Generator) -> list[int]:
        """Walk to a cell where the held object belongs, by breadth-first search, and drop it.

        This serves the levels that start with the object in hand, where the bot looks for it in vain.
        """
        cells = missions.drop_cells(self._env)
        start = (*map(int, self._env.agent_pos), int(self._env.agent_dir))
        paths: dict[tuple[int, ...], list[int]] = {start: []}
        queue = deque([start] if cells else [])
        while queue:
            pose = queue.popleft()
            x, y, direction = pose
            ahead = (x + int(DIR_TO_VEC[direction][0]), y + int(DIR_TO_VEC[direction][1]))
            if ahead in cells:
                return [*paths[pose], Actions.drop]
            moves = {Actions.left: (x, y, (direction - 1) % 4), Actions.right: (x, y, (direction + 1) % 4)}
            thing = self._env.grid.get(*ahead)
            if thing is None or thing.can_overlap():
                moves[Actions.forward] = (*ahead, direction)
            for action, following in moves.items():
                if following not in paths:
                    paths[following] = [*paths[pose], action]
                    queue.append(following)
        return []


def _actions_of(demonstrator: Demonstrator) -> Iterator[int]:
    demonstrator.start()
    while (action := demonstrator.act(None)) is not None:
        yield action
        demonstrator.observe(action)
