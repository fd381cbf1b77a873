"""Finds a user's policy from its name, which only ever comes from the command line or a file."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from importlib.metadata import entry_points
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, cast

from ulsched.errors import UlschedError
from ulsched.policies.interface import Policy, PolicyError
from ulsched.policies.table import POLICIES

ENTRY_POINT_GROUP = "ulsched.policies"


def load_policy(name: str, params: Mapping[str, Any] = {}) -> Policy:
    """Return a new instance of the policy `file.py:Name`, or of an installed one."""
    return as_policy(_find(name), params)


def parameters(name: str) -> set[str] | None:
    """Return the keyword arguments that any policy takes, or None if it takes all."""
    source = POLICIES[name].load() if name in POLICIES else _find(name)
    if not callable(source) or (hasattr(source, "decide") and not isinstance(source, type)):
        return set()
    found = list(inspect.signature(source).parameters.values())
    if any(each.kind == each.VAR_KEYWORD for each in found):
        return None
    given_first = name in POLICIES or not isinstance(source, type)  # the workspace, or the cell
    return {each.name for each in found[given_first:] if each.kind != each.VAR_POSITIONAL}


def share_params(names: Sequence[str], params: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Give each policy the parameters that it takes, and refuse one that none of them does."""
    taken = {name: parameters(name) if params else set() for name in names}
    shares = {
        name: {key: value for key, value in params.items() if known is None or key in known}
        for name, known in taken.items()
    }
    for key in params:
        if not any(key in share for share in shares.values()):
            choices = ", ".join(sorted({each for known in taken.values() for each in known or ()}))
            raise UlschedError(
                f"{' and '.join(names)} has no parameter {key!r}. "
                + (f"Choose from: {choices}." if choices else "It takes none.")
            )
    return shares


def forget_policy_files() -> None:
    """Read each file again when it is next used. Otherwise a process keeps its first version."""
    _import_file.cache_clear()


def as_policy(source: Any, params: Mapping[str, Any] = {}) -> Policy:
    """Return a policy from its class, an instance, or a bare `decide` function."""
    if isinstance(source, type):
        with users_code(f"creating the policy {source.__name__}"):
            source = source(**params)
    elif callable(source) and not hasattr(source, "decide"):
        source = SimpleNamespace(decide=partial(source, **params))
    if not callable(getattr(source, "decide", None)):
        raise PolicyError(f"{type(source).__name__} is no policy. Give it a method decide(cell).")
    return cast(Policy, source)


@contextmanager
def users_code(doing: str) -> Iterator[None]:
    """Turn whatever a user's code raises into a PolicyError with the traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise failure(doing, error) from error


def failure(doing: str, error: BaseException) -> PolicyError:
    """Return a PolicyError that shows the part of a traceback below our own code."""
    frames = error.__traceback__
    ours = ("ulsched.policies", "contextlib", "importlib", "_frozen_importlib")
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith(ours):
        frames = frames.tb_next
    lines = traceback.format_exception(type(error), error, frames)
    return PolicyError(f"{doing} failed:\n{''.join(lines).rstrip()}")


def _find(name: str) -> Callable[..., Any]:
    file, colon, attribute = name.rpartition(":")
    if colon and file.lower().endswith(".py"):
        module = _import_file(Path(file).expanduser().resolve())
        if not hasattr(module, attribute):
            known = [key for key, item in vars(module).items() if hasattr(item, "decide")]
            advice = f"It has {', '.join(known)}." if known else "Name a class with decide(cell)."
            raise UlschedError(f"{file} has no policy {attribute!r}. {advice}")
        return getattr(module, attribute)
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        choices = ", ".join([*POLICIES, *sorted(installed.names)])
        raise UlschedError(f"there is no policy {name!r}. Use one of {choices}, or file.py:Name.")
    with users_code(f"loading the policy {name}"):
        return installed[name].load()


@cache
def _import_file(file: Path) -> ModuleType:
    name = f"_ulsched_policy_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    spec = spec_from_file_location(name, file) if file.is_file() else None
    if spec is None or spec.loader is None:
        raise UlschedError(f"the policy file {file} does not exist. Check the path.")
    module = sys.modules[name] = module_from_spec(spec)
    sys.path.append(str(file.parent))  # so that it can import the files beside it
    with users_code(f"loading {file}"):
        spec.loader.exec_module(module)
    return module
