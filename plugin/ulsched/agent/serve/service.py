"""An agent that has a process to itself. Run as a module, it is the child of an AgentProcess."""

import gc
import json
import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import BaseModel

from ulsched.agent.config import AgentConfig
from ulsched.agent.serve import child, realtime
from ulsched.agent.watch.monitor import monitoring
from ulsched.agent.watch.recording import Recorder
from ulsched.errors import UlschedError
from ulsched.policies.lifetime import running

if TYPE_CHECKING:
    from ulsched.agent.serve.server import Server

_STUCK_AFTER_S = 10.0

_log = logging.getLogger("ulsched.agent")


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
    workers: int = 1  # this agent included; the caller starts the others
    live: bool = False
    metrics: str | None = None
    verbose: bool = False
    quiet: bool = False  # log only errors
    control: bool = False  # take `ulsched control`'s requests
    allowed_policies: list[str] = []  # users' policies that those may choose, beside `config`'s
    working_folder: Path | None = None
    policy_folder: Path | None = None  # for the files of a user's policy
    policy_log: Path | None = None  # gets what it logs
    input_fd: int | None = None  # the standard input for its debugger
    accounts: Path | None = None  # gets what was decided in each cell, at the end


def run(settings: Settings, on_ready: Callable[[str], None]) -> None:
    """Serve until SIGINT, SIGTERM or SIGHUP. `on_ready` gets the endpoint when it is open."""
    gc.disable()  # start-up makes many objects and little garbage
    from ulsched.agent.protocol.session import warm_up
    from ulsched.agent.serve.control import Control
    from ulsched.agent.serve.server import Server

    with ExitStack() as stack:
        chores: list[Callable[[Server], object]] = [lambda _: gc.collect()]
        feed = None
        if settings.live or settings.metrics:
            feed = stack.enter_context(monitoring(settings.live, settings.metrics))
            chores.append(feed.update)
        handler = feed if feed and settings.live else logging.StreamHandler()
        handler.setFormatter(logging.Formatter("ulsched agent: %(message)s"))
        level = logging.ERROR if settings.quiet else logging.WARNING
        if settings.verbose:
            level = logging.INFO
        stack.enter_context(realtime.logging_in_background(handler, level))
        if feed and feed.metrics_url:
            _log.info("metrics are at %s", feed.metrics_url)
        recorder = None
        if settings.record:
            recorder = stack.enter_context(Recorder(settings.record, settings.config))
        if settings.working_folder:
            os.chdir(settings.working_folder)
        stack.enter_context(running(settings.policy_folder, settings.policy_log))
        warm_up(settings.config)
        control = None
        if settings.control:
            control = Control(settings.config, settings.allowed_policies, recorder)
            chores.append(control.carry_out)
        realtime.place_this_thread(settings.cpu, settings.realtime_priority)
        if settings.realtime_priority:
            stack.callback(realtime.drop_priority)
        server = Server(
            settings.config,
            settings.endpoint,
            key_file=settings.key_file,
            insecure=settings.insecure,
            busy_poll=settings.busy_poll,
            workers=settings.workers,
            on_exchange=(lambda peer, *frames: recorder.add(peer.number, *frames))
            if recorder
            else None,
            chores=chores,
        )
        stack.enter_context(server)
        if control:
            stack.enter_context(control.listening(server.endpoint))
        _stop_on_signals(server)
        if settings.input_fd is not None:
            child.take_input(settings.input_fd)
        realtime.stop_automatic_collection()
        on_ready(server.endpoint)
        server.serve()
        if settings.accounts:
            with suppress(OSError):  # its folder goes if the parent dies
                accounts = [account.as_json() for account in server.accounts()]
                settings.accounts.write_text(json.dumps(accounts), encoding="utf-8")
    if recorder and recorder.failure:
        raise UlschedError(f"{recorder.failure} What was written before can be replayed.")


def _stop_on_signals(server: "Server") -> None:
    def stop(number: int, _frame: object) -> None:
        server.stop()
        if number == signal.SIGINT:  # a second Ctrl-C ends a policy that is stuck
            signal.signal(number, signal.SIG_DFL)

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, stop)


def _end_with_parent(folder: Path, first_input_fd: int) -> None:
    child.await_parents_end(first_input_fd)
    with suppress(OSError):
        for name in "agent.sock", "policy.log":
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_STUCK_AFTER_S)
    os.kill(os.getpid(), signal.SIGKILL)


def _main(on_ready: Callable[[str], None], folder: str, settings: str) -> None:
    threading.Thread(target=_end_with_parent, args=[Path(folder), os.dup(0)], daemon=True).start()
    run(Settings.model_validate_json(settings), on_ready)


if __name__ == "__main__":
    child.run_as_child(_main)
