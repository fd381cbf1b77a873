"""An agent that has a process to itself. Run as a module, it is the child of an AgentProcess."""

import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import BaseModel

from ulsched.agent import realtime
from ulsched.agent.config import AgentConfig
from ulsched.agent.recording import Recorder
from ulsched.errors import UlschedError

if TYPE_CHECKING:
    from ulsched.agent.server import Server

READY = "ready "
_ORPHAN_GRACE_S = 5.0


class Settings(BaseModel, extra="forbid"):
    """How to run an agent. Apart from `config`, nothing here changes its grants."""

    config: AgentConfig
    endpoint: str | None = None
    record: Path | None = None
    key_file: Path | None = None
    insecure: bool = False
    cpu: int | None = None
    busy_poll: bool = False
    realtime_priority: int = 0
    verbose: bool = False


def run(settings: Settings, on_ready: Callable[[str], None]) -> None:
    """Serve until SIGINT, SIGTERM or SIGHUP. `on_ready` gets the endpoint when it is open."""
    gc.disable()  # start-up makes many objects and little garbage
    from ulsched.agent.server import Server
    from ulsched.agent.session import warm_up

    with ExitStack() as stack:
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("ulsched agent: %(message)s"))
        level = logging.INFO if settings.verbose else logging.WARNING
        stack.enter_context(realtime.logging_in_background(handler, level))
        recorder = None
        if settings.record:
            recorder = stack.enter_context(Recorder(settings.record, settings.config))
        warm_up(settings.config)
        realtime.place_this_thread(settings.cpu, settings.realtime_priority)
        server = Server(
            settings.config,
            settings.endpoint,
            key_file=settings.key_file,
            insecure=settings.insecure,
            busy_poll=settings.busy_poll,
            recorder=recorder,
            chores=[lambda _: gc.collect()],
        )
        stack.enter_context(server)
        _stop_on_signals(server)
        realtime.stop_automatic_collection()
        on_ready(server.endpoint)
        server.serve()
    if recorder and recorder.failure:
        raise UlschedError(f"{recorder.failure} What was written before can be replayed.")


def _stop_on_signals(server: "Server") -> None:
    def stop(number: int, _frame: object) -> None:
        server.stop()
        signal.signal(number, signal.SIG_DFL)  # a second one ends a policy that is stuck

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, stop)


def _end_with_parent(folder: Path) -> None:
    """Standard input closes when the parent ends, however it does."""
    while os.read(0, 1):
        pass
    with suppress(OSError):
        (folder / "agent.sock").unlink(missing_ok=True)
        folder.rmdir()
    for _ in range(2):
        os.kill(os.getpid(), signal.SIGTERM)
        threading.Event().wait(_ORPHAN_GRACE_S)
    os.kill(os.getpid(), signal.SIGKILL)


def _main(answer_fd: str, folder: str, settings: str) -> None:
    threading.Thread(target=_end_with_parent, args=[Path(folder)], daemon=True).start()
    with os.fdopen(int(answer_fd), "w", encoding="utf-8") as answer:

        def on_ready(endpoint: str) -> None:
            answer.write(READY + endpoint)
            answer.close()

        try:
            run(Settings.model_validate_json(settings), on_ready)
        except UlschedError as error:
            if not answer.closed:
                answer.write(str(error))
            sys.exit(1)


if __name__ == "__main__":
    _main(*sys.argv[1:])
