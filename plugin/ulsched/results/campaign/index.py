"""campaign.json: the runs that the last command asked for. Others may lie beside them."""

import json
from collections.abc import Iterable
from pathlib import Path

from ulsched.errors import UlschedError

INDEX = "campaign.json"
VERSION = 1


def listed_runs(folder: Path) -> list[Path]:
    """Return the folder of each run, finished or not."""
    path = folder / INDEX
    try:
        index = json.loads(path.read_text(encoding="utf-8-sig"))
        if index["version"] != VERSION:
            raise UlschedError(f"{path} has version {index['version']}. Upgrade ulsched.")
        return [folder / "runs" / Path(name).name for name in index["runs"]]
    except (OSError, ValueError, KeyError, TypeError):
        raise UlschedError(
            f"{path} is not a campaign's list of runs. Choose another folder, or run the campaign "
            "there with --overwrite."
        ) from None


def list_runs(folder: Path, names: Iterable[str]) -> None:
    """Replace the list."""
    partial = folder / f"{INDEX}.partial"
    try:
        index = {"version": VERSION, "runs": list(names)}
        partial.write_text(json.dumps(index, indent=2), encoding="utf-8")
        partial.replace(folder / INDEX)
    except OSError as error:
        raise UlschedError(f"cannot write into {folder}: {error.strerror}. Make room.") from None
