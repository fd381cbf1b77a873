"""Adds the adapter to a srsRAN 4G checkout, and takes it out again: all or nothing."""

import hashlib
import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ulsched.errors import UlschedError
from ulsched.hosts.srsran.marked_lines import (
    ADDITIONS,
    UnknownLayout,
    with_additions,
    without_additions,
)
from ulsched.paths import source_root

FOLDER = Path("srsenb/ulsched")

_MANIFEST = FOLDER / "manifest.json"
_MANIFEST_VERSION = 1
_BYTES_AS_TEXT = "latin-1"  # maps every byte to a character and back

# The wanted content of each file, by its path in the tree; None if it is to go.
Contents = Mapping[Path, bytes | None]


def install(tree: Path) -> list[Path]:
    """Install or update the adapter, and return the files that changed, relative to `tree`."""
    _require_checkout(tree)
    edited: dict[Path, bytes] = {}
    for name, additions in ADDITIONS.items():
        try:
            if (original := _read(tree / name)) is None:
                raise UnknownLayout("it is missing")
            text = with_additions(original.decode(_BYTES_AS_TEXT), additions)
        except UnknownLayout as error:
            raise UlschedError(
                f"{tree / name} has a layout that ulsched does not know: {error}. Nothing was "
                "changed. Use srsRAN 4G's release_23_11 or master."
            ) from None
        edited[Path(name)] = text.encode(_BYTES_AS_TEXT)
    sources = _sources()
    digests = {path.as_posix(): _digest(content) for path, content in sources.items()}
    manifest = json.dumps({"version": _MANIFEST_VERSION, "files": digests}, indent=1) + "\n"
    outdated = dict.fromkeys(_copied_files(tree, sources))
    return _apply(tree, {**outdated, **sources, _MANIFEST: manifest.encode(), **edited})


def uninstall(tree: Path) -> list[Path]:
    """Remove the adapter, and return the files that changed, relative to `tree`."""
    _require_checkout(tree)
    restored = {
        Path(name): without_additions(content.decode(_BYTES_AS_TEXT)).encode(_BYTES_AS_TEXT)
        for name in ADDITIONS
        if (content := _read(tree / name)) is not None
    }
    copied = dict.fromkeys(_copied_files(tree, _sources()))
    return _apply(tree, {**restored, **copied, _MANIFEST: None})


def _require_checkout(tree: Path) -> None:
    if not (tree / "srsenb").is_dir():
        raise UlschedError(
            f"{tree} is not a srsRAN 4G checkout: it has no srsenb folder. Name the checkout's top "
            "folder. srsRAN Project, the 5G one, is not supported."
        )


def _sources() -> dict[Path, bytes]:
    root = source_root()
    adapter = root / "srsran_adapter"
    files = {
        FOLDER / "ulsched.cmake": adapter / "ulsched.cmake",
        FOLDER / "proto/ulsched.proto": root / "proto/ulsched.proto",
    }
    for target, source in (
        ("core", adapter / "core"),
        ("srsenb", adapter / "srsenb"),
        ("hook/ulsched", root / "plugin/hook/ulsched"),
    ):
        for file in sorted([*source.glob("*.h"), *source.glob("*.cc")]):
            files[FOLDER / target / file.name] = file
    return {path: file.read_bytes() for path, file in files.items()}


def _copied_files(tree: Path, sources: Mapping[Path, bytes]) -> list[Path]:
    """Return the files in our folder, and refuse to go on if any holds someone's own work."""
    try:
        manifest = json.loads(_read(tree / _MANIFEST) or b'{"version": 1, "files": {}}')
        version, digests = manifest["version"], dict(manifest["files"])
    except (ValueError, KeyError, TypeError):
        raise UlschedError(
            f"{tree / _MANIFEST} is damaged. Delete {tree / FOLDER} and try again."
        ) from None
    if version != _MANIFEST_VERSION:
        raise UlschedError(f"a newer ulsched installed {tree / FOLDER}. Upgrade ulsched.")
    found = [file.relative_to(tree) for file in (tree / FOLDER).rglob("*") if not file.is_dir()]
    copied = [path for path in found if path != _MANIFEST]
    for path in copied:
        content = _read(tree / path) or b""
        if content != sources.get(path) and _digest(content) != digests.get(path.as_posix()):
            raise UlschedError(
                f"{tree / path} is not as ulsched installed it, and would be lost. Nothing was "
                "changed. Move it elsewhere and try again."
            )
    return copied


def _apply(tree: Path, wanted: Contents) -> list[Path]:
    """Write what differs, so that the rest is not compiled again. Undo it all on failure."""
    earlier: dict[Path, bytes | None] = {}
    try:
        for path, content in wanted.items():
            if (present := _read(tree / path)) != content:
                earlier[path] = present
                _write(tree / path, content)
    except BaseException as error:
        for path, content in earlier.items():
            if _read(tree / path) != content:
                _write(tree / path, content)
        if isinstance(error, OSError):
            raise UlschedError(
                f"cannot write into {tree}: {error.strerror}. Nothing was changed. Check the "
                "checkout's permissions and the free space."
            ) from None
        raise
    finally:
        for folder, _, _ in os.walk(tree / FOLDER, topdown=False):
            with suppress(OSError):  # unless it is empty
                Path(folder).rmdir()
    return list(earlier)


def _read(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise UlschedError(f"cannot read {file}: {error.strerror}. Check it.") from None


def _write(file: Path, content: bytes | None) -> None:
    if content is None:
        file.unlink()
        return
    file = file.resolve()
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f".{file.name}.ulsched")
    try:
        draft.write_bytes(content)
        if file.exists():
            shutil.copymode(file, draft)
            with suppress(PermissionError):
                os.chown(draft, file.stat().st_uid, file.stat().st_gid)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
