"""A reward from a spec."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, one_of, probability
from gym_mcespec.demos.logs import Logs, as_demos
from gym_mcespec.logic.automaton import letter_of
from gym_mcespec.logic.spec import Spec, SpecLike, as_spec, automaton_of, check_atoms, formula_of
from gym_mcespec.worlds.action_tables import count_actions
from gym_mcespec.worlds.labelling import warn_of_unknown
from gym_mcespec.worlds.making import check_reset
from gym_mcespec.worlds.observations import view_of
from gym_mcespec.worlds.requests import LiveEpisode
from gym_mcespec.worlds.world import World
from gym_mcespec.wrappers.dict_view import DictView
from gym_mcespec.wrappers.flat_view import FlatView
from gym_mcespec.wrappers.inner_stack import InnerStack
from gym_mcespec.wrappers.plain_values import Atoms, Counterfactuals, as_argument, from_argument
from gym_mcespec.wrappers.potentials import SHAPINGS, Potential
from gym_mcespec.wrappers.role_view import RoleView, depends_on_mission


class _Monitor:
    """One formula's monitor as lists, since it runs at every step."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self._automaton = spec, automaton_of(spec)
        self.accepting, self.alive = self._automaton.accepting.tolist(), self._automaton.can_accept().tolist()
        formula = formula_of(spec)
        self.is_about_the_end = formula is not None and formula.is_about_the_end()
        self._seen: dict[frozenset[str], tuple[list[int], tuple[str, ...]]] = {}

    def is_settled(self, state: int) -> bool:
        """Whether nothing can change the verdict. The automaton is minimal, so such a state leads only to itself."""
        return bool((self._automaton.table[state] == state).all())

    def read(self, atoms: frozenset[str]) -> tuple[list[int], tuple[str, ...]]:
        """Each state's successor, and the atoms in order."""
        if atoms not in self._seen:
            column = self._automaton.table[:, letter_of(self.spec.atoms, atoms)]
            self._seen[atoms] = column.tolist(), Atoms(sorted(atoms))
        return self._seen[atoms]


