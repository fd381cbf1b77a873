"""Keeps the kernel's scheduler, the garbage collector and the terminal off the subframe path."""

import ctypes
import gc
import logging
import os
import platform
import queue
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import QueueHandler, QueueListener

from ulsched.errors import UlschedError

_MAX_WAITING_MESSAGES = 1000
_TIME_SLICE_S = 5e-4  # less than a busy process gets, and more than ZeroMQ's threads take
_SHORT_SLICE_NS = 100_000  # the least that Linux allows
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # the system call's number
_SCHED_ATTR = struct.Struct("IIQiIQQQ")
_SPIN_PAUSE_S = 0.1  # trying again costs a time slice: a few percent of this


def place_this_thread(cpu: int | None, realtime_priority: int) -> None:
    """Pin this thread and raise its priority. The threads that it starts later inherit both."""
    if cpu is not None:
        usable = ", ".join(map(str, sorted(os.sched_getaffinity(0))))
        try:
            os.sched_setaffinity(0, {cpu})
        except (OSError, ValueError, OverflowError):
            raise UlschedError(f"CPU {cpu} is not available. Choose from: {usable}.") from None
    _ask_for_short_slices()
    if realtime_priority:
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(realtime_priority))
        except OSError:
            raise UlschedError(
                "this process may not use real-time priority. Run it as root or raise "
                "`ulimit -r`, or leave out --realtime-priority."
            ) from None


def _ask_for_short_slices() -> None:
    """Go before busy processes on waking, which needs no privilege. Python has no call for it.

    Since Linux 6.12 the thread with the shorter time slice goes first. Older kernels ignore this.
    """
    number = _SCHED_SETATTR.get(platform.machine())
    if number and os.sched_getscheduler(0) == os.SCHED_OTHER:
        fields = _SCHED_ATTR.size, os.SCHED_OTHER, 0, os.nice(0), 0, _SHORT_SLICE_NS, 0, 0
        ctypes.CDLL(None).syscall(number, 0, _SCHED_ATTR.pack(*fields), 0)


def drop_priority() -> None:
    """Give up real-time priority: Python's exit would hold a CPU for a good part of a second."""
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


class Spinner:
    """Busy polling that pauses while another process wants the CPU.

    Each turn yields, for ZeroMQ's I/O thread. A busy process would then keep the CPU for its whole
    time slice, while it has to give way to a thread that wakes from sleep.
    """

    _resume_at_s = 0.0

    def spin(self) -> bool:
        """Take one turn, or return False if the caller should sleep instead."""
        if (began_s := time.monotonic()) < self._resume_at_s:
            return False
        os.sched_yield()
        if (now_s := time.monotonic()) - began_s > _TIME_SLICE_S:
            self._resume_at_s = now_s + _SPIN_PAUSE_S
        return True


def stop_automatic_collection() -> None:
    """From now on only gc.collect() collects, and it is quick: it skips all that exists by now."""
    gc.disable()
    gc.freeze()


class _DroppingHandler(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        assert isinstance(self.queue, queue.Queue)
        if self.queue.qsize() < _MAX_WAITING_MESSAGES:
            self.queue.put(record)


@contextmanager
def logging_in_background(handler: logging.Handler, level: int) -> Iterator[None]:
    """Send the package's log to `handler` from another thread: a terminal can block."""
    messages: queue.Queue[logging.LogRecord] = queue.Queue()
    logger, queued = logging.getLogger("ulsched"), _DroppingHandler(messages)
    listener = QueueListener(messages, handler)
    logger.setLevel(level)
    logger.addHandler(queued)
    listener.start()
    try:
        yield
    finally:
        logger.removeHandler(queued)
        listener.stop()
