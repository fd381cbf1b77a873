"""Says where each class's delay came from, in tables and sentences."""

from collections.abc import Iterator, Mapping, Sequence

from ulsched.results.columns import PARTS
from ulsched.results.explain.advice import advice
from ulsched.results.explain.evidence import Evidence
from ulsched.results.report.tables import Table, number, run_table

MUCH_UNDELIVERED = 0.05  # from here on, the slowest 5% are all among the packets left out

_CLASSES_PER_TABLE = 3  # fits 80 columns
_NOTABLE_SHARE = 0.05

Parts = Mapping[str, float]


def explanation(run: Evidence, names: Sequence[str]) -> Iterator[Table | str]:
    """Yield tables of these classes' delays, and then a verdict on each class."""
    if run.parts_ms is None:
        yield run_table(run.summary)
    else:
        yield from _part_tables(run, names)
    advised: set[str] = set()
    for name in names:
        figures = run.summary["classes"][name]
        mbps = number(figures["throughput_kbps"], 1e-3)
        if not figures["packets"]["delivered"]:
            yield f"{name}: no packet was delivered."
            yield from _waited_behind(run, name)
        elif "uplink_kbps" in figures:
            yield f"{name}: a download. It carried {mbps} Mbit/s."
        elif figures["upload"]:
            yield f"{name}: an upload, which builds its own queue. It carried {mbps} Mbit/s."
        else:
            yield from _verdict(run, name, advised)


def _part_tables(run: Evidence, names: Sequence[str]) -> Iterator[Table | str]:
    yield "Mean delay in ms of the delivered packets, and of the slowest 5% of them:"
    for first in range(0, len(names), _CLASSES_PER_TABLE):
        shown = names[first : first + _CLASSES_PER_TABLE]
        columns = [
            parts
            for name in shown
            for parts in (run.summary["classes"][name]["delay_parts_ms"], run.tail_parts_ms(name))
        ]
        rows = [
            [label, *(number(parts[part] if parts else None) for parts in columns)]
            for part, label in PARTS.items()
        ]
        rows.append(
            ["total", *(number(sum(parts.values()) if parts else None) for parts in columns)]
        )
        shares = [number(run.undelivered_share(name), 100) for name in shown]
        rows.append(["not delivered, %", *(cell for share in shares for cell in (share, ""))])
        yield Table(["", *(title for name in shown for title in (name, "5%"))], rows)


def _verdict(run: Evidence, name: str, advised: set[str]) -> Iterator[str]:
    """`advised` has the advice given so far, so that none is repeated."""
    figures, share = run.summary["classes"][name], run.undelivered_share(name)
    counts = [
        f"{n:,} {fate}" for fate, n in figures["packets"].items() if n and fate != "delivered"
    ]
    left_out = f"{percent(share)} of its packets were not delivered ({', '.join(counts)})"
    mean, tail = figures["delay_parts_ms"], run.tail_parts_ms(name)
    if mean and tail:
        cause = f"{_largest(mean)}; for the slowest, {_largest(tail)}."
    else:
        cause = f"half took over {number(figures['delivered_delay_ms']['p50'])} ms."
    yield (
        f"{name}: {left_out}. Of the rest, {cause}"
        if share >= MUCH_UNDELIVERED
        else f"{name}: {cause}"
    )
    if 0 < share < MUCH_UNDELIVERED:
        yield f"  {left_out}."
    yield from _waited_behind(run, name)
    # The few packets that got through do not show what held up the others.
    if tail and share < MUCH_UNDELIVERED:
        remedy = advice(run.summary, name, max(tail, key=tail.__getitem__))
        if remedy and remedy not in advised:
            advised.add(remedy)
            yield f"  {remedy}"


def _waited_behind(run: Evidence, name: str) -> Iterator[str]:
    if not run.grants:
        return
    late = run.late(name)
    which = f"its {len(late):,} late packets" if len(late) else "its slowest 5%"
    shares = run.served_meanwhile(late if len(late) else run.slowest(name))
    if others := [
        f"{share:.0%} to UEs that send {classes}" if classes else f"{share:.0%} to their own UE"
        for classes, share in shares.items()
        if share >= _NOTABLE_SHARE
    ]:
        yield f"  Of the PRBs granted while {which} waited: {', '.join(others)}."
    flows = run.summary["flows"]
    ues = {flow["ue"] for flow in flows if flow["class"] == name}
    mates = dict.fromkeys(f["class"] for f in flows if f["ue"] in ues and f["class"] != name)
    if mates and shares.get("", 0) > 0.5:
        yield (
            f"  Its UE also sends {', '.join(mates)}. A UE fills each grant in its own order of "
            "priority, which no scheduler can change."
        )


def percent(share: float) -> str:
    """Return a share in percent, never rounded to none or to all."""
    return f"{100 * share:.2g}%" if share < 0.995 else "100%" if share == 1 else "over 99%"


def _largest(parts_ms: Parts) -> str:
    part = max(parts_ms, key=parts_ms.__getitem__)
    return f"{parts_ms[part] / sum(parts_ms.values()):.0%} {PARTS[part]}"
