"""One cell's conversation with the agent: each report in, its reply out. No socket, no clock."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter_ns

from google.protobuf.message import DecodeError

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol import wire
from ulsched.agent.protocol.account import Account
from ulsched.agent.protocol.deciders import Deciders
from ulsched.agent.protocol.ingest import ROUND_TRIPS, Tally
from ulsched.agent.protocol.phones import Phones
from ulsched.agent.protocol.precompile import with_a_second_compiler
from ulsched.agent.protocol.served_cell import ServedCell, choose_policies
from ulsched.agent.protocol.ue_repository import BadReport
from ulsched.agent.protocol.wire import FIELD
from ulsched.arrays import Bools, Floats, Ints
from ulsched.cell.view import UeRow
from ulsched.compile.kernels import bind
from ulsched.policies.interface import Policy
from ulsched.records import new_table

STAGES = ("decode", "estimate", "reward", "allocate", "encode")
_UES_BETWEEN_PAUSES = 16  # about 0.1 ms
_EVIDENCE = 200  # reports with a counterpart missing, before the agent says so
_SEQUENCE, _SUBFRAME = FIELD.sequence, FIELD.subframe


@dataclass(frozen=True)
class CellStatus:
    """A cell as of its latest report. Counts run from the session's start."""

    name: str
    policy: str  # whose turn it is
    subframe: int
    ahead_subframes: int
    verdicts: dict[str, int]  # subframes by who served them: agent, late, absent, invalid, deferred
    grants_issued: int
    grants_refused: int
    round_trip_us: Floats  # of up to 1,024 recent subframes, in no order
    phone_names: dict[int, str]  # by RNTI
    rnti: Ints  # this and the rest have one entry per UE
    queue_bytes: Ints
    hol_ms: Floats
    prbs: Ints  # of its latest grant
    mcs: Ints
    bler: Floats
    bulk: Bools


