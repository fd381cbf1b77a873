"""Compares runs with the same runs of an earlier folder."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ulsched.errors import UlschedError
from ulsched.results.check.limits import NUMBER
from ulsched.results.check.subjects import Folder, Subject, Verdict, figure, numbers

_DEFAULT_SHARE = 0.05
_BETTER = {"throughput_kbps": 1, "delivered_share": 1, "satisfied_share": 1, "late_share": -1}
_DELAYS = ("delay_ms.p50", "delay_ms.p95", "delay_ms.p99")
_BETTER |= dict.fromkeys(_DELAYS, -1)
# Near zero, 5% is less than one subframe or one packet of a short run.
_DEFAULT_FLOOR = dict.fromkeys(_DELAYS, 1.0) | {"late_share": 0.005}


class Tolerance(NamedTuple):
    """How far a field may move: by a share of the baseline's value, or by an amount."""

    field: str | None  # None for all that are compared by default
    size: float
    is_share: bool


def parse_tolerance(text: str) -> Tolerance:
    """Return the tolerance of 10%, FIELD=10% or FIELD=2."""
    match = re.fullmatch(rf"\s*(?:(.+?)\s*=\s*)?({NUMBER})\s*(%?)\s*", text)
    if not match or float(match[2]) < 0 or not (match[1] or match[3] or float(match[2]) == 0):
        raise UlschedError(
            f"--tolerance is {text!r}. Write it like 10%, throughput_kbps=2% or "
            "'classes.*.delay_ms.p95=3'."
        )
    return Tolerance(match[1], float(match[2]) / (100 if match[3] else 1), bool(match[3]))


def judge(folder: Folder, baseline: Folder, tolerances: Sequence[Tolerance]) -> Iterator[Verdict]:
    """Yield a verdict for each field of each of the baseline's runs, all of which must be here."""
    if baseline.unfinished or not baseline.subjects:
        raise UlschedError("the baseline has unfinished runs. Finish it with its own command.")
    names = list(dict.fromkeys(folder.swept + baseline.swept))
    matched = []
    for old in baseline.subjects:
        same = {name: old.settings[name] for name in names if name in old.settings}
        found = [s for s in folder.subjects if same.items() <= s.settings.items()]
        if not found:
            yield Verdict(old.label, "is present", "failed", "only the baseline has this run")
        for new in found:
            matched.append(new)
            yield from _compare(new, old, tolerances)
    for each in folder.subjects:
        if each not in matched:
            yield Verdict(each.label, "has a baseline", "skipped", "the baseline lacks this run")


def _compare(new: Subject, old: Subject, tolerances: Sequence[Tolerance]) -> Iterator[Verdict]:
    before, after = numbers(old.summary), numbers(new.summary)
    allowed: dict[str, Tolerance | None] = {f: None for f in _usual_fields(new, old) if f in before}
    for tolerance in sorted(tolerances, key=lambda each: each.field is not None):
        allowed |= dict.fromkeys(
            old.fields(tolerance.field) if tolerance.field else allowed, tolerance
        )
    if not allowed:
        raise UlschedError(f"the baseline {old.label} has no figures to compare. Run it again.")
    changes = [
        f"{name} was {value}, is {new.settings[name]}"
        for name, value in old.settings.items()
        if new.settings.get(name, value) != value
    ]
    if changes:
        yield Verdict(new.label, "has the baseline's settings", "skipped", "; ".join(changes[:6]))
    for field, given in allowed.items():
        was, now, test = before[field], after.get(field), f"{field} against the baseline"
        detail = (
            f"{field} moved from {figure(was)} to {figure(now) if field in after else 'absent'}"
        )
        if was is None or now is None:
            yield Verdict(new.label, test, "passed" if was is None else "failed", detail)
            continue
        kind = next((name for name in _BETTER if f".{field}".endswith(f".{name}")), "")
        slack = max(_DEFAULT_SHARE * abs(was), _DEFAULT_FLOOR.get(kind, 0))
        if given:
            slack = given.size * (abs(was) if given.is_share else 1)
        detail += f" ({now / was - 1:+.1%})" if was else ""
        if abs(now - was) <= slack:
            yield Verdict(new.label, test, "passed", detail)
        elif (now - was) * _BETTER.get(kind, 0) > 0:
            yield Verdict(new.label, test, "improved", detail)
        else:
            yield Verdict(new.label, test, "failed", f"{detail}; it may move by {figure(slack)}")


def _usual_fields(new: Subject, old: Subject) -> Iterator[str]:
    """An upload's delay is only the backlog that it builds, so its throughput alone counts."""
    yield "throughput_kbps"
    for name, part in old.summary.get("classes", {}).items():
        is_upload = (part | new.summary.get("classes", {}).get(name, {})).get("upload")
        timed = () if is_upload else (*_DELAYS, "late_share", "delivered_share")
        yield from (f"classes.{name}.{field}" for field in ("throughput_kbps", *timed))
