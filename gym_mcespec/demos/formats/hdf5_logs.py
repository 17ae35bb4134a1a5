"""Finding the named arrays in an HDF5 file, which are then read as any others are.

D4RL keeps one table at the top of the file. robomimic has a group for each episode. d3rlpy puts the episode's number
after the name of each array.
"""

import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gym_mcespec.base import limits
from gym_mcespec.base.errors import McespecError, TooLargeError, listing
from gym_mcespec.demos.formats.arrays import BOUNDARY_TITLES
from gym_mcespec.demos.formats.columns import find_columns, find_columns_with_parts, has_steps, label_titles
from gym_mcespec.demos.formats.dictionaries import read_columns
from gym_mcespec.demos.formats.options import ReadOptions
from gym_mcespec.demos.formats.records import Entry, NotALogError, import_reader, with_doubt
from gym_mcespec.demos.formats.row_limit import check_table_rows
from gym_mcespec.worlds.making import env_errors

_NUMBERED_GROUP = re.compile(r"(?:demo|traj|trajectory|episode|ep)?_?[0-9]+")
_NUMBERED_ARRAY = re.compile(r"(?P<title>[a-z_]+)_(?P<episode>[0-9]+)(?P<part>_[0-9]+)?")
_MAX_DEPTH = 4  # of groups in groups, which links can make endless
_IMAGE_AXES = 4  # step, height, width and channel

# The arrays and groups that make up one table, by title. None of them has been loaded.
_Members = Mapping[str, Any]


def is_group(source: Any) -> bool:
    """Return whether an object is an open HDF5 file or a group in one, without importing h5py."""
    return isinstance(source, getattr(sys.modules.get("h5py"), "Group", ()))


def read_hdf5(file: Any, name: str, options: ReadOptions) -> Iterator[Entry]:
    """Yield the episodes in an open binary file that can seek."""
    h5py = import_reader("h5py", name)
    with env_errors(f"read {name} as HDF5"):
        root = h5py.File(file, "r")
    with root:
        yield from read_groups([root], name, options)


def read_groups(groups: list[Any], name: str, options: ReadOptions) -> Iterator[Entry]:
    """Yield the episodes in some groups and in the groups under them."""
    for group in groups:
        with env_errors(f"read {name} as HDF5"):
            tables = list(_find_tables(group, name, depth=0))
            if not tables:
                raise NotALogError(f'{name}: no group in it has "actions". It holds {listing(list(group), 8)}')
        for place, members, is_one_episode in tables:
            where = f"{name}, {place}" if place else name
            loader = _Loader(where)
            with env_errors(f"read {where} as HDF5"):
                columns = loader.load_table(members, options.routing.label_columns)
            if is_one_episode:
                _mark_as_one_episode(columns)
            entries = read_columns(columns, where, options)
            if loader.images:
                entries = with_doubt(entries, f"its images are left out: {listing(loader.images, 4)}")
            yield from entries


def _find_tables(group: Any, name: str, depth: int) -> Iterator[tuple[str, _Members, bool]]:
    """Yield the place and the members of each table, and whether it is known to be one episode."""
    members = _members_of(group, name)
    place = group.name.strip("/")
    if "columns" in members and "num_episodes" in members:
        for number, episode_members in _by_episode_number(members):
            yield f"arrays *_{number}", episode_members, True
    elif has_steps(find_columns_with_parts(list(members))) or has_steps(find_columns(members)):
        settings = {key: group.attrs[key] for key in ("seed", "env_id") if key in group.attrs}
        yield place, settings | members, _NUMBERED_GROUP.fullmatch(place.rpartition("/")[2]) is not None
    elif depth < _MAX_DEPTH:
        for title in sorted(members, key=lambda title: (len(title), title)):  # demo_2 comes before demo_10
            if is_group(members[title]):
                yield from _find_tables(members[title], name, depth + 1)


