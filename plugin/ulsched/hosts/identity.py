"""What a run's results depend on."""

import hashlib
import json
import platform
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ulsched import __version__
from ulsched.experiments.scenario import Run
from ulsched.hosts.ns3.build import Ns3
from ulsched.paths import PACKAGE_DIR, source_root

_CODE = (".py", ".cc", ".h", ".proto")
# These only choose runs or read their results.
_IDLE_IN_A_RUN = {"_sources", "cli", "bench", "studies", "campaign", "check", "report", "trial"}


def input_files(run: Run) -> dict[Path, bytes]:
    """Return the contents of the run's traces and channel logs."""
    paths = dict.fromkeys(
        [flow.file for flow in run.scenario.flows if flow.file]
        + [log.file for log in run.scenario.channel_logs]
    )
    return {path: path.read_bytes() for path in paths if path.is_file()}


def run_digest(run: Run, host: Mapping[str, str]) -> str:
    """Return a digest of the run's settings and traces, and of the software that runs it."""
    settings = run.model_dump(mode="json")
    for group in settings["scenario"]["ues"]:
        for table in (group["path_loss_db"], *group["flows"]):
            # A file's contents count and not its path, so that a project can move.
            if isinstance(table, dict) and table["file"]:
                table["file"] = files_digest([Path(table["file"])])
    return digest([settings, sorted(host.items())])


def versions(ns3: Ns3) -> dict[str, str]:
    """Return the versions of everything that a result depends on."""
    return {**own_versions(), "ns3": ns3.version}


def own_versions() -> dict[str, str]:
    """Return those versions that are the same on any host."""
    return {
        "ulsched": __version__,
        "source": source_digest(),
        "python": platform.python_version(),
        **{package: version(package) for package in ("numpy", "numba")},
    }


def ns3_identity(ns3: Ns3) -> dict[str, str]:
    """Return the versions, and a digest that tells one build of ns-3 from another."""
    libraries = [Path(flag) for flag in ns3.link_flags if flag.endswith(".so")]
    return {**versions(ns3), "ns3 build": files_digest(libraries)}


@cache
def source_digest() -> str:
    """Return `present_source_digest` as it was when this process first asked."""
    return present_source_digest()


def present_source_digest() -> str:
    """Return a digest of all our code that a simulation can run: the package, hook and module."""
    files = [
        file
        for file in PACKAGE_DIR.rglob("*.py")
        if _IDLE_IN_A_RUN.isdisjoint(file.relative_to(PACKAGE_DIR).parts)
    ]
    for folder in ("proto", "plugin/hook", "ns3_patches"):
        files += [file for file in (source_root() / folder).rglob("*") if file.suffix in _CODE]
    return files_digest(files)


def files_digest(files: Iterable[Path]) -> str:
    """Return a digest of the files' contents, whatever their names and order."""
    return digest(sorted(str(file_digest(file)) for file in files))


def file_digest(file: Path) -> str | None:
    """Return a digest of a file's contents, or None if it cannot be read."""
    with suppress(OSError):
        status = file.stat()
        return _digest_of_version(file.absolute(), status.st_ctime_ns, status.st_size)
    return None


def digest(value: Any) -> str:
    """Return a digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:12]


@lru_cache(maxsize=20_000)
def _digest_of_version(file: Path, *_: int) -> str:
    found = hashlib.sha256()
    with file.open("rb") as contents:
        while block := contents.read(1 << 20):
            found.update(block)
    return found.hexdigest()[:16]
