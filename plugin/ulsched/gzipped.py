"""Opens a stream that may be compressed with gzip, and refuses one that unpacks without end."""

import gzip
from io import BufferedIOBase, BufferedReader
from pathlib import Path

from ulsched.errors import UlschedError

MAGIC = b"\x1f\x8b"
MAX_RATIO = 200  # recordings reach about 10, and captures of empty packets 80; gzip's most is 1,030

_CHECK_BYTES = 2_000_000


def unpacked(file: BufferedReader, path: Path) -> BufferedIOBase:
    """Return the file itself, or if it is compressed, what it holds."""
    return _Bounded(file, path) if file.peek(2).startswith(MAGIC) else file


class _Bounded(gzip.GzipFile):
    def __init__(self, file: BufferedReader, path: Path) -> None:
        super().__init__(fileobj=file)
        self._packed, self._path, self._unchecked_bytes = file, path, 0

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        self._unchecked_bytes += len(data)
        if self._unchecked_bytes > _CHECK_BYTES and self._packed.seekable():
            self._unchecked_bytes = 0
            if self.tell() > MAX_RATIO * self._packed.tell():
                raise UlschedError(
                    f"{self._path} unpacks to over {MAX_RATIO} times its size, which is the "
                    "limit. If it is the right file, unpack it with gunzip first."
                )
        return data
