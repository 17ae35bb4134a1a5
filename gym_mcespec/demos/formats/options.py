"""What the user states about the logs that are to be read."""

from gymnasium.vector import AutoresetMode

from gym_mcespec.base.errors import one_of, whole_number
from gym_mcespec.demos.labelled.routing import Routing

AUTORESET_NAMES = {
    "next-step": AutoresetMode.NEXT_STEP,
    "same-step": AutoresetMode.SAME_STEP,
    "disabled": AutoresetMode.DISABLED,
}


class ReadOptions:
    """Holds the options that every reader gets. Values are checked when it is made.

    Attributes:
        routing: Says whether a log's env has a model, and which columns hold labels.
        autoreset: The autoreset mode of the vector env that made the logs, or None to detect it.
        num_envs: The number of envs in that vector env, or None to detect it.
    """

    def __init__(
        self, routing: Routing, autoreset: AutoresetMode | str | None = None, num_envs: int | None = None
    ) -> None:
        self.routing = routing
        self.autoreset = _parse_autoreset(autoreset)
        self.num_envs: int | None = None
        if num_envs is not None:
            whole_number("num_envs", num_envs, 1)
            self.num_envs = int(num_envs)


def _parse_autoreset(autoreset: AutoresetMode | str | None) -> AutoresetMode | None:
    if autoreset is None or isinstance(autoreset, AutoresetMode):
        return autoreset
    for mode in AutoresetMode:
        # Gymnasium's own spellings are what a saved `metadata["autoreset_mode"]` holds.
        if isinstance(autoreset, str) and autoreset in (mode.name, mode.value):
            return mode
    one_of("autoreset", str(autoreset), tuple(AUTORESET_NAMES))
    return AUTORESET_NAMES[str(autoreset)]


def name_of_mode(mode: AutoresetMode) -> str:
    """Return the name by which users state an autoreset mode."""
    return next(name for name, named_mode in AUTORESET_NAMES.items() if named_mode is mode)


def how_to_state(option: str, value: int | str | None = None) -> str:
    """Spell an option for a message, both as the command takes it and as `read_logs` does."""
    flag = "--" + option.replace("_", "-")
    if value is None:
        return f"{flag} ({option}= in read_logs)"
    return f"{flag} {value} ({option}={value!r} in read_logs)"
