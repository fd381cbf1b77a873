"""Starts an agent for the length of a `with` block."""

import json
import os
import signal
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from typing_extensions import Self

from ulsched.agent.config import AgentConfig
from ulsched.agent.serve import child, service

_ACCOUNTS_S = 3.0
_MAX_FOLDER_BYTES = 70  # a socket's whole path has at most 107


class AgentProcess:
    """An agent in a child process, ready on entry. It also ends if this process is killed.

    It listens at a private `endpoint`, unless `settings` (those of service.Settings) name one.
    Its warnings and a policy's tracebacks go to this process's standard error.
    """

    endpoint: str
    process: "subprocess.Popen[bytes]"

    def __init__(self, config: AgentConfig, record: Path | None = None, **settings: Any) -> None:
        self._settings = service.Settings(config=config, record=record, **settings)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = stack.enter_context(private_folder())
            accounts = Path(folder) / "accounts.json"
            endpoint = self._settings.endpoint or f"ipc://{folder}/agent.sock"
            settings = self._settings.model_copy(
                update={"endpoint": endpoint, "accounts": accounts}
            )
            stack.callback(self._read_accounts, accounts)
            self.process, self.endpoint = stack.enter_context(
                child.started(service.__name__, folder, settings.model_dump_json())
            )
            stack.callback(self._ask_to_end)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def cells(self) -> list[dict[str, Any]]:
        """End the agent if it still runs, and return what it decided in each cell."""
        self._resources.close()
        return self._cells

    @property
    def problem(self) -> str | None:
        """Once it has ended, say so if its recording is not whole. It printed the cause."""
        if self._settings.record and self.process.returncode in (1, -signal.SIGKILL):
            return f"the recording {self._settings.record.name} could not be written to its end."
        return None

    def _ask_to_end(self) -> None:
        """Let it write its accounts: once its input closes, it takes us for dead and tidies up."""
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_ACCOUNTS_S)

    def _read_accounts(self, file: Path) -> None:
        self._cells: list[dict[str, Any]] = []
        with suppress(OSError, ValueError):  # it was killed
            self._cells = json.loads(file.read_text(encoding="utf-8"))


def private_folder() -> "tempfile.TemporaryDirectory[str]":
    """Return a temporary folder that only this user can enter, with a path that suits sockets."""
    short = len(os.fsencode(tempfile.gettempdir())) <= _MAX_FOLDER_BYTES
    return tempfile.TemporaryDirectory(prefix="ulsched-", dir=None if short else "/tmp")
