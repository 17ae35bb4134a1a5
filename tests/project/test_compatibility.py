"""What a release offered still works. Additions pass; removals and changes fail."""

import json

from tests.conftest import FIXTURES
from tests.support.surface import surface

# The old default is still accepted as a value. None leaves the choice of horizon to inference.
UNPINNED = {"infer(horizon) default"}


def broken(released, now):
    return [
        f"{section}: {key} was {fact!r}, and is {now[section].get(key, 'gone')!r}"
        for section, facts in released.items()
        for key, fact in facts.items()
        if key not in UNPINNED and (key not in now[section] or now[section][key] != fact)
    ]


def test_every_released_name_argument_flag_and_key_is_kept():
    now, releases = surface(), sorted(FIXTURES.glob("surface-*.json"))
    assert releases
    for release in releases:
        assert broken(json.loads(release.read_text()), now) == [], release.name


def test_removals_and_changes_are_noticed_and_additions_are_not():
    released = {"names": {"check": ["spec"], "check(spec) place": 0}}
    assert broken(released, {"names": {"check": ["spec"], "check(spec) place": 0, "check(new)": True}}) == []
    assert len(broken(released, {"names": {"check": ["spec"]}})) == 1
    assert len(broken(released, {"names": {"check": ["new", "spec"], "check(spec) place": 1}})) == 2
