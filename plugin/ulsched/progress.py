"""Progress on standard error: live bars on a terminal, plain lines in a log."""

import contextlib
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console
from typing_extensions import Self

from ulsched.textfiles import printable


class Progress:
    """A context manager that shows steps and bars. Names are shown as text, never as markup."""

    def __init__(self, is_live: bool = True) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._is_live = is_live and self._console.is_terminal
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            disable=not self._is_live,
        )

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._is_live:
            self._bars.stop()

    def say(self, line: str) -> None:
        """Show a line that stays."""
        self._console.print("\n".join(map(printable, line.split("\n"))), soft_wrap=True)

    @contextlib.contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Show work of unknown length."""
        if not self._is_live:
            self.say(name)
        with self.bar(name, None):
            yield

    @contextlib.contextmanager
    def bar(self, name: str, total: int | None) -> Iterator[Callable[[int], None]]:
        """Show a bar, and give the function that sets how much is done."""
        task = self._bars.add_task(printable(name), total=total)
        try:
            yield lambda done: self._bars.update(task, completed=done)
        finally:
            self._bars.remove_task(task)
