"""`ulsched check`: a gate for CI."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from ulsched.errors import UlschedError
from ulsched.results.check.baseline import parse_tolerance
from ulsched.results.check.gate import check, write_junit
from ulsched.results.check.judge import Verdict
from ulsched.results.check.limits import parse_limit, read_limits
from ulsched.textfiles import printable


def command(
    folder: Annotated[Path, typer.Argument(help="The --out of a run or a campaign.")],
    expect: Annotated[
        list[str] | None, typer.Option(help="A limit, such as 'classes.voice.delay_ms.p95<=30'.")
    ] = None,
    limits: Annotated[list[Path] | None, typer.Option(help="A file of limits, one a line.")] = None,
    baseline: Annotated[
        Path | None, typer.Option(help="Earlier results, than which these must be no worse.")
    ] = None,
    tolerance: Annotated[
        list[str] | None, typer.Option(help="Such as 10%, or FIELD=2%, or FIELD=3; else 5%.")
    ] = None,
    junit: Annotated[Path | None, typer.Option(help="Write the verdicts as JUnit XML.")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Also list what passed.")] = False,
) -> None:
    """Gate results. The status is 1 if a test fails, and 2 if one cannot be made."""
    try:
        if tolerance and not baseline:
            raise UlschedError("--tolerance needs --baseline. For a fixed limit, use --expect.")
        expected = [parse_limit(text) for text in expect or []]
        expected += [limit for file in limits or [] for limit in read_limits(file.expanduser())]
        verdicts = check(folder, expected, baseline, [parse_tolerance(t) for t in tolerance or []])
    except UlschedError as error:
        verdicts = [Verdict(str(folder), "can be checked", "error", str(error))]
    for run, _, state, detail in verdicts:
        if state == "error":
            print(printable(f"ulsched: {detail}"), file=sys.stderr)
        elif verbose or state != "passed":
            print(printable(f"{state.upper():8} {run}: {detail}"))
    if junit:
        write_junit(verdicts, junit.expanduser())
    counts = Counter(verdict.state for verdict in verdicts)
    if counts["error"] < len(verdicts):
        print(", ".join(f"{count} {state}" for state, count in sorted(counts.items())))
    raise typer.Exit(2 if counts["error"] else 1 if counts["failed"] else 0)
