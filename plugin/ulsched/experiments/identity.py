"""What a run's results depend on, besides its settings."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ulsched import __version__
from ulsched.experiments.scenario import Run
from ulsched.hosts.ns3.build import Ns3
from ulsched.paths import PACKAGE_DIR, source_root

_CODE = (".py", ".cc", ".h", ".proto")


def input_files(run: Run) -> dict[Path, bytes]:
    """Return the contents of the user's files that the run reads: traces and a policy."""
    paths = [flow.file for flow in run.scenario.flows if flow.file]
    policy_file = run.scenario.agent.policy.rpartition(":")[0]
    if policy_file.endswith(".py"):
        paths.append(Path(policy_file))
    return {path: path.expanduser().read_bytes() for path in paths if path.expanduser().is_file()}


def versions(ns3: Ns3) -> dict[str, str]:
    """Return the versions of everything that a result depends on."""
    return {
        "ulsched": __version__,
        "source": source_digest(),
        "ns3": ns3.version,
        "python": platform.python_version(),
        **{package: version(package) for package in ("numpy", "numba")},
    }


@cache
def source_digest() -> str:
    """Return a digest of all our code that a simulation can run: the package, hook and module."""
    root = source_root()
    files = [file for file in PACKAGE_DIR.rglob("*.py") if "_sources" not in file.parts]
    for folder in ("proto", "plugin/hook", "ns3_patches"):
        files += [file for file in (root / folder).rglob("*") if file.suffix in _CODE]
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:12]
