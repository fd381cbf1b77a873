"""Tells the user, in the agent's log, what is amiss in a cell."""

import logging

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.protocol.deciders import LEAST_SHARE, agents_share, in_words
from ulsched.agent.protocol.session import CellSession
from ulsched.cell.causes import explain

_WINDOW_SUBFRAMES = 1000
_MOST_BUDGETS = 3  # named after one window
_QUIET_WINDOWS = 10  # after a warning about fallbacks, so that it does not flood the terminal

_log = logging.getLogger(__name__)


class Problems:
    """Remembers what was last said of one cell, so that only news is logged."""

    def __init__(self, cell: int) -> None:
        self._cell = cell
        self._session: CellSession | None = None
        self._said: dict[str, str] = {}  # by topic
        self._stalls = self._quiet_windows = 0
        self._window_start: dict[str, int] = {}
        self._falls_back = False
        self._unkept: set[tuple[int, int, str]] = set()
        self.window: dict[str, int] = {}  # the verdicts of the latest whole window

    def show(self, session: CellSession, reply: bytes) -> None:
        """Log the news, given the cell's latest reply."""
        if session is not self._session:  # its counts start again
            self._session, self._stalls, self._window_start = session, 0, {}
        if session.stalls > self._stalls:
            _log.warning(
                "cell %d: a UE held data for a second and delivered nothing (RNTI %s). It is "
                "out of reach, its reports are false, or the policy does not serve it.",
                self._cell,
                ", ".join(map(str, sorted(session.account().stalled_rntis))),
            )
        self._stalls = session.stalls
        self._say_once("cell %d: %s", session.omission())
        self._say_once("cell %d is refused: %s", pb.Reply.FromString(reply).error)
        self._judge_window(session)

    def _say_once(self, form: str, text: str) -> None:
        if text and text != self._said.get(form):
            self._said[form] = text
            _log.warning(form, self._cell, text)

    def _judge_window(self, session: CellSession) -> None:
        verdicts = session.verdicts()
        window = {name: n - self._window_start.get(name, 0) for name, n in verdicts.items()}
        if sum(window.values()) < _WINDOW_SUBFRAMES:
            return
        self.window, self._window_start = window, verdicts
        self._quiet_windows -= 1
        share = agents_share(window)
        # A simulation logs only warnings: its summary lists these budgets.
        if share is not None and _log.isEnabledFor(logging.INFO):
            self._name_unkept_budgets(session)
        if share is None or self._quiet_windows > 0:
            return
        if share < LEAST_SHARE:
            _log.warning("cell %d falls back. %s", self._cell, in_words(window))
            self._quiet_windows = _QUIET_WINDOWS
        elif self._falls_back:
            _log.warning("cell %d has recovered. %s", self._cell, in_words(window))
        self._falls_back = share < LEAST_SHARE

    def _name_unkept_budgets(self, session: CellSession) -> None:
        entries = {(e["rnti"], e["lcg"], e["cause"]): e for e in session.account().unkept}
        for key in sorted(entries.keys() - self._unkept)[:_MOST_BUDGETS]:
            self._unkept.add(key)
            _log.info("cell %d: %s", self._cell, explain(entries[key]))
