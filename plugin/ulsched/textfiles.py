"""Reads files as editors and spreadsheets save them. Errors name the file, line and cause."""

import codecs
import json
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from ulsched.errors import UlschedError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[str | int]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Control characters, line separators, marks that reverse the text, and undecodable bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_ZIP = b"PK\x03\x04"
_BLANKS = re.compile(r"\s*")


class _BadKey(Exception):
    def __init__(self, location: Location, cause: str) -> None:
        self.location, self.cause = location, cause


def printable(text: str) -> str:
    """Return text from a user's file with U+FFFD for each character that could steer a terminal."""
    return _UNPRINTABLE.sub("\ufffd", text)


def read_text(path: Path | str) -> str:
    """Return a UTF-8, UTF-16 or UTF-32 file's text, without a byte-order mark and with LF ends."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise UlschedError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if data.startswith(_ZIP):
        raise UlschedError(f"{path} is a workbook or a ZIP archive. Save or unpack it as text.")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise UlschedError(
            f"{path}, line {line}: this is not {encoding.upper()} text. Save the file as UTF-8."
        ) from None
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))


def file_state(path: Path) -> tuple[int, int]:
    """Return what changes when a file is written, as a key for caches. It must be readable."""
    try:
        path.open("rb").close()
        status = path.stat()
    except OSError as error:
        raise UlschedError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    return status.st_mtime_ns, status.st_size


@contextmanager
def text_lines(path: Path) -> Iterator[Iterator[str]]:
    """Give the lines of a file that `read_text` could read, without holding all of them."""
    with path.open("rb") as file:
        encoding = _encoding(start := file.read(200))
    if start.startswith(_ZIP):
        read_text(path)  # raises
    try:
        with path.open(encoding=encoding) as lines:
            yield chain([lines.readline().lstrip("\ufeff")], lines)
    except UnicodeDecodeError:
        read_text(path)  # raises, with the line
        raise


def read_toml(path: Path | str, model: type[Model]) -> Model:
    """Return a TOML file as a `model`. The names of its settings may be in any letter case.

    Validators find the file's folder in their context, as "folder".
    """
    text = read_text(path)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UlschedError(_syntax_message(path, text, str(error))) from None
    except (RecursionError, ValueError):
        raise UlschedError(
            f"{path}: too deep a nesting or too long a number. Check that it is the right file."
        ) from None
    try:
        table = _with_model_keys(table, model, ())
        return model.model_validate(table, context={"folder": Path(path).parent})
    except _BadKey as error:
        location, cause = error.location, error.cause
    except ValidationError as error:
        location, cause = error.errors()[0]["loc"], explain(error)
    except RecursionError:
        location, cause = (), "too deep a nesting. Check that it is the right file."
    cause = printable(cause)
    line = _line_of(text, location)
    raise UlschedError(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}")


def read_json_records(path: Path | str) -> Iterator[tuple[int, Any]]:
    """Yield the first line and the value of each record: JSON lines, one object, or an array."""
    text = read_text(path)
    decoder = json.JSONDecoder()
    position, line, counted = _skip_blanks(text, 0), 1, 0
    in_array = text.startswith("[", position)
    try:
        if in_array:
            json.loads(text)
            text = text[: text.rindex("]")]
            position += 1
        while (position := _skip_blanks(text, position)) < len(text):
            line, counted = line + text.count("\n", counted, position), position
            record, position = decoder.raw_decode(text, position)
            yield line, record
            if in_array:
                position = _skip_blanks(text, position) + 1
    except json.JSONDecodeError as error:
        raise UlschedError(
            f"{path}, line {error.lineno}: this is not JSON: {error.msg} at column {error.colno}."
        ) from None
    except (RecursionError, ValueError):
        raise UlschedError(
            f"{path}, line {line}: too deep a nesting or too long a number."
        ) from None


def explain(error: ValidationError) -> str:
    """Return a validation error's first cause as a sentence that names the setting."""
    first = error.errors()[0]
    cause = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    name, cause = printable(_dotted(first["loc"])), printable(cause)
    if first["type"] == "missing":
        return f"{name} is missing. Add it."
    if isinstance(first["input"], dict | list | BaseModel) or not name:
        return f"{name}: {cause}." if name else f"{cause}."
    return f"{name} is {first['input']!r}, but {cause}."


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even_zeros, odd_zeros = data[0:200:2].count(0), data[1:200:2].count(0)
    if 4 * max(even_zeros, odd_zeros) > len(data[:200]):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def _skip_blanks(text: str, position: int) -> int:
    blanks = _BLANKS.match(text, position)
    return blanks.end() if blanks else position


