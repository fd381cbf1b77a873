"""What a trial's report says in sentences: its problems, the time it still needs, its method."""

from collections.abc import Iterator

from ulsched.agent.protocol.deciders import LEAST_SHARE, agents_share, in_words
from ulsched.results.trial.figures import MOST_UNSEEN_SHARE, Data
from ulsched.results.trial.intervals import PRECISION
from ulsched.results.trial.timeline import BATCHES, SETTLING_SHARE, SLICE_MS

_NOTABLE_LEARNING_SHARE = 0.1

METHOD = [
    "An eNB never sees a packet arrive, so estimated delays are inferred from scheduling requests, "
    "buffer status reports and decoded bytes. A delay runs from the UE's queue to in-order "
    "reception at the eNB. Doubt is half the time in which a packet can have arrived, on average: "
    "an estimate can be off by that much, and the intervals do not include it. A packet still "
    "waiting at the end counts at its age then. Lost and discarded bytes have no delay.",
    "The eNB's scheduler also sees neither RLC's recovery of a lost block nor a queue beyond "
    f"150 kB. An estimate is withheld if those could raise it by over {MOST_UNSEEN_SHARE:.0%}, and "
    "p99 is never estimated. Measure tails with ping, irtt or two captures, and give --truth.",
    "A flow is one logical channel group of one UE. It has a standing queue if hardly any of its "
    "packets found the queue empty, as with an upload: judge it by throughput. All other flows "
    "are called light.",
    "Throughput counts decoded bytes, with RLC and PDCP headers. Block errors are failed first "
    "transmissions; a block is lost when HARQ gives up. Padding is the unused share of decoded "
    "blocks. SINR is the mean in dB of the host's measurements, at the widths that were sent. "
    "On srsenb it is what the decoder gets, about 2.6 dB less than was received at 0 dB.",
    "When policies alternate, a packet counts for the one in charge as it arrived or was sent, "
    f"unless that is in the first {SETTLING_SHARE:.0%} of a turn. Brackets are 95% confidence "
    f"intervals, from how up to {BATCHES} consecutive batches differ. A batch is one or more "
    f"rounds of turns, or without turns, of {SLICE_MS} ms. The percentiles of measured delays "
    "leave lost packets out.",
]


def problems(data: Data) -> Iterator[str]:
    """Yield what a reader must know before using the figures."""
    for name, defect in data["defects"].items():
        yield f"{name} is {defect}. The report covers it up to that point."
    if count := data["unserved_reports"]:
        yield f"The agent refused or could not follow {count:,} reports; they are left out."
    if len([cell for cell in data["cells"] if cell["measured"]]) > 1:
        yield (
            "Measured delays do not say in which cell their phone was, so each cell that ran then "
            "shows them, split by its own turns. Read them only under the phone's cell."
        )
    for cell in data["cells"]:
        for problem in _problems_of(cell):
            yield f"Cell {cell['number']}: {problem}"


def _problems_of(cell: Data) -> Iterator[str]:
    if cell["stock_was_handicapped"]:
        yield (
            "the baseline was handicapped. Under this older adapter, the agent's blocks drove "
            "srsenb's outer loop down, so stock's turns and fallback subframes had too low an MCS "
            "(unless link_adaptation=enb was set). Do not publish a gain over stock from it: "
            "install the adapter again, and repeat the trial."
        )
    if cell["stock_learning_share"] > _NOTABLE_LEARNING_SHARE and len(cell["policies"]) > 1:
        yield (
            f"stock may have spent {cell['stock_learning_share']:.0%} of its time settling its "
            "link adaptation, which lowers its throughput. Run for longer, or start the traffic "
            "in shadow mode."
        )
    if count := cell["unrecorded_subframes"]:
        yield f"{count:,} subframes are not in the recording. The host scheduled them."
    if count := cell["secondary_bytes"]:
        yield (
            f"{count:,} bytes came from phones whose primary cell is another. Only srsenb's own "
            "scheduler grants on secondary carriers. They count in this cell's throughput, but for "
            "no phone. For a fair trial, set ul_allowed = false in rr.conf's scell_list."
        )
    if ues := [ue for ue in cell["ues"] if any(flow["outgrew_bsr"] for flow in ue["flows"])]:
        yield (
            f"a queue of UE {', '.join(str(ue['ue']) for ue in ues)} passed 150 kB, the most that "
            "a UE can report, or 9 s. Its true delays may be far longer than a recording shows."
        )
    for name, policy in cell["policies"].items():
        share = agents_share(policy["subframes"])
        if share is not None and share < LEAST_SHARE:
            yield f"{name}'s figures are partly the host's. {in_words(policy['subframes'])}"
        if policy["to_baseline"] and not policy["took_turns_with"]:
            yield (
                f"{name} and {policy['baseline']} ran at different times, so any change of traffic "
                "or channel is in their ratio and not in its interval. Use --alternate."
            )


