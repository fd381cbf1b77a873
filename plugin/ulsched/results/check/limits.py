"""Limits on a run's fields, absolute or relative to another run of the same seed."""

import operator
import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from ulsched.errors import UlschedError
from ulsched.results.check.subjects import Folder, Subject, Verdict, figure
from ulsched.textfiles import read_text

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"
_TESTS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_LIMIT = re.compile(
    rf"(?P<field>[^<>=]+?)\s*(?P<test>{'|'.join(_TESTS)})\s*(?P<number>{NUMBER})(?P<percent>%)?"
    r"(?:\s+of\s+(?P<of>.+?))?(?:\s+where\s+(?P<where>.+))?"
)
_FORM = (
    "Write it like 'classes.voice.delay_ms.p95<=30' or "
    "'throughput_kbps>=95% of policy=pf where policy=auto', in quotes."
)

Selector = dict[str, str]


class Limit(NamedTuple):
    """FIELD TEST NUMBER [of SETTINGS] [where SETTINGS]"""

    text: str
    field: str
    test: str
    number: float
    of: Selector
    where: Selector


def parse_limit(text: str) -> Limit:
    """Return the limit that this text states."""
    text = text.strip()
    match = _LIMIT.fullmatch(text.replace("≤", "<=").replace("≥", ">="))
    parts = [
        re.split(r"\s+and\s+", match[w]) if match and match[w] else [] for w in ("of", "where")
    ]
    if not match or not all("=" in pair for part in parts for pair in part):
        raise UlschedError(f"{text!r} is no limit. {_FORM}")
    if match["percent"] and not match["of"] and not match["field"].endswith("_share"):
        raise UlschedError(f"{text!r} does not say what its percentage is of. {_FORM}")
    of, where = (dict(map(_setting, part)) for part in parts)
    number = float(match["number"]) / (100 if match["percent"] else 1)
    return Limit(text, match["field"], match["test"], number, of, where)


def read_limits(path: Path) -> list[Limit]:
    """Return the limits in a file: one a line, with comments after #."""
    limits = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        try:
            if text := re.sub(r"(^|\s)#.*", "", line).strip():
                limits.append(parse_limit(text))
        except UlschedError as error:
            raise UlschedError(f"{path}, line {number}: {error}") from None
    if not limits:
        raise UlschedError(f"{path} holds no limit. Give one a line, such as delay_ms.p95<=30.")
    return limits


def judge(folder: Folder, limit: Limit) -> Iterator[Verdict]:
    """Yield a verdict for each run and field that the limit applies to. A null never passes."""
    chosen = _selected(folder.subjects, limit.where)
    others = _selected(folder.subjects, limit.of) if limit.of else []
    if not (chosen := [each for each in chosen if each not in others]):
        raise UlschedError(f"{limit.text!r} compares runs only with themselves.")
    for subject in chosen:
        values = subject.fields(limit.field)
        if "*" in limit.field:  # such as the late share of every class, which uploads lack
            values = {
                field: value for field, value in values.items() if value is not None
            } or values
        other = _counterpart(subject, others, folder.swept, limit) if limit.of else None
        for field, value in values.items():
            unit = other.fields(field)[field] if other else 1
            bound = None if unit is None else limit.number * unit
            met = value is not None and bound is not None and _TESTS[limit.test](value, bound)
            detail = f"{field} is {figure(value)}, and must be {limit.test} {figure(bound)}"
            detail += f" ({limit.number:g} × {figure(unit)} of {other.label})" if other else ""
            test = limit.text.replace(limit.field, field, 1)
            yield Verdict(subject.label, test, "passed" if met else "failed", detail)


def _setting(pair: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in pair.partition("="))
    is_number = re.fullmatch(NUMBER, value)
    return name.removeprefix("agent."), f"{float(value):.12g}" if is_number else value


def _selected(subjects: Sequence[Subject], selector: Selector) -> Sequence[Subject]:
    for name, value in selector.items():
        present = dict.fromkeys(s.settings[name] for s in subjects if name in s.settings)
        if not present:
            close = get_close_matches(name, {key for s in subjects for key in s.settings}, n=1)
            raise UlschedError(f"no run has a setting {name}. Try {(close or ['policy'])[0]}.")
        if value not in present:
            raise UlschedError(f"no run has {name}={value}. There are: {', '.join(present)}.")
        subjects = [each for each in subjects if each.settings.get(name) == value]
    return subjects


def _counterpart(
    subject: Subject, others: Sequence[Subject], swept: Sequence[str], limit: Limit
) -> Subject:
    """Return the run that differs from the subject only in what `of` names."""
    same = {n: subject.settings[n] for n in swept if n in subject.settings and n not in limit.of}
    found = [o for o in others if all(o.settings.get(n, v) == v for n, v in same.items())]
    if len(found) != 1:
        raise UlschedError(
            f"{limit.text!r} finds {len(found)} runs to compare {subject.label} with, and needs "
            "one. Name more settings after 'of' or 'where', joined by 'and'."
        )
    return found[0]
