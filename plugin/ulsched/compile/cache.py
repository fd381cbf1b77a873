"""Where compiled kernels are kept.

Numba's own cache misses edits to a callee in another file, so each module's folder is named after
its source and that of every ulsched module that it imports.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from os import environ
from pathlib import Path
from typing import Any

from ulsched.paths import PACKAGE_DIR, cache_dir

_IMPORT = re.compile(r"^ *from ulsched\.?([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def folder_of(function: Callable[..., Any]) -> Path:
    """Return the folder for a kernel's machine code."""
    checked = environ.get("NUMBA_BOUNDSCHECK", "0") != "0"
    return (
        cache_dir()
        / ("checked-kernels" if checked else "kernels")
        / _digest(function.__code__.co_filename)
    )


@cache
def _digest(filename: str) -> str:
    files, queue = set(), [Path(filename)]
    while queue:
        if (file := queue.pop()) not in files:
            files.add(file)
            queue.extend(imported_files(file))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:16]


@cache
def imported_files(file: Path) -> list[Path]:
    """Return the ulsched modules that a file imports."""
    found = []
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        base = PACKAGE_DIR.joinpath(*module.split("."))
        found += [base.with_suffix(".py")]
        found += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return [path for path in found if path.is_file()]
