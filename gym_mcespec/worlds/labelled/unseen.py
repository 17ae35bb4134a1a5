"""Noticing the atoms of a spec that a live env has given no sign of, since they may be misspelt."""

from collections.abc import Iterable

from gym_mcespec.base.errors import McespecError, did_you_mean, warn
from gym_mcespec.logic.signal_parser import parse_threshold
from gym_mcespec.logic.vocabulary import label_without_labels
from gym_mcespec.worlds.labelled.kind import LabelledKind


def report_unseen_atoms(kind: LabelledKind, atoms: Iterable[str]) -> None:
    """After an episode, refuse a label if the env has shown none, and warn of a key that its info has never had.

    The second is no error, since some envs give a key only when they are won.
    """
    for name in atoms:
        threshold = parse_threshold(name)
        if threshold is None:
            if not kind.has_labels:
                raise McespecError(label_without_labels(name, kind.title))
        elif threshold.info_key is not None and threshold.info_key not in kind.info_keys:
            hint = did_you_mean(threshold.info_key, kind.info_keys)
            warn(f"a whole episode of {kind.title} had no info.{threshold.info_key}, so {name} may never hold.{hint}")
