"""The JSON that a spec file holds: its versions, and the check of its outline."""

from typing import Any

from gym_mcespec.base.errors import McespecError
from gym_mcespec.base.files import check_version

PLAIN_VERSION = 1  # A spec without forms or thresholds is written in this version, so that every release reads it.
FORMS_VERSION = 2  # This added "forms" and "joins".
SPEC_VERSION = 3  # The latest version, which added threshold atoms and "names".


def check_spec_data(data: Any) -> None:
    """Refuse data that is of a later version, or that does not hold exactly one of a formula, a DFA and forms."""
    kinds = []
    if isinstance(data, dict):
        check_version(data.get("version", PLAIN_VERSION), SPEC_VERSION, "spec")
        kinds = [key for key in ("formula", "dfa", "forms") if key in data]
    if len(kinds) != 1:
        raise McespecError('a spec file is a JSON object with either "formula" or "dfa", or else "forms"')
    if "dfa" in data:
        dfa = data["dfa"]
        if not isinstance(dfa, dict) or not {"start", "accepting", "transitions"} <= dfa.keys():
            raise McespecError('"dfa" must be an object with "start", "accepting" and "transitions"')
