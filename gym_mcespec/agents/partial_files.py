"""Work in progress that is to replace a file, but only once it is finished."""

import itertools
from pathlib import Path

from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.files import PathLike, reason


def holds_work(path: PathLike) -> bool:
    return Path(path).is_file() and Path(path).stat().st_size > 0


def new_partial(path: PathLike) -> Path:
    """An empty file beside the path, such as agent.partial.zip. What an earlier run left there stays."""
    target = Path(path).resolve() if Path(path).is_symlink() else Path(path)
    for number in itertools.count(1):
        partial = target.with_name(f"{target.stem}.partial{f'-{number}' * (number > 1)}{target.suffix}")
        try:
            partial.touch(exist_ok=False)
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise McespecError(f"{partial}: cannot write it: {reason(error)}") from error
    return partial
