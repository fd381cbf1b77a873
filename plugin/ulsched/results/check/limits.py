"""Limits on a run's fields, absolute or relative to another run of the same seed."""

import math
import operator
import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ulsched.errors import UlschedError
from ulsched.results.campaign.arm import StoredRun, delays_ms, lookup, percentile_of_all
from ulsched.results.campaign.campaign import having
from ulsched.results.campaign.settings import grouped
from ulsched.results.check.judge import Field, Gate, Verdict, fields, figure, rank_of, reading
from ulsched.results.figures import FEWEST_PACKETS, RANKS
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


def judge(gate: Gate, limit: Limit) -> Iterator[Verdict]:
    """Yield a verdict for each run and field that the limit applies to. A null never passes.

    Where a run has too few packets to tell, all seeds of its setting get one verdict together.
    """
    others = {run.folder for run in _selected(gate.runs, limit.of)} if limit.of else set()
    if not (chosen := [r for r in _selected(gate.runs, limit.where) if r.folder not in others]):
        raise UlschedError(f"{limit.text!r} compares runs only with themselves.")
    for seeds in grouped(chosen, lambda run: run.setting):
        counterparts = [_counterpart(gate, run, others, limit) for run in seeds if limit.of]
        owners: dict[Field, list[int]] = {}
        for place, run in enumerate(seeds):
            found = fields(run, limit.field)
            if "*" in limit.field:  # such as the late share of every class, which uploads lack
                found = [field for field in found if reading(run, field) is not None] or found
            for field in found:
                owners.setdefault(field, []).append(place)
        for field, places in owners.items():
            is_short = any(_packets([seeds[p]], field) < _fewest(limit, field) for p in places)
            for together in [places] if is_short else [[place] for place in places]:
                theirs = [counterparts[place] for place in together if limit.of]
                yield _verdict(gate, limit, field, [seeds[place] for place in together], theirs)


def _verdict(
    gate: Gate, limit: Limit, field: Field, runs: list[StoredRun], others: list[StoredRun]
) -> Verdict:
    value, unit = _pooled(runs, field), _pooled(others, field) if others else 1
    bound = None if unit is None else limit.number * unit
    detail = f"{'.'.join(field)} is {figure(value)}, and must be {limit.test} {figure(bound)}"
    if others:
        detail += f" ({limit.number:g} × {figure(unit)} of {gate.name(*others)})"
    is_met = False
    if value is not None and bound is not None:
        is_met = value < math.inf and _TESTS[limit.test](value, bound)
    if is_met and (count := _packets(runs, field)) < (fewest := _fewest(limit, field)):
        is_met = False
        detail += (
            f". {count:,} are too few packets to tell: this needs {fewest:,}. Run for longer, or "
            "with more seeds"
        )
    test = limit.text.replace(limit.field, ".".join(field), 1)
    return Verdict(gate.name(*runs), test, "passed" if is_met else "failed", detail)


def _fewest(limit: Limit, field: Field) -> int:
    """Return how many packets it takes for one to lie beyond a percentile or a late share."""
    is_late_share = field[-1] == "late_share" and field[0] != "clock"  # which counts subframes
    if is_late_share and limit.test in ("<", "<=") and limit.number > 0 and not limit.of:
        return math.ceil(round(1 / limit.number, 6))
    return FEWEST_PACKETS.get(rank_of(field) or "", 0)


def _packets(runs: Sequence[StoredRun], field: Field) -> int:
    """Return how many packets stand behind a percentile or a late share."""
    size = (*field[:-1], "sample_sizes", field[-1])
    if rank_of(field):
        size = (*field[:-2], "sample_sizes", "delay_ms")
    return sum(lookup(run.summary, *size) or 0 for run in runs)


def _pooled(runs: Sequence[StoredRun], field: Field) -> float | None:
    """Return the value of one run, or a percentile or a late share of all their packets."""
    if len(runs) == 1 or not _packets(runs, field):
        return reading(runs[0], field)
    if not (rank := rank_of(field)):
        late = sum(lookup(run.summary, *field[:-1], "late_packets") or 0 for run in runs)
        return late / _packets(runs, field)
    class_name = field[1] if field[0] == "classes" else None
    delays = np.concatenate([delays_ms(run, class_name) for run in runs])
    if np.count_nonzero(delays < math.inf) != _packets(runs, field) or field[-2] != "delay_ms":
        raise UlschedError(
            f"a run has too few packets to tell {'.'.join(field)}, and seeds pool only for "
            f"classes.NAME.delay_ms.{rank} and interactive.delay_ms.{rank}. Limit one of those."
        )
    if percentile_of_all(delays, RANKS[rank]) == math.inf:
        return math.inf
    return float(np.percentile(delays[delays < math.inf], RANKS[rank]))


def _setting(pair: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in pair.partition("="))
    is_number = re.fullmatch(NUMBER, value)
    return name.removeprefix("agent."), f"{float(value):.12g}" if is_number else value


def _selected(runs: Sequence[StoredRun], selector: Selector) -> Sequence[StoredRun]:
    for name, value in selector.items():
        present = dict.fromkeys(run.settings[name] for run in runs if name in run.settings)
        if not present:
            close = get_close_matches(name, {key for run in runs for key in run.settings}, n=1)
            raise UlschedError(f"no run has a setting {name}. Try {(close or ['policy'])[0]}.")
        if not (runs := having(runs, name, value)):
            raise UlschedError(f"no run has {name}={value}. There are: {', '.join(present)}.")
    return runs


def _counterpart(gate: Gate, run: StoredRun, others: set[Path], limit: Limit) -> StoredRun:
    """Return the run that differs only in what `of` names, and in prediction if it must."""
    same = {n: run.settings[n] for n in gate.swept if n in run.settings and n not in limit.of}
    found = [
        other
        for other in gate.alike({name: same[name] for name in same if name != "predict"})
        if other.folder in others
    ]
    if len(found) > 1:
        found = [o for o in found if all(o.settings.get(n, v) == v for n, v in same.items())]
    if len(found) != 1:
        raise UlschedError(
            f"{limit.text!r} finds no single run to compare {gate.name(run)} with. Name more "
            "settings after 'of' or 'where', joined by 'and'."
        )
    return found[0]
