"""Keeps ns-3 and its agent on one core. They take turns, and waking another core is slow."""

import contextlib
import ctypes
import fcntl
import itertools
import os
from collections.abc import Iterator

from ulsched.paths import cache_dir


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Pin this thread, and so what it starts, to the core with the fewest of this user's runs."""
    allowed = os.sched_getaffinity(0)
    present = ctypes.CDLL(None).sched_getcpu()
    cores = sorted(allowed, key=lambda core: (core < present, core))
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # unpinned, a run is only slower
            os.sched_setaffinity(0, {stack.enter_context(_claim(cores))})
            stack.callback(os.sched_setaffinity, 0, allowed)
        yield


@contextlib.contextmanager
def _claim(cores: list[int]) -> Iterator[int]:
    folder = cache_dir() / "cores" / os.uname().nodename
    folder.mkdir(parents=True, exist_ok=True)
    for sharers in itertools.count():
        for core in cores:
            with (folder / f"{core}-{sharers}").open("w") as lock:
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    continue
                yield core
                return
