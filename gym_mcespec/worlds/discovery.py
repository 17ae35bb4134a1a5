"""Finding out which atoms the labels of an env without a model can mention. Some may be missed."""

import contextlib
import copy

from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.dry_run import dry_run
from gym_mcespec.worlds.labelled.kind import LabelledKind
from gym_mcespec.worlds.making import env_errors, reset
from gym_mcespec.worlds.world import World

_RANDOM_STEPS = 2000
# Random play gets further if it keeps to each action for a few steps.
_ACTION_REPEATS = 5
_SAMPLED_OBSERVATIONS = 2000


def sample_atoms(labelled: LabelledKind) -> set[str]:
    """Collect the atoms that the labels mention for random observations, which play may never reach."""
    names: set[str] = set()
    if labelled.has_features:
        return names
    space = copy.deepcopy(labelled.probe.observation_space)
    space.seed(0)
    for _ in range(_SAMPLED_OBSERVATIONS):
        with contextlib.suppress(McespecError):  # the function need not make sense of every observation
            names.update(labelled.labels_of(space.sample()))
    return names


@dry_run()
def discover_atoms(world: World) -> set[str]:
    """Collect the atoms that the labels mention in random play or for random observations. This uses up the episode."""
    labelled = world.labelled
    assert labelled is not None
    action_space = copy.deepcopy(world.env.action_space)
    action_space.seed(0)
    needs_reset = True
    # Each reading of the atoms adds the names that the labels mention to the world's vocabulary. Likewise
    # `reading` notes the keys of the info.
    for step in range(_RANDOM_STEPS):
        if needs_reset:
            reset(world.env, step)
            world.atoms()
        if step % _ACTION_REPEATS == 0:
            action = action_space.sample()
        with env_errors(f"step {labelled.title}"):
            _, _, terminated, truncated, _ = world.env.step(action)
            needs_reset = bool(terminated or truncated)
        world.atoms()
        labelled.reading()
    return sample_atoms(labelled) | world.vocabulary()
