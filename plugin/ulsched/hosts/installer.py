"""Changes a host's source tree, all or nothing, and never discards the user's own work."""

import hashlib
import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ulsched.errors import UlschedError

_MANIFEST_VERSION = 1

# The wanted content of each file, by its path in the tree; None if it is to go.
Contents = Mapping[Path, bytes | None]


class Folder(NamedTuple):
    """Our folder in a host's tree. Its manifest has a digest of each file as it was installed."""

    tree: Path
    path: Path  # within the tree
    manifest: str  # its file name
    key: str  # under which it lists the digests
    names_from: Path  # the folder within the tree from which it names files

    def install(self, files: Mapping[Path, bytes], edits: Contents) -> list[Path]:
        """Make the folder hold just `files`, edit the host's own, and return what changed."""
        digests = {self._name(path): _digest(content) for path, content in files.items()}
        manifest = json.dumps({"version": _MANIFEST_VERSION, self.key: digests}, indent=1) + "\n"
        listed = {**files, self.path / self.manifest: manifest.encode()}
        return self._apply({**dict.fromkeys(self._ours(files)), **listed, **edits})

    def uninstall(self, files: Mapping[Path, bytes], edits: Contents) -> list[Path]:
        """Edit the host's files, remove the folder, and return what changed."""
        gone = dict.fromkeys([*self._ours(files), self.path / self.manifest])
        return self._apply({**edits, **gone})

    def _name(self, path: Path) -> str:
        return path.relative_to(self.names_from).as_posix()

    def _ours(self, files: Mapping[Path, bytes]) -> list[Path]:
        """Return the files in the folder, and refuse to go on if any holds someone's own work."""
        folder = self.tree / self.path
        listing = folder / self.manifest
        try:
            manifest = json.loads(read(listing) or json.dumps({"version": 1, self.key: {}}))
            version, digests = manifest["version"], dict(manifest[self.key])
        except (ValueError, KeyError, TypeError):
            raise UlschedError(f"{listing} is damaged. Delete {folder} and try again.") from None
        if version != _MANIFEST_VERSION:
            raise UlschedError(f"a newer ulsched installed {folder}. Upgrade ulsched.")
        found = [file for file in folder.rglob("*") if not file.is_dir() and file != listing]
        paths = [file.relative_to(self.tree) for file in found]
        for path in paths:
            content = read(self.tree / path) or b""
            if content != files.get(path) and _digest(content) != digests.get(self._name(path)):
                raise UlschedError(
                    f"{self.tree / path} is not as ulsched installed it, and would be lost. "
                    "Nothing was changed. Move it elsewhere and try again."
                )
        return paths

    def _apply(self, wanted: Contents) -> list[Path]:
        """Write what differs, so that the rest is not compiled again. Undo it all on failure."""
        tree = self.tree
        earlier: dict[Path, bytes | None] = {}
        try:
            for path, content in wanted.items():
                if (present := read(tree / path)) != content:
                    earlier[path] = present
                    _write(tree / path, content)
        except BaseException as error:
            for path, content in earlier.items():
                if read(tree / path) != content:
                    _write(tree / path, content)
            if isinstance(error, OSError):
                raise UlschedError(
                    f"cannot write into {tree}: {error.strerror}. Nothing was changed. Check the "
                    "tree's permissions and the free space."
                ) from None
            raise
        finally:
            for folder, _, _ in os.walk(tree / self.path, topdown=False):
                with suppress(OSError):  # unless it is empty
                    Path(folder).rmdir()
        return list(earlier)


def read(file: Path) -> bytes | None:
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
