"""Setuptools' build backend, with the kernels' machine code added to a wheel. It takes no C compiler.

The code is only a head start: a wheel without it, or on a machine that cannot run it, compiles on first use.
"""

import base64
import hashlib
import os
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
import zipfile
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403 (the hooks that are left as they are)

_TOUR = Path(__file__).with_name("_kernel_tour.py")
_SHIPPED = "gym_mcespec/base/precompiled"


def _precompiles() -> bool:
    return sysconfig.get_platform() == "linux-x86_64" and os.environ.get("MCESPEC_PRECOMPILE") != "0"


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    """The package is run while it is built."""
    own = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    return build_meta.get_requires_for_build_wheel(config_settings) + (own if _precompiles() else [])


def build_wheel(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
    name = build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    if _precompiles():
        wheel = Path(wheel_directory, name)
        _add(wheel, _machine_code(wheel))
    return name


def _machine_code(wheel: Path) -> dict[str, bytes]:
    """Run the tour on the wheel's own files with an empty cache, and return what that leaves in the cache."""
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(wheel) as archive:
        archive.extractall(package := os.path.join(scratch, "package"))
        path = os.pathsep.join(filter(None, [package, os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": scratch, "NUMBA_DISABLE_JIT": "0"}
        if subprocess.call([sys.executable, "-P", _TOUR], env=environment):
            print("warning: not every kernel was compiled. The others will be on first use", file=sys.stderr)
        return {f"{_SHIPPED}/{file.name}": file.read_bytes() for file in Path(scratch).glob("gym-mcespec/*.kernel")}


def _add(wheel: Path, files: dict[str, bytes]) -> None:
    """A wheel's RECORD lists each file with its hash."""
    with zipfile.ZipFile(wheel) as archive:
        entries = [(entry, archive.read(entry)) for entry in archive.infolist()]
    record = ""
    with zipfile.ZipFile(wheel, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in sorted(files.items()):
            entry = zipfile.ZipInfo(name, entries[0][0].date_time)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
            digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
            record += f"{name},sha256={digest},{len(content)}\n"
        for entry, content in entries:
            is_record = entry.filename.endswith(".dist-info/RECORD")
            archive.writestr(entry, record.encode() + content if is_record else content)
