"""Adds our module to contrib/ of the user's ns-3 source tree, and removes it."""

import hashlib
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from ulsched.errors import UlschedError
from ulsched.hosts.ns3.build import OLDEST_MINOR
from ulsched.paths import source_root

MANIFEST = ".ulsched-files.json"

# Each folder of the module, where its files come from, and which they are.
_PARTS = (
    ("", "ns3_patches", "CMakeLists.txt"),
    ("model", "ns3_patches/model", "*"),
    ("helper", "ns3_patches/helper", "*"),
    ("examples", "ns3_patches/examples", "*"),
    ("model/ulsched", "plugin/hook/ulsched", "*"),
    ("proto", "proto", "*.proto"),
)


class _Manifest(BaseModel):
    """What was installed, so that the user's own work is never taken for ours."""

    version: Literal[1] = 1
    sha256: dict[str, str]


def install(tree: Path) -> Path:
    """Install or update the module, all or nothing, and return its folder."""
    module = _module_folder(tree)
    _check_version(module.parents[1])
    files = {
        (Path(folder) / file.name).as_posix(): file.read_bytes()
        for folder, origin, pattern in _PARTS
        for file in sorted((source_root() / origin).glob(pattern))
    }
    manifest = _Manifest(sha256={name: _digest(content) for name, content in files.items()})
    files[MANIFEST] = manifest.model_dump_json(indent=1).encode()
    with _scratch_beside(module) as scratch:
        if module.exists():
            _check_untouched(module)
        for name, content in files.items():
            staged, present = scratch / "new" / name, module / name
            staged.parent.mkdir(parents=True, exist_ok=True)
            if present.is_file() and present.read_bytes() == content:
                shutil.copy2(present, staged)  # keeps its time, so that ns-3 does not rebuild it
            else:
                staged.write_bytes(content)
        _swap(module, scratch / "new", scratch / "old")
    return module


def uninstall(tree: Path) -> bool:
    """Remove the module, and tell whether it was there."""
    module = _module_folder(tree)
    if not module.exists():
        return False
    with _scratch_beside(module) as scratch:
        _check_untouched(module)
        module.rename(scratch / "old")
    return True


def _module_folder(tree: Path) -> Path:
    root = tree.expanduser().absolute()
    if not all((root / part).exists() for part in ("VERSION", "contrib", "src/lte")):
        raise UlschedError(
            f"{tree} is not an ns-3 source tree. Name the folder that holds ns-3's VERSION,"
            " contrib/ and src/lte/."
        )
    return root / "contrib" / "ulsched"


def _check_version(root: Path) -> None:
    version = (root / "VERSION").read_text(encoding="utf-8", errors="replace").strip()
    release = re.match(r"3\.(\d+)", version)
    too_old = int(release[1]) < OLDEST_MINOR if release else not (root / "CMakeLists.txt").exists()
    if too_old:
        raise UlschedError(f"{root} is ns-{version}. Use ns-3.{OLDEST_MINOR} or later.")


def _check_untouched(module: Path) -> None:
    try:
        installed = _Manifest.model_validate_json((module / MANIFEST).read_bytes()).sha256
    except (FileNotFoundError, NotADirectoryError, ValidationError):
        raise UlschedError(
            f"{module} was not installed by this version of ulsched. Move it away, and try again."
        ) from None
    present = {file.relative_to(module).as_posix() for file in module.rglob("*") if file.is_file()}
    changed = [
        name
        for name in sorted(present - {MANIFEST})
        if installed.get(name) != _digest((module / name).read_bytes())
    ]
    if changed:
        raise UlschedError(
            f"{module} holds your own changes, which would be lost: {', '.join(changed)}."
            " Move those files away, and try again."
        )


@contextmanager
def _scratch_beside(module: Path) -> Iterator[Path]:
    """A folder on the module's file system, so that renaming to and from it is atomic."""
    try:
        with tempfile.TemporaryDirectory(prefix=".ulsched-", dir=module.parent) as folder:
            yield Path(folder)
    except OSError as error:
        raise UlschedError(
            f"cannot change {module}: {error.strerror}. Check its permissions and the free space."
        ) from None


def _swap(module: Path, new: Path, old: Path) -> None:
    try:
        if module.exists():
            module.rename(old)
        new.rename(module)
    finally:
        if old.exists() and not module.exists():
            old.rename(module)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
