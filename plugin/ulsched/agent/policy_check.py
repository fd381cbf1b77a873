"""Tries a user's policy on awkward cells, through the code that serves real ones."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.policies.interface import PolicyError
from ulsched.policies.loading import as_policy, load_policy

_SUBFRAMES = 12
_BEARERS = (pb.Bearer(lcid=1, lcg=0), pb.Bearer(lcid=3, lcg=2, qci=9))


class _Trial(NamedTuple):
    name: str
    ues: int = 4
    prbs: int = 50
    free: Sequence[tuple[int, int]] = ((0, 50),)  # first PRB and length
    max_grants: int = 8
    bsr_index: Sequence[int] | None = (0, 0, 35, 0)
    sinr_db: float | None = 15.0
    busy: bool = False
    barred_prbs: bytes = b""
    churn: bool = False


_TRIALS = (
    _Trial("an ordinary cell"),
    _Trial("a cell with no UE", ues=0),
    _Trial("a cell with one UE", ues=1),
    _Trial("a cell whose queues are all empty", bsr_index=(0, 0, 0, 0)),
    _Trial("a cell whose UEs have sent SRs but no BSR", bsr_index=None),
    _Trial("a cell with only signalling to send", bsr_index=(5, 0, 0, 0)),
    _Trial("a cell whose queues are at the top BSR level", bsr_index=(0, 63, 63, 63)),
    _Trial("a cell with no channel measurement", sinr_db=None),
    _Trial("a cell in a deep fade", sinr_db=-25.0),
    _Trial("a cell with no free PRB", free=()),
    _Trial("a cell with no DCI left", max_grants=0),
    _Trial("a cell with one DCI left", max_grants=1),
    _Trial("a cell of six PRBs", prbs=6, free=((1, 4),)),
    _Trial("a cell whose free PRBs are scattered", free=((2, 1), (5, 7), (20, 11), (49, 1))),
    _Trial("a cell in which every other UE is busy", busy=True),
    _Trial("a cell with frequency reuse", barred_prbs=b"\xff\xff"),
    _Trial("a cell whose UEs come and go", churn=True),
    _Trial("a cell with 1,000 UEs", ues=1000, prbs=100, free=((0, 100),)),
)


def check_policy(policy: Any) -> None:
    """Raise a PolicyError that names the first awkward cell on which the policy fails.

    `policy` is a class, an instance, a `decide` function, or a name such as "file.py:Name".
    """
    for trial in _TRIALS:
        instance = load_policy(policy) if isinstance(policy, str) else as_policy(policy)
        session = CellSession(AgentConfig(), instance)
        for report in _reports(trial):
            try:
                session.handle(report.SerializeToString())
            except PolicyError as error:
                raise PolicyError(f"in {trial.name}, {error}") from error.__cause__


def _reports(trial: _Trial) -> Iterator[pb.Report]:
    rntis: list[int] = []
    for subframe in range(_SUBFRAMES):
        report = pb.Report(
            version=pb.VERSION_1,
            sequence=subframe,
            subframe=subframe,
            max_grants=trial.max_grants,
            free_first_prb=[first for first, _ in trial.free],
            free_prbs=[prbs for _, prbs in trial.free],
        )
        joining: Sequence[int] = ()
        if subframe == 0:
            report.cell.CopyFrom(_cell(trial))
            joining = range(70, 70 + trial.ues)
        elif trial.churn and subframe % 3 == 0:
            joining = [100 + subframe]
        elif trial.churn and rntis:
            report.released_rnti.append(rntis.pop(0))
        for rnti in joining:
            _join(report, trial, rnti)
        rntis += joining
        if trial.busy:
            report.busy_rnti.extend(rntis[subframe % 2 :: 2])
        yield report


def _cell(trial: _Trial) -> pb.Cell:
    return pb.Cell(
        name="check_policy",
        prbs=trial.prbs,
        build_delay_subframes=4,
        feedback_delay_subframes=8,
        harq_round_trip_subframes=8,
        max_transmissions=4,
        sr_period_subframes=20,
    )


def _join(report: pb.Report, trial: _Trial, rnti: int) -> None:
    barred_prbs = trial.barred_prbs if rnti % 2 == 0 else b""
    report.ues.add(rnti=rnti, bearers=_BEARERS, barred_prbs=barred_prbs)
    if trial.bsr_index is None:
        report.MergeFrom(pb.Report(sr_rnti=[rnti], sr_age=[0]))
    else:
        report.MergeFrom(pb.Report(bsr_rnti=[rnti], bsr_age=[0], bsr_index=trial.bsr_index))
    if trial.sinr_db is not None:
        report.sinr_rnti.append(rnti)
        report.sinr_age.append(0)
        report.sinr_first_prb.append(0)
        report.sinr_prbs.append(trial.prbs)
        report.sinr_sent_prbs.append(trial.prbs)
        report.sinr_db.append(trial.sinr_db)
