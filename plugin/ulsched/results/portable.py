"""Keeps this machine's paths out of what is stored, so that results can move and be shared."""

import re
from pathlib import Path
from typing import Any

_HOLD_PATHS = ("file", "inputs", "command", "policy", "alternate", "params")
_ABSOLUTE = re.compile(r"^(--?[\w-]+=)?(/.+)$")  # alone, or as an option's value


def portable(settings: Any, holds_paths: bool = False) -> Any:
    """Return a run's settings with each absolute path shortened.

    A path below the working folder becomes relative to it, and any other its last name.
    """
    if isinstance(settings, dict):
        return {
            name: portable(value, holds_paths or name in _HOLD_PATHS)
            for name, value in settings.items()
        }
    if isinstance(settings, list):
        return [portable(value, holds_paths) for value in settings]
    if holds_paths and isinstance(settings, str) and (match := _ABSOLUTE.match(settings)):
        path, here = Path(match[2]), Path.cwd()
        is_below = path.is_relative_to(here) and here != here.parent
        return f"{match[1] or ''}{path.relative_to(here) if is_below else path.name}"
    return settings
