"""The maximum causal entropy policy of a spec."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, whole_number
from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.recorder import EpisodeRecorder, setup_of
from gym_mcespec.demos.verdicts import spec_for
from gym_mcespec.inference.problem import Problem
from gym_mcespec.inference.scoring import Score
from gym_mcespec.inference.settings import Settings, check_theta
from gym_mcespec.inference.solutions import HabitSolution, LayoutSolution, Node, PaperSolution
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec, check_atoms
from gym_mcespec.worlds.kind import State
from gym_mcespec.worlds.making import EnvLike, make_env, reset
from gym_mcespec.worlds.modifiers import Modifier
from gym_mcespec.worlds.requests import LiveEpisode, Request
from gym_mcespec.worlds.trial import try_circuit
from gym_mcespec.worlds.world import World


class Policy:
    """The paper's soft-optimal policy for a spec, in the layout that a seed draws.

    `Result.policy` gives one for the teacher that was fitted, habits and all.

    Args:
        spec: A `Spec`, a formula, or a spec file.
        env: An env id, an .aag file, or a live env.
        theta: How much satisfying the spec is worth.
        horizon: The number of decisions.
        seed: The layout's seed.
        end_prob: The chance that an episode ends after each step.
        kwargs: The env's arguments.
        wrappers: Modelled wrappers to put around it, as in a log.
        max_states: The limit on explored states.

    Raises:
        McespecError: An argument is wrong, or the env is not modelled.
        TooLargeError: The layout has more states than `max_states`.

    Example:
        >>> policy = Policy("F goal", "MiniGrid-Empty-5x5-v0", theta=30, horizon=5)
        >>> policy.probabilities().round(3).tolist()
        [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0]
        >>> policy.sample(1)[0]["actions"]
        [2, 2, 1, 2, 2]
    """

    def __init__(
        self,
        spec: SpecLike,
        env: EnvLike,
        *,
        theta: float,
        horizon: int,
        seed: int = 0,
        end_prob: float = 0.0,
        kwargs: Mapping[str, Any] | None = None,
        wrappers: Sequence[Modifier | str] = (),
        max_states: int = limits.WORLD_STATES,
    ) -> None:
        check_theta(theta)
        whole_number("horizon", horizon, 1)
        whole_number("seed", seed, 0)
        settings = Settings(horizon, end_prob, max_states=max_states)
        task, world = as_spec(spec), World(make_env(env, kwargs, wrappers, seed=seed))
        world.require_model("an exact policy")
        check_atoms(task, world.vocabulary())
        reset(world.env, seed)
        world.start()
        try_circuit(world)
        task = task.for_form(world.relations().sentence.form)
        episode = LiveEpisode(world, task.atoms)
        solution = PaperSolution(task, float(theta), episode.circuit(), settings)
        self._adopt(task, float(theta), world, seed, solution, episode.request)
        self._layout = world.layout

    def _adopt(
        self, spec: Spec, theta: float, world: World, seed: int, solution: LayoutSolution, request: Request
    ) -> None:
        self.spec, self.theta, self.horizon, self._request = spec, theta, solution.horizon, request
        self._world, self._seed, self._solution, self._circuit = world, seed, solution, solution.explorer.circuit

    @property
    def satisfaction_probability(self) -> float:
        """The chance that an episode of this policy satisfies the spec."""
        return self._solution.satisfaction_probability

    def _outcomes(self, node: Node, action: int, states: Sequence[State]) -> list[Node]:
        """Where an action may lead; given the `states` before and after it, only there."""
        nodes = [following for _, following in self._solution.outcomes(node, action)]
        if not states:
            return nodes
        (seen,) = self._solution.explorer.find([self._circuit.pack(self._request.state(states[1], action, states[0]))])
        return [following for following in nodes if following.state == seen]

    def probabilities(self, history: Sequence[int] | Mapping[str, Any] = ()) -> np.ndarray:
        """The probability of each action after a history.

        Args:
            history: The actions so far. Where these leave the state to chance, give an episode as
                `sample` or the recorder writes it, or the first part of one: its `states` are followed.

        Returns:
            One probability for each of the env's actions.

        Raises:
            McespecError: The history is impossible, ends the episode, or leaves the state to chance.
        """
        actions, states = (history["actions"], history["states"]) if isinstance(history, Mapping) else (history, None)
        node = self._solution.start
        for step, action in enumerate(actions, 1):
            known = action in range(self._circuit.n_actions) and step < self.horizon
            outcomes = self._outcomes(node, action, (states or ())[step - 1 : step + 1]) if known else []
            if len(outcomes) > 1:
                raise McespecError(f"step {step}: chance decides where this leads, so the history needs its states")
            if not outcomes or self._solution.is_done(outcomes[0]):
                raise McespecError(
                    f"step {step}: action {brief(action)} is impossible there, or no decision follows it"
                )
            (node,) = outcomes
        return self._solution.distribution(node)

    def sample(self, episodes: int = 1, seed: int = 0) -> list[dict[str, Any]]:
        """Play in the real env. A teacher with haste stops once the spec holds.

        Args:
            episodes: How many to play.
            seed: The same seed gives the same episodes.

        Returns:
            Episodes that `infer` and `check` accept as logs.

        Raises:
            McespecError: The policy is that of an episode without a seed, whose layout cannot be drawn again.
        """
        whole_number("episodes", episodes, 0)
        world, rng, records = self._world, np.random.default_rng(seed), []
        slips, setup = Slips(world), setup_of(world)
        for _ in range(episodes):
            reset(world.env, self._seed)
            world.start()
            start = self._request.state(world.state(), None)
            if world.layout != self._layout or self._circuit.pack(start) != self._circuit.initial:
                raise McespecError("this policy's episode has no seed, so the env cannot be reset to its layout")
            # The layout stays, but chance must differ between episodes. The seed then no longer replays them.
            world.env.np_random = np.random.default_rng(rng.integers(1 << 62))
            episode = EpisodeRecorder(world, slips, setup | {"seed": None if self._circuit.dice else self._seed})
            solution, node = self._solution, self._solution.start
            terminated = truncated = False
            for _ in range(0 if solution.is_done(node) else self.horizon):
                action = int(rng.choice(self._circuit.n_actions, p=solution.distribution(node)))
                executed = episode.next_executed(action)
                before = world.state()
                _, _, terminated, truncated, _ = world.env.step(action)
                episode.add(action, executed)
                if terminated or truncated or rng.random() < solution.end_prob:
                    break
                (node,) = self._outcomes(node, action, (before, world.state()))
                if solution.stops(node):
                    break
            records.append(episode.record(bool(terminated), bool(truncated)))
        return records


def fitted_policy(spec: Spec, score: Score, problem: Problem, episode: int) -> Policy:
    """The policy in the layout and horizon of one of a problem's episodes."""
    demo, policy = problem.demos[episode], Policy.__new__(Policy)
    demo.world.require_model("an exact policy")
    spec = spec_for(spec, demo)
    if score.teacher is None:
        settings = replace(problem.settings, horizon=max(1, problem.horizons[episode]))
        solution: LayoutSolution = PaperSolution(spec, score.theta, demo.circuit.starting_at(demo.states[0]), settings)
    else:
        solution = HabitSolution(spec, score.teacher.steering, problem, episode % len(problem.demos))
    request = Request(demo.world, demo.relations, demo.circuit.atoms)
    policy._adopt(spec, score.theta, demo.world, demo.episode.seed or 0, solution, request)
    policy._layout = demo.layout
    return policy
