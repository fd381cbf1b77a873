"""Puts a folder through every test, and writes the verdicts as JUnit XML."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

from ulsched.errors import UlschedError
from ulsched.results.campaign.campaign import load_campaign
from ulsched.results.check import baseline, limits
from ulsched.results.check.judge import Gate, Verdict, figure
from ulsched.textfiles import printable

_ELEMENTS = {"failed": "failure", "error": "error", "skipped": "skipped"}


def check(
    path: Path,
    expected: Sequence[limits.Limit] = (),
    earlier: Path | None = None,
    tolerances: Sequence[baseline.Tolerance] = (),
) -> list[Verdict]:
    """Return the verdicts on a run or a campaign. With nothing to meet, no UE may stall."""
    gate = Gate(load_campaign(path))
    verdicts = list(_health(gate, with_stalls=not expected and not earlier))
    if not verdicts:
        raise UlschedError(f"{path} lists no run. Run its command again.")
    for limit in expected:
        try:
            verdicts += limits.judge(gate, limit)
        except UlschedError as error:
            state = "failed" if gate.unfinished else "error"  # it may name a run that failed
            verdicts.append(Verdict(str(path), limit.text, state, str(error)))  # type: ignore[arg-type]
    if earlier:
        if earlier.expanduser().resolve() == path.expanduser().resolve():
            raise UlschedError(f"{path} is its own baseline, which cannot fail. Name a copy.")
        verdicts += baseline.judge(gate, Gate(load_campaign(earlier)), tolerances)
    return verdicts


def write_junit(verdicts: Sequence[Verdict], path: Path) -> None:
    """Write one test case for each verdict."""
    counts = Counter(verdict.state for verdict in verdicts)
    totals = {"failures": counts["failed"], "errors": counts["error"], "skipped": counts["skipped"]}
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", name="ulsched check", tests=str(len(verdicts))
    )
    suite.attrib |= {name: str(count) for name, count in totals.items()}
    for run, test, state, detail in (map(printable, verdict) for verdict in verdicts):
        case = ElementTree.SubElement(suite, "testcase", classname=run, name=test)
        if state in _ELEMENTS:
            ElementTree.SubElement(case, _ELEMENTS[state], message=detail)
        ElementTree.SubElement(case, "system-out").text = detail
    ElementTree.indent(root)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    except OSError as error:
        raise UlschedError(
            f"cannot write {path}: {error.strerror}. Choose another --junit."
        ) from None


def _health(gate: Gate, with_stalls: bool) -> Iterator[Verdict]:
    for name in gate.unfinished:
        yield Verdict(name, "finished", "failed", "this run failed or was interrupted")
    for run in gate.runs:
        name, kbps, stalls = gate.name(run), run.summary["throughput_kbps"], run.summary["stalls"]
        if cause := run.summary.get("incomplete"):
            yield Verdict(name, "finished", "failed", cause)
        detail = f"throughput_kbps is {figure(kbps)}" if kbps else "the run delivered nothing"
        yield Verdict(name, "delivers data", "passed" if kbps else "failed", detail)
        if with_stalls:
            whose = sorted({f"UE {each['ue']} ({', '.join(each['classes'])})" for each in stalls})
            detail = f"stalls.count is {len(stalls)}"
            if stalls:
                detail += f": {', '.join(whose)} held data and delivered nothing"
            yield Verdict(name, "no UE stalls", "failed" if stalls else "passed", detail)
