"""Cuts a cell's time into slices, each with one policy in charge.

A cell's time counts subframes from its first report. A further recording follows on without a gap.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.arrays import Floats, Ints
from ulsched.results.columns import Rows
from ulsched.results.trial.events import COUNTERS

SETTLING_SHARE = 0.1  # of a turn: the queues that the previous policy left count for neither
SLICE_MS = 250  # at most
BATCHES = 32  # at most

_NOT_SETTINGS = {"version", "policy", "alternate", "slice_ms", "slice_seed"}
_SLICE = np.dtype(
    [
        ("start", "i8"),
        ("end", "i8"),
        ("settled", "f8"),  # from here on, packets count for its policy
        ("arm", "i4"),
        ("round", "i8"),  # in which each policy has one turn; without turns, the slice itself
        ("first_s", "f8"),  # since 1970: when the agent answered its first report, and its last
        ("last_s", "f8"),
        ("verdicts", "i4", len(pb.Verdict.keys())),
        ("reports", "i4"),
        *((name, "i8") for name in COUNTERS),
    ]
)


class Span(NamedTuple):
    """The part of a trial that counts. Each end is a cell's time in seconds, or a mark's text."""

    since: float | str = 0.0
    until: float | str = math.inf


class Arm(NamedTuple):
    """A policy under the conditions that must be equal for its subframes to be pooled."""

    policy: str
    turns: tuple[str, ...]  # the policies that it alternated with, itself included; or none
    settings: str


class Timeline:
    """Takes the time of each report. Only what lies in the span gets a slice."""

    def __init__(self, span: Span) -> None:
        self.arms: list[Arm] = []
        self.marks: list[tuple[int, str]] = []
        self.end = 0  # after the latest report
        self.last_s = 0.0
        self._span = span
        self._since, self._until = (
            math.inf if isinstance(end, str) else round(end * 1e3, 0) for end in span
        )
        self._rows, self._count = np.zeros(64, _SLICE), 0
        self._is_open, self._next_cut = False, 0.0
        self._round: tuple[object, ...] = ()
        self._rounds = 0

    @property
    def slices(self) -> Rows:
        """The slices so far."""
        if self._is_open:
            self._rows["end"][self._count - 1] = self.end
            self._rows["last_s"][self._count - 1] = self.last_s
        return self._rows[: self._count]

    def add(self, now: int, subframe: int, config: AgentConfig, wall_s: float) -> None:
        """Note a report, given the cell's time and the host's count of subframes."""
        if now >= self._next_cut:
            if self._is_open:  # the host may have skipped its last reports
                self.slices["end"][-1] = self._next_cut
            self._open(now, subframe, config, wall_s)
        self.end, self.last_s = now + 1, wall_s

    def cut(self) -> None:
        """End the slice at the latest report."""
        self._next_cut = min(self._next_cut, self.end)

    def mark(self, text: str) -> None:
        """Note a user's mark. The span starts at the first of its text, and ends at the next."""
        self.marks.append((self.end, text))
        if text == self._span.since and self._since == math.inf:
            self._since = self.end
        elif text == self._span.until and self._since < math.inf:
            self._until = min(self._until, self.end)
        self.cut()

    def place(self, at: ArrayLike) -> Ints:
        """Return the slice of each time, or -1."""
        slices = self.slices
        if not len(slices):
            return np.full(np.shape(at), -1)
        found = np.searchsorted(slices["start"], at, side="right") - 1
        return np.where(np.asarray(at) < slices["end"][found], found, -1)

    def time_of(self, wall_s: Floats) -> Floats:
        """Return the cell's time at these times since 1970, or NaN outside the slices."""
        slices = self.slices
        edges_s = np.column_stack([slices["first_s"], slices["last_s"]]).ravel()
        edges = np.column_stack([slices["start"], slices["end"] - 1]).ravel()
        edges_s = np.maximum.accumulate(edges_s)  # the clock may have been set back
        in_gap = np.searchsorted(edges_s, wall_s) % 2 == 0
        is_pause = np.diff(edges_s, prepend=-np.inf, append=np.inf) > SLICE_MS / 1e3
        is_outside = in_gap & is_pause[np.searchsorted(edges_s, wall_s)]
        return np.where(is_outside, np.nan, np.interp(wall_s, edges_s, edges))

    def batches(self) -> Ints:
        """Return each slice's batch: a run of rounds, which policies that alternate share."""
        slices = self.slices
        batch = np.zeros(len(slices), np.int64)
        for arm in self.arms:
            own = np.isin(slices["arm"], self.beside(arm))
            rounds, rank = np.unique(slices["round"][own], return_inverse=True)
            batch[own] = rank * min(BATCHES, len(rounds)) // len(rounds)
        return batch

    def beside(self, arm: Arm) -> list[int]:
        """Return the numbers of the arms that take turns with this one, itself included."""
        return [
            number
            for number, other in enumerate(self.arms)
            if other == arm or (arm.turns and other[1:] == arm[1:])
        ]

    def _open(self, now: int, subframe: int, config: AgentConfig, wall_s: float) -> None:
        self._is_open = self._since <= now < self._until
        if not self._is_open:
            self._next_cut = self._since if now < self._since else math.inf
            return
        policy, count = config.policy_at(subframe), len(config.policies)
        turns = tuple(config.policies) if count > 1 else ()
        settings = config.model_dump_json(exclude=_NOT_SETTINGS)
        arm = Arm(policy, turns, settings if turns or policy != "stock" else "")
        if arm not in self.arms:
            self.arms.append(arm)
        turn_ms = config.slice_ms if turns else SLICE_MS
        turn_start = now - subframe % turn_ms
        this_round = (now - subframe, turns, subframe // (turn_ms * count))
        if this_round != self._round:
            self._round, self._rounds = this_round, self._rounds + 1
        self._next_cut = min(now + SLICE_MS, turn_start + turn_ms, self._until)
        if self._count == len(self._rows):
            self._rows = np.append(self._rows, np.zeros_like(self._rows))
        settled = turn_start + SETTLING_SHARE * turn_ms if turns else turn_start
        head = now, now + 1, settled, self.arms.index(arm), self._rounds, wall_s, wall_s
        self._rows[self._count] = (*head, 0, 0, *[0] * len(COUNTERS))
        self._count += 1
