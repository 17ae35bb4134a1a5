# SHIM: attributes of the old Demo that cli/, teaching/, tests and scripts still read. See the board.
from types import SimpleNamespace
from typing import Any


class OldAttributes:
    where: Any = property(lambda self: self.source)
    ended: Any = property(lambda self: self.terminated)
    world: Any = property(lambda self: self.replay.world)
    circuit: Any = property(lambda self: self.replay.circuit)
    states: Any = property(lambda self: self.replay.states)
    episode: Any = property(lambda t: SimpleNamespace(env=t.env_id, seed=t.start.seed, does_task=t.does_task))