def _syntax_message(path: Path | str, text: str, message: str) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    lines = text.rstrip("\n").split("\n")
    number = min(int(place[1]) if place and place[1] else len(lines), len(lines))
    line = lines[number - 1].strip()
    fix = 'Write name = value, with text in straight "quotes".'
    if re.search(r"=\s*-?\d+,\d", line):
        fix = "Write numbers with a decimal point and no thousands separator."
    elif "\\" in line:
        fix = "Write paths with / or in 'single quotes'."
    cause = message[: place.start()] if place else message
    return f"{path}, line {number}: {line[:60]!r} is not TOML ({printable(cause)}). {fix}"


def _plain(name: str) -> str:
    return name.strip().lower().replace("-", "_").replace(" ", "_")


def _with_model_keys(value: Any, annotation: Any, location: Location) -> Any:
    """Respell the keys of every table that stands for a model; users' own names stay as typed."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is dict and isinstance(value, dict):
        return {k: _with_model_keys(v, arguments[1], (*location, k)) for k, v in value.items()}
    if origin is list and isinstance(value, list):
        return [_with_model_keys(v, arguments[0], (*location, i)) for i, v in enumerate(value)]
    for candidate in (annotation, *(arguments if origin not in (dict, list) else ())):
        is_model = isinstance(candidate, type) and issubclass(candidate, BaseModel)
        if is_model and isinstance(value, dict):
            return _respelled_table(value, candidate, location)
    return value


def _respelled_table(table: dict[str, Any], model: type[BaseModel], at: Location) -> dict[str, Any]:
    fields = model.model_fields
    _refuse_newer_version(table, model, at)
    respelled: dict[str, Any] = {}
    for key, value in table.items():
        name = _plain(key)
        if name not in fields:
            close = get_close_matches(name, list(fields), n=1)
            fix = f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(fields)}."
            raise _BadKey((*at, key), f"{_dotted((*at, key))} is not a setting. {fix}")
        if name in respelled:
            raise _BadKey((*at, key), f"{_dotted((*at, name))} is set twice. Remove one.")
        respelled[name] = _with_model_keys(value, fields[name].annotation, (*at, name))
    return respelled


def _refuse_newer_version(table: dict[str, Any], model: type[BaseModel], at: Location) -> None:
    if "version" not in model.model_fields:
        return
    newest = model.model_fields["version"].default
    for key, version in table.items():
        if _plain(key) == "version" and isinstance(version, int) and version > newest:
            raise _BadKey(
                (*at, key),
                f"this file has version {version}, and this ulsched reads up to version {newest}. "
                "Upgrade ulsched.",
            )


def _dotted(location: Location) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).lstrip(".")


def _line_of(text: str, location: Location) -> int | None:
    """Return the line that sets `location`, or else that of the nearest table around it."""
    wanted = [_plain(part) if isinstance(part, str) else part for part in location]
    best_line, best_depth = None, 0
    for number, found in _key_locations(text):
        depth = 0
        while depth < min(len(found), len(wanted)) and found[depth] == wanted[depth]:
            depth += 1
        if depth > best_depth:
            best_line, best_depth = number, depth
    return best_line


def _key_locations(text: str) -> Iterator[tuple[int, list[str | int]]]:
    table: list[str | int] = []
    last_index: dict[tuple[str | int, ...], int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([^\[\]=,]+)\]", line):
            table, names = [], _key_parts(header[2])
            for depth, name in enumerate(names, 1):
                table.append(name)
                if header[1] == "[[" and depth == len(names):
                    last_index[tuple(table)] = last_index.get(tuple(table), -1) + 1
                if tuple(table) in last_index:
                    table.append(last_index[tuple(table)])
            yield number, table
        elif key := re.match(r"\s*([^#=]+)=", line):
            yield number, [*table, *_key_parts(key[1])]


def _key_parts(key: str) -> list[str]:
    return [_plain(part.strip().strip("\"'")) for part in key.split(".")]
