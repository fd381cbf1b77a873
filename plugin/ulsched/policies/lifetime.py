"""A user's policy from its first subframe until it is closed, and what it logs meanwhile."""

import pickle
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ulsched.policies.interface import Answer, CellView, Policy, PolicyError
from ulsched.policies.loading import failure, users_code

KEY_COLUMNS = ("subframe", "cell", "ue", "rnti")  # of policy.parquet


class LogEntry(NamedTuple):
    """What one cell's policy logged in one subframe. A list has a value for each UE."""

    cell_name: str
    subframe: int
    ue: list[int]
    rnti: list[int]
    values: dict[str, Any]


@dataclass
class _Run:
    folder: Path
    log_file: IO[bytes] | None = None
    is_text: dict[str, bool] = field(default_factory=dict)  # by logged name
    closers: list[weakref.finalize] = field(default_factory=list)
    failures: list[PolicyError] = field(default_factory=list)


_present_run: ContextVar[_Run | None] = ContextVar("run", default=None)


@contextmanager
def running(folder: Path | None = None, log_file: Path | None = None) -> Iterator[None]:
    """Give the policies that start in this block a folder and a log, and close them at its end."""
    with ExitStack() as stack:
        run = _Run(folder or Path.cwd())
        if log_file:
            run.log_file = stack.enter_context(log_file.open("wb"))
        stack.callback(_present_run.reset, _present_run.set(run))
        try:
            yield
        finally:
            for close in run.closers:
                close()
        if run.failures:
            raise run.failures[0]


def read_log(log_file: IO[bytes]) -> Iterator[LogEntry]:
    """Yield the whole entries that `running` wrote."""
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield LogEntry(*pickle.load(log_file))


class Instance:
    """One cell's policy. Once it has decided, it is closed when the cell or the run ends.

    Outside `running`, as in a rehearsal, it is never closed and its log is not kept.
    """

    def __init__(
        self, policy: Policy, seed: int, groups: Mapping[str, Sequence[int]], first_serial: int
    ) -> None:
        self.seed, self.groups, self.first_serial = seed, groups, first_serial
        self._run = _present_run.get() or _Run(Path())
        self.folder = self._run.folder
        self._held, self._needs_closer = [policy], _present_run.get() is not None
        self._logged: dict[str, Any] = {}

    def decide(self, cell: CellView) -> Answer:
        """Return the policy's answer, and store what it logged."""
        if self._needs_closer:
            self._needs_closer = False
            self._run.closers[:] = [close for close in self._run.closers if close.alive]
            self._run.closers.append(weakref.finalize(self, _close, self._held, self._run))
        try:
            answer = self._held[0].decide(cell)
        except (Exception, SystemExit) as error:
            raise failure("the policy", error) from error
        if self._logged:
            self._store(cell)
        return answer

    def log(self, cell: CellView, values: Mapping[str, ArrayLike]) -> None:
        """Note values for this subframe. A live cell keeps none, but checks them all the same."""
        for name, given in values.items():
            if name in KEY_COLUMNS:
                raise PolicyError(f"cell.log adds the column {name} itself. Choose another name.")
            array = np.asarray(given)
            is_text = array.dtype.kind == "U"
            if array.dtype.kind not in "Ubiuf":
                raise PolicyError(f"cell.log's {name} is {given!r}. Give numbers or text.")
            if array.ndim and array.shape != cell.rnti.shape:
                raise PolicyError(
                    f"cell.log's {name} has the shape {array.shape}. Give one value, or one for "
                    f"each UE: {cell.rnti.shape}."
                )
            if array.size and self._run.is_text.setdefault(name, is_text) != is_text:
                raise PolicyError(f"cell.log's {name} has been both a number and a text.")
            self._logged[name] = (array if is_text else array.astype(np.float64)).tolist()

    def _store(self, cell: CellView) -> None:
        values, self._logged = self._logged, {}
        if self._run.log_file:
            entry = cell.name, cell.subframe, cell.ue.tolist(), cell.rnti.tolist(), values
            pickle.dump(entry, self._run.log_file)


def _close(held: list[Policy], run: _Run) -> None:
    """Also drop the policy, since only then does Python flush the files that it left open."""
    try:
        with users_code("the policy's close()"):
            getattr(held.pop(), "close", lambda: None)()
    except PolicyError as error:
        run.failures.append(error)
