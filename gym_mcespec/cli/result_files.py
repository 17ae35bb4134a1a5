"""Saving the spec and the report that `infer` gives, without losing what an earlier run wrote."""

import json
import os
import sys
from typing import TYPE_CHECKING

from gym_mcespec.base.errors import McespecError, warn
from gym_mcespec.base.files import check_writable, write_text

if TYPE_CHECKING:
    from gym_mcespec import Result


class ResultFiles:
    """The files that the user asked for.

    Attributes:
        spec_path: Where the best spec goes, if anywhere.
        report_path: Where the HTML report goes, if anywhere.
    """

    def __init__(self, spec_path: str | None, report_path: str | None) -> None:
        self.spec_path = spec_path
        self.report_path = report_path
        self._format_errors: list[str] = []

    def check(self, logs: list[str]) -> None:
        """Refuse, before any work is done, a file that cannot be written or that is one of the logs."""
        existing_logs = [log for log in logs if os.path.exists(log)]
        for path in (self.spec_path, self.report_path):
            if not path:
                continue
            if os.path.exists(path) and any(os.path.samefile(path, log) for log in existing_logs):
                raise McespecError(f"{path}: this is one of the logs, and is not written over")
            check_writable(path)

    def write(self, result: "Result", number: int | None = None) -> None:
        """Save a result's files. With a number, which tells missions or groups apart, that is added to their names."""
        if self.spec_path:
            self._write_spec(result, _numbered(self.spec_path, number))
        if self.report_path:
            path = _safe_path(result, _numbered(self.report_path, number))
            result.write_report(path)
            print(f"wrote {path}", file=sys.stderr)
        if self.spec_path:
            _warn_if_doubtful(result)

    def raise_format_errors(self) -> None:
        """Raise an error if any spec could not be saved in the format that was asked for."""
        if self._format_errors:
            raise McespecError("\n".join(self._format_errors))

    def _write_spec(self, result: "Result", requested_path: str) -> None:
        """Save the best spec. If the format cannot hold it, save it as JSON, since the search took time."""
        path = _safe_path(result, requested_path)
        try:
            _save_best_spec(result, path)
        except KeyboardInterrupt:  # The write is short, and is all that the work leaves behind.
            _save_best_spec(result, path)
            raise
        except McespecError as error:
            if path.endswith(".json"):
                raise
            path = _safe_path(result, f"{path}.json")
            _save_best_spec(result, path)
            self._format_errors.append(f"{error}. The spec is saved as {path} instead")
        print(f"wrote {path}", file=sys.stderr)


def _numbered(path: str, number: int | None) -> str:
    if number is None:
        return path
    stem, suffix = os.path.splitext(path)
    return f"{stem}-{number}{suffix}"


def _is_from_interrupted_search(result: "Result") -> bool:
    from gym_mcespec.results.result import was_interrupted

    return not result.complete and was_interrupted(result)


def _safe_path(result: "Result", path: str) -> str:
    """Return where to write. An interrupted search never replaces a file that a finished one may have written."""
    if not (_is_from_interrupted_search(result) and os.path.isfile(path)):
        return path
    stem, suffix = os.path.splitext(path)
    return f"{stem}.incomplete{suffix}"


def _save_best_spec(result: "Result", path: str) -> None:
    """Save the best spec. In JSON, that of an interrupted search is marked, so that reading it warns."""
    from gym_mcespec.logic.formats.choice import format_of_name

    spec = result.best.spec
    if _is_from_interrupted_search(result) and format_of_name(path) == "json":
        content = json.loads(spec.to_text("json"))
        content["complete"] = False
        write_text(path, json.dumps(content, indent=1) + "\n")
    else:
        spec.save(path)


def _warn_if_doubtful(result: "Result") -> None:
    spec = result.best.spec
    if not result.task_evident:
        cause = "no task is evident" if result.complete else "the search was cut short"
        warn(f"{cause}, so the saved spec, {spec}, says little")
    elif result.findings.headline:
        doubt = "may say little" if result.fits else "does not fit the episodes"
        warn(f"the saved spec, {spec}, {doubt}")
