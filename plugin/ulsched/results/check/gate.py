"""Puts a folder through every test, and writes the verdicts as JUnit XML."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

from ulsched.errors import UlschedError
from ulsched.results.check import baseline, limits
from ulsched.results.check.subjects import Folder, Verdict, figure, open_folder
from ulsched.textfiles import printable

_ELEMENTS = {"failed": "failure", "error": "error", "skipped": "skipped"}


def check(
    path: Path,
    expected: Sequence[limits.Limit] = (),
    earlier: Path | None = None,
    tolerances: Sequence[baseline.Tolerance] = (),
) -> list[Verdict]:
    """Return the verdicts on a run or a campaign. With nothing to meet, no UE may have stalled."""
    folder = open_folder(path)
    verdicts = list(_health(folder, with_stalls=not expected and not earlier))
    if not verdicts:
        raise UlschedError(f"{path} lists no run. Run its command again.")
    for limit in expected:
        try:
            verdicts += limits.judge(folder, limit)
        except UlschedError as error:
            state = "failed" if folder.unfinished else "error"  # it may name a run that failed
            verdicts.append(Verdict(str(path), limit.text, state, str(error)))  # type: ignore[arg-type]
    if earlier:
        if earlier.expanduser().resolve() == path.expanduser().resolve():
            raise UlschedError(f"{path} is its own baseline, which cannot fail. Name a copy.")
        verdicts += baseline.judge(folder, open_folder(earlier), tolerances)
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


def _health(folder: Folder, with_stalls: bool) -> Iterator[Verdict]:
    for name in folder.unfinished:
        yield Verdict(name, "finished", "failed", "this run failed or was interrupted")
    for label, _, summary in (subjects := folder.subjects):
        if cause := summary.get("incomplete"):
            yield Verdict(label, "finished", "failed", cause)
        kbps = summary.get("throughput_kbps")
        detail = f"throughput_kbps is {figure(kbps)}" if kbps else "the run delivered nothing"
        yield Verdict(label, "delivers data", "passed" if kbps else "failed", detail)
    for label, _, summary in subjects if with_stalls else ():
        if (stalls := summary.get("stalls")) is not None:
            detail = f"stalls.count is {len(stalls)}: UEs that held data and delivered nothing"
            yield Verdict(label, "no UE stalls", "failed" if stalls else "passed", detail)
