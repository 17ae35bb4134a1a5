"""An agent is saved at checkpoints, when its training finishes, and when its training stops early."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gym_mcespec.agents.partial_files import create_partial, has_content
from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.base.files import PathLike


class Checkpointer:
    """Decides when and where an agent is saved.

    An earlier agent at the path is replaced only by a finished one. Until then, checkpoints go to a partial file.

    Args:
        model: The untrained model.
        path: The agent file.
        save: A function that writes the agent to a given path, atomically.

    Attributes:
        is_playable: Set this to False while the network takes other inputs than an agent is shown. Nothing is saved
            then.
    """

    def __init__(self, model: Any, path: PathLike, save: Callable[[PathLike], None]) -> None:
        self.is_playable = True
        self._model = model
        self._path = path
        self._save = save
        self._initial_weights = [weights.detach().clone() for weights in model.policy.parameters()]
        self._partial: Path | None = None
        self._checkpoint_path: PathLike | None = None  # the partial file, or else the agent file itself
        self._has_checkpoint = False
        self._is_finished = False

    @contextlib.contextmanager
    def saving_at_exit(self) -> Iterator[None]:
        """Save the finished agent when the block ends. On Ctrl-C or an error, save the agent so far, and warn."""
        try:
            yield
            self._save_finished()
        except BaseException:
            if not self._is_finished:
                self._save_unfinished()
            raise
        finally:
            if self._partial and (self._is_finished or not has_content(self._partial)):
                self._partial.unlink(missing_ok=True)

    def save_checkpoint(self) -> None:
        """Save the agent so far, unless it could not be played."""
        if not self._is_worth_saving():
            return
        if self._checkpoint_path is None:
            if has_content(self._path):
                self._partial = create_partial(self._path)
            self._checkpoint_path = self._partial or self._path
        self._save(self._checkpoint_path)
        self._has_checkpoint = True

    def _save_finished(self) -> None:
        if not self._is_worth_saving():
            raise McespecError("training diverged: the network's weights are no longer finite")
        earlier_file = _file_identity(self._path)
        try:
            self._save(self._path)
            self._is_finished = True
        except KeyboardInterrupt:
            # Ctrl-C may have come just after the file was replaced.
            self._is_finished = _file_identity(self._path) != earlier_file
            raise

    def _save_unfinished(self) -> None:
        what = "last checkpoint"
        if self._has_learned() and self._is_worth_saving():
            with contextlib.suppress(McespecError):  # the first error is the one to report
                self.save_checkpoint()
                what = "agent so far"
        if self._has_checkpoint:
            message = f"training stopped early; the {what} is saved in {self._checkpoint_path}"
        else:
            message = "training stopped early; there is no agent to save yet"
        has_written_agent_file = self._has_checkpoint and self._partial is None
        if os.path.isfile(self._path) and not has_written_agent_file:
            message += f", and {self._path} is left as it was"
        warn(message)

    def _is_worth_saving(self) -> bool:
        return self.is_playable and all(weights.isfinite().all() for weights in self._model.policy.parameters())

    def _has_learned(self) -> bool:
        pairs = zip(self._model.policy.parameters(), self._initial_weights)
        return any(not weights.equal(initial) for weights, initial in pairs)


def _file_identity(path: PathLike) -> int | None:
    """Return a number that changes when the file is replaced by another, or None if there is no file."""
    return os.stat(path).st_ino if os.path.isfile(path) else None
