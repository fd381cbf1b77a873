"""Says where a program's own settings, and not the scheduler, decided its result."""

from collections.abc import Iterator, Sequence

import numpy as np

from ulsched.hosts.ns3.records import DISCARDED, NO_BEARER, OVERFLOWED, RELEASED, Records
from ulsched.results.layout import FlowLabel

_MOST_NAMED = 5
_LOSSES = {
    DISCARDED: "RLC's discard timer dropped {}. ns3::LteRlcUm::DiscardTimerMs sets it.",
    NO_BEARER: "UEs without a connection dropped {}. Start applications once the UEs have "
    "attached, and check for radio link failures.",
    RELEASED: "Handovers or releases lost {}: ns-3 then empties a UE's queues, even under RLC AM.",
}


def program_warnings(
    records: Records, flows: Sequence[FlowLabel], warmup_subframes: int, wants_srs: bool
) -> Iterator[str]:
    """Yield one sentence or two for each such cause."""
    names = list(dict.fromkeys(flow.class_name for flow in flows))
    is_measured = records.sdus["arrival_ns"] >= warmup_subframes * 10**6
    class_of_flow = np.array([names.index(flow.class_name) for flow in flows], int)
    classes, causes = class_of_flow[records.sdus["flow"][is_measured]], records.causes[is_measured]
    sent = np.bincount(classes, minlength=len(names))
    for cause, sentence in {OVERFLOWED: _overflow(records), **_LOSSES}.items():
        counts = np.bincount(classes[causes == cause], minlength=len(names))
        if own := [
            f"{n:,} of {all:,} {name}"
            for name, n, all in zip(names, counts, sent, strict=True)
            if n
        ]:
            yield sentence.format(f"{_some(own)} packets")

    links, everyone = records.links, set(range(len(records.ues)))
    connected = links[links["cell"] >= 0]
    if never := everyone - set(connected["ue"].tolist()):
        yield (
            f"{_ues(never)} never connected. Check the program's Attach, its distances, and that "
            "ns3::LteEnbRrc::SrsPeriodicity exceeds a cell's UEs."
        )
    first_ns = np.full(len(everyone), np.inf)
    np.minimum.at(first_ns, connected["ue"], connected["from_ns"])
    if fell := set(
        links["ue"][(links["cell"] < 0) & (links["from_ns"] > first_ns[links["ue"]])].tolist()
    ):
        yield f"{_ues(fell)} lost the connection, or failed to set one up. See summary.json."
    if wants_srs and (late := set(np.flatnonzero(records.ues["sends_srs"] == 0).tolist())):
        yield f"{_ues(late)} kept stock signalling. Install every UE before Simulator::Run."


def _overflow(records: Records) -> str:
    settings = [
        f"ns3::LteRlc{mode.title()}::MaxTxBufferSize, which is {size:,} bytes"
        for mode in ("um", "am")
        if (size := records.totals.get(f"full_{mode}_buffer_bytes")) is not None
    ]
    return f"A full RLC buffer dropped {{}}. It also caps delays. Raise {' and '.join(settings)}."


def _ues(numbers: set[int]) -> str:
    return f"UE{'s' * (len(numbers) > 1)} {_some([str(number) for number in sorted(numbers)])}"


def _some(items: Sequence[str]) -> str:
    rest = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)
