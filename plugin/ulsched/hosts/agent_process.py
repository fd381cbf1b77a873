"""Starts an agent for the length of a `with` block."""

import json
import os
import signal
import subprocess
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple, cast

from typing_extensions import Self

from ulsched.agent.config import AgentConfig
from ulsched.agent.serve import child, service
from ulsched.policies.lifetime import read_log
from ulsched.policies.table import POLICIES

if TYPE_CHECKING:
    from ulsched.results.result import Result

LONGEST_TIMEOUT = "24h"  # that ns-3's AgentTimeout takes
_ACCOUNTS_S = 3.0
_CLOSING_S = 600.0  # for a user's policy to save what it has learnt
_MAX_FOLDER_BYTES = 70  # a socket's whole path has at most 107


class OwnRun(NamedTuple):
    """What a user's policy is told of the run that it serves."""

    seed: int
    groups: Mapping[str, list[int]]
    folder: Path | None  # else the working folder


class AgentProcess:
    """An agent in a child process, ready on entry. It also ends if this process is killed.

    It listens at a private `endpoint`, unless `settings` (those of service.Settings) name one.
    Its warnings and a policy's tracebacks go to this process's standard error. In a `run`, a user's
    policy also gets this process's standard input, for a debugger, and its log is kept.
    """

    endpoint: str
    process: "subprocess.Popen[bytes]"

    def __init__(
        self,
        config: AgentConfig,
        record: Path | None = None,
        run: OwnRun | None = None,
        **settings: Any,
    ) -> None:
        self._has_own_policy = run is not None and not set(config.policies) <= POLICIES.keys()
        if run and self._has_own_policy:
            told = {"policy_seed": run.seed, "groups": dict(run.groups), "first_serial": 1}
            config = config.model_copy(update=told)  # so that a recording has them too
            settings["policy_folder"] = run.folder and run.folder.absolute()
        self._settings = service.Settings(config=config, record=record, **settings)
        self._log: IO[bytes] | None = None
        self._patience_s = _ACCOUNTS_S

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(private_folder()))
            private: dict[str, Any] = {
                "endpoint": self._settings.endpoint or f"ipc://{folder}/agent.sock",
                "accounts": folder / "accounts.json",
            }
            if self._has_own_policy:
                private["policy_log"], private["input_fd"] = folder / "policy.log", os.dup(0)
                stack.callback(os.close, private["input_fd"])
                stack.callback(self._hold_log, private["policy_log"])
            settings = self._settings.model_copy(update=private).model_dump_json()
            stack.callback(self._read_accounts, private["accounts"])
            shared_fds = [private["input_fd"]] if self._has_own_policy else []
            self.process, self.endpoint = stack.enter_context(
                child.started(service.__name__, str(folder), settings, pass_fds=shared_fds)
            )
            stack.callback(self._ask_to_end)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._end(is_orderly=failure is None)

    @property
    def may_pause(self) -> bool:
        """Whether someone could be at a debugger's prompt, so that a host must wait for it."""
        return self._has_own_policy and os.isatty(0)

    def cells(self) -> list[dict[str, Any]]:
        """End the agent if it still runs, and return what it decided in each cell."""
        self._end(is_orderly=True)
        return self._cells

    def add_log(self, result: "Result", cell_names: Sequence[str], first_subframe: int = 0) -> None:
        """End the agent, and give a new result the table of what its policy logged, if any."""
        from ulsched.results.policy_log import policy_table  # only a run needs Arrow

        self._end(is_orderly=True)
        table = self._log and policy_table(read_log(self._log), cell_names, first_subframe)
        if table is not None:
            result.summary["tables"].append("policy")
            cast(dict[str, Any], result.tables)["policy"] = table

    @property
    def problem(self) -> str | None:
        """Once it has ended, say so if it left something unfinished. It printed the cause."""
        unfinished = []
        if self._has_own_policy:
            unfinished.append("the policy could not be closed")
        if self._settings.record:
            name = self._settings.record.name
            unfinished.append(f"the recording {name} could not be written to its end")
        if unfinished and self.process.returncode in (1, -signal.SIGKILL):
            return f"{', or '.join(unfinished)}."
        return None

    def _end(self, is_orderly: bool) -> None:
        if is_orderly and self._has_own_policy:
            self._patience_s = _CLOSING_S
        self._resources.close()

    def _ask_to_end(self) -> None:
        """Let it write its accounts: once its input closes, it takes us for dead and tidies up."""
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(self._patience_s)

    def _read_accounts(self, file: Path) -> None:
        self._cells: list[dict[str, Any]] = []
        with suppress(OSError, ValueError):  # it was killed
            self._cells = json.loads(file.read_text(encoding="utf-8"))

    def _hold_log(self, file: Path) -> None:
        """An open file outlives its folder."""
        with suppress(FileNotFoundError):
            self._log = file.open("rb")
            weakref.finalize(self, self._log.close)


def private_folder() -> "tempfile.TemporaryDirectory[str]":
    """Return a temporary folder that only this user can enter, with a path that suits sockets."""
    short = len(os.fsencode(tempfile.gettempdir())) <= _MAX_FOLDER_BYTES
    return tempfile.TemporaryDirectory(prefix="ulsched-", dir=None if short else "/tmp")
