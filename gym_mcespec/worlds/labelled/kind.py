"""Any env that has labels. Its rules are unknown, so inference must step it."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from gym_mcespec.base.errors import McespecError, brief, warn
from gym_mcespec.circuits.circuit import Circuit
from gym_mcespec.worlds.kind import Layout, State, WorldKind
from gym_mcespec.worlds.labelled.probe import insert_probes
from gym_mcespec.worlds.labelled.spaces import check_action_space, check_observation_space, numbers
from gym_mcespec.worlds.labelling import call, digest_of, labelling_of, true_names, truths
from gym_mcespec.worlds.making import copy_env, reset
from gym_mcespec.worlds.modifiers import Modifier, stack_of
from gym_mcespec.worlds.rehearsal import rehearsal

_INFO_KEY = "propositions"
_TRIAL_STEPS = 500
_KEPT_LETTERS = 10_000


def needs_model(name: str, what: str) -> McespecError:
    return McespecError(f"{name} has labels and no model, and {what} needs a model")


@rehearsal()
def _reports_labels(env: gym.Env) -> bool | None:
    """Tried on a copy, if there can be one. Some envs leave the key out where nothing holds."""
    with contextlib.suppress(Exception):
        twin, is_over = copy_env(env), True
        twin.action_space.seed(0)
        for step in range(_TRIAL_STEPS):
            *outcome, info = twin.reset(seed=step) if is_over else twin.step(twin.action_space.sample())
            if _INFO_KEY in info:
                return True
            is_over = any(outcome[2:])
        return False
    return None


class LabelledKind(WorldKind):
    """It has no states or circuit. `atoms` and `observation` speak of the last reset or step."""

    name = "labelled"
    has_model = has_game = follows_actions = False

    @classmethod
    def accepts(cls, env: Any) -> bool:
        return True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.title = env.spec.id if env.spec else type(env).__name__
        self._labels, self._features = labelling_of(env)
        self.labeller = digest_of(self._labels)
        self.has_features = self._features is not None
        self._has_warned = False
        self._known: dict[object, frozenset[str]] = {}
        self.mentioned: set[str] = set()  # the names that labels have spoken of, true or not

    def attach(self, env: gym.Env) -> tuple[gym.Env, list[Modifier]]:
        """Any wrapper will do, since the env is taken as it behaves."""
        self._has_events = env.has_wrapper_attr("get_events")
        self._reports = None if self._labels or self._has_events else _reports_labels(env)
        if self._reports is False:
            self._refuse()
        self._outer, self.probe, self._top = insert_probes(env)
        self.tap = self.probe  # SHIM: tap -> probe
        check_action_space(env.action_space, self.title)
        if not self.has_features:
            check_observation_space(self.tap.observation_space, self.title)
        limits = [own._max_episode_steps for own in stack_of(env) if isinstance(own, gym.wrappers.TimeLimit)]
        return self._outer, [{"name": "TimeLimit", "kwargs": {"max_episode_steps": int(own)}} for own in limits]

    def _refuse(self) -> NoReturn:
        raise McespecError(
            f"{self.title} has no labels, and its rules are not modelled. Say which facts hold in a state, with "
            "--labels module:function or register_labels"
        )

    def _seen(self) -> tuple[Any, dict[str, Any]]:
        if self.tap.seen is None:
            raise McespecError(f"{self.title} has not been reset")
        return self.tap.seen[0], (self._top.seen or self.tap.seen)[1]

    def knows_atoms(self) -> bool:
        return bool(self._labels or self._has_events or self.tap.rewards or _INFO_KEY in self._seen()[1])

    def start(self) -> Layout:
        return {"kind": self.name}

    def state(self) -> State:
        return ()

    def atoms(self) -> frozenset[str]:
        observation, info = self._seen()
        if self._labels:
            said = call(self._labels, "labels", self.env, observation)
        elif self._has_events:
            said = self._outer.get_wrapper_attr("get_events")()
            said = self._letters(said) if isinstance(said, str) else said
        elif _INFO_KEY in info or self._reports or not self.tap.rewards:
            said = info.get(_INFO_KEY)
        else:
            self._refuse()
        # Labels say the same few things over and over, and checking them costs more than a step of a simple env.
        key = tuple(said.items()) if type(said) is dict else tuple(said) if type(said) is list else None
        try:
            return self._known[type(said), key]
        except (KeyError, TypeError):
            return self._checked(said, key)

    def _checked(self, said: Any, key: tuple[Any, ...] | None) -> frozenset[str]:
        self.lists_all = isinstance(said, Mapping)
        self.mentioned.update(known := truths(said))
        atoms = true_names(known)
        if key is not None and len(self._known) < _KEPT_LETTERS:
            with contextlib.suppress(TypeError):  # a value may be an array
                self._known[type(said), key] = atoms
        return atoms

    def _letters(self, events: str) -> list[str]:
        """Reward machines' events are single letters."""
        if len(events) > 2 or (events and not events.isalpha()):
            doubt = (
                f"{self.title}'s get_events() returned {brief(events)}, which is read as one event for each letter. "
                f"For whole names, return a list, such as [{brief(events)}]"
            )
            if not events.isalpha():
                raise McespecError(doubt)
            if not self._has_warned:
                self._has_warned = True
                warn(doubt)
        return list(events)

    def labels_of(self, observation: Any) -> dict[str, bool]:
        """For an observation that the env may not be in. Nothing, if the env reports its own."""
        return truths(call(self._labels, "labels", self.env, observation)) if self._labels else {}

    def observation(self) -> Any:
        """The env's own, or the features that stand for it."""
        observation, _ = self._seen()
        return numbers(call(self._features, "features", self.env, observation)) if self._features else observation

    def feature_space(self) -> gym.Space | None:
        """Their number only shows once the env is reset."""
        if not self.has_features:
            return None
        if self.tap.seen is None:
            reset(self.tap, None)
        return gym.spaces.Box(-np.inf, np.inf, self.observation().shape, np.float32)

    def vocabulary(self) -> frozenset[str]:
        return frozenset(self.mentioned)

    def build(self, layout: Layout, modifiers: Sequence[Modifier], env_id: str | None, epsilon: float) -> Circuit:
        raise needs_model(self.title, "this")

    def n_actions(self) -> int:
        return 0

    def mission(self) -> None:
        return None

    def has_won(self, ended: bool, reward: float) -> bool:
        """As the env says. Else an ending wins if it pays where steps do not, or ends steps that only cost; and
        lasting wins where every step pays.
        """
        info, (*earlier, last) = self._seen()[1], self.tap.rewards
        if said := [info[key] for key in ("is_success", "success") if key in info]:
            return bool(np.all(said[0]))
        steps_pay, steps_cost = bool(earlier) and min(earlier) > 0, bool(earlier) and max(earlier) < 0
        if not self._top.terminated:
            return self._top.truncated and steps_pay
        return (last > 0 and not steps_pay) or (steps_cost and last >= min(earlier))
