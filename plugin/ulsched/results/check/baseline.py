"""Compares runs with the same runs of an earlier folder."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ulsched.errors import UlschedError
from ulsched.results.campaign.arm import StoredRun, lookup
from ulsched.results.check.judge import (
    Field,
    Gate,
    Margin,
    Verdict,
    fields,
    figure,
    is_same,
    rank_of,
    reading,
)
from ulsched.results.check.limits import NUMBER

_USUAL_SHARE = 0.05
_LEAST_MS, _LEAST_LATE_SHARE = 1, 0.005  # near zero, 5% is less than a subframe or a packet
_MORE_IS_BETTER = ("throughput_kbps", "delivered_share", "satisfied_share")
_LESS_IS_BETTER = ("late_share", "lost_share", "longest_miss_run")  # and delays
_TIMED = ("delay_ms.p50", "delay_ms.p95", "delay_ms.p99", "late_share", "delivered_share")


class Tolerance(NamedTuple):
    """How far a field may move: by a share of the baseline's value, or by an amount."""

    field: str | None  # None for all that are compared by default
    margin: Margin


def parse_tolerance(text: str) -> Tolerance:
    """Return the tolerance of 10%, FIELD=10% or FIELD=2."""
    match = re.fullmatch(rf"\s*(?:(.+?)\s*=\s*)?({NUMBER})\s*(%?)\s*", text)
    if not match or float(match[2]) < 0 or not (match[1] or match[3] or float(match[2]) == 0):
        raise UlschedError(
            f"--tolerance is {text!r}. Write it like 10%, throughput_kbps=2% or "
            "'classes.*.delay_ms.p95=3'."
        )
    size = float(match[2])
    return Tolerance(match[1], Margin(share=size / 100) if match[3] else Margin(amount=size))


def judge(gate: Gate, baseline: Gate, tolerances: Sequence[Tolerance]) -> Iterator[Verdict]:
    """Yield a verdict for each field of each of the baseline's runs, all of which must be here."""
    if baseline.unfinished or not baseline.runs:
        raise UlschedError("the baseline has unfinished runs. Finish it with its own command.")
    unmatched = {run.folder: run for run in gate.runs}
    for old in baseline.runs:
        same = {n: old.settings[n] for n in gate.swept + baseline.swept if n in old.settings}
        found = gate.alike(same)
        if not found:
            yield Verdict(baseline.name(old), "is present", "failed", "only the baseline has it")
        for new in [run for run in found if same.items() <= run.settings.items()] or found:
            unmatched.pop(new.folder, None)
            yield from _compare(gate.name(new), new, old, tolerances)
    for run in unmatched.values():
        yield Verdict(gate.name(run), "has a baseline", "skipped", "the baseline lacks this run")


def _compare(
    name: str, new: StoredRun, old: StoredRun, tolerances: Sequence[Tolerance]
) -> Iterator[Verdict]:
    margins: dict[Field, Margin | None] = dict.fromkeys(_usual_fields(new, old))
    for tolerance in sorted(tolerances, key=lambda each: each.field is not None):
        named = fields(old, tolerance.field) if tolerance.field else list(margins)
        margins |= dict.fromkeys(named, tolerance.margin)
    # Another release has other tuned constants: they are a part of what is being compared.
    is_upgraded = new.summary["versions"].get("source") != old.summary["versions"].get("source")
    changes = [
        f"{setting} was {value}, is {new.settings[setting]}"
        for setting, value in old.settings.items()
        if not is_same(new.settings.get(setting, value), value)
        and not (is_upgraded and setting.startswith("tuning."))
    ]
    if changes:
        yield Verdict(name, "has the baseline's settings", "skipped", "; ".join(changes[:6]))
    for field, margin in margins.items():
        was, now, dotted = reading(old, field), reading(new, field), ".".join(field)
        test = f"{dotted} against the baseline"
        detail = f"{dotted} moved from {figure(was)} to {figure(now)}"
        if was is None or now is None:
            yield Verdict(name, test, "passed" if was is None else "failed", detail)
            continue
        margin = margin or _usual_margin(field, was)
        margin = margin._replace(is_more_better=field[-1] in _MORE_IS_BETTER)
        has_direction = rank_of(field) or field[-1] in _MORE_IS_BETTER + _LESS_IS_BETTER
        if was and max(was, now) < math.inf:
            detail += f" ({now / was - 1:+.1%})"
        if now == was or abs(now - was) <= margin.slack(was):
            yield Verdict(name, test, "passed", detail)
        elif has_direction and not margin.is_exceeded(now, was):
            is_by_losing = rank_of(field) and _lost_share(new, field) > _lost_share(old, field)
            yield Verdict(name, test, "passed" if is_by_losing else "improved", detail)
        else:
            yield Verdict(name, test, "failed", f"{detail}; it may move by {margin.slack(was):.6g}")


def _usual_fields(new: StoredRun, old: StoredRun) -> Iterator[Field]:
    """An upload's delay is only the backlog that it builds, so its throughput alone counts."""
    yield ("throughput_kbps",)
    for name, part in old.summary["classes"].items():
        is_upload = new.summary["classes"].get(name, part)["upload"]
        for field in ("throughput_kbps", *(() if is_upload else _TIMED)):
            yield "classes", name, *field.split(".")


def _usual_margin(field: Field, was: float) -> Margin:
    least = _LEAST_MS if rank_of(field) else _LEAST_LATE_SHARE if field[-1] == "late_share" else 0
    return Margin(amount=max(least, Margin(_USUAL_SHARE).slack(was)))


def _lost_share(run: StoredRun, delay: Field) -> float:
    return lookup(run.summary, *delay[:-2], "lost_share") or 0
