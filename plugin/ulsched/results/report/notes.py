"""Sentences about one run, for the terminal and the page."""

from ulsched.results import stored
from ulsched.results.report.tables import number
from ulsched.results.stored import Summary


def warnings(summary: Summary, uses_agent: bool) -> list[str]:
    """Return what makes the run's figures need care."""
    lines = [] if summary["throughput_kbps"] else ["Nothing was delivered."]
    lines += [f"The run is incomplete: {summary['incomplete']}"] if "incomplete" in summary else []
    lines += [*summary.get("warnings", ()), *stored.warnings(summary)]
    subframes = summary["subframes"]
    if uses_agent and subframes["fallback"]:
        lines.append(
            f"The host's own scheduler, not the agent, served {subframes['fallback']:,} of "
            f"{subframes['total']:,} subframes."
        )
    return lines


def observations(summary: Summary, subframes: int) -> list[str]:
    """Return how long files took, and how prediction fared."""
    lines = [
        f"{name}: {files['completed']:,} files completed in a median of "
        f"{number(files['completion_ms']['p50'], 1e-3)} s; {files['unfinished']:,} did not."
        for name, part in summary["classes"].items()
        if (files := part.get("files"))
    ]
    predictions = [cell["agent"]["prediction"] for cell in summary["cells"] if cell.get("agent")]
    if grants := sum(each["grants"] for each in predictions):
        hits = sum(each["grants"] * (each["hit_share"] or 0) for each in predictions)
        wasted = sum(each["wasted_prbs"] for each in predictions)
        all_prbs = summary["run"]["scenario"]["cell"]["prbs"] * subframes * len(summary["cells"])
        lines.append(
            f"Prediction: {grants:,} grants, of which {hits / grants:.0%} found data. They wasted "
            f"{wasted / all_prbs:.1%} of the PRBs."
        )
    return lines
