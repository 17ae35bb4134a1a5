"""Finding out which atoms an env's labels know of."""

import contextlib
import copy

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.labelled.kind import LabelledKind
from gym_mcespec.worlds.making import env_errors, reset
from gym_mcespec.worlds.rehearsal import rehearsal
from gym_mcespec.worlds.world import World

_STEPS, _REPEATS, _SAMPLES = 2000, 5, 2000


def imagined_atoms(kind: LabelledKind) -> set[str]:
    """Those of observations drawn from the space, which play may never reach."""
    space, names = copy.deepcopy(kind.tap.observation_space), set[str]()
    space.seed(0)
    for _ in range(0 if kind.has_features else _SAMPLES):
        with contextlib.suppress(McespecError):  # the function need not make sense of every one
            names.update(kind.labels_of(space.sample()))
    return names


@rehearsal()
def discover_atoms(world: World) -> set[str]:
    """By those and by random play, which uses up the episode. Some may be missed."""
    assert isinstance(world.kind, LabelledKind)
    space, is_over = copy.deepcopy(world.env.action_space), True
    space.seed(0)
    for step in range(_STEPS):
        if is_over:
            reset(world.env, step)
            world.atoms()
        if step % _REPEATS == 0:
            action = space.sample()
        with env_errors(f"step {world.kind.title}"):
            is_over = any(world.env.step(action)[2:4])
        world.atoms()
    return imagined_atoms(world.kind) | world.vocabulary()
