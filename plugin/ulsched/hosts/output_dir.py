"""Output folders, in which earlier results are never silently overwritten."""

import tempfile
from pathlib import Path

from ulsched.errors import UlschedError

# Written last by a run. Removed first, so that a failed run cannot pass for the earlier one.
_MARKS_OF_SUCCESS = ("summary.json", "report.html")


def prepare(path: Path, overwrite: bool) -> Path:
    """Create the folder and return its absolute path.

    A folder that holds anything is refused unless `overwrite` is set. Even then nothing but the
    earlier summary and report is deleted: the new run replaces the files that it writes.
    """
    folder = path.expanduser().absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not overwrite and any(folder.iterdir()):
            raise UlschedError(
                f"{path} is not empty. Choose another --out, or add --overwrite to replace the "
                "results in it."
            )
        tempfile.TemporaryFile(dir=folder).close()
        for name in _MARKS_OF_SUCCESS:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise UlschedError(f"cannot write into {path}: {cause}. Choose another --out.") from None
    return folder
