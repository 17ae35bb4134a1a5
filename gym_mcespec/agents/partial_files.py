"""A partial file holds work in progress beside the file that it will replace once it is finished."""

from pathlib import Path

from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.files import PathLike, reason


def has_content(path: PathLike) -> bool:
    """Return whether the path is a regular file that is not empty."""
    return Path(path).is_file() and Path(path).stat().st_size > 0


def create_partial(path: PathLike) -> Path:
    """Create an empty file beside the path, such as agent.partial.zip. Those of earlier runs are left alone."""
    target = Path(path)
    if target.is_symlink():
        target = target.resolve()
    partial = target.with_name(f"{target.stem}.partial{target.suffix}")
    number = 1
    while not _create(partial):
        number += 1
        partial = target.with_name(f"{target.stem}.partial-{number}{target.suffix}")
    return partial


def _create(path: Path) -> bool:
    """Create an empty file. Return False if the name is taken."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    except OSError as error:
        raise McespecError(f"{path}: cannot write it: {reason(error)}") from error
    return True
