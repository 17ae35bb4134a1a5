"""Recognising a pickle without loading it."""

import itertools
import pickletools

from gym_mcespec.base.errors import McespecError

_PROTOCOL_MARKS = (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5")
# Protocols 0 and 1 have no mark. Their pickles of containers and objects begin with one of these opcodes.
_OLD_OPENINGS = (b"(", b"]", b"}", b")", b"c")
_OPCODES_TRIED = 12  # an old pickle has stored something in its memo by then


def is_pickle(head: bytes) -> bool:
    """Return whether a file that begins with these bytes is a pickle. Listing its opcodes runs nothing."""
    if head.startswith(_PROTOCOL_MARKS):
        return True
    if not head.startswith(_OLD_OPENINGS):
        return False
    try:
        opcodes = [opcode.name for opcode, _, _ in itertools.islice(pickletools.genops(head), _OPCODES_TRIED)]
    except ValueError as error:
        return "bytes" in str(error) and "remain" in str(error)  # an argument runs on past the head
    return "PUT" in opcodes or "BINPUT" in opcodes


def refuse_pickle(name: str, what: str = "is a pickle") -> McespecError:
    """Return the error for a file that could only be read by unpickling."""
    return McespecError(
        f"{name}: this {what}. Loading one can run code, so it is not read. If you trust it, load it yourself and "
        'convert it, as "From arrays in Python" in docs/logs.md shows'
    )
