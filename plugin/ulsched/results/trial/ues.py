"""A cell's phones, whatever their RNTIs, and what is kept of their flows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ulsched.agent import ulsched_pb2 as pb
from ulsched.arrays import Floats, Ints
from ulsched.lte.bsr import LCGS
from ulsched.results.columns import Rows
from ulsched.results.trial.arrivals import INFERRED

MOST_PACKETS = 200_000  # kept of one flow. Of more, a random sample is.
# A flow has a standing queue if fewer of its packets find it empty. TCP's do only as it starts.
_STANDING_SHARE = 0.02


@dataclass
class Flow:
    """A logical channel group with data bearers."""

    trace: Path
    qci: int = 0
    discard_ms: int = 0
    acknowledged: bool = False
    packets: int = 0
    found_empty: int = 0
    size_bytes: int = 0
    first_ms: float = 0  # in its trace
    kept: Rows = field(default_factory=lambda: np.zeros(0, INFERRED))
    kept_share: float = 1  # it keeps the packets whose `draw` is below this

    @property
    def has_standing_queue(self) -> bool:
        """True for an upload, or in overload: its delay is then mostly its own backlog."""
        return self.found_empty < _STANDING_SHARE * self.packets

    def add(self, packets: Rows, trace_start_ms: float) -> None:
        """Count further packets, and append them to its trace."""
        time_ms = packets["arrival_ms"] - trace_start_ms
        self.trace.parent.mkdir(exist_ok=True)
        with self.trace.open("a" if self.packets else "w", encoding="ascii") as file:
            if not self.packets:
                file.write("time_ms,bytes\n")
                self.first_ms = float(time_ms[0])
            rows = zip(time_ms.tolist(), packets["bytes"].tolist(), strict=True)
            file.writelines(f"{at:.2f},{size}\n" for at, size in rows)
        packets["draw"] = np.random.default_rng(self.packets).random(len(packets))
        self.packets += len(packets)
        self.found_empty += int(packets["found_empty"].sum())
        self.size_bytes += int(packets["bytes"].sum())
        self.kept_share = min(1, MOST_PACKETS / self.packets)
        self.kept = np.concatenate(
            [each[each["draw"] <= self.kept_share] for each in (self.kept, packets)]
        )


def pooled(flows: Sequence[Flow]) -> tuple[Rows, float]:
    """Return an equal share of each flow's packets, and that share."""
    share = min((flow.kept_share for flow in flows), default=1)
    kept = (flow.kept[flow.kept["draw"] <= share] for flow in flows)
    return np.concatenate([np.zeros(0, INFERRED), *kept]), share


@dataclass(eq=False)
class Ue:
    """A phone. A return after a release shows only if the host tells of it."""

    number: int  # from 1
    rntis: list[int]
    stays: list[list[float]]  # from each arrival to its release
    name: str | None = None
    flows: dict[int, Flow] = field(default_factory=dict)  # by LCG
    links: list[tuple[Ints, np.ndarray]] = field(default_factory=list)  # slices, and Link sums
    # By the width sent: the count, sum and sum of squares of its SINRs in dB.
    sinr: Floats = field(default_factory=lambda: np.zeros((3, pb.LIMIT_PRBS + 1)))

    @property
    def until(self) -> float:
        """The end of its latest stay."""
        return self.stays[-1][1]

    def subframes(self, start: int, end: int) -> Ints:
        """Return those of these subframes in which it was connected."""
        spans = (
            np.arange(int(max(start, since)), int(min(end, until))) for since, until in self.stays
        )
        return np.concatenate(list(spans))


class Roster:
    """Follows the UEs that reports add, change and release."""

    def __init__(self, traces: Path, cell: int) -> None:
        self.ues: list[Ue] = []  # one that turned out to be another has no stays
        self.place_of_rnti = np.full(65536, -1)
        self._traces, self._cell = traces, cell
        self._place_of_serial: dict[int, int] = {}
        self._numbers = 0

    def change(self, report: pb.Report, now: int, left: int) -> Iterator[tuple[int, int]]:
        """Follow a report. Yield the places of each UE that is a known one, and of that one."""
        places = self.place_of_rnti
        gone: set[int] = set()
        if report.HasField("cell"):
            gone = set(np.flatnonzero(places >= 0).tolist()) - {ue.rnti for ue in report.ues}
        for rnti in (*gone, *report.released_rnti):
            self._release(rnti, left)
        for given in report.ues:
            rnti, previous = given.rnti, given.previous_rnti
            if previous != rnti and places[previous] >= 0:
                self._release(rnti, left)
                places[rnti], places[previous] = places[previous], -1
                self.ues[places[rnti]].rntis.append(rnti)
            elif places[rnti] < 0:
                places[rnti], self._numbers = len(self.ues), self._numbers + 1
                self.ues.append(Ue(self._numbers, [rnti], [[now, np.inf]]))
            if given.serial:
                yield from self._recognise(rnti, given.serial)
            self._set_flows(self.ues[places[rnti]], given.bearers)

    def name(self, rnti: int, name: str) -> None:
        """Name the phone that has this RNTI, if one does."""
        if 0 < rnti < len(self.place_of_rnti) and self.place_of_rnti[rnti] >= 0:
            self.ues[self.place_of_rnti[rnti]].name = name

    def forget_rntis(self, left: int) -> None:
        """Release every UE, and take none that comes later for one of them."""
        for rnti in np.flatnonzero(self.place_of_rnti >= 0).tolist():
            self._release(rnti, left)
        self._place_of_serial.clear()

    def _set_flows(self, ue: Ue, given: Sequence[pb.Bearer]) -> None:
        for lcg in range(LCGS):
            if bearers := [each for each in given if each.lcg == lcg and each.qci]:
                trace = self._traces / f"cell{self._cell}-ue{ue.number}-lcg{lcg}.csv"
                flow = ue.flows.setdefault(lcg, Flow(trace))
                flow.qci = min(each.qci for each in bearers)
                limits_ms = [each.discard_ms for each in bearers]
                flow.discard_ms = max(limits_ms) if all(limits_ms) else 0
                flow.acknowledged = any(each.rlc_mode == pb.RLC_AM for each in bearers)

    def _recognise(self, rnti: int, serial: int) -> Iterator[tuple[int, int]]:
        """A returning phone passes for a new one until its bearers are up. Join the two."""
        places = self.place_of_rnti
        place = int(places[rnti])
        known_place = self._place_of_serial.setdefault(serial, place)
        new, known = self.ues[place], self.ues[known_place]
        if known is new or not known.stays or any(flow.packets for flow in new.flows.values()):
            return
        known.stays[-1][1] = min(known.until, new.stays[0][0])  # the eNB may still hold the old one
        known.stays += new.stays
        known.rntis += new.rntis
        known.links += new.links
        known.name = new.name or known.name
        new.stays, new.links = [], []
        places[places == known_place] = -1
        places[rnti] = known_place
        if new.number == self._numbers:  # the next phone can have it
            self._numbers -= 1
        yield place, known_place

    def _release(self, rnti: int, left: int) -> None:
        if self.place_of_rnti[rnti] >= 0:
            self.ues[self.place_of_rnti[rnti]].stays[-1][1] = left
            self.place_of_rnti[rnti] = -1