class SpecReward(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Replaces the env's reward by the verdict of a spec: 1 if the trace satisfies it, else 0.

    The observation is one flat vector: the env's own (one-hot where it is categorical), the monitor's
    state, and the share of the time limit that has passed. For a spec with roles it also marks their
    cells in the agent's view, and what is still to do, as far as it can know them. Every verdict is
    final, so episodes always end as `terminated`. `info` has `atoms`, `monitor_state`, `is_success`, and
    the env's own `env_terminated` and `env_success`. A `Monitor` inside it logs the spec's episodes and returns.

    Args:
        env: An env that has labels, or whose rules and wrappers are modelled.
        spec: A `Spec`, a formula, or a spec file.
        judge: With "early", the episode ends as soon as the spec turns satisfied or can no longer be.
            A spec that holds from the start or has `F G` is only paid at the end. With "end", every spec waits.
        shaping: "none", "monitor" for progress through the monitor, or "model" for the distance to
            satisfaction in the world. Both are potential-based, so they keep the best policy.
        gamma: The learner's discount, which potential-based shaping must share.
        observation: "flat"; "dict", which keeps the env's image and puts the rest of the vector under "task"; or
            "unchanged", which is enough if the spec needs no memory. If the env has a features function, its
            result takes the place of the env's own observation in the first two.
        logs: For "model" in an env that has none: episodes whose steps to success stand in for those distances.
        counterfactuals: For off-policy learners: `info["counterfactuals"]` lists what the step would have been in each
            other state of the monitor, as (observation, reward, next observation, terminated).

    Raises:
        McespecError: The env has neither labels nor a model that covers its wrappers, the spec is malformed or names
            an unknown atom, or another argument is wrong.

    Example:
        >>> env = SpecReward(gym.make("MiniGrid-DoorKey-5x5-v0"), "F has_key")
        >>> _ = env.reset(seed=1)
        >>> _, reward, terminated, _, info = env.step(3)
        >>> reward, terminated, info["is_success"]
        (1.0, True, True)
    """

    preserves_dynamics = True

    def __init__(
        self,
        env: gym.Env,
        spec: SpecLike,
        judge: str = "early",
        shaping: str = "none",
        gamma: float = 0.99,
        observation: str = "flat",
        logs: Logs | None = None,
        counterfactuals: bool = False,
    ) -> None:
        one_of("judge", judge, ("early", "end"))
        one_of("shaping", shaping, SHAPINGS)
        one_of("observation", observation, ("flat", "dict", "unchanged"))
        probability("gamma", gamma)
        if counterfactuals and observation == "unchanged":
            raise McespecError(
                'counterfactuals differ in the monitor\'s state, which observation="unchanged" leaves out'
            )
        self._counterfactuals, logs = counterfactuals, None if logs is None else as_argument(logs)
        task, self._world = as_spec(spec), World(env)
        check_atoms(task, self._world.vocabulary(task.atoms))
        if task.forms:
            self._world.require_model("a spec for forms of mission")
        gym.utils.RecordConstructorArgs.__init__(
            self, spec=task.to_dict(), judge=judge, shaping=shaping, gamma=gamma, observation=observation,
            **({} if logs is None else {"logs": logs}), **({"counterfactuals": True} if counterfactuals else {}),
            _disable_deepcopy=True,
        )  # fmt: skip
        gym.Wrapper.__init__(self, env := self._world.env)
        self._task, self._early, self._gamma = task, judge == "early", gamma
        self._potential = None if shaping == "none" else Potential(self._world, shaping, self._from_logs(shaping, logs))
        self._roles = (
            RoleView(self._world, task)
            if observation != "unchanged" and depends_on_mission(task, self._world)
            else None
        )
        self._form, self._inner = observation, InnerStack(env)
        # A model's own features are only a default, for a plain network that has been given no other view.
        is_own_view = self._world.kind.has_model and (observation != "flat" or view_of(env))
        self._features = None if is_own_view else self._world.kind.feature_space()
        self._view: FlatView | DictView | None = None
        if observation != "unchanged":
            extra = (self._roles.size if self._roles else task.n_states) + 1
            space = self._features or env.observation_space
            self._view = FlatView(self._world, space, extra) if observation == "flat" else DictView(space, extra)
            self.observation_space = self._view.space
        self._monitors: dict[str, _Monitor] = {}
        self._has_begun = True  # whether the monitor has read the start
        self._state, self._steps, self._limit, self._level, self._pays_early = 0, 0, np.inf, 0.0, False

    def _from_logs(self, shaping: str, logs: Logs | None) -> Any:
        if self._world.kind.has_model and logs is not None:
            raise McespecError("this env has a model, so it has no use for logs")
        if self._world.kind.has_model or shaping != "model":
            return None
        if logs is None:
            raise McespecError('this env has no model. Give logs to take its place, or use shaping="monitor"')
        from gym_mcespec.wrappers.logged_potential import LoggedPotential  # loads SciPy

        return LoggedPotential(as_demos(from_argument(logs)), self._task, self._gamma)

    def _shown(self, observation: Any, own: Any, state: int, steps: int) -> Any:
        """`own` is the observation before any wrapper, or its features."""
        if not self._view:
            return observation
        shown, task = self._view(observation if self._features is None else own.astype(np.float32))
        if self._roles:
            self._roles.mark(task, observation, state)
        else:
            task[state] = 1.0
        task[-1] = steps / self._limit if steps < self._limit else 1.0
        return shown

    def _imagine(
        self, seen: Sequence[tuple[Any, Any]], trace: Sequence[frozenset[str]]
    ) -> tuple[list[Any], list[float]]:
        """What a learner would see before each step of a logged episode, and its returns. Empty if it fails."""
        states = [0]
        for atoms in trace:
            states.append(self._monitor.read(atoms)[0][states[-1]])
        holds = [self._monitor.accepting[state] for state in states[1:]]
        is_early = self._early and not holds[0] and any(holds)
        steps = holds.index(True) if is_early else (len(holds) - 1) * holds[-1]
        paid = steps if is_early or self._limit == np.inf else self._limit
        moments = list(zip(range(steps), seen, states[1:]))
        levels = [self._potential(state, own) if self._potential else 0.0 for _, (_, own), state in moments]
        returns = [self._gamma ** max(0, paid - step - 1) - level for step, level in enumerate(levels)]
        return [self._shown(*pair, state, step) for step, pair, state in moments], returns

    def _start(self) -> None:
        self._world.start()
        form = self._world.relations().sentence.form if self._task.forms else ""
        if form not in self._monitors:
            self._monitors[form] = _Monitor(self._task.for_form(form))
        self._monitor = self._monitors[form]
        self._episode = LiveEpisode(self._world, self._monitor.spec.atoms)
        self._state, self._steps, self._limit = 0, 0, self._world.step_limit() or np.inf
        if self._roles:
            self._roles.start(form, self._monitor.spec)

    def _observe(self, observation: Any, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        following, names = self._monitor.read(atoms := self._episode.atoms())
        if not self._has_begun and self._steps:  # the first step's atoms stand in for the start's
            self._has_begun, self._state = True, following[0]
            self._pays_early = self._can_pay_early()
        self._state, kind = following[self._state] if self._has_begun else 0, self._world.kind
        self._own = None if kind.has_model and self._features is None else kind.observation()
        known = self._roles.look(observation, atoms, self._state) if self._roles else self._state
        shown, self._following = self._shown(observation, self._own, known, self._steps), following
        self._observation = observation
        # Every key is there from the reset on, since buffers are laid out by the first info.
        info = {**info, "atoms": names, "monitor_state": self._state}
        info["is_success"] = info["env_terminated"] = info["env_success"] = False
        if self._counterfactuals:
            info["counterfactuals"] = Counterfactuals()
        self._latest = shown, info
        return self._latest

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env, and let the monitor read the start state.

        Args:
            seed: The seed, passed on to the env.
            options: Passed on to the env.

        Returns:
            The observation, and the env's info with the monitor's keys.

        Raises:
            McespecError: The spec is judged at the time limit and the env has none, it has no formula for the
                mission, or the layout is not modelled.
        """
        return self._begin(*check_reset(self.env, self.env.reset(seed=seed, options=options)))

    def _begin(self, observation: Any, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        self._start()
        self._has_begun, is_first = self._world.kind.knows_atoms(), not hasattr(self, "_latest")
        result = self._observe(observation, info)
        self._pays_early = self._can_pay_early()
        if is_first and self._world.kind.lists_all:
            warn_of_unknown(self._task.atoms, self._world.vocabulary(), "the labels")
        if not self._pays_early and self._limit == np.inf:
            raise McespecError(
                "this spec is judged at the time limit, and the env has none. Add TimeLimit, "
                "as with --kwarg max_episode_steps=200"
            )
        if self._potential:
            self._potential.start(self._monitor.spec, self._episode)
            self._level = self._level_of(self._state)
        return result

    def _can_pay_early(self) -> bool:
        """A spec that holds at the start waits for the time limit. If there is none, it need not once it is certain."""
        holds = self._has_begun and self._monitor.accepting[self._state]
        if self._monitor.is_about_the_end and self._limit < np.inf:
            return False
        return self._early and (not holds or (self._limit == np.inf and self._monitor.is_settled(self._state)))

    def _check_reset(self) -> None:
        if not hasattr(self, "_latest"):
            raise gym.error.ResetNeeded("SpecReward must be reset first")

    def _follow(self) -> None:
        """Users' code may have altered the env since the reset or the last step."""
        change = self._world.catch_up()
        if change == "start":
            self._begin(self._observation, self._latest[1])
        elif change in ("layout", "mission") and depends_on_mission(self._task, self._world):
            raise McespecError(f"the {change} was changed in mid-episode, so the spec's roles are unknown. Reset first")
        elif change:
            self._episode = LiveEpisode(self._world, self._monitor.spec.atoms)
            if self._potential:  # the level stays, so that the shaping still adds up to nothing
                self._potential.start(self._monitor.spec, self._episode)

    def action_masks(self) -> np.ndarray:
        """Find the actions that the world allows now, as sb3-contrib's `MaskablePPO` asks.

        Returns:
            True for each of those, and False for the others. An `action_masks` of the env or an inner wrapper counts.
        """
        own = self.env.get_wrapper_attr("action_masks")() if self.env.has_wrapper_attr("action_masks") else None
        if own is not None and not self._world.kind.has_model:
            return np.asarray(own, bool)
        masks = np.zeros(count_actions(self.env), bool)
        masks[self._world.available_actions()] = True
        # Beneath a wrapper that drops actions, the env's own mask speaks of other ones.
        return masks & np.asarray(own, bool) if own is not None and len(own) == len(masks) else masks

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step the env and the monitor.

        Args:
            action: One of the env's actions. One that the env does not take here ends the episode as a failure.

        Returns:
            The observation, the reward with its shaping, whether the episode is over, False for truncation,
            and the info.

        Raises:
            McespecError: The spec has roles, and the mission or the layout was changed in mid-episode; or the flat
                observation would not be finite.
        """
        self._check_reset()
        self._follow()
        others = self._other_states() if self._counterfactuals else []
        if (offered := self._world.offered_actions()) is not None and action not in offered:
            shown, info = self._latest
            info = info | {"is_success": False, "env_terminated": False, "env_success": False}
            if self._counterfactuals:
                info["counterfactuals"] = Counterfactuals((seen, -level, seen, True) for _, seen, level in others)
            return self._inner.count(action, (shown, -self._level, True, False, info))
        (observation, _, terminated, truncated, info), env_reward = self._inner.step(action)
        self._world.stepped()
        self._steps += 1
        self._episode.last_action = self._world.action_number(action) if self._world.kind.has_model else action
        # Another SpecReward may be inside, and have ended an episode that the env would let go on.
        ended = bool(info.get("env_terminated", terminated))
        shown, info = self._observe(observation, info)
        reward, over, self._level = self._judged(self._state, self._level, terminated or truncated)
        info["is_success"] = over and self._monitor.accepting[self._state]
        info["env_terminated"], info["env_success"] = ended, self._world.kind.has_won(ended, float(env_reward))
        if self._counterfactuals:
            info["counterfactuals"] += [self._counterfactual(*other, terminated or truncated) for other in others]
        return self._inner.count(action, (shown, reward, over, False, info))

    def _is_over(self, state: int) -> bool:
        monitor = self._monitor
        return (monitor.accepting[state] and self._pays_early) or (self._early and not monitor.alive[state])

    def _level_of(self, state: int) -> float:
        return self._potential(state, self._own) if self._potential else 0.0

    def _judged(self, state: int, level_before: float, has_ended: bool) -> tuple[float, bool, float]:
        """The reward for arriving in a state of the monitor, whether the episode is over, and the potential there."""
        over = bool(has_ended or self._is_over(state))
        level = 0.0 if over else self._level_of(state)  # a final state is worth nothing, or ending there would be paid
        return float(over and self._monitor.accepting[state]) + self._gamma * level - level_before, over, level

    def _other_states(self) -> list[tuple[int, Any, float]]:
        """Those that the monitor could be in here, each with what the learner would see and with its potential."""
        states = sorted(set(self._following) - {self._state}) if self._has_begun else []
        return [
            (state, self._shown(self._observation, self._own, state, self._steps), self._level_of(state))
            for state in states
            if not self._is_over(state)
        ]

    def _counterfactual(self, state: int, before: Any, level: float, has_ended: bool) -> tuple[Any, float, Any, bool]:
        reward, over, _ = self._judged(following := self._following[state], level, has_ended)
        return before, reward, self._shown(self._observation, self._own, following, self._steps), over
