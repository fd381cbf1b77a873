"""Notes what a user's policy reads while it runs, so that an edit to any of it is noticed later.

Python's audit events name each module, file and folder as it is opened. They miss what a C
library opens, and the environment. So a string in the policy's parameters or its own source also
counts if it looks like the name of a file or of an environment variable.

A manifest maps "KIND:NAME" to a digest of the contents, or to None where there was nothing.
Names are relative where they can be, so that it holds in a moved project and on another machine.
"""

import ast
import hashlib
import json
import os
import re
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.machinery import all_suffixes
from importlib.metadata import entry_points
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from ulsched.agent.config import AgentConfig
from ulsched.paths import PACKAGE_DIR, cache_dir
from ulsched.policies.loading import ENTRY_POINT_GROUP

Manifest = dict[str, str | None]

_FILE_NAME = re.compile(r"[^\n\0]{1,250}\.\w{1,12}")
_VARIABLE = re.compile(r"[A-Z][A-Z0-9_]+")
_INSTALLED = {"site-packages", "dist-packages"}
# The agent imports these itself. The versions of those that decide grants name every run.
_AGENTS_OWN = {"numba", "llvmlite", "numpy", "google", "zmq"}


def holds(manifest: Manifest) -> bool:
    """Tell whether everything in it is still as it was."""
    return all(_present_state(key) == digest for key, digest in manifest.items())


def file_digest(file: Path) -> str | None:
    """Return a digest of a file's contents, or None if it cannot be read."""
    with suppress(OSError):
        status = file.stat()
        return _digest_of_version(file.absolute(), status.st_ctime_ns, status.st_size)
    return None


def strings_in(source: Path) -> set[str]:
    """Return the string constants of a Python file."""
    with suppress(OSError, SyntaxError, ValueError, RecursionError):
        nodes = ast.walk(ast.parse(source.read_bytes()))
        return {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
    return set()


def named_files(text: str, beside: Path | None = None) -> list[Path]:
    """Return the files that a string might name, from the working folder or the one given."""
    if not _FILE_NAME.fullmatch(text):
        return []
    path = Path(os.path.expanduser(text))  # noqa: PTH111  Path's raises for an unknown user
    return [Path(os.path.normpath(folder / path)) for folder in {Path.cwd(), beside or Path.cwd()}]


@contextmanager
def noting(config: AgentConfig, out: Path) -> Iterator[None]:
    """Watch the rest of this process's life, and write the manifest when the block ends."""
    watcher = _Watcher(config)
    sys.addaudithook(watcher.on_event)
    try:
        yield
    finally:
        out.write_text(json.dumps(watcher.manifest()), encoding="utf-8")


class _Watcher:
    def __init__(self, config: AgentConfig) -> None:
        self._read: Manifest = {}
        self._opened: set[str] = set()
        self._written: set[str] = set()
        self._inside = threading.local()
        self._home = Path.cwd()
        self._import_roots = sorted(map(Path, filter(None, sys.path)), key=lambda p: -len(p.parts))
        self._ignored = [PACKAGE_DIR, cache_dir().resolve(), *map(Path, ("/proc", "/sys", "/dev"))]
        self._standard = Path(sysconfig.get_path("stdlib"))
        installed = [e for e in entry_points(group=ENTRY_POINT_GROUP) if e.name in config.policies]
        self._own_packages = {each.module.partition(".")[0] for each in installed}
        for each in installed:
            self._note(f"policy:{each.name}")
        for text in re.findall(r'"(?:[^"\\]|\\.)*"', json.dumps(config.params, default=str)):
            self._note_string(json.loads(text), None)

    def manifest(self) -> Manifest:
        """Return what was read. What the policy wrote before reading is its output."""
        self._inside.busy = True
        read = {key: self._read[key] for key in sorted(self._read) if key not in self._written}
        for key, digest in read.items():
            if key.startswith("file:") and _present_state(key, self._home) != digest:
                read[key] = "changed during the run"  # perhaps by the policy, so it never holds
        return read

    def on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "import", "ctypes.dlopen", "os.listdir", "os.scandir"):
            return
        name = arguments[1 if event == "import" else 0]
        if getattr(self._inside, "busy", False) or not isinstance(name, str | bytes | os.PathLike):
            return
        self._inside.busy = True
        try:
            path = Path(os.path.normpath(Path.cwd() / os.fsdecode(name)))
            if event.startswith("os."):
                # Python lists each folder that it may import from, whatever else is in it.
                is_search = "importlib" in sys._getframe(1).f_globals.get("__name__", "")
                if not is_search and (key := self._key(path, "folder")):
                    self._note(key)
            elif event == "open" and arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
                self._note_output(path)
            else:
                self._note_file(path)
        finally:
            self._inside.busy = False

    def _note_output(self, path: Path) -> None:
        if (key := self._key(path)) and key not in self._opened:
            self._written.add(key)

    def _note_file(self, path: Path) -> None:
        if path.suffix == ".pyc":
            with suppress(ValueError):
                path = Path(source_from_cache(str(path)))
        if not (key := self._key(path)) or key in self._opened or os.path.isdir(path):  # noqa: PTH112
            return
        self._opened.add(key)
        self._note(key)
        package = re.split(r"[/.]", key.partition(":")[2])[0]
        if path.suffix == ".py" and (
            not _INSTALLED & {*path.parts} or package in self._own_packages
        ):
            for text in strings_in(path):
                self._note_string(text, path.parent)

    def _note_string(self, text: str, beside: Path | None) -> None:
        if _VARIABLE.fullmatch(text):
            self._note(f"variable:{text}")
        for key in filter(None, map(self._key, named_files(text, beside))):
            self._note(key)

    def _note(self, key: str) -> None:
        if key not in self._read:
            self._read[key] = _present_state(key, self._home)

    def _key(self, path: Path, kind: str = "file") -> str | None:
        """Return the name of a path in a manifest, or None if it is not the policy's."""
        is_installed = bool(_INSTALLED & {*path.parts})
        if (
            any(map(path.is_relative_to, self._ignored))
            or (path.is_relative_to(self._standard) and not is_installed)
            or any(part.endswith((".dist-info", ".egg-info", "__pycache__")) for part in path.parts)
        ):
            return None
        root = next(filter(path.is_relative_to, self._import_roots), None)
        if root and (
            is_installed or (kind == "file" and path.name.endswith(tuple(all_suffixes())))
        ):
            within = path.relative_to(root)
            is_wanted = kind == "file" and not _AGENTS_OWN & {*within.parts[:1]}
            return f"module:{within}" if is_wanted else None
        return f"{kind}:{path.relative_to(self._home) if path.is_relative_to(self._home) else path}"


def _present_state(key: str, home: Path = Path()) -> str | None:
    kind, _, name = key.partition(":")
    text: str | None = None
    with suppress(OSError, ValueError):
        if kind == "variable":
            text = os.environ.get(name)
        elif kind == "policy":
            text = " ".join(each.value for each in entry_points(group=ENTRY_POINT_GROUP, name=name))
        elif kind == "folder":
            text = "/".join(
                sorted({each.name for each in (home / name).iterdir()} - {"__pycache__"})
            )
        else:
            roots = [home] if kind == "file" else map(Path, filter(None, sys.path))
            if file := next((root / name for root in roots if (root / name).is_file()), None):
                return file_digest(file)
    return None if text is None else hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


@lru_cache(maxsize=20_000)
def _digest_of_version(file: Path, *_: int) -> str:
    digest = hashlib.sha256()
    with file.open("rb") as contents:
        while block := contents.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()[:16]
