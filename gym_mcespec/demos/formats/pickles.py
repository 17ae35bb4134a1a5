"""Telling a pickle without loading it."""

import pickletools

from gym_mcespec.base.errors import McespecError

_ENOUGH_OPCODES = 12


def is_pickle(head: bytes) -> bool:
    """Protocols 0 and 1 have no mark, so their opcodes are listed, which runs nothing."""
    if head[:1] == b"\x80":
        return head[1:2] in (b"\2", b"\3", b"\4", b"\5")
    if not head.startswith((b"(", b"]", b"}", b")", b"c")):
        return False
    try:
        opcodes = [opcode.name for _, (opcode, _, _) in zip(range(_ENOUGH_OPCODES), pickletools.genops(head))]
    except ValueError as error:
        return "bytes" in str(error) and "remain" in str(error)  # an argument runs on past the head
    return bool({"PUT", "BINPUT"} & set(opcodes))


def refuse_pickle(name: str, what: str = "is a pickle") -> McespecError:
    return McespecError(
        f"{name}: this {what}. Loading one can run code, so it is not read. If you trust it, load it yourself and "
        'convert it, as "From arrays in Python" in docs/formats.md shows in five lines'
    )
