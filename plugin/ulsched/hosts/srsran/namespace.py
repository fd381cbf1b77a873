"""Network namespaces without names, which vanish with their processes, however those end."""

import ctypes
import fcntl
import os
import shutil
import socket
import struct
import subprocess
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from socket import socket as Socket

from ulsched.errors import UlschedError

_CLONE_NEWNET = 0x40000000
_SIOCSIFFLAGS = 0x8914
_IFF_UP = 1


class Namespace:
    """A network with only a loopback. One thread lives in it, and makes its sockets and processes.

    The kernel kills those processes when that thread ends, even if this process is killed.
    """

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        self._sockets: list[Socket] = []
        self._inside = ThreadPoolExecutor(1, "namespace")
        try:
            self._inside.submit(_enter_new_network).result()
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

    def start(
        self, command: Sequence[str], log: Path, environment: Mapping[str, str]
    ) -> "subprocess.Popen[bytes]":
        """Start a program in the folder of `log`, which gets its output."""
        if not (setpriv := shutil.which("setpriv")):
            raise UlschedError("setpriv was not found. Install it (apt install util-linux).")

        def start_inside() -> "subprocess.Popen[bytes]":
            with log.open("wb") as output:
                process = subprocess.Popen(
                    [setpriv, "--pdeathsig", "KILL", *command],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=subprocess.STDOUT,
                    cwd=log.parent,
                    env=environment,
                    start_new_session=True,  # Ctrl-C is for us, and we then stop it
                )
            self._processes.append(process)
            return process

        return self._inside.submit(start_inside).result()

    def close(self) -> None:
        """Kill what still runs, and let the network go."""
        self._inside.shutdown()
        for process in self._processes:
            process.kill()
            process.wait()
        for each in self._sockets:
            each.close()


def _enter_new_network() -> None:
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET) != 0:
        raise UlschedError(
            f"cannot make a network namespace: {os.strerror(ctypes.get_errno())}. Run the testbed "
            "as root; a container needs CAP_SYS_ADMIN, CAP_NET_ADMIN and /dev/net/tun."
        )
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        fcntl.ioctl(control, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
