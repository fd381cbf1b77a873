"""Sentences about one run, for the terminal and the page."""

from ulsched.results import stored
from ulsched.results.report.tables import number
from ulsched.results.stored import Summary


def warnings(summary: Summary, uses_agent: bool) -> list[str]:
    """Return what makes the run's figures need care."""
    lines = [] if summary["throughput_kbps"] else ["Nothing was delivered."]
    lines += stored.warnings(summary)
    subframes = summary["subframes"]
    if uses_agent and subframes["fallback"]:
        lines.append(
            f"The host's own scheduler, not the agent, served {subframes['fallback']:,} of "
            f"{subframes['total']:,} subframes."
        )
    return lines


def observations(summary: Summary, subframes: int, policies: list[str]) -> list[str]:
    """Return how long files took, what auto took for uploads, and how prediction fared."""
    lines = [
        f"{name}: {files['completed']:,} files completed in a median of "
        f"{number(files['completion_ms']['p50'], 1e-3)} s; {files['unfinished']:,} did not."
        for name, part in summary["classes"].items()
        if (files := part.get("files"))
    ]
    agents = {cell["cell"]: cell["agent"] for cell in summary["cells"] if cell.get("agent")}
    if agents and "auto" in policies:
        lines.append(_bulk_line(summary, agents, subframes))
    predictions = [agent["prediction"] for agent in agents.values()]
    if grants := sum(each["grants"] for each in predictions):
        hits = sum(each["grants"] * (each["hit_share"] or 0) for each in predictions)
        wasted = sum(each["wasted_prbs"] for each in predictions)
        all_prbs = summary["run"]["scenario"]["cell"]["prbs"] * subframes * len(summary["cells"])
        lines.append(
            f"Prediction: {grants:,} grants, of which {hits / grants:.0%} found data. They wasted "
            f"{wasted / all_prbs:.1%} of the PRBs."
        )
    return lines


def _bulk_line(summary: Summary, agents: dict[int, Summary], subframes: int) -> str:
    shares: dict[str, dict[int, float]] = {}
    for flow in summary["flows"]:
        names = dict.fromkeys(f["class"] for f in summary["flows"] if f["ue"] == flow["ue"])
        bulk_ms = agents.get(flow["cell"], {}).get("bulk_ms", {}).get(str(flow["rnti"]), 0)
        shares.setdefault(" + ".join(names), {})[flow["ue"]] = min(1, bulk_ms / subframes)
    parts = [
        f"{len(bulk)} of {len(own)} {name} UEs, for {sum(bulk) / len(bulk):.0%} of the run"
        for name, own in shares.items()
        if (bulk := [share for share in own.values() if share])
    ]
    return f"auto served as bulk (by throughput, not delay): {'; '.join(parts) or 'no UE'}."
