"""Says where each class's delay came from, in tables and sentences."""

from collections.abc import Iterator, Mapping, Sequence

from ulsched.results.explain.parts import PARTS
from ulsched.results.explain.stored import StoredRun
from ulsched.results.report.tables import Table, number

MUCH_UNDELIVERED = 0.05  # from here on, the slowest 5% are all among the packets left out

_CLASSES_PER_TABLE = 3  # fits 80 columns
_WHAT_HELPS = {
    "sr": "A shorter SR period cuts it, and so does --predict for periodic flows.",
    "first_grant": "It is at least 3 ms. More means that the scheduler let SRs wait.",
    "bsr": "The eNB did not yet know of the data. A shorter BSR period cuts it, "
    "and so does --predict for periodic flows.",
    "other_ues": "The cell was busy. If uploads filled it, auto and pf keep them from delaying "
    "others. Otherwise try less load, or a weight for the class.",
    "own_queue": "The UE sent all that its grants held. Its link limits it, or its other flows do.",
    "ungranted": "The eNB knew of the data and left PRBs unused. Look at the policy.",
    "air": "No scheduler can shorten it.",
    "retransmission": "A lower target_bler trades throughput for fewer of them.",
    "reordering": "RLC held packets back behind a failed block. Try a lower target_bler, or more "
    "HARQ transmissions.",
}

Parts = Mapping[str, float]


def explanation(run: StoredRun, names: Sequence[str]) -> Iterator[Table | str]:
    """Yield tables of these classes' parts, and then a verdict on each class."""
    classes = run.summary["classes"]
    means = {name: classes[name]["delay_parts_ms"] for name in names}
    tails = {name: run.tail_parts_ms(name) for name in names}
    yield "Mean delay in ms of the delivered packets, and of the slowest 5% of them:"
    for first in range(0, len(names), _CLASSES_PER_TABLE):
        shown = names[first : first + _CLASSES_PER_TABLE]
        columns = [parts for name in shown for parts in (means[name], tails[name])]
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
    advised: set[str] = set()
    for name in names:
        mean, tail, figures = means[name], tails[name], classes[name]
        if not mean or not tail:
            yield f"{name}: no packet was delivered."
        elif figures["upload"]:
            kind = (
                "a download"
                if "uplink_kbps" in figures
                else "an upload, which builds its own queue"
            )
            yield f"{name}: {kind}. It carried {number(figures['throughput_kbps'], 1e-3)} Mbit/s."
        else:
            share = run.undelivered_share(name)
            counts = [f"{n:,} {fate}" for fate, n in figures["packets"].items() if n]
            left_out = (
                f"{percent(share)} of its packets were not delivered ({', '.join(counts[1:])})"
            )
            parts = f"{_largest(mean)}; for the slowest, {_largest(tail)}."
            is_much = share >= MUCH_UNDELIVERED
            yield f"{name}: {left_out}. Of the rest, {parts}" if is_much else f"{name}: {parts}"
            if (part := max(tail, key=tail.__getitem__)) not in advised:
                advised.add(part)
                yield f"  {_WHAT_HELPS[part]}"
            if share and not is_much:
                yield f"  {left_out}."


def percent(share: float) -> str:
    """Return a share in percent, never rounded to none or to all."""
    return f"{100 * share:.2g}%" if share < 0.995 else "100%" if share == 1 else "over 99%"


def _largest(parts_ms: Parts) -> str:
    part = max(parts_ms, key=parts_ms.__getitem__)
    return f"{parts_ms[part] / sum(parts_ms.values()):.0%} {PARTS[part]}"
