"""Which format a spec file has, and that format's reader or writer."""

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
SUFFIXES = {".json": "json", ".rm": "rm", ".txt": "rm", ".hoa": "hoa", ".dot": "dot", ".gv": "dot"}
_BEGINNINGS = {
    "json": re.compile(r"\{"),
    "hoa": re.compile(r"HOA:|/\*"),
    "dot": re.compile(r"digraph\b"),
    "rm": re.compile(r"#|-?[0-9]+[ \t]*(#|[\r\n]\s*[\[(#])"),
}


def format_of_name(path: PathLike) -> str:
    return SUFFIXES.get(os.path.splitext(path)[1].lower(), "json")


def format_of_text(text: str, path: PathLike) -> str:
    """The content decides, since JSON was once saved under any name. The name only picks the error."""
    format = next((name for name, start in _BEGINNINGS.items() if start.match(text.lstrip())), None)
    if format is None and _is_formula(text):
        raise McespecError(
            f"{path}: a bare formula is no spec file, since tools differ on what X means. "
            """Pass the formula itself, or save it as {"formula": "..."}"""
        )
    return format or format_of_name(path)


def _is_formula(text: str) -> bool:
    try:
        return bool(parse(text).args)
    except McespecError:
        return False


def check_format_has_events(format: str, events: Events | None) -> None:
    if events is not None:
        check_events(events)
        if format != "rm":
            raise McespecError(f"only a reward machine has events, and this is {format}")


def read_monitor(text: str, format: str, path: str, events: Events | None) -> Monitor:
    if format == "dot":
        raise McespecError("Graphviz files are written, but not read. Save the automaton as HOA")
    check_length(len(text))
    return read_hoa(text, path) if format == "hoa" else read_machine(text, events or {})


def write_monitor(monitor: Monitor, format: str, events: Events | None) -> str:
    if format not in ("rm", "hoa"):
        return {"dot": write_dot, "spot": write_spot, "ltlf2dfa": write_ltlf2dfa}[format](monitor)
    text = write_hoa(monitor) if format == "hoa" else write_machine(monitor, events or {})
    read_monitor(text, format, "the text", None)  # never write a file that is past the reader's limits
    return text


def names_a_file(text: str) -> bool:
    if not re.search(r"[./\\]", re.sub(r"/\\|\\/|\[ *[0-9]+ *\.\.", "", text)):
        return False
    return not re.search(r"[\s&|()!]", text) or text.lower().endswith(tuple(SUFFIXES)) or os.path.exists(text)


def is_machine_file(text: str) -> bool:
    return names_a_file(text) and format_of_text(read_text(text, limits.SPEC_FILE_BYTES), text) == "rm"
