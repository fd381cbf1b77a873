"""Network namespaces without names, which vanish with their processes, however those end."""

import ctypes
import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from socket import socket as Socket

from ulsched.errors import UlschedError

_CLONE_NEWPID, _CLONE_NEWNET = 0x20000000, 0x40000000
_SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFNETMASK, _TUNSETIFF = 0x8914, 0x8916, 0x891C, 0x400454CA
_IFF_UP, _IFF_TUN, _IFF_NO_PI = 1, 1, 0x1000
_CAPABILITIES = 1 << 12 | 1 << 21  # CAP_NET_ADMIN and CAP_SYS_ADMIN
_TUNNEL = b"lte"
_IN_USER_NAMESPACE = "ULSCHED_USER_NAMESPACE"
_NEEDS = (
    "Run it as root, or allow user namespaces. A container needs CAP_SYS_ADMIN, CAP_NET_ADMIN and "
    "/dev/net/tun."
)


class Namespace:
    """A network with only a loopback. One thread lives in it, and makes its sockets and processes.

    The kernel kills the first of those processes when that thread ends, even if this process is
    killed. All the others and their children end with it, since they share its PID namespace.
    """

    def __init__(self) -> None:
        self.address = ""  # of its tunnel
        self._tunnels: list[int] = []
        self._processes: list[subprocess.Popen[bytes]] = []
        self._sockets: list[Socket] = []
        self._inside = ThreadPoolExecutor(1, "namespace")
        try:
            self._inside.submit(_enter_new_network).result()
            # It ignores SIGCHLD, so that orphans leave no zombies.
            first = ["env", "--ignore-signal=CHLD", "sleep", "infinity"]
            self._first = self.start(first, Path(os.devnull), os.environ)
        except BaseException:
            self._inside.shutdown()
            raise

    def socket(self, family: int, kind: int) -> Socket:
        """Return a socket of this network that never blocks."""
        return self.adopt(self._inside.submit(Socket, family, kind | socket.SOCK_NONBLOCK).result())

    def adopt(self, made: Socket) -> Socket:
        """Return a socket, which is now closed with this network."""
        self._sockets.append(made)
        return made

    def open_tunnel(self, address: str) -> int:
        """Give it a TUN device for this address's /24, and return the descriptor of its far end."""
        try:
            self._inside.submit(self._open_tunnel, address).result()
        except OSError as error:
            raise UlschedError(f"cannot use /dev/net/tun: {error.strerror}. {_NEEDS}") from None
        self.address = address
        return self._tunnels[-1]

    def ask_for_ecn(self) -> None:
        """Make its TCP ask for ECN. By default Linux only accepts that."""
        try:
            self._inside.submit(Path("/proc/sys/net/ipv4/tcp_ecn").write_text, "1").result()
        except OSError as error:
            raise UlschedError(
                f"cannot write {error.filename} in a new network: {error.strerror}. A container "
                "needs a writable /proc/sys."
            ) from None

    def way_in(self) -> str:
        """Return the command that opens a shell in it."""
        user = " --user --preserve-credentials" if _IN_USER_NAMESPACE in os.environ else ""
        return f"nsenter --target {self._first.pid}{user} --net --pid"

    def start(
        self,
        command: Sequence[str],
        log: Path,
        environment: Mapping[str, str],
        folder: Path | None = None,
    ) -> "subprocess.Popen[bytes]":
        """Start a program in `folder`, or else in that of `log`, which gets its output."""
        if not (setpriv := shutil.which("setpriv")):
            raise UlschedError("setpriv was not found. Install it (apt install util-linux).")

        def start_inside() -> "subprocess.Popen[bytes]":
            with log.open("wb") as output:
                process = subprocess.Popen(
                    [setpriv, "--pdeathsig", "KILL", *command],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=subprocess.STDOUT,
                    cwd=folder or log.parent,
                    env=environment,
                    start_new_session=True,  # Ctrl-C is for us, and we then stop it
                )
            self._processes.append(process)
            return process

        return self._inside.submit(start_inside).result()

    def close(self) -> None:
        """Kill what still runs, and let the network go."""
        self._inside.shutdown()
        for process in reversed(self._processes):  # the first ends only after the others
            process.kill()
            process.wait()
        for each in self._sockets:
            each.close()
        for tunnel in self._tunnels:
            os.close(tunnel)

    def _open_tunnel(self, address: str) -> None:
        self._tunnels.append(os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK))
        fcntl.ioctl(self._tunnels[-1], _TUNSETIFF, _flags(_TUNNEL, _IFF_TUN | _IFF_NO_PI))
        with Socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
            for request, value in ((_SIOCSIFADDR, address), (_SIOCSIFNETMASK, "255.255.255.0")):
                fields = _TUNNEL, socket.AF_INET, socket.inet_aton(value)
                fcntl.ioctl(control, request, struct.pack("16sH2x4s16x", *fields))
            fcntl.ioctl(control, _SIOCSIFFLAGS, _flags(_TUNNEL, _IFF_UP))


def gain_rights() -> None:
    """Unless this process may make networks, start its command again in a user namespace.

    It is then root over what it makes, and has no more rights than before over anything else.
    """
    status = Path("/proc/self/status").read_text(errors="replace")
    if int(status.split("CapEff:")[1].split()[0], 16) & _CAPABILITIES == _CAPABILITIES:
        return
    unshare = ["unshare", "--map-root-user"]
    with suppress(OSError, subprocess.CalledProcessError):
        if _IN_USER_NAMESPACE not in os.environ:
            subprocess.run([*unshare, "--net", "true"], check=True, capture_output=True)
            again = [*unshare, sys.executable, *sys.orig_argv[1:]]
            os.execvpe(again[0], again, os.environ | {_IN_USER_NAMESPACE: "1"})
    raise UlschedError(f"cannot make a network namespace. {_NEEDS}")


def _flags(interface: bytes, flags: int) -> bytes:
    return struct.pack("16sH22x", interface, flags)


def _enter_new_network() -> None:
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET | _CLONE_NEWPID) != 0:
        raise UlschedError(
            f"cannot make a network namespace: {os.strerror(ctypes.get_errno())}. Run it "
            "as root; a container needs CAP_SYS_ADMIN, CAP_NET_ADMIN and /dev/net/tun."
        )
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        fcntl.ioctl(control, _SIOCSIFFLAGS, _flags(b"lo", _IFF_UP))
