"""The maximum causal entropy policy of a spec."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, brief, whole_number
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.circuits.explore import Explorer
from gym_mcespec.demos.actions import Slips
from gym_mcespec.demos.recorder import EpisodeRecorder, setup_of
from gym_mcespec.inference.problem import Group, Problem
from gym_mcespec.inference.settings import Settings, check_theta
from gym_mcespec.inference.tabular.layout_model import LayoutModel
from gym_mcespec.logic.alphabet import Batch, monitor_of
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec, check_atoms
from gym_mcespec.planning.distances import outcomes_of
from gym_mcespec.worlds.making import EnvLike, make_env, reset
from gym_mcespec.worlds.modifiers import Modifier
from gym_mcespec.worlds.trial import try_circuit
from gym_mcespec.worlds.world import World


class Policy:
    """The soft-optimal policy for a spec, in the layout that a seed draws.

    Args:
        spec: A `Spec`, a formula, or a spec file.
        env: An env id, an .aag file, or a live env.
        theta: How much satisfying the spec is worth.
        horizon: The number of decisions.
        seed: The layout's seed.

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
        task, world = as_spec(spec), World(make_env(env, kwargs, wrappers))
        check_atoms(task, world.vocabulary())
        reset(world.env, seed)
        world.start()
        try_circuit(world)
        self._solve(task, float(theta), world, seed, world.circuit(), settings)

    def _solve(self, spec: Spec, theta: float, world: World, seed: int, circuit: Circuit, settings: Settings) -> None:
        horizon, end_prob, max_states = int(settings.horizon), settings.end_prob, settings.max_states
        self.spec, self.theta, self.horizon = spec, theta, horizon
        self._world, self._seed, self._end_prob, self._circuit = world, seed, end_prob, circuit
        group = Group(self._circuit, [0], [horizon], [[self._circuit.initial]], [[]])
        self._explorer = Explorer(circuit, max_states)
        model = self._model = LayoutModel(group, end_prob, self._explorer)
        model.use_letters({atoms: i for i, atoms in enumerate(model.label_sets)})
        batch = Batch.of([monitor_of(self.spec, model.label_sets)])
        (self._monitor, self._nodes, self._ends, _), self._values = model.solve(batch, self.theta)
        self._layers: dict[int, dict[int, int]] = {}
        self._first = int(self._monitor.table[0, model.label_of_state[0]])

    @property
    def satisfaction_probability(self) -> float:
        """The chance that an episode of this policy satisfies the spec."""
        return float(self._values[0, 1] if len(self._nodes) else self._monitor.accepting[self._first])

    def _outcomes(self, state: int, q: int, action: int) -> list[tuple[float, int, int]]:
        return outcomes_of(self._model.graph, self._model.label_of_state, self._monitor.table[q], state, action)

    def _distribution(self, state: int, q: int, left: int) -> np.ndarray:
        if left not in self._layers:
            low, high = self._ends[left], self._ends[left - 1]
            self._layers[left] = dict(zip(self._nodes[low:high].tolist(), range(low, high)))
        q_values = np.full(self._circuit.n_actions, -np.inf)
        for action in range(len(q_values)):
            for i, (chance, target, after) in enumerate(self._outcomes(state, q, action)):
                value = verdict = self.theta if self._monitor.accepting[after] else 0.0
                if (place := self._layers[left].get(target * len(self._monitor.table) + after)) is not None:
                    value = self._end_prob * verdict + (1 - self._end_prob) * self._values[place, 0]
                q_values[action] = chance * value + (q_values[action] if i else 0.0)
        weights = np.exp(q_values - q_values.max())
        return weights / weights.sum()

    def probabilities(self, history: Sequence[int] | Mapping[str, Any] = ()) -> np.ndarray:
        """The probability of each action after a history.

        Args:
            history: The actions so far. Where these leave the state to chance, give an episode as
                `sample` or the recorder writes it, or the first part of one: its `states` are followed.
        """
        actions, states = (history["actions"], history["states"]) if isinstance(history, Mapping) else (history, None)
        state, q = 0, self._first
        for step, action in enumerate(actions, 1):
            known = action in range(self._circuit.n_actions) and step < self.horizon
            outcomes = self._outcomes(state, q, action) if known else []
            if states is not None:
                (seen,) = self._explorer.find([self._circuit.pack(states[step])])
                outcomes = [outcome for outcome in outcomes if outcome[1] == seen]
            if len(outcomes) > 1:
                raise McespecError(f"step {step}: chance decides where this leads, so the history needs its states")
            if not outcomes or self._model.graph.done[outcomes[0][1]]:
                raise McespecError(
                    f"step {step}: action {brief(action)} is impossible there, or no decision follows it"
                )
            _, state, q = outcomes[0]
        return self._distribution(state, q, self.horizon - len(actions))

    def sample(self, episodes: int = 1, seed: int = 0) -> list[dict[str, Any]]:
        """Play in the real env, and return episodes that `infer` and `check` accept as logs."""
        whole_number("episodes", episodes, 0)
        world, rng, records = self._world, np.random.default_rng(seed), []
        slips, setup = Slips(world), setup_of(world)
        for _ in range(episodes):
            reset(world.env, self._seed)
            world.start()
            now = world.circuit()
            if now.initial != self._circuit.initial or not np.array_equal(now.step.ands, self._circuit.step.ands):
                raise McespecError("this policy's episode has no seed, so the env cannot be reset to its layout")
            # The layout stays, but chance must differ between episodes. The seed then no longer replays them.
            world.env.np_random = np.random.default_rng(rng.integers(1 << 62))
            episode = EpisodeRecorder(world, slips, setup | {"seed": None if self._circuit.dice else self._seed})
            state, q = 0, self._first
            for left in range(self.horizon, 0, -1):
                action = int(rng.choice(self._circuit.n_actions, p=self._distribution(state, q, left)))
                executed = episode.next_executed(action)
                _, _, terminated, truncated, _ = world.env.step(action)
                episode.add(action, executed)
                if terminated or truncated or rng.random() < self._end_prob:
                    break
                (state,) = self._explorer.find([self._circuit.pack(world.state())])
                q = self._monitor.table[q, self._model.label_of_state[state]]
            records.append(episode.record(bool(terminated), bool(truncated)))
        return records


def fitted_policy(spec: Spec, theta: float, problem: Problem, episode: int) -> Policy:
    """The policy in the layout and horizon of one of a problem's episodes."""
    demo, policy = problem.demos[episode], Policy.__new__(Policy)
    settings = replace(problem.settings, horizon=max(1, problem.horizons[episode]))
    policy._solve(spec, theta, demo.world, demo.episode.seed or 0, demo.circuit.starting_at(demo.states[0]), settings)
    return policy