def _members_of(group: Any, name: str) -> dict[str, Any]:
    """Open a group's members. A log may not lead its reader to other files."""
    h5py = sys.modules["h5py"]
    members = {}
    for title in group:
        is_elsewhere = isinstance(group.get(title, getlink=True), h5py.ExternalLink)
        member = None if is_elsewhere else group[title]
        if is_elsewhere or getattr(member, "external", None):
            raise McespecError(f"{name}: {title!r} is stored in another file, which is not followed. Give that file")
        members[title] = member
    return members


def _by_episode_number(members: _Members) -> list[tuple[int, _Members]]:
    """Sort d3rlpy's arrays, such as actions_3 and observations_3_0, into episodes."""
    episodes: dict[int, dict[str, Any]] = {}
    for full_title, member in members.items():
        match = _NUMBERED_ARRAY.fullmatch(full_title)
        if match:
            title = match["title"] + (match["part"] or "")
            episodes.setdefault(int(match["episode"]), {})[title] = member
    return sorted(episodes.items())


def _mark_as_one_episode(columns: dict[str, Any]) -> None:
    """Give all rows one episode id, unless they are a vector env's or have ids already."""
    titles = find_columns(columns)
    actions: Any = columns.get(titles.get("action", ""))
    flags = [columns[titles[column]] for column in ("done", "terminated") if column in titles]
    if "episode" not in titles and np.ndim(actions) > 0 and all(np.ndim(flag) < 2 for flag in flags):
        columns["episode"] = np.zeros(np.shape(actions)[0], int)


class _Loader:
    """Loads the arrays of one table that may be read, within the limit on their size.

    Attributes:
        images: The parts of the observations that were left out for being images.
    """

    def __init__(self, name: str) -> None:
        self.images: list[str] = []
        self._name = name
        self._n_bytes = 0

    def load_table(self, members: _Members, label_columns: list[str]) -> dict[str, Any]:
        """Return the arrays by title. A group, such as "obs", gives a dictionary."""
        members = dict(members)
        if is_group(members.get("infos")):  # each step returns its info, which so describes the next state
            for key, member in _members_of(members["infos"], self._name).items():
                for title in {key, f"infos/{key}"}.intersection(label_columns).difference(members):
                    members[f"next.{title}"] = member

        columns = {}
        for title, member in members.items():
            is_known = find_columns([title]) or find_columns_with_parts([title]) or title in BOUNDARY_TITLES
            if is_known or label_titles([title], label_columns):
                columns[title] = self._load(member, depth=0)
        return columns

    def _load(self, member: Any, depth: int) -> Any:
        if is_group(member):
            return self._load_parts(member, depth)
        if not hasattr(member, "asstr"):  # it is an attribute
            return member.item() if isinstance(member, np.generic) else member
        if member.shape:
            check_table_rows(member.shape[0], self._name)
        self._n_bytes += member.nbytes
        if self._n_bytes > limits.ARRAY_BYTES:
            raise TooLargeError(f"{self._name}: its arrays are past the limit of {limits.ARRAY_BYTES:,} bytes")
        is_text = member.dtype.kind in "SO"
        array = np.array(member.asstr()[()], str) if is_text else np.asarray(member[()])
        return array if array.ndim else array.item()

    def _load_parts(self, group: Any, depth: int) -> dict[str, Any]:
        if depth >= _MAX_DEPTH:
            raise McespecError(f"{self._name}: its groups are nested more than {_MAX_DEPTH} deep")
        parts = _members_of(group, self._name)
        # MiniGrid's "image" is no picture, and a model checks it.
        images = [title for title, part in parts.items() if getattr(part, "ndim", 0) >= _IMAGE_AXES]
        if len(images) == len(parts) or "direction" in parts:
            images = []
        self.images += [title for title in images if title not in self.images]
        return {title: self._load(part, depth + 1) for title, part in parts.items() if title not in images}
