"""What `infer` keeps after Ctrl-C or SIGTERM, without losing what an earlier run wrote."""

import json
import os
from typing import Any

from gym_mcespec.base.files import write_text
from gym_mcespec.base.interrupts import at_checkpoints


def examine(result: Any) -> None:
    """Work out the findings. A signal meanwhile cuts them short, and leaves the result to be shown and saved."""
    deadline = result._ranking.problem.deadline
    try:
        with at_checkpoints():
            _ = result.findings
    except KeyboardInterrupt:
        deadline.interrupt()
        deadline.allow(1.0)
        _ = result.findings
        deadline.allow(None)


def _is_partial(result: Any) -> bool:
    from gym_mcespec.pipeline.infer import was_interrupted

    return not result.complete and was_interrupted(result)


def name_for(result: Any, path: str) -> str:
    """An interrupted search never replaces a file that a finished one may have written."""
    stem, suffix = os.path.splitext(path)
    return f"{stem}.incomplete{suffix}" if _is_partial(result) and os.path.isfile(path) else path


def save_best(result: Any, path: str) -> None:
    """In JSON, the spec of an interrupted search is marked, so that reading it warns."""
    from gym_mcespec.logic.formats.choice import format_of_name

    if _is_partial(result) and format_of_name(path) == "json":
        content = json.loads(result.best.spec.to_text("json")) | {"complete": False}
        write_text(path, json.dumps(content, indent=1) + "\n")
    else:
        result.best.spec.save(path)
