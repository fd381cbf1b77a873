"""Recordings of every report, reply and change. docs/protocol.md has the file format."""

import io
import logging
import struct
import threading
import time
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError
from typing_extensions import Self

from ulsched import __version__
from ulsched.agent.config import AgentConfig
from ulsched.agent.ulsched_pb2 import LIMIT_FRAME_BYTES
from ulsched.errors import UlschedError
from ulsched.gzipped import unpacked

MAGIC = b"ULSCHED\0"
VERSION = 2  # version 1 differs only in having no notes

_PREAMBLE = struct.Struct("<8sII")  # magic, version, bytes of the header
_FIELDS = struct.Struct("<QIII")  # time_ns, cell, bytes of the report, bytes of the reply
_CRC = struct.Struct("<I")
_MAX_HEADER_BYTES = 1 << 20
_MAX_WAITING_BYTES = 32 << 20
_WRITE_PERIOD_S = 0.1
_NOTE = 0  # in place of a cell's number

_Model = TypeVar("_Model", bound=BaseModel)
_log = logging.getLogger(__name__)


class Header(BaseModel):
    """What made a recording."""

    ulsched: str
    config: AgentConfig


class PhoneName(BaseModel):
    """What a user calls the phone that has this RNTI at present."""

    cell: int
    rnti: int
    name: str


class Note(BaseModel):
    """Something that a user did while the agent ran. It has one of these fields."""

    config: AgentConfig | None = None  # each cell follows it from its next report
    phone: PhoneName | None = None
    mark: str | None = None


class Record(NamedTuple):
    """One exchange. Cells are numbered from 1, in the order in which they connected."""

    time_ns: int  # since 1970
    cell: int
    report: bytes
    reply: bytes


class Recorder:
    """Writes a new recording from a thread of its own, so that `add` never waits for the disk.

    If the disk fills or falls far behind, the recording ends there, and `failure` says why.
    """

    def __init__(self, path: Path, config: AgentConfig) -> None:
        self.path = path
        self.failure: str | None = None
        try:
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise UlschedError(f"{path} exists. Move it away, or record to another file.") from None
        except OSError as error:
            raise UlschedError(
                f"cannot record to {path}: {error.strerror}. Name another file."
            ) from None
        header = Header(ulsched=__version__, config=config).model_dump_json().encode()
        self._waiting = deque([_PREAMBLE.pack(MAGIC, VERSION, len(header)) + header])
        self._added_bytes = self._written_bytes = 0  # each has one writing thread
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._write_until_closed, daemon=True)
        self._writer.start()

    def add(self, cell: int, report: bytes, reply: bytes) -> None:
        """Queue one exchange."""
        if self.failure:
            return
        if self._added_bytes - self._written_bytes > _MAX_WAITING_BYTES:
            self._fail("the disk is too slow")
            return
        body = _FIELDS.pack(time.time_ns(), cell, len(report), len(reply)) + report + reply
        self._waiting.append(body + _CRC.pack(zlib.crc32(body)))
        self._added_bytes += len(body) + _CRC.size

    def note(self, note: Note) -> None:
        """Queue a note."""
        self.add(_NOTE, note.model_dump_json().encode(), b"")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        self._closing.set()
        self._writer.join()
        if error_type and not self._added_bytes:  # the agent never started: let it be tried again
            self.path.unlink(missing_ok=True)

    def _write_until_closed(self) -> None:
        try:
            with self._file:
                while not self._closing.wait(_WRITE_PERIOD_S):
                    self._write_waiting()
                self._write_waiting()
        except OSError as error:
            self._fail(error.strerror or str(error))
            self._waiting.clear()

    def _write_waiting(self) -> None:
        data = memoryview(b"".join([self._waiting.popleft() for _ in range(len(self._waiting))]))
        while data:
            written = self._file.write(data)
            self._written_bytes += written
            data = data[written:]

    def _fail(self, cause: str) -> None:
        self.failure = f"the recording {self.path} ends early: {cause}."
        _log.warning("%s Scheduling goes on.", self.failure)


class Recording:
    """An open recording, which yields its exchanges once.

    It stops at the first record that is cut off or damaged, and `defect` then says which.
    """

    def __init__(self, path: Path, file: io.BufferedIOBase) -> None:
        self.defect: str | None = None
        self.path, self._file = path, file
        preamble = self._read(_PREAMBLE.size)
        if len(preamble) < _PREAMBLE.size or not preamble.startswith(MAGIC):
            raise UlschedError(
                f"{path} is not a recording. Make one with `ulsched agent --record`."
            )
        _, version, size = _PREAMBLE.unpack(preamble)
        if not 1 <= version <= VERSION:
            raise UlschedError(
                f"{path} is a recording of version {version}, and this ulsched reads up to "
                f"version {VERSION}. Upgrade ulsched."
            )
        self.header = self._parse(Header, self._read(min(size, _MAX_HEADER_BYTES)))

    def __iter__(self) -> Iterator[Record]:
        return (entry for entry in self.entries() if isinstance(entry, Record))

    def entries(self) -> Iterator[Record | Note]:
        """Yield the exchanges, and the notes between them."""
        while fields := self._read(_FIELDS.size):
            if len(fields) < _FIELDS.size:
                self.defect = "cut off"
                return
            time_ns, cell, report_bytes, reply_bytes = _FIELDS.unpack(fields)
            if max(report_bytes, reply_bytes) > LIMIT_FRAME_BYTES:
                self.defect = "damaged"
                return
            end = report_bytes + reply_bytes
            rest = self._read(end + _CRC.size)
            if rest[end:] != _CRC.pack(zlib.crc32(fields + rest[:end])):
                self.defect = "cut off" if len(rest) < end + _CRC.size else "damaged"
                return
            if cell == _NOTE:
                yield self._parse(Note, rest[:end])
            else:
                yield Record(time_ns, cell, rest[:report_bytes], rest[report_bytes:end])

    def place(self) -> int:
        """Return how many of the stored bytes have been read, or 0 for a pipe."""
        stored = getattr(self._file, "fileobj", self._file)  # beneath gzip, if there is one
        return stored.tell() if stored.seekable() else 0

    def _parse(self, model: type[_Model], text: bytes) -> _Model:
        try:
            return model.model_validate_json(text)
        except ValidationError:
            raise UlschedError(
                f"the settings in {self.path} are damaged, or are those of a newer ulsched. "
                "Copy the file again, or upgrade ulsched."
            ) from None

    def _read(self, size: int) -> bytes:
        try:
            return self._file.read(size)
        except EOFError:
            self.defect = "cut off"
        except (OSError, zlib.error):
            self.defect = "damaged"
        return b""


@contextmanager
def open_recording(path: Path) -> Iterator[Recording]:
    """Open a recording, which may have been compressed with gzip."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise UlschedError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    with file:
        yield Recording(path, unpacked(file, path))
