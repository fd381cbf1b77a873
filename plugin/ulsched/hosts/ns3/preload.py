"""Runs an unmodified, already compiled ns-3 program with its cells under an agent."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.hosts.ns3.build import Ns3, build_preload, find_ns3, is_lte_library, ns3_of_library

# The attributes of ns3::UlschedUeMac. All others are the scheduler's.
TIMERS = ("SrPeriod", "PeriodicBsrTimer", "RetxBsrTimer", "PeriodicPhrTimer")
NEVER_ENGAGED = (
    "the hook never engaged: {} ended without running an LTE eNB under it. Check that it installs "
    "one and calls Simulator::Run."
)

_LINKED = re.compile(r"^\s*(?:\S+ => )?(?P<path>/.*) \(0x\w+\)$", re.MULTILINE)
_OUR_MODULE = re.compile(r"libulsched-ns3\.so|libns3.*-ulsched(-\w+)?\.so")
_PASSED_ON = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_SWITCHES = ("ULSCHED_ATTRIBUTES", "ULSCHED_SIGNALLING", "ULSCHED_RECORDS_DIR", "ULSCHED_FLOWS")


class Library(NamedTuple):
    """What is preloaded into a program."""

    path: Path
    ns3: Ns3
    program_has_module: bool  # so it may choose our scheduler itself


class Surroundings(NamedTuple):
    """Where a program runs that is one of many. Its output goes to stdout.txt and stderr.txt."""

    folder: Path
    rng_run: int
    poll: Callable[[], object]  # called a few times a second; if it raises, the program is killed


@dataclass(frozen=True)
class Outcome:
    """How the program ended, and the totals over its cells under the agent."""

    status: int  # as a shell gives it: 128 + N after signal N
    signal: int  # that ended it, or 0
    cells: int
    subframes: int
    agent_subframes: int
    deferred_subframes: int
    grants_issued: int
    grants_refused: int

    @property
    def problem(self) -> str | None:
        """Say so if it ran under an agent that had no part in it."""
        if self.subframes and not self.agent_subframes + self.deferred_subframes:
            return (
                "the agent decided no subframe, so these results are the program's own "
                "scheduler's. Check the agent, and that its simulated latency is within the budget."
            )
        return None


def preload_for(program: str, ns3_choice: str | None = None) -> Library:
    """Build the library for the ns-3 that `program` links; a script needs `ns3_choice`."""
    libraries = linked_libraries(executable(program))
    lte = next((file for file in libraries if is_lte_library(file.name)), None)
    if lte is None:
        if ns3_choice:
            return Library(build_preload(named := find_ns3(ns3_choice)), named, False)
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
    module = next((file for file in libraries if _OUR_MODULE.match(file.name)), None)
    return Library(build_preload(ns3, module), ns3, module is not None)


def needs_agent(
    config: AgentConfig, library: Library, attributes: Mapping[str, str], record: Path | None
) -> bool:
    """Tell whether the run needs an agent, if only one that defers to the program's scheduler."""
    is_configured = any(name not in TIMERS for name in attributes)
    return config.uses_agent or library.program_has_module or is_configured or bool(record)


def run(
    command: Sequence[str],
    library: Library,
    endpoint: str | None,
    attributes: Mapping[str, str],
    *,
    lte_signalling: bool = False,
    records_in: Path | None = None,
    flow_rules: str = "",
    surroundings: Surroundings | None = None,
) -> Outcome:
    """Run the command, on this process's standard streams unless it has `surroundings`.

    Without an endpoint its own scheduler serves. What is measured goes to `records_in`/records.
    """

    def lines(are_timers: bool) -> str:
        return "\n".join(f"{k}={v}" for k, v in attributes.items() if (k in TIMERS) == are_timers)

    with tempfile.TemporaryDirectory(prefix="ulsched-") as folder:
        preloads = [os.environ.get("LD_PRELOAD"), _preloadable(library.path, Path(folder))]
        environment = {name: value for name, value in os.environ.items() if name not in _SWITCHES}
        environment.update(LD_PRELOAD=":".join(filter(None, preloads)), ULSCHED_TALLY_DIR=folder)
        if endpoint:
            environment.update(ULSCHED_ATTRIBUTES=lines(False), ULSCHED_ENDPOINT=endpoint)
        if lte_signalling:
            environment.update(ULSCHED_SIGNALLING=lines(True))
        if records_in:
            environment.update(
                ULSCHED_RECORDS_DIR=str(records_in.absolute()), ULSCHED_FLOWS=flow_rules
            )
        try:
            if surroundings:
                status = _run_apart(command, environment, surroundings)
            else:
                process = subprocess.Popen(command, env=environment)
                with _signals_passed_to(process):
                    status = process.wait()
        except OSError as error:
            raise UlschedError(f"cannot run {command[0]}: {error.strerror}.") from None
        files = Path(folder).glob("*.tally")
        cells = [line.split() for file in files for line in file.read_text().splitlines()]
    totals = [sum(map(int, column)) for column in zip(*cells, strict=False)] or [0] * 5
    return Outcome(status if status >= 0 else 128 - status, max(-status, 0), len(cells), *totals)


def _run_apart(command: Sequence[str], environment: dict[str, str], where: Surroundings) -> int:
    others = environment.get("NS_GLOBAL_VALUE", "").split(";")
    values = [each for each in others if each and not each.startswith("RngRun=")]
    environment["NS_GLOBAL_VALUE"] = ";".join([*values, f"RngRun={where.rng_run}"])
    if paths := environment.get("LD_LIBRARY_PATH"):  # such as build/lib
        environment["LD_LIBRARY_PATH"] = ":".join(map(os.path.abspath, paths.split(":")))
    with (
        (where.folder / "stdout.txt").open("wb") as stdout,
        (where.folder / "stderr.txt").open("wb") as stderr,
        subprocess.Popen(
            command,
            cwd=where.folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
        ) as process,
    ):
        try:
            while True:
                where.poll()
                with suppress(subprocess.TimeoutExpired):
                    return process.wait(0.2)
        finally:
            process.kill()


def executable(program: str) -> Path:
    """Return the file that a command starts."""
    if found := shutil.which(program):
        return Path(found).absolute()
    if Path(program).is_file():
        advice = f"Name it as ./{program}" if os.access(program, os.X_OK) else "Compile it first"
        raise UlschedError(f"{program} is not a command that can be run. {advice}.")
    raise UlschedError(f"the program {program} was not found. Give its path after `--`.")


def linked_libraries(program: Path) -> list[Path]:
    """Return the shared libraries that a program loads at its start; none for a script."""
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
