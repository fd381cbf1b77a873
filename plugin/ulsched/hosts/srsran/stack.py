"""The user's srsepc, srsenb and srsue, each in a network namespace made for the run."""

import mmap
import os
import socket
import subprocess
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from ulsched.errors import UlschedError
from ulsched.hosts import toolchain
from ulsched.hosts.identity import files_digest
from ulsched.hosts.namespace import Namespace
from ulsched.paths import source_root

TRACE = "trace.jsonl"

_PROGRAMS = ("srsepc", "srsenb", "srsue")
_TRACE_VARIABLE = "ULSCHED_SRSENB_TRACE"
_AQM_FIELD = b"aqm_pack"  # of the trace: a compiler may store a short text in pieces of eight
_LOG_LINES = 8


def check(tree: Path, enb_settings: Iterable[str] = (), needs_aqm: bool = False) -> None:
    """Raise UlschedError unless the checkout and this machine can run a cell with such settings."""
    for name in _PROGRAMS:
        if not os.access(_program(tree, name), os.X_OK):
            raise UlschedError(
                f"{_program(tree, name)} was not found. Build srsRAN in {tree / 'build'} first, "
                "with ZeroMQ."
            )
    with (
        _program(tree, "srsenb").open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        if content.find(_AQM_FIELD if needs_aqm else _TRACE_VARIABLE.encode()) < 0:
            raise UlschedError(
                f"{_program(tree, 'srsenb')} was built without the adapter, or with an older "
                f"one. Run `ulsched srsran install {tree}`, and build srsRAN again."
            )
        for name in enb_settings:
            if content.find(f"{name}\0".encode()) < 0:
                raise UlschedError(f"srsenb has no setting {name}. `srsenb --help` lists them.")
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        raise UlschedError("cannot open /dev/net/tun. Run the testbed as root, with that device.")


def digests(tree: Path) -> dict[str, str]:
    """Return a digest of the srsenb that runs, adapter included, and one of srsue."""
    return {name: files_digest([_program(tree, name)]) for name in ("srsenb", "srsue")}


class Stack(ExitStack):
    """Starts the programs on the configuration in `folder`, and kills them on exit."""

    def __init__(self, tree: Path, folder: Path, s1_over_udp: bool = False) -> None:
        super().__init__()
        self._tree, self._folder = tree.absolute(), folder
        ours = {"HOME": str(folder), _TRACE_VARIABLE: TRACE, **_preloading(s1_over_udp)}
        self._environment = os.environ | ours
        self._environment.pop("ULSCHED_SRSENB_ARGS", None)  # it would override the configuration
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start_core(self) -> Namespace:
        """Start srsepc, and return its network, where the UEs' tunnels end."""
        self._core = self._new_namespace()
        self._start(self._core, "srsepc", Path("epc.conf"))
        return self._core

    def start_enb(self) -> None:
        (self._folder / TRACE).unlink(missing_ok=True)
        self._start(self._core, "srsenb", Path("enb.conf"))

    def start_ue(self, configuration: Path) -> Namespace:
        """Start a srsue, and return the network whose packets go through it."""
        namespace = self._new_namespace()
        self._start(namespace, "srsue", configuration)
        return namespace

    def output(self, name: str) -> str:
        """Return what "epc", "enb", "ue1" and so on has printed."""
        return (self._folder / f"{name}.log").read_text(errors="replace")

    def require_running(self) -> None:
        """Raise UlschedError if a program has ended."""
        for name, process in self._processes.items():
            if process.poll() is not None:
                last_lines = "\n".join(self.output(name).strip().splitlines()[-_LOG_LINES:])
                raise UlschedError(
                    f"{name} ended with status {process.returncode}. The end of "
                    f"{self._folder / name}.log:\n{last_lines}"
                )

    def _new_namespace(self) -> Namespace:
        namespace = Namespace()
        self.callback(namespace.close)
        return namespace

    def _start(self, namespace: Namespace, program: str, configuration: Path) -> None:
        command, name = [str(_program(self._tree, program)), str(configuration)], configuration.stem
        log = self._folder / f"{name}.log"
        self._processes[name] = namespace.start(command, log, self._environment)


def _program(tree: Path, name: str) -> Path:
    return tree / "build" / name / "src" / name


def _preloading(s1_over_udp: bool) -> dict[str, str]:
    """Return the environment that saves CPU time and memory, and stands in for a missing SCTP."""
    names = ["thrift.cc", "sctp_over_udp.cc"] if s1_over_udp or not _has_sctp() else ["thrift.cc"]
    sources = [source_root() / "srsran_adapter" / "testbed" / name for name in names]
    objects = toolchain.compile_objects(sources)
    library = toolchain.link("libulsched_testbed.so", objects, ["-shared", "-ldl"])
    # LD_PRELOAD cannot hold a path with a space.
    search_path = [str(library.parent), os.environ.get("LD_LIBRARY_PATH", "")]
    return {"LD_PRELOAD": library.name, "LD_LIBRARY_PATH": ":".join(filter(None, search_path))}


def _has_sctp() -> bool:
    try:
        socket.socket(socket.AF_INET, socket.SOCK_SEQPACKET, socket.IPPROTO_SCTP).close()
    except OSError:
        return False
    return True
