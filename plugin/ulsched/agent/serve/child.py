"""A module run as a child process, which says when it is ready and notices its parent's end."""

import os
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from ulsched.errors import UlschedError

_READY = "ready "
_STOP_TIMEOUT_S = 10.0
# As `python -m`, but files in the working folder shadow no module, and the child has a process
# group of its own: Ctrl-C is for the parent, which then stops it.
_LAUNCH = (
    "import sys; sys.path[:] = filter(None, sys.path); import os, runpy; os.setpgid(0, 0); "
    "runpy.run_module(sys.argv.pop(1), run_name='__main__', alter_sys=True)"
)


@contextmanager
def started(
    module: str, *arguments: str, pass_fds: Sequence[int] = ()
) -> Iterator[tuple["subprocess.Popen[bytes]", str]]:
    """Start a module that calls `run_as_child`, and yield its process and its greeting.

    Its standard input closes when this block or this process ends, and it must then exit.
    """
    ours, theirs = os.pipe()
    with os.fdopen(ours, encoding="utf-8") as answers:
        try:
            process = subprocess.Popen(
                [sys.executable, "-c", _LAUNCH, module, str(theirs), *arguments],
                stdin=subprocess.PIPE,
                pass_fds=[theirs, *pass_fds],
            )
        finally:
            os.close(theirs)
        try:
            answer = answers.read()
            if not answer.startswith(_READY):
                raise UlschedError(answer or f"{module} ended as it started. See its output above.")
            yield process, answer.removeprefix(_READY)
        finally:
            _stop(process)


def run_as_child(main: Callable[..., None]) -> None:
    """Call `main(on_ready, *arguments)`. An UlschedError before `on_ready` goes to the parent."""
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # it writes to the terminal from the background
    with os.fdopen(int(sys.argv[1]), "w", encoding="utf-8") as answer:

        def on_ready(greeting: str) -> None:
            with suppress(BrokenPipeError), answer:
                answer.write(_READY + greeting)

        try:
            main(on_ready, *sys.argv[2:])
        except UlschedError as error:
            print(error, end="", file=sys.stderr if answer.closed else answer)
            sys.exit(1)
        except Exception:
            traceback.print_exc()  # now, since the parent ends it once the answer closes
            sys.exit(1)


def await_parents_end(first_input_fd: int = 0) -> None:
    """Return when the parent has ended, however it did, or has asked this process to."""
    while os.read(first_input_fd, 1):
        pass


def take_input(fd: int) -> None:
    """Make this the standard input. Only the parent's process group may read its terminal."""
    os.dup2(fd, 0)
    if os.isatty(0):
        os.setpgid(0, os.getpgid(os.getppid()))


def _stop(process: "subprocess.Popen[bytes]") -> None:
    assert process.stdin
    process.terminate()
    process.send_signal(signal.SIGCONT)
    with suppress(BrokenPipeError):
        process.stdin.raw.close()  # type: ignore[attr-defined]  # no flush, which could block
    try:
        process.wait(_STOP_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
