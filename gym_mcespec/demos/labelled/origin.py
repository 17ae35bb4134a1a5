"""The env that the episodes of a log without a model came from, where it can be made again."""

import contextlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

from gym_mcespec.base.errors import McespecError
from gym_mcespec.demos.start import Start
from gym_mcespec.worlds.labelled.kind import LabelledKind
from gym_mcespec.worlds.labelled.naming import names_for
from gym_mcespec.worlds.labelling import Labelling, labelling_for, labelling_of
from gym_mcespec.worlds.making import make_env
from gym_mcespec.worlds.world import World
from gym_mcespec.worlds.wrapper_specs import WrapperSpec

# An observation in a log matches the env's if they differ by at most this, times 1 plus their size.
# Tables round their numbers.
TOLERANCE = 1e-3

# The recorded env may have had more time than the registered one.
_NO_TIME_LIMIT: WrapperSpec = {"name": "TimeLimit", "kwargs": {"max_episode_steps": 10**9}}


class Origin:
    """Makes the env of some episodes on first use, and anew after `close`. A copy or a pickle makes its own env.

    With `lacks_labels`, the episodes have labels that the env cannot give. It is then of no use, and is never made.

    Attributes:
        env_id: The env's id, if the logs name one.
        obstacle: Why the env cannot be made, once `world` has turned out to be None.
        labels_differ: Whether the env has given other labels than the recorded one did in the same states.
    """

    def __init__(
        self,
        env_id: str | None,
        kwargs: dict[str, Any],
        observation_wrappers: Sequence[WrapperSpec],
        lacks_labels: bool = False,
    ) -> None:
        self.env_id = env_id
        self.obstacle = "the logs name no env"
        self.labels_differ = False
        self._kwargs = kwargs
        self._lacks_labels = lacks_labels
        self._observation_wrappers = observation_wrappers

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self.env_id, self._kwargs, self._observation_wrappers, self._lacks_labels)
        return Origin, arguments, {"labels_differ": self.labels_differ}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the env, if it has been made."""
        world = vars(self).pop("world", None)
        if world is not None:
            world.env.close()

    @cached_property
    def world(self) -> World | None:
        """The env, or None if it cannot be made as one without a model."""
        if not self.env_id:
            return None
        if self._lacks_labels:
            self.obstacle = (
                f"{self.env_id} has no labels of its own. Say how those of the logs were made, with "
                "--labels module:function or register_labels"
            )
            return None
        with contextlib.ExitStack() as cleanup:
            try:
                env = make_env(self.env_id, self._kwargs, [_NO_TIME_LIMIT, *self._observation_wrappers])
                cleanup.enter_context(env)
                world = World(env)
            except McespecError as error:
                self.obstacle = str(error)
                return None
            if world.has_model:
                self.obstacle = f"the log has labels of its own for {self.env_id}. Give their function again"
                return None
            cleanup.pop_all()  # keep the env open
            return world

    @property
    def kind(self) -> LabelledKind:
        """The reader of the env's labels and observations. There must be a `world`."""
        assert self.world is not None
        assert self.world.labelled is not None
        return self.world.labelled

    def labelling(self) -> Labelling:
        """Return the functions that the user has registered for this env, even if it cannot be made."""
        if self.world is None:
            return labelling_for(self.env_id)
        return labelling_of(self.world.env.unwrapped)

    def names(self) -> Sequence[str]:
        """Return the names that the user has registered for the numbers of its observations, if any."""
        return names_for(self.env_id) if self.world is None else self.kind.names

    def reset(self, start: Start, seed: int = 0) -> Any:
        """Reset the env to an episode's start, with `seed` if that is not seeded, and return the first observation."""
        assert self.world is not None
        return start.reset(self.world.env, seed)
