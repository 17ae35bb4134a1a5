"""The choice of a spec file's format, and of that format's reader or writer."""

import os
import re

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.files import PathLike, read_text
from gym_mcespec.logic.formats.dot import write_dot
from gym_mcespec.logic.formats.events import Events, check_events
from gym_mcespec.logic.formats.hoa import read_hoa, write_hoa
from gym_mcespec.logic.formats.ltlf import write_ltlf2dfa, write_spot
from gym_mcespec.logic.formats.machine import read_machine, write_machine
from gym_mcespec.logic.formats.monitor import Monitor, check_length
from gym_mcespec.logic.parser import parse

FORMATS = ("json", "rm", "hoa", "spot", "ltlf2dfa", "dot")
_SUFFIXES = {".json": "json", ".rm": "rm", ".txt": "rm", ".hoa": "hoa", ".dot": "dot", ".gv": "dot"}
_BEGINNINGS = {
    "json": re.compile(r"\{"),
    "hoa": re.compile(r"HOA:|/\*"),
    "dot": re.compile(r"digraph\b"),
    "rm": re.compile(r"#|-?[0-9]+[ \t]*(#|[\r\n]\s*[\[(#])"),
}
_WRITE_ONLY = {"dot": write_dot, "spot": write_spot, "ltlf2dfa": write_ltlf2dfa}
_SLASHES_AND_DOTS_OF_FORMULAS = re.compile(r"/\\|\\/|\[ *[0-9]+ *\.\.")  # They are /\, \/, and bounds such as [0..5].


def names_a_file(text: str) -> bool:
    """Return whether some text is the path of a spec file, and not a formula.

    A path has a dot or a lone slash. So may a formula's thresholds, but it then has an operator too.
    """
    if not re.search(r"[./\\]", _SLASHES_AND_DOTS_OF_FORMULAS.sub("", text)):
        return False
    looks_like_a_formula = re.search(r"[\s&|()!<>]", text) is not None
    return not looks_like_a_formula or text.lower().endswith(tuple(_SUFFIXES)) or os.path.exists(text)


def is_machine_file(text: str) -> bool:
    """Return whether some text is the path of a file that holds a reward machine."""
    if not names_a_file(text):
        return False
    return format_of_text(read_text(text, limits.SPEC_FILE_BYTES), text) == "rm"


def format_of_name(path: PathLike) -> str:
    """Return the format that a file's suffix asks for. Any unknown suffix means JSON."""
    _, suffix = os.path.splitext(path)
    return _SUFFIXES.get(suffix.lower(), "json")


def format_of_text(text: str, path: PathLike) -> str:
    """Return the format of a file's content.

    The content decides, since JSON was once saved under any name. If the content fits no format, then the name picks
    the reader that will report the error.
    """
    content = text.lstrip()
    for format, beginning in _BEGINNINGS.items():
        if beginning.match(content):
            return format
    if _is_formula(text):
        raise McespecError(
            f"{path}: a bare formula is no spec file, since tools differ on what X means. "
            """Pass the formula itself, or save it as {"formula": "..."}"""
        )
    return format_of_name(path)


def _is_formula(text: str) -> bool:
    """Return whether some text is a formula with at least one operator. Any single word would pass for an atom."""
    try:
        return bool(parse(text).args)
    except McespecError:
        return False


def check_format_has_events(format: str, events: Events | None) -> None:
    """Check the events that a user gave, if any, and that they go with the format."""
    if events is None:
        return
    check_events(events)
    if format != "rm":
        raise McespecError(f"only a reward machine has events, and this is {format}")


def read_monitor(text: str, format: str, path: str, events: Events | None) -> Monitor:
    """Read a file in any format but JSON. The path is only for warnings."""
    if format == "dot":
        raise McespecError("Graphviz files are written, but not read. Save the automaton as HOA")
    check_length(len(text))
    if format == "hoa":
        return read_hoa(text, path)
    return read_machine(text, check_events(events or {}))


def write_monitor(monitor: Monitor, format: str, events: Events | None) -> str:
    """Write a monitor in any format but JSON."""
    if format in _WRITE_ONLY:
        return _WRITE_ONLY[format](monitor)
    text = write_hoa(monitor) if format == "hoa" else write_machine(monitor, check_events(events or {}))
    read_monitor(text, format, "the text", None)  # Never write a file that is past the reader's limits.
    return text
