"""Adds the adapter to a srsRAN 4G checkout, and takes it out again: all or nothing."""

from pathlib import Path

from ulsched.errors import UlschedError
from ulsched.hosts.installer import Folder, read
from ulsched.hosts.srsran.marked_lines import (
    ADDITIONS,
    UnknownLayout,
    with_additions,
    without_additions,
)
from ulsched.paths import source_root

FOLDER = Path("srsenb/ulsched")

_SCHEDULER_HEADER = Path("srsenb/hdr/stack/mac/sched_interface.h")
_BYTES_AS_TEXT = "latin-1"  # maps every byte to a character and back


def install(tree: Path) -> list[Path]:
    """Install or update the adapter, and return the files that changed, relative to `tree`."""
    _require_checkout(tree)
    _require_recent_release(tree)
    edited: dict[Path, bytes] = {}
    for name, additions in ADDITIONS.items():
        try:
            if (original := read(tree / name)) is None:
                raise UnknownLayout("it is missing")
            text = with_additions(original.decode(_BYTES_AS_TEXT), additions)
        except UnknownLayout as error:
            raise UlschedError(
                f"{tree / name} has a layout that ulsched does not know: {error}. Nothing was "
                "changed. Use srsRAN 4G's release_23_11 or master."
            ) from None
        edited[Path(name)] = text.encode(_BYTES_AS_TEXT)
    return _folder(tree).install(_sources(), edited)


def uninstall(tree: Path) -> list[Path]:
    """Remove the adapter, and return the files that changed, relative to `tree`."""
    _require_checkout(tree)
    restored = {
        Path(name): without_additions(content.decode(_BYTES_AS_TEXT)).encode(_BYTES_AS_TEXT)
        for name in ADDITIONS
        if (content := read(tree / name)) is not None
    }
    return _folder(tree).uninstall(_sources(), restored)


def _folder(tree: Path) -> Folder:
    return Folder(tree, FOLDER, "manifest.json", "files", Path())


def _require_checkout(tree: Path) -> None:
    if not (tree / "srsenb").is_dir():
        raise UlschedError(
            f"{tree} is not a srsRAN 4G checkout: it has no srsenb folder. Name the checkout's top "
            "folder. srsRAN Project, the 5G one, is not supported."
        )


def _require_recent_release(tree: Path) -> None:
    """Releases 21_10 to 22_10 would take each marked line, and then fail to build."""
    if b"ul_disabled" not in (read(tree / _SCHEDULER_HEADER) or b""):
        raise UlschedError(
            f"{tree} is older than srsRAN 4G's release_23_04: its {_SCHEDULER_HEADER} has no "
            "ul_disabled. Nothing was changed. Use release_23_11 or master."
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
