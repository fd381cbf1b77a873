"""Runs an unmodified, already compiled ns-3 program with its cells under an agent."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ulsched.errors import UlschedError
from ulsched.hosts.ns3.build import build_preload, find_ns3, is_lte_library, ns3_of_library

_LINKED = re.compile(r"^\s*(?:\S+ => )?(?P<path>/.*) \(0x\w+\)$", re.MULTILINE)
_OUR_MODULE = re.compile(r"libulsched-ns3\.so|libns3.*-ulsched(-\w+)?\.so")
_PASSED_ON = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@dataclass(frozen=True)
class Outcome:
    """How the program ended, and the totals over its cells."""

    status: int  # as a shell gives it: 128 + N after signal N
    cells: int
    subframes: int
    agent_subframes: int
    deferred_subframes: int
    grants_issued: int
    grants_refused: int


def preload_for(program: str, ns3_choice: str | None = None) -> Path:
    """Build the library for the ns-3 that `program` links; a script needs `ns3_choice`."""
    libraries = _linked_libraries(_executable(program))
    lte = next((file for file in libraries if is_lte_library(file.name)), None)
    if lte is None:
        if ns3_choice:
            return build_preload(find_ns3(ns3_choice))
        raise UlschedError(
            f"{program} does not link ns-3's shared lte library. Name the compiled program itself,"
            " or for a script that starts one, add --ns3 with the ns-3 that it uses."
        )
    ns3 = ns3_of_library(lte)
    if ns3 is None:
        raise UlschedError(
            f"{program} links {lte}, whose headers were not found in the include/ns3 beside it."
            " Install them (apt install libns3-dev)."
        )
    if ns3_choice and find_ns3(ns3_choice).lte_library != ns3.lte_library:
        raise UlschedError(f"{program} links another ns-3 than --ns3 names: {lte}. Leave it out.")
    return build_preload(ns3, next((f for f in libraries if _OUR_MODULE.match(f.name)), None))


def run(
    command: Sequence[str], preload: Path, endpoint: str, attributes: Mapping[str, str]
) -> Outcome:
    """Run the command on this process's standard streams. `attributes` are the scheduler's."""
    with tempfile.TemporaryDirectory(prefix="ulsched-") as folder:
        preloads = [os.environ.get("LD_PRELOAD"), _preloadable(preload, Path(folder))]
        settings = [f"{name}={value}" for name, value in attributes.items()]
        environment = {
            **os.environ,
            "LD_PRELOAD": ":".join(filter(None, preloads)),
            "ULSCHED_ATTRIBUTES": "\n".join(settings),
            "ULSCHED_ENDPOINT": endpoint,
            "ULSCHED_TALLY_DIR": folder,
        }
        try:
            process = subprocess.Popen(command, env=environment)
        except OSError as error:
            raise UlschedError(f"cannot run {command[0]}: {error.strerror}.") from None
        with _signals_passed_to(process):
            status = process.wait()
        files = Path(folder).glob("*.tally")
        cells = [line.split() for file in files for line in file.read_text().splitlines()]
    totals = [sum(map(int, column)) for column in zip(*cells, strict=False)] or [0] * 5
    return Outcome(status if status >= 0 else 128 - status, len(cells), *totals)


def _executable(program: str) -> Path:
    if found := shutil.which(program):
        return Path(found).absolute()
    if Path(program).is_file():
        advice = f"Name it as ./{program}" if os.access(program, os.X_OK) else "Compile it first"
        raise UlschedError(f"{program} is not a command that can be run. {advice}.")
    raise UlschedError(f"the program {program} was not found. Give its path after `--`.")


def _linked_libraries(program: Path) -> list[Path]:
    listing = subprocess.run(["ldd", program], capture_output=True, text=True).stdout
    if missing := re.findall(r"(\S*libns3\S+) => not found", listing):
        raise UlschedError(
            f"{program} needs {missing[0]}, which was not found. Add its folder to LD_LIBRARY_PATH."
        )
    return [Path(match["path"]) for match in _LINKED.finditer(listing)]


def _preloadable(library: Path, folder: Path) -> str:
    """LD_PRELOAD cannot hold a path with a space or a colon, so such a library gets a link."""
    if not re.search(r"[\s:]", str(library)):
        return str(library)
    (folder / library.name).symlink_to(library)
    return str(folder / library.name)


@contextmanager
def _signals_passed_to(process: "subprocess.Popen[bytes]") -> Iterator[None]:
    """The program decides when the run ends, and its agent lives until then."""

    def pass_on(number: int, _frame: object) -> None:
        process.send_signal(number)

    previous = {number: signal.signal(number, pass_on) for number in _PASSED_ON}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
