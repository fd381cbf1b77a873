"""Output folders, in which earlier results stay until their successors are whole."""

import contextlib
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ulsched.errors import UlschedError

# They go first and come last, so that a mix of two results can never pass for one.
_MARKS_OF_SUCCESS = ("summary.json", "report.html")

_locks: dict[tuple[int, int], int] = {}  # an open descriptor, by its folder's device and inode


def prepare(path: Path, overwrite: bool) -> Path:
    """Create the folder and return its absolute path. Nothing in it is changed.

    A folder that holds anything is refused unless `overwrite` is set. Other commands are locked out
    of it until this process ends, or calls `release`.
    """
    folder = path.expanduser().absolute()
    with writing(path):
        folder.mkdir(parents=True, exist_ok=True)
        _lock(folder)
        if not overwrite and any(folder.iterdir()):
            release(folder)
            raise UlschedError(
                f"{path} is not empty. Choose another --out, or add --overwrite to replace the "
                "results in it."
            )
        tempfile.TemporaryFile(dir=folder).close()
    return folder


def release(folder: Path) -> None:
    """Let other commands into a folder that was prepared."""
    with contextlib.suppress(OSError, KeyError):
        os.close(_locks.pop(_identity(folder)))


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn a block's failure to write into an error that names the folder."""
    try:
        yield
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror or error
        raise UlschedError(
            f"cannot write into {folder}: {cause}. Make room, or choose another --out."
        ) from None


def keep_copies(folder: Path, names: Sequence[str]) -> list[str]:
    """Save files that a report is about to replace, and return a sentence that says so."""
    if not names:
        return []
    with writing(folder):
        kept = Path(tempfile.mkdtemp(prefix="earlier-", dir=folder))
        for name in names:
            with contextlib.suppress(IsADirectoryError):
                shutil.copy2(folder / name, kept)
    return [f"{', '.join(names)}: not as the last report left it, so kept in {kept.name}/."]


@contextlib.contextmanager
def replacing(
    folder: Path, obsolete: Iterable[str] = (), keep_failed: bool = False
) -> Iterator[Path]:
    """Give a place to write in. Its files move into `folder` only if the block ends well.

    Files that match a pattern in `obsolete` then go, and all others stay. With `keep_failed`,
    what a failed block wrote stays too, for the sake of its logs: in `folder` if that was
    empty, and else in a new folder `unfinished-*` within it.
    """
    with writing(folder):
        is_in_place = keep_failed and not any(folder.iterdir())
        new = folder if is_in_place else Path(tempfile.mkdtemp(prefix="unfinished-", dir=folder))
    try:
        yield new
    except BaseException:
        if not keep_failed:
            shutil.rmtree(new, ignore_errors=True)
        raise
    if not is_in_place:
        try:
            move_in(new, folder, obsolete)
        except OSError as error:
            raise UlschedError(
                f"cannot replace {error.filename2 or error.filename}: {error.strerror}. The rest "
                f"of the new results are in {new}."
            ) from None


def require_room(folder: Path, size_bytes: float, fix: str = "choose another --out") -> None:
    """Refuse a run that will write about this much into a folder that cannot hold it.

    The folder need not exist yet.
    """
    folder = folder.expanduser().absolute()
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        free_bytes = shutil.disk_usage(nearest).free
    except OSError:
        return  # writing there will say why
    if free_bytes < size_bytes:
        raise UlschedError(
            f"this needs about {size_bytes / 1e6:,.1f} MB in {folder}, which has "
            f"{free_bytes / 1e6:,.1f} MB free. Make room, or {fix}."
        )


def move_in(new: Path, folder: Path, obsolete: Iterable[str]) -> None:
    """Move the files of `new` into `folder`, and remove those that match a pattern in `obsolete`.

    These are only renames, which need no room. Once begun, they are finished even after Ctrl-C.
    """
    files = [path.relative_to(new) for path in new.rglob("*") if not path.is_dir()]
    files.sort(key=lambda file: str(file) in _MARKS_OF_SUCCESS)
    old = [folder / file for file in files if str(file) in _MARKS_OF_SUCCESS]
    old += [path for pattern in obsolete for path in folder.glob(pattern)]

    def finish() -> None:
        while old:
            old[0].unlink(missing_ok=True)
            del old[0]
        for file in filter(lambda file: (new / file).exists(), files):
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (new / file).replace(folder / file)
        shutil.rmtree(new, ignore_errors=True)

    try:
        finish()
    except (KeyboardInterrupt, SystemExit):
        finish()
        raise


def _lock(folder: Path) -> None:
    """The lock is the kernel's, so it leaves no file and cannot outlive a killed command."""
    if _identity(folder) in _locks:
        return
    descriptor = _locks[_identity(folder)] = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        release(folder)
        raise UlschedError(
            f"another ulsched command is writing into {folder}. Wait for it, or choose another "
            "--out."
        ) from None
    except OSError:
        pass  # some network file systems cannot lock a folder


def _identity(folder: Path) -> tuple[int, int]:
    status = folder.stat()
    return status.st_dev, status.st_ino
