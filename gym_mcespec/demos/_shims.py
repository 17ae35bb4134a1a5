# SHIM: the attributes of the old Demo, and its fake world. See /tmp/team/board/trajectory.md.
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

from gym_mcespec.worlds.labelled.logged import LoggedEnv
from gym_mcespec.worlds.world import World

_FAKES: dict[Any, Any] = {}


@dataclass(frozen=True, eq=False)
class Rollout:
    start: Any
    observed: Any
    observations: Any
    labels: Any = None

    features = property(lambda self: self.observed.features)
    actions = property(lambda self: self.observed.actions)
    has_actions = property(lambda self: self.observed.has_actions)
    has_features = property(lambda self: self.observed.uses_feature_function)
    names = property(lambda self: self.observed.feature_names)
    lost_ending = property(lambda self: self.observed.lost_ending)
    is_seeded = property(lambda self: self.start.is_seeded)

    def require_observed(self) -> Any:
        return self.observed


circuit: Any = property(lambda self: self._model.circuit)


class OldAttributes:
    @cached_property
    def _model(self: Any) -> Any:
        if self.replay:
            return self.replay
        seen = self.observed
        if (key := (seen.atoms, seen.action_names)) not in _FAKES:
            _FAKES[key] = World(LoggedEnv(*key)), {}
            _FAKES[key][0].start()
        world, ids = _FAKES[key]
        fake = world.circuit_of(world.layout)
        states = [
            fake.pack([ids.setdefault(row, len(ids)), *(name in label for name in seen.atoms)], done)
            for _, row, label, done in self.state_keys()
        ]
        return SimpleNamespace(world=world, layout=world.layout, circuit=fake, states=states, executed=None, slips=[])

    where: Any = property(lambda self: self.source)
    ended: Any = property(lambda self: self.terminated)
    cut_off: Any = property(lambda self: self.truncated)
    world: Any = property(lambda self: self._model.world)
    layout: Any = property(lambda self: self._model.layout)
    states: Any = property(lambda self: self._model.states)
    executed: Any = property(lambda self: self._model.executed)
    slips: Any = property(lambda self: self._model.slips)
    origin: Any = property(lambda self: self.observed and self.observed.origin)
    rollout: Any = property(lambda t: t.observed and Rollout(t.start, t.observed, t.observed.observations))

    def values(self: Any, step: int) -> Any:
        return tuple(self.circuit.unpack(self.states[step]).values())

    @property
    def episode(self: Any) -> Any:
        limit = self.replay and self.replay.time_limit
        modifiers = [{"name": "TimeLimit", "kwargs": {"max_episode_steps": limit}}] if limit else []
        return SimpleNamespace(
            env=self.env_id, seed=self.start.seed, does_task=self.does_task, asked=self.is_question, modifiers=modifiers
        )