def about(cell: Data) -> Iterator[str]:
    """Yield sentences on the cell, its timing and its policies."""
    timing = f"{cell['timing']} timing"
    if cell["timing"] == "deadline":
        timing += f" with a budget of {cell['budget_us']:,} µs"
    if (lead := cell["lead_ms"])["most"]:
        timing += f" with a lead of {lead['mean']:.1f} ms ({lead['least']} to {lead['most']})"
    start_s = cell["from_s"]
    yield (
        f"Cell {cell['number']}, {cell['name'] or 'unnamed'}: {cell['prbs']} PRBs, "
        f"{len(cell['ues'])} UEs, {timing}; {start_s:,.1f} to "
        f"{start_s + cell['subframes'] / 1e3:,.1f} s."
    )
    if cell["marked_packets"] or cell["dropped_packets"]:
        yield (
            f"Queue management marked {cell['marked_packets']:,} packets, and dropped "
            f"{cell['dropped_packets']:,}. The throughput includes the dropped ones, which crossed "
            "the air."
        )
    for name, policy in cell["policies"].items():
        if name != policy["policy"]:
            others = " and ".join(policy["took_turns_with"])
            first = cell["policies"][policy["policy"]]["settings"]
            changed = [key for key, value in policy["settings"].items() if first.get(key) != value]
            yield (
                f"{name} is {policy['policy']} from {policy['from_s']:,.1f} s on, "
                + (f"in turns with {others}" if others else "alone")
                + (f", with other settings: {', '.join(changed)}." if changed and first else ".")
            )
        if agents_share(policy["subframes"]) is not None and policy["policy"] != "stock":
            yield f"{name}: {in_words(policy['subframes'])}"


def withheld(cell: Data) -> Iterator[str]:
    """Yield why each headline estimate is missing."""
    for name, policy in cell["policies"].items():
        for rank, why in policy["light_flows"]["withheld"].items():
            if rank in ("p50", "p95"):
                yield f"{name}'s estimated {rank} is withheld: {why}."
    if not cell["measured"]:
        yield "Delays are estimates, and p99 is never estimated. Measure it, and give --truth."


def time_needed(policies: Data, what: str) -> Iterator[str]:
    """Yield how much longer each comparison, or a lone policy, needs for narrow intervals."""
    compared = {name: policy for name, policy in policies.items() if policy["to_baseline"]}
    for name, policy in (compared or policies).items():
        needs = [f"{key} {_longer(seconds)}" for key, seconds in policy["more_seconds"].items()]
        if needs:
            whose = f"{name}'s ratios" if compared else name
            yield f"For intervals of ±{PRECISION:.0%} on {whose} ({what}): {'; '.join(needs)}."


def _longer(seconds: float | None) -> str:
    if seconds is None:
        return "needs several more rounds to tell"
    if seconds == 0:
        return "has run long enough"
    for unit, size_s in ("h", 3600), ("min", 60):
        if seconds >= 2 * size_s:
            return f"needs about {seconds / size_s:,.0f} {unit} more"
    return f"needs about {max(seconds, 1):.0f} s more"
