"""Sentences about one run, for the terminal and the page."""

from collections.abc import Collection, Iterable, Iterator

from ulsched.cell import causes
from ulsched.results.figures import LATE_CLOCK_MS
from ulsched.results.summary import Summary
from ulsched.textfiles import printable

_MOST_UNKEPT = 3  # budgets that are named, in each cell


def warnings(summary: Summary) -> list[str]:
    """Return what a user must know of a run before trusting its figures."""
    return [printable(sentence) for sentence in _warnings(summary)]


def _warnings(summary: Summary) -> Iterator[str]:
    if not summary["throughput_kbps"]:
        yield "Nothing was delivered."
    if "incomplete" in summary:
        yield f"The run is incomplete: {summary['incomplete']}"
    yield from summary.get("warnings", ())
    yield from summary.get("class_warnings", ())
    if (clock := summary.get("clock")) and clock["fell_behind"]:
        yield (
            f"The cell fell behind the wall clock: {clock['late_share']:.1%} of its subframes were "
            f"over {LATE_CLOCK_MS:g} ms late, and so its programs met delays that these figures "
            "leave out. Use a quieter machine, or fewer UEs or PRBs."
        )
    for command in summary.get("commands", ()):
        if command["status"]:
            yield (
                f"A command in {command['network']} ended with status {command['status']}. See "
                f"{command['log']}."
            )
    if _aqm_of(summary) != "off" and policies_of(summary) == ["stock"]:
        yield "No queue was managed, since stock leaves the whole cell to the host."
    if stalls := summary["stalls"]:
        worst = max(stalls, key=lambda stall: stall["duration_ms"])
        sentence = (
            f"UE {worst['ue']} ({', '.join(worst['classes'])}) stalled: it held data and "
            f"delivered nothing for {worst['duration_ms'] / 1e3:.1f} s, from "
            f"{worst['start_ms'] / 1e3:.1f} s on."
        )
        if others := len({stall["ue"] for stall in stalls}) - 1:
            sentence += f" {others} more stalled too; see `stalls` in summary.json."
        yield sentence
    for name in summary["classes"]:
        own = [flow for flow in summary["flows"] if flow["class"] == name]
        if unsent := max((flow.get("beyond_end", 0) for flow in own), default=0):
            yield (
                f"{unsent:,} of the packets in the trace of {name} come after the run's end, and "
                "were not sent. Simulate more seconds to include them."
            )
    subframes = summary["subframes"]
    if subframes["fallback"] and policies_of(summary) != ["stock"]:
        yield (
            f"The host's own scheduler, not the agent, served {subframes['fallback']:,} of "
            f"{subframes['total']:,} subframes."
        )


def observations(summary: Summary) -> list[str]:
    """Return how long files took, how prediction fared, and which budgets were not kept."""
    lines = []
    for name, part in summary["classes"].items():
        if files := part.get("files"):
            median_ms = files["completion_ms"]["p50"]
            took = f" in a median of {median_ms / 1e3:.2f} s" if median_ms else ""
            lines.append(
                f"{name}: {files['completed']:,} files completed{took}; "
                f"{files['unfinished']:,} did not."
            )
    if clock := summary.get("clock"):
        behind_ms = clock["behind_ms"]
        lines.append(
            f"Behind the wall clock: {behind_ms['p50']:.2f} ms at p50, {behind_ms['p99']:.2f} at "
            f"p99, and {behind_ms['max']:.1f} at most."
        )
    if _aqm_of(summary) != "off" or any(summary["aqm_packets"].values()):
        marked, dropped = summary["aqm_packets"].values()
        lines.append(f"Queue management marked {marked:,} packets, and dropped {dropped:,}.")
    accounts = [account for cell in summary["cells"] if (account := cell.get("agent"))]
    predictions = [account["prediction"] for account in accounts]
    if grants := sum(each["grants"] for each in predictions):
        hits = sum(each["grants"] * (each["hit_share"] or 0) for each in predictions)
        wasted = sum(each["wasted_prbs"] for each in predictions)
        all_prbs = sum(cell["prbs"] for cell in summary["cells"]) * summary["measured_ms"]["to"]
        lines.append(
            f"Prediction: {grants:,} grants, of which {hits / grants:.0%} found data. They wasted "
            f"{wasted / all_prbs:.1%} of the PRBs."
        )
    for number, cell in enumerate(summary["cells"]):
        entries = (cell.get("agent") or {}).get("unkept_budgets", [])
        where = f"In cell {number}, " if len(summary["cells"]) > 1 else ""
        worst_first = sorted(entries, key=lambda entry: -entry["late_share"])
        lines += [where + causes.explain(entry) for entry in worst_first[:_MOST_UNKEPT]]
        if len(entries) > _MOST_UNKEPT:
            more = len(entries) - _MOST_UNKEPT
            lines.append(f"{more} more miss theirs; see `unkept_budgets` in summary.json.")
    return [*lines, *best_effort_notes([summary])]


def best_effort_notes(summaries: Iterable[Summary]) -> list[str]:
    """Return a sentence if the scheduler in any of these runs was told which flows are uploads."""
    told = [summary for summary in summaries if summary.get("best_effort")]
    if not told:
        return []
    policies = dict.fromkeys(name for summary in told for name in policies_of(summary))
    classes = dict.fromkeys(name for summary in told for name in summary["best_effort"])
    return [printable(f"Under {', '.join(policies)}, these are best effort: {', '.join(classes)}.")]


def policies_of(summary: Summary) -> list[str]:
    """Return the run's policy, or those that took turns."""
    agent = summary["run"]["scenario"]["agent"]
    return list(agent.get("alternate") or [agent["policy"]])


def _aqm_of(summary: Summary) -> str:
    return str(summary["run"]["scenario"]["agent"].get("aqm", "off"))


def total_label(class_names: Collection[str]) -> str:
    """Return a name for the total of all classes that none of them has."""
    label = "all"
    while label in class_names:
        label = "all classes" if label == "all" else f"({label})"
    return label
