"""campaign.json: the runs that the last command asked for. Others may lie beside them."""

import json
from pathlib import Path

from pydantic import BaseModel

from ulsched import output_dir
from ulsched.errors import UlschedError

INDEX = "campaign.json"
VERSION = 1


class Index(BaseModel):
    """Releases up to 0.3.0 wrote only `version` and `runs`."""

    version: int
    runs: list[str]  # each a folder in runs/, finished or not
    study: str | None = None  # the command that owns the folder
    files: dict[str, str | None] = {}  # a digest of each file of the report, as it was written
    # Until a command has ended: a digest of all that users' policies name, and their finished runs.
    policy_inputs: str | None = None
    resumable: dict[str, str] = {}

    @classmethod
    def read(cls, folder: Path) -> "Index":
        """Return the folder's."""
        path = folder / INDEX
        try:
            stored = json.loads(path.read_text(encoding="utf-8-sig"))
            if stored["version"] != VERSION:
                raise UlschedError(f"{path} has version {stored['version']}. Upgrade ulsched.")
            return cls.model_validate(stored)
        except (OSError, ValueError, KeyError, TypeError):
            raise UlschedError(
                f"{path} is not a campaign's list of runs. Choose another folder, or run the "
                "campaign there with --overwrite."
            ) from None

    def write(self, folder: Path) -> None:
        """Replace the folder's."""
        partial = folder / f"{INDEX}.partial"
        with output_dir.writing(folder):
            partial.write_text(self.model_dump_json(indent=2, exclude_defaults=True), "utf-8")
            partial.replace(folder / INDEX)
