"""Adds our module to contrib/ of the user's ns-3 source tree, and removes it."""

import re
from pathlib import Path

from ulsched.errors import UlschedError
from ulsched.hosts.installer import Folder
from ulsched.hosts.ns3.build import OLDEST_MINOR
from ulsched.paths import source_root

MANIFEST = ".ulsched-files.json"
_MODULE = Path("contrib/ulsched")

# Each folder of the module, where its files come from, and which they are.
_PARTS = (
    ("", "ns3_patches", "CMakeLists.txt"),
    ("model", "ns3_patches/model", "*"),
    ("helper", "ns3_patches/helper", "*"),
    ("examples", "ns3_patches/examples", "*"),
    ("model/ulsched", "plugin/hook/ulsched", "*"),
    ("proto", "proto", "*.proto"),
)


def install(tree: Path) -> Path:
    """Install or update the module, all or nothing, and return its folder."""
    folder = _folder(tree)
    _check_version(folder.tree)
    folder.install(_sources(), {})
    return folder.tree / folder.path


def uninstall(tree: Path) -> bool:
    """Remove the module, and tell whether it was there."""
    return bool(_folder(tree).uninstall(_sources(), {}))


def _sources() -> dict[Path, bytes]:
    return {
        _MODULE / folder / file.name: file.read_bytes()
        for folder, origin, pattern in _PARTS
        for file in sorted((source_root() / origin).glob(pattern))
    }


def _folder(tree: Path) -> Folder:
    root = tree.expanduser().absolute()
    if not all((root / part).exists() for part in ("VERSION", "contrib", "src/lte")):
        raise UlschedError(
            f"{tree} is not an ns-3 source tree. Name the folder that holds ns-3's VERSION,"
            " contrib/ and src/lte/."
        )
    return Folder(root, _MODULE, MANIFEST, "sha256", _MODULE)


def _check_version(root: Path) -> None:
    version = (root / "VERSION").read_text(encoding="utf-8", errors="replace").strip()
    release = re.match(r"3\.(\d+)", version)
    too_old = int(release[1]) < OLDEST_MINOR if release else not (root / "CMakeLists.txt").exists()
    if too_old:
        raise UlschedError(f"{root} is ns-{version}. Use ns-3.{OLDEST_MINOR} or later.")
