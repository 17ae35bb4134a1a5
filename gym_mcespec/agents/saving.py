"""Keeping an agent while it is trained, and when training stops early."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gym_mcespec.agents.partial_files import holds_work, new_partial
from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.base.files import PathLike
from gym_mcespec.base.interrupts import held


class Saver:
    """An earlier agent at the path is replaced only by a finished one. Until then, checkpoints go beside it."""

    def __init__(self, model: Any, path: PathLike, save: Callable[[PathLike], None]) -> None:
        self._model, self._path, self._save = model, path, save
        self._untrained = [weights.detach().clone() for weights in model.policy.parameters()]
        self._written: PathLike | None = None
        self.is_usable = True  # False while the network takes other inputs than an agent is shown

    def _is_sound(self) -> bool:
        return self.is_usable and all(weights.isfinite().all() for weights in self._model.policy.parameters())

    def _has_learned(self) -> bool:
        return not all(now.equal(then) for now, then in zip(self._model.policy.parameters(), self._untrained))

    def checkpoint(self) -> None:
        if not self._is_sound():
            return
        with held():
            target = self._written or (new_partial(self._path) if holds_work(self._path) else self._path)
            try:
                self._save(target)
            except BaseException:
                if target not in (self._written, self._path):
                    Path(target).unlink(missing_ok=True)
                raise
            self._written = target

    def _finish(self) -> None:
        if not self._is_sound():
            raise McespecError("training diverged: the network's weights are no longer finite")
        self._save(self._path)
        if self._written not in (None, self._path):
            Path(self._written or "").unlink(missing_ok=True)

    def _stop(self) -> None:
        which = "last checkpoint"
        if self._has_learned() and self._is_sound():
            with contextlib.suppress(McespecError):  # the first error is the one to report
                self.checkpoint()
                which = "agent so far"
        kept = f"the {which} is saved in {self._written}" if self._written else "there is no agent to save yet"
        is_spared = self._written != self._path and os.path.isfile(self._path)
        warn(f"training stopped early; {kept}" + f", and {self._path} is left as it was" * is_spared)

    @contextlib.contextmanager
    def training(self) -> Iterator[None]:
        """However the block ends, the agent is kept."""
        is_finished = False
        try:
            yield
            with held():
                self._finish()
                is_finished = True
        except BaseException:
            if not is_finished:
                with held():
                    self._stop()
            raise
