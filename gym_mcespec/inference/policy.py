"""The policy that a spec defines in one layout, which can be queried and played in the real env."""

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
from gym_mcespec.inference.solutions import HabitSolution, History, LayoutSolution, PaperSolution
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec
from gym_mcespec.logic.vocabulary import check_atoms
from gym_mcespec.worlds.labelled.kind import needs_model
from gym_mcespec.worlds.layouts import Layout, State
from gym_mcespec.worlds.making import EnvLike, make_env, reset
from gym_mcespec.worlds.requested_atoms import LiveEpisode, RequestedAtoms
from gym_mcespec.worlds.trial import try_circuit
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import WrapperSpec


class Policy:
    """The paper's policy of maximum causal entropy for a spec, in the layout that a seed draws.

    `Result.policy` gives the policy of the demonstrator that was fitted, with its habits if it has any.

    Args:
        spec: A `Spec`, a formula, or a spec file.
        env: An env id, an .aag file, or a live env.
        theta: How much satisfying the spec is worth.
        horizon: The number of decisions.
        seed: The layout's seed.
        end_prob: The probability that an episode ends after each step.
        kwargs: The env's arguments.
        wrappers: Modelled wrappers to put around the env, as in a log.
        max_states: The limit on explored states.

    Attributes:
        spec: The spec, for the layout's form of mission.
        theta: How much satisfying the spec is worth.
        horizon: The number of decisions.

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
        wrappers: Sequence[WrapperSpec | str] = (),
        max_states: int = limits.WORLD_STATES,
    ) -> None:
        check_theta(theta)
        whole_number("horizon", horizon, 1)
        whole_number("seed", seed, 0)
        settings = Settings(horizon, end_prob, max_states=max_states)
        task = as_spec(spec)
        world = World(make_env(env, kwargs, wrappers, seed=seed))
        world.require_model("an exact policy")
        check_atoms(task, world.vocabulary(task.atoms))

        reset(world.env, seed)
        world.start()
        try_circuit(world)
        task = task.for_form(world.relations().sentence.form)
        episode = LiveEpisode(world, task.atoms)
        solution = PaperSolution(task, float(theta), episode.circuit(), settings)
        self._set_up(task, float(theta), solution, world, world.layout, seed, episode.request)

    def _set_up(
        self,
        spec: Spec,
        theta: float,
        solution: LayoutSolution,
        world: World,
        layout: Layout,
        seed: int,
        request: RequestedAtoms,
    ) -> None:
        """Set every attribute. `fitted_policy` calls this in place of the constructor."""
        self.spec = spec
        self.theta = theta
        self.horizon = solution.horizon
        self._solution = solution
        self._circuit = solution.explorer.circuit
        self._world = world
        self._layout = layout
        self._seed = seed
        self._request = request

    @property
    def satisfaction_probability(self) -> float:
        """The probability that an episode of this policy satisfies the spec."""
        return self._solution.satisfaction_probability

    def probabilities(self, history: Sequence[int] | Mapping[str, Any] = ()) -> np.ndarray:
        """Return the probability of each action after a history.

        Args:
            history: The actions so far. Where these do not determine the state, give an episode as `sample` or the
                recorder writes it, or the first part of one. Its `states` are then followed.

        Returns:
            One probability for each of the env's actions.

        Raises:
            McespecError: The history is impossible, ends the episode, or does not determine the state.
        """
        if isinstance(history, Mapping):
            actions = history["actions"]
            states = history["states"] or ()
        else:
            actions = history
            states = ()

        current = self._solution.start
        for step, action in enumerate(actions, 1):
            outcomes = []
            if action in range(self._circuit.n_actions) and step < self.horizon:
                outcomes = self._outcomes(current, action, states[step - 1 : step + 1])
            if len(outcomes) > 1:
                raise McespecError(f"step {step}: chance decides where this leads, so the history needs its states")
            if not outcomes or self._solution.is_done(outcomes[0]):
                raise McespecError(
                    f"step {step}: action {brief(action)} is impossible there, or no decision follows it"
                )
            current = outcomes[0]
        return self._solution.distribution(current)

    def sample(self, episodes: int = 1, seed: int = 0) -> list[dict[str, Any]]:
        """Play the policy in the real env. A demonstrator with habits stops once the spec holds.

        Args:
            episodes: How many episodes to play.
            seed: The same seed gives the same episodes.

        Returns:
            Episodes that `infer` and `check` accept as logs.

        Raises:
            McespecError: The policy is that of an episode without a seed, whose layout cannot be drawn again.
        """
        whole_number("episodes", episodes, 0)
        rng = np.random.default_rng(seed)
        slips = Slips(self._world)
        # Each episode gets fresh randomness after its reset, so in a stochastic env the seed would not replay it.
        setup = setup_of(self._world) | {"seed": None if self._circuit.is_stochastic else self._seed}
        records = []
        for _ in range(episodes):
            self._reset_env()
            self._world.env.np_random = np.random.default_rng(rng.integers(1 << 62))
            records.append(self._play(EpisodeRecorder(self._world, slips, setup), rng))
        return records

    def _reset_env(self) -> None:
        """Reset the env to the policy's layout and start."""
        world = self._world
        reset(world.env, self._seed)
        world.start()
        start = self._request.state(world.state(), None)
        if world.layout != self._layout or self._circuit.pack(start) != self._circuit.initial:
            raise McespecError("this policy's episode has no seed, so the env cannot be reset to its layout")

    def _play(self, recorder: EpisodeRecorder, rng: np.random.Generator) -> dict[str, Any]:
        """Play one episode in the env, which has just been reset, and return its record."""
        solution = self._solution
        current = solution.start
        if solution.is_done(current):
            return recorder.record(False, False)

        terminated = False
        truncated = False
        for _ in range(self.horizon):
            action = int(rng.choice(self._circuit.n_actions, p=solution.distribution(current)))
            executed = recorder.next_executed(action)
            state_before = self._world.state()
            _, _, terminated, truncated, _ = self._world.env.step(action)
            recorder.add(action, executed)
            if terminated or truncated or rng.random() < solution.end_prob:
                break
            (current,) = self._outcomes(current, action, (state_before, self._world.state()))
            if solution.stops(current):
                break
        return recorder.record(bool(terminated), bool(truncated))

    def _outcomes(self, history: History, action: int, states: Sequence[State]) -> list[History]:
        """Return where an action may lead. Given the `states` before and after it, keep only the outcome that fits."""
        outcomes = [following for _, following in self._solution.outcomes(history, action)]
        if not states:
            return outcomes
        state_after = self._circuit.pack(self._request.state(states[1], action, states[0]))
        (state_id,) = self._solution.explorer.find([state_after])
        return [following for following in outcomes if following.state == state_id]


def fitted_policy(spec: Spec, score: Score, problem: Problem, episode: int) -> Policy:
    """Return the policy of a scored spec, in the layout and the horizon of one of a problem's episodes."""
    demo = problem.demos[episode]
    replay = demo.replay
    if replay is None:
        raise needs_model(demo.env_id or "the env", "an exact policy")
    spec = spec_for(spec, demo)

    solution: LayoutSolution
    if score.demonstrator is None:
        settings = replace(problem.settings, horizon=max(1, problem.horizons[episode]))
        solution = PaperSolution(spec, score.theta, replay.circuit.starting_at(replay.states[0]), settings)
    else:
        solution = HabitSolution(spec, score.demonstrator, problem, episode % len(problem.demos))

    request = RequestedAtoms(replay.world, demo.relations, demo.atoms)
    policy = Policy.__new__(Policy)
    policy._set_up(spec, score.theta, solution, replay.world, replay.layout, demo.start.seed or 0, request)
    return policy
