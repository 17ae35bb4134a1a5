"""What a model is learned from: the logs, and play in the env where it can be made."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.progress import Status
from gym_mcespec.demos.demo import Demo
from gym_mcespec.demos.labelled.likeness import obstacle_to_stepping
from gym_mcespec.demos.labelled.origin import Origin
from gym_mcespec.demos.labelled.rollout import Rollout
from gym_mcespec.inference.problem import Problem
from gym_mcespec.worlds.discovery import imagined_atoms
from gym_mcespec.worlds.labelled.spaces import numbers, restored
from gym_mcespec.worlds.making import env_errors

AIMLESS_EPISODES = 200
_AIMLESS_STEPS, _FEWEST_AIMLESS = 40_000, 40  # long episodes are fewer
_PROBING_STEPS = 60_000
_SHORTEST_PROBE = 30
_RUNS = (1, 3, 10, 30)  # a probe repeats its actions so often, on average
_JUMP = 0.2  # the chance that aimless play goes on from another place in the logs
_MOST_SECONDS = 30.0  # for each of the two, in a slow env
_FEW_PLACES = 0.25  # of the recorded states; with no more distinct ones, the world is taken to be finite


class Trajectory(NamedTuple):
    features: np.ndarray  # [state, number]
    letters: Sequence[frozenset[str]]
    actions: np.ndarray  # [step, number]
    kinds: np.ndarray
    terminated: bool


class Experience(NamedTuple):
    logged: list[Trajectory]
    aimless: list[Trajectory]  # the logs' own actions in another order, from the logs' starts
    probes: list[Trajectory]  # random play from the recorded states
    atoms: set[str]  # all that the labels mentioned
    obstacle: str | None  # why the env was not stepped
    env_steps: int = 0

    @property
    def all(self) -> list[Trajectory]:
        return [*self.logged, *self.aimless, *self.probes]


def is_finite(logged: Sequence[Trajectory]) -> bool:
    """Whether observations recur exactly, so that each can be a state of its own."""
    rows = np.concatenate([own.features for own in logged])
    moved = np.concatenate([own.features[1:][np.diff(own.features, axis=0).any(1)] for own in logged])
    return not (rows % 1).any() or len(np.unique(moved, axis=0)) < _FEW_PLACES * len(moved)


def shuffled_steps(logged: Sequence[Trajectory], rng: np.random.Generator) -> Iterator[int]:
    """Places among all the logs' steps. It follows an episode, and now and then jumps to a step of the same kind.

    So it has the player's own actions, as smooth or as sticky, and is blind to the state.
    """
    kinds, ends = np.concatenate([own.kinds for own in logged]), np.cumsum([len(own.kinds) for own in logged])
    alike = {kind: np.flatnonzero(kinds == kind).tolist() for kind in np.unique(kinds)}
    lasts, at = set((ends - 1).tolist()), int(rng.integers(len(kinds)))
    while True:
        for jumps, where in rng.random((1000, 2)).tolist():
            yield at
            if jumps < _JUMP:
                at = alike[kinds[at]][int(where * len(alike[kinds[at]]))]
            at = int(where * 1e6 % 1 * len(kinds)) if at in lasts else at + 1


class _Player:
    def __init__(self, origin: Origin, rollouts: Sequence[Rollout], logged: list[Trajectory], seed: int) -> None:
        assert origin.world
        self._origin, self._env, self._rollouts, self._logged = origin, origin.world.env, rollouts, logged
        self._rng, self._is_finite = np.random.default_rng([seed, 3]), is_finite(logged)
        self._actions = np.concatenate([own.actions for own in logged])
        self._kinds = np.concatenate([own.kinds for own in logged])
        self._playable = [restored(self._env.action_space, action) for action in self._actions]
        self._by_kind = [np.flatnonzero(self._kinds == kind) for kind in range(self._kinds.max() + 1)]
        self._firsts = np.cumsum([0, *(len(own.kinds) for own in logged)])
        self._shuffled, self._tried = shuffled_steps(logged, self._rng), Counter[tuple[bytes, int]]()
        self.steps = 0

    def _step(self, place: int) -> tuple[Any, ...]:
        self.steps, action = self.steps + 1, self._playable[place]
        return self._env.step(action.copy() if isinstance(action, np.ndarray) else action)[2:4]

    def _play(self, episode: int, prefix: int, steps: int, choose: Callable[[np.ndarray], int]) -> Trajectory | None:
        """Actions are places among the logs' steps. The prefix itself is not kept."""
        kind, places, terminated = self._origin.kind, list[int](), False
        self._origin.begin(self._rollouts[episode], int(self._rng.integers(1 << 31)))
        if any(any(self._step(self._firsts[episode] + step)) for step in range(prefix)):
            return None
        self._env.unwrapped.np_random = np.random.default_rng(self._rng.integers(1 << 62))
        features, letters, knows_start = [numbers(kind.observation())], [kind.atoms()], kind.knows_atoms()
        for _ in range(steps):
            places.append(choose(features[-1]))
            terminated, truncated = self._step(places[-1])
            features.append(numbers(kind.observation()))
            letters.append(kind.atoms())
            if terminated or truncated:
                break
        letters[0] = letters[0 if knows_start else 1]
        if not np.isfinite(rows := np.array(features)).all():
            return None
        return Trajectory(rows, letters, self._actions[places], self._kinds[places], bool(terminated))

    def aimless(self, number: int) -> Trajectory | None:
        longest = int(np.diff(self._firsts).max())
        return self._play(number % len(self._logged), 0, longest, lambda _: next(self._shuffled))

    def probe(self, number: int) -> Trajectory | None:
        rng, episode = self._rng, number % len(self._logged)
        length, run, place = len(self._logged[episode].kinds), rng.choice(_RUNS), -1

        def sticky(features: np.ndarray) -> int:
            nonlocal place
            if place < 0 or rng.random() < 1 / run:
                alike = self._by_kind[rng.integers(len(self._by_kind))]
                place = alike[rng.integers(len(alike))]
            return place

        def least_tried(features: np.ndarray) -> int:
            state = features.tobytes()
            kind = min(range(len(self._by_kind)), key=lambda kind: self._tried[state, kind] + 2 * rng.random())
            self._tried[state, kind] += 1
            return self._by_kind[kind][rng.integers(len(self._by_kind[kind]))]

        choose = least_tried if self._is_finite and run == 1 else sticky
        return self._play(episode, int(rng.integers(length)), max(_SHORTEST_PROBE, length // 2), choose)


def _logged(demos: Sequence[Demo]) -> list[Trajectory]:
    used = np.unique(np.concatenate([demo.actions for demo in demos]))
    return [
        Trajectory(rollout.features, demo.trace(), rollout.actions, np.searchsorted(used, demo.actions), demo.ended)
        for demo in demos
        if (rollout := demo.rollout)
    ]


def gather_experience(problem: Problem, seed: int) -> Experience:
    demos, origin = problem.demos, problem.demos[0].origin
    for demo in demos:
        if demo.origin is not origin:
            raise McespecError(
                f"{demo.where} is of another env or other arguments than {demos[0].where}. "
                "A learned model is of one env, so infer from each on its own"
            )
    assert origin is not None
    experience = Experience(
        _logged(demos), [], [], set(demos[0].world.vocabulary()), obstacle_to_stepping(origin, demos)
    )
    if experience.obstacle:
        return experience
    player = _Player(origin, [demo.rollout for demo in demos if demo.rollout], experience.logged, seed)

    def collect(play: Callable[[int], Trajectory | None], is_enough: Callable[[int, int], bool]) -> list[Trajectory]:
        kept, number, before = list[Trajectory](), 0, player.steps
        end = time.monotonic() + min(_MOST_SECONDS, problem.deadline.seconds_left() / 4)
        while not is_enough(number, player.steps - before) and (not number or time.monotonic() < end):
            problem.deadline.check()
            kept, number = [*kept, *filter(None, [play(number)])], number + 1
            if problem.progress:
                total = _AIMLESS_STEPS + _PROBING_STEPS
                problem.progress(Status("env steps taken", min(player.steps, total), total))
        return kept

    with env_errors(f"step {origin.kind.title}"):
        aimless = collect(
            player.aimless,
            lambda count, steps: count >= (_FEWEST_AIMLESS if steps > _AIMLESS_STEPS else AIMLESS_EPISODES),
        )
        probes = collect(player.probe, lambda _, steps: steps >= _PROBING_STEPS)
    atoms = experience.atoms | origin.kind.mentioned | imagined_atoms(origin.kind)
    return experience._replace(aimless=aimless, probes=probes, atoms=atoms, env_steps=player.steps)