class CellSession:
    """Serves one hook. Equal reports give equal replies.

    `policy` replaces the one that the configuration names. If `timed`, `stage_ns` holds the time
    that each stage of the latest subframe took. A snapshot calls `pause` between its steps.
    With `reasons`, replies have them whether or not the host asks.
    """

    def __init__(
        self,
        config: AgentConfig,
        policy: Policy | None = None,
        timed: bool = False,
        pause: Callable[[], None] = lambda: None,
        reasons: bool = False,
    ) -> None:
        self.stage_ns = dict.fromkeys(STAGES, 0)
        self.config, self._timed, self._pause = config, timed, pause
        self._reasons = reasons
        self._policies = choose_policies(config, policy)
        self._earlier = Account()
        self._report = wire.new_columns()
        self._header = self._report.count.data
        self._accept = bind(wire.accept, self._report, then=(b"", 0, 0, 0))
        self._check = bind(wire.check_report, self._report, then=(0,))
        self._tallies = new_table(Tally)
        self._deciders = Deciders(self._tallies["verdicts"][0])
        self.phones = Phones()
        self._cell: ServedCell | None = None  # None while out of step
        self._latest: ServedCell | None = None
        self._sequence = self._subframe = 0
        self._reply = b""
        self._unsettled: ServedCell | None = None

    def handle(self, frame: bytes) -> bytes:
        """Return the reply to any frame. Only a user's policy can raise, with a PolicyError."""
        started_ns = perf_counter_ns() if self._timed else 0
        if self._unsettled:
            self.settle()
        cell, self._cell = self._cell, None  # after any failure, only a snapshot will do
        frame, prbs = bytes(frame), cell.prbs if cell else 0
        verdict = self._accept(frame, self._sequence, self._subframe, prbs)
        if verdict != wire.SOUND or cell is None:
            try:
                if verdict == wire.IRREGULAR:
                    verdict = self._accept(_regular(frame), self._sequence, self._subframe, prbs)
                if verdict == wire.OUT_OF_SEQUENCE:
                    return self._out_of_sequence(cell)
                cell = self._reconfigure(cell, frame, verdict)
            except BadReport as error:
                return self._bare_reply(pb.STATUS_REFUSED, str(error))
        self._sequence, self._subframe = self._header[_SEQUENCE], self._header[_SUBFRAME]
        if self._timed:
            self._reply = cell.serve_timed(self._subframe, started_ns, self.stage_ns)
        else:
            self._reply = cell.serve(self._subframe)
        self._cell = self._unsettled = cell
        return self._reply

    def settle(self) -> None:
        """Do what the latest reply did not need. If nobody calls this, the next report waits."""
        cell, self._unsettled = self._unsettled, None
        if cell:
            cell.settle()

    def change(self, config: AgentConfig) -> None:
        """Go on with this configuration's policies, turns and classes, and keep the estimates.

        A user's policy keeps its state too, if its parameters stay the same.
        """
        self.settle()
        earlier, self.config = self.config, config
        loaded = self._policies if config.params == earlier.params else {}
        self._policies = choose_policies(config, None, loaded)
        if self._latest:
            self._latest.use_policies(config, self._policies, lambda: None)
            self._latest.ues.use_classes(config)
        if self._cell and config.classes != earlier.classes:
            for ue in self.phones:
                self._cell.ues.configure(ue)

    def verdicts(self) -> dict[str, int]:
        """Return the subframes since the session's start, by who served them."""
        return self._deciders.until(self._subframe)

    def status(self) -> CellStatus:
        """Describe the cell, with no UEs while it is out of step. It changes no later grant."""
        tally, rows = self._tallies[0], new_table(UeRow, 0)
        if self._cell is not None:
            rows = self._cell.describe()
        return CellStatus(
            self._cell.name if self._cell else "",
            self._cell.policy if self._cell else "",
            self._subframe,
            int(self._cell.ues.state.cell[0].ahead_subframes) if self._cell else 0,
            self.verdicts(),
            int(tally.grants_issued),
            int(tally.grants_refused),
            tally.round_trip_ns[: min(tally.round_trip_count, ROUND_TRIPS)] / 1000,
            dict(self.phones.names),
            rows["rnti"],
            rows["queue_bytes"],
            rows["hol_ms"],
            rows["last_prbs"],
            rows["last_mcs"],
            rows["bler"],
            rows["bulk"],
        )

    def account(self) -> Account:
        """Return what the agent has decided in this cell, since the session's start."""
        return self._latest.account(self._earlier) if self._latest else self._earlier

    @property
    def stalls(self) -> int:
        """How often a UE has stalled since the latest snapshot."""
        return int(self._latest.ues.state.cell[0].stalls) if self._latest else 0

    def omission(self) -> str:
        """Return what the host seems never to report, with the fix; or nothing."""
        tally = self._tallies[0]
        if tally.reports_since_request >= _EVIDENCE and tally.grants_allowed == 0:
            return "every report has max_grants 0, so nothing is granted. Set it to the DCI limit."
        if (
            tally.replies_with_grants >= _EVIDENCE
            and tally.grants_issued + tally.grants_refused == 0
        ):
            was_late = tally.verdicts[pb.VERDICT_AGENT] == 0 < tally.verdicts[1:].sum()
            if not was_late:
                return (
                    "no report confirms a grant, so the same data is granted again and again. "
                    "List each issued grant in applied_*, or in refused_*."
                )
        if tally.grants_issued and tally.replies_with_grants >= _EVIDENCE and tally.outcomes == 0:
            return "no report has a block's outcome, so no MCS is corrected. Fill in harq_*."
        return ""

    def _out_of_sequence(self, cell: ServedCell | None) -> bytes:
        sequence = self._header[_SEQUENCE]
        if cell is not None and sequence <= self._sequence:  # a repeat: nothing was missed
            self._cell = cell
            if sequence == self._sequence:
                return self._reply
        return self._bare_reply(pb.STATUS_RESYNC)

    def _reconfigure(self, cell: ServedCell | None, frame: bytes, verdict: int) -> ServedCell:
        if verdict == wire.OTHER_VERSION:
            raise BadReport(
                f"the hook speaks protocol version {self._header[FIELD.version]} and this agent "
                f"version {pb.VERSION_1}. Build the hook from the same release of ulsched as the "
                "agent."
            )
        if verdict not in (wire.SOUND, wire.SNAPSHOT, wire.CHANGES_UES):
            raise _bad_report(verdict)
        if self._header[FIELD.ues] > 2 * pb.LIMIT_UES:  # each may be renamed and configured
            raise BadReport(f"a cell holds at most {pb.LIMIT_UES} UEs. Release some.")
        if verdict == wire.SNAPSHOT:
            self._pause()
        report = _parse(frame)
        if cell is None or verdict == wire.SNAPSHOT:
            cell = self._latest = self._start_again(report.cell)
            if fault := self._check(cell.prbs):
                raise _bad_report(fault)
            self.phones.keep_only({ue.rnti for ue in report.ues})
        for rnti in report.released_rnti:
            cell.ues.release(rnti)
            self.phones.release(rnti)
        for count, ue in enumerate(report.ues, 1):
            cell.ues.configure(ue)
            self.phones.configure(ue)
            if count % _UES_BETWEEN_PAUSES == 0:
                self._pause()
        return cell

    def _start_again(self, handshake: pb.Cell) -> ServedCell:
        handshake.wants_reasons |= self._reasons
        self._pause()
        cell, self._earlier, self._latest = self._latest, self.account(), None
        self._pause()
        if cell is None or cell.handshake != handshake.SerializeToString():
            counts = self._tallies, self._deciders
            return ServedCell(
                self.config, self._policies, handshake, self._report, *counts, self._pause
            )
        cell.clear()
        return cell

    def _bare_reply(self, status: pb.Status, error: str = "") -> bytes:
        sequence, subframe = (self._header[at] % (1 << 64) for at in (_SEQUENCE, _SUBFRAME))
        return pb.Reply(
            version=pb.VERSION_1, sequence=sequence, subframe=subframe, status=status, error=error
        ).SerializeToString()


def warm_up(config: AgentConfig, policy: Policy | None = None) -> None:
    """Load the policy and compile or load every kernel, so that no subframe waits for either."""
    cell = pb.Cell(prbs=6, sends_truth=True, max_transmissions=1)
    cell.feedback_delay_subframes = cell.harq_round_trip_subframes = 8
    with with_a_second_compiler(config.allocator):
        CellSession(config, policy)._start_again(cell)


def _parse(frame: bytes) -> pb.Report:
    try:
        return pb.Report.FromString(frame)
    except (DecodeError, UnicodeDecodeError):
        raise _bad_report(wire.MALFORMED) from None


def _regular(frame: bytes) -> bytes:
    report = _parse(frame)
    report.DiscardUnknownFields()
    return report.SerializeToString()


def _bad_report(fault: int) -> BadReport:
    return BadReport(f"{wire.explain(fault)}. Check the hook against proto/ulsched.proto.")
