"""Reads files as editors and spreadsheets save them. Errors name the file and the cause."""

import io
import json
import math
import re
import sys
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from charset_normalizer import CharsetMatch, from_bytes
from pydantic import BaseModel, ValidationError

from ulsched.errors import UlschedError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[str | int]

MAX_TEXT_BYTES = 1_000_000_000
MAX_KEY_PARTS = 32  # tomllib's work grows with their square

_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_KEY_PART = r"""\.[ \t]*(?:[\w-]+|"(?:\\.|[^"\\\n])*"|'[^'\n]*')[ \t]*"""
# Control characters, line separators, marks that reverse the text, and undecodable bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_ZIP = b"PK\x03\x04"
_BLANKS = re.compile(r"\s*")


class _BadKey(Exception):
    """A key that its model does not take."""


def printable(text: str) -> str:
    """Return text from a user's file with U+FFFD for each character that could steer a terminal."""
    return _UNPRINTABLE.sub("\ufffd", text)


def read_lines(path: Path | str, unicode_only: bool = False) -> Iterator[str]:
    """Return a file's lines, with LF ends. Any legacy code page is taken for Windows-1252."""
    if file_state(Path(path))[1] > MAX_TEXT_BYTES:
        raise UlschedError(f"{path} has over {MAX_TEXT_BYTES:,} bytes. Keep the part you need.")
    data = Path(path).read_bytes()
    if data.startswith(_ZIP):
        raise UlschedError(f"{path} is a workbook or a ZIP archive. Save or unpack it as text.")
    matches = from_bytes(data, cp_isolation=[*_UNICODE, "cp1252"], threshold=math.inf)
    found = max(matches, key=_plainness, default=None)
    if found is None or (unicode_only and found.encoding not in _UNICODE):
        raise UlschedError(f"{path} is not UTF-8 or UTF-16 text. Save it as UTF-8.")
    lines = io.TextIOWrapper(io.BytesIO(data), found.encoding)
    return (line.strip("\ufeff\x1a") for line in lines)  # marks of a file's start and its end


def read_text(path: Path | str) -> str:
    """Return a Unicode file's text, in which no name can be misread."""
    return "".join(read_lines(path, unicode_only=True))


def file_state(path: Path) -> tuple[int, int]:
    """Return what changes when a file is written, as a key for caches. It must be readable."""
    try:
        path.open("rb").close()
        status = path.stat()
    except OSError as error:
        raise UlschedError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    return status.st_mtime_ns, status.st_size


def read_toml(path: Path | str, model: type[Model]) -> Model:
    """Return a TOML file as a `model`. The names of its settings may be in any letter case.

    Validators find the file's folder in their context, as "folder".
    """
    text = read_text(path)
    if re.search(f"(?:{_KEY_PART}){{{MAX_KEY_PARTS}}}", text):
        raise UlschedError(
            f"{path}: a key has over {MAX_KEY_PARTS} dotted parts. Check that it is the right file."
        )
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
        cause = str(error)
    except ValidationError as error:
        cause = explain(error)
    except RecursionError:
        cause = "too deep a nesting. Check that it is the right file."
    raise UlschedError(f"{path}: {printable(cause)}")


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


def _plainness(match: CharsetMatch) -> tuple[bool, float, bool]:
    """Settings and tables are mostly ASCII. The library's own ranking is for prose."""
    start = str(match)[:10_000]
    ascii_share = len(re.findall("[ -~]", start)) / max(len(start), 1)
    return "\0" not in start, ascii_share, match.encoding == "utf_8"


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
    _refuse_newer_version(table, model)
    respelled: dict[str, Any] = {}
    for key, value in table.items():
        name = _plain(key)
        if name not in fields:
            close = get_close_matches(name, list(fields), n=1)
            fix = f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(fields)}."
            raise _BadKey(f"{_dotted((*at, key))} is not a setting. {fix}")
        if name in respelled:
            raise _BadKey(f"{_dotted((*at, name))} is set twice. Remove one.")
        respelled[name] = _with_model_keys(value, fields[name].annotation, (*at, name))
    return respelled


def _refuse_newer_version(table: dict[str, Any], model: type[BaseModel]) -> None:
    if "version" not in model.model_fields:
        return
    newest = model.model_fields["version"].default
    for key, version in table.items():
        if _plain(key) == "version" and isinstance(version, int) and version > newest:
            raise _BadKey(
                f"this file has version {version}, and this ulsched reads up to version {newest}. "
                "Upgrade ulsched.",
            )


def _dotted(location: Location) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).lstrip(".")
