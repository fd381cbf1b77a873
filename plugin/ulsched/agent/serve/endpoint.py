"""Where the agent listens, and who can reach it there. The hook's access.cc has the same rules."""

import errno
import fcntl
import ipaddress
import os
import socket
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import zmq

from ulsched.errors import UlschedError

_MAX_PATH_BYTES = 107
_BACKLOG = 1024


def default_endpoint() -> str:
    """Return $ULSCHED_ENDPOINT, or else the ipc socket that is private to this user.

    It is not under $XDG_RUNTIME_DIR, because sudo hides that from an eNB that runs as root.
    """
    if named := os.environ.get("ULSCHED_ENDPOINT"):
        return named
    return f"ipc://{_private_folder()}/agent.sock"


def control_path(endpoint: str) -> Path:
    """Return the local socket at which the agent of this endpoint takes `ulsched control`."""
    scheme, _, address = endpoint.partition("://")
    if scheme == "ipc" and address:
        return Path(f"{address}.ctl").absolute()
    host, _, port = address.rpartition(":")
    if scheme != "tcp" or not port.isdecimal() or "/" in host:
        raise _not_an_endpoint(endpoint)
    host = {"*": "0.0.0.0", "localhost": "127.0.0.1"}.get(host, host)  # as ZeroMQ spells them
    return _private_folder() / f"{host}:{port}.ctl"


def _private_folder() -> Path:
    owner = _owner()
    folder = Path(f"/tmp/ulsched-{owner}")
    try:
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
            os.lchown(folder, owner, -1)
        status = folder.lstat()
    except OSError as error:
        raise UlschedError(f"cannot make {folder}: {error.strerror}. Use --bind.") from None
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != owner or status.st_mode & 0o077:
        raise UlschedError(
            f"{folder} is not a folder that only user {owner} can enter. "
            "Remove it, or name another endpoint with --bind."
        )
    return folder


def is_loopback(host: str) -> bool:
    """Return whether only this machine can reach a host name or address."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


@contextmanager
def listening(router: "zmq.Socket[bytes]", endpoint: str, *, guarded: bool) -> Iterator[str]:
    """Bind `router`, and yield the endpoint that hooks connect to. A TCP port may be `*`.

    Only a `guarded` socket (it has keys, or the user opted out) may listen beyond loopback.
    """
    scheme, _, address = endpoint.partition("://")
    if scheme == "tcp":
        yield _bind_tcp(router, endpoint, guarded)
    elif scheme == "ipc" and address.startswith("@"):
        raise UlschedError(f"every user can reach the abstract socket {endpoint}. Use ipc:///path.")
    elif scheme == "ipc" and address:
        path = Path(address).absolute()
        # ZeroMQ's own bind deletes whatever is at the path, and lets others in before a chmod.
        with private_listener(path) as listener:
            listener.setblocking(False)
            router.setsockopt(zmq.USE_FD, listener.detach())
            router.bind(f"ipc://{path}")
            yield f"ipc://{path}"
    else:
        raise _not_an_endpoint(endpoint)


def _not_an_endpoint(text: str) -> UlschedError:
    return UlschedError(f"{text!r} is not an endpoint. Write ipc:///path or tcp://host:port.")


def _owner() -> int:
    sudo_user = os.environ.get("SUDO_UID", "")
    return int(sudo_user) if os.geteuid() == 0 and sudo_user.isdecimal() else os.geteuid()


def _bind_tcp(router: "zmq.Socket[bytes]", endpoint: str, guarded: bool) -> str:
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    if not host or not (port == "*" or (port.isdecimal() and int(port) <= 65535)):
        raise UlschedError(f"{endpoint} needs a host and a port, such as tcp://127.0.0.1:5555.")
    if not guarded and not is_loopback(host):
        raise UlschedError(
            f"whoever reaches {endpoint} controls the cell. Make keys with `ulsched keys` and pass "
            "--key-file, or pass --insecure on a network that you trust."
        )
    router.ipv6 = host.startswith("[")
    try:
        router.bind(f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port}")
    except zmq.ZMQError as error:
        if error.errno == errno.EADDRINUSE:
            raise _in_use(endpoint) from None
        raise UlschedError(
            f"cannot listen at {endpoint}: {error.strerror}. Use an address of this machine."
        ) from None
    return router.getsockopt_string(zmq.LAST_ENDPOINT)


@contextmanager
def private_listener(path: Path) -> Iterator[socket.socket]:
    """Listen at a path that only its owner and root can connect to, and remove it at the end."""
    if len(os.fsencode(path)) > _MAX_PATH_BYTES:
        raise UlschedError(
            f"{path} is too long for a socket. Use a path of at most {_MAX_PATH_BYTES} bytes."
        )
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            with _locked(path.parent):
                _remove_if_stale(path)
                listener.bind(str(path))
                path.chmod(0o600)
                os.lchown(path, _owner(), -1)
                listener.listen(_BACKLOG)
                inode = path.lstat().st_ino
        except OSError as error:
            raise UlschedError(
                f"cannot listen at ipc://{path}: {error.strerror}. "
                "Use a path in a folder that you can write to."
            ) from None
        try:
            yield listener
        finally:
            with suppress(OSError):
                if path.lstat().st_ino == inode:
                    path.unlink()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep two agents that start together from both taking the socket for stale."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _remove_if_stale(path: Path) -> None:
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(path.lstat().st_mode):
        raise UlschedError(f"{path} exists and is not a socket. Name another endpoint.")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        outcome = probe.connect_ex(str(path))
    if outcome not in (errno.ECONNREFUSED, errno.ENOENT):
        raise _in_use(f"ipc://{path}")
    path.unlink(missing_ok=True)


def _in_use(endpoint: str) -> UlschedError:
    return UlschedError(
        f"{endpoint} is in use, probably by another agent. "
        "Stop that one, or name another endpoint with --bind."
    )
