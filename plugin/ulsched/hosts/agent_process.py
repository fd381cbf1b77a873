"""Starts an agent for the length of a `with` block."""

import os
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from ulsched.agent.config import AgentConfig
from ulsched.agent.service import READY, Settings
from ulsched.errors import UlschedError

_STOP_TIMEOUT_S = 10.0
_MAX_FOLDER_BYTES = 70  # a socket's whole path has at most 107


class AgentProcess:
    """An agent in a child process, ready on entry. It also ends if this process is killed.

    It listens at a private `endpoint`, unless `settings` (those of service.Settings) name one.
    Its warnings and a policy's tracebacks go to this process's standard error.
    """

    endpoint: str
    process: "subprocess.Popen[bytes]"

    def __init__(self, config: AgentConfig, record: Path | None = None, **settings: Any) -> None:
        self._settings = Settings(config=config, record=record, **settings)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = stack.enter_context(private_folder())
            endpoint = self._settings.endpoint or f"ipc://{folder}/agent.sock"
            settings = self._settings.model_copy(update={"endpoint": endpoint})
            ours, theirs = os.pipe()
            with os.fdopen(ours, encoding="utf-8") as answers:
                command = [sys.executable, "-P", "-m", "ulsched.agent.service", str(theirs), folder]
                try:
                    self.process = subprocess.Popen(
                        [*command, settings.model_dump_json()],
                        stdin=subprocess.PIPE,
                        pass_fds=[theirs],
                        start_new_session=True,  # Ctrl-C is for the parent, which then stops it
                    )
                finally:
                    os.close(theirs)
                stack.callback(self._stop)
                answer = answers.read()
            if not answer.startswith(READY):
                raise UlschedError(answer or "the agent ended as it started. See its output above.")
            self.endpoint = answer.removeprefix(READY)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def _stop(self) -> None:
        try:
            self.process.terminate()
            self.process.send_signal(signal.SIGCONT)
            self.process.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        finally:
            assert self.process.stdin
            self.process.stdin.close()


def private_folder() -> "tempfile.TemporaryDirectory[str]":
    """Return a temporary folder that only this user can enter, with a path that suits sockets."""
    short = len(os.fsencode(tempfile.gettempdir())) <= _MAX_FOLDER_BYTES
    return tempfile.TemporaryDirectory(prefix="ulsched-", dir=None if short else "/tmp")
