"""Tries a user's policy on awkward cells, through the code that serves real ones."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.policies.interface import Policy, PolicyError
from ulsched.policies.lifetime import running
from ulsched.policies.loading import as_policy, load_policy

_SUBFRAMES, _FEEDBACK_SUBFRAMES = 12, 8
_FIRST_RNTI = 70
_CONFIG = AgentConfig(predict=True, groups={"one": [1], "other": [2, 3]})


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
    budget_ms: int = 0
    is_set_up: bool = True  # else its UEs have no number yet, and its clock is negative
    outcome: pb.HarqOutcome | None = None  # of a block that each UE is granted in every subframe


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
    _Trial("a cell that is still being set up", is_set_up=False),
    _Trial("a cell whose empty UEs are polled", bsr_index=(0, 0, 0, 0), budget_ms=10),
    _Trial("a cell whose packets are all late", budget_ms=1),
    _Trial("a cell whose blocks are all decoded", outcome=pb.HARQ_DECODED),
    _Trial("a cell whose blocks are all lost", outcome=pb.HARQ_LOST),
    _Trial("a cell with 1,000 UEs", ues=1000, prbs=100, free=((0, 100),)),
)


def check_policy(policy: Any) -> None:
    """Raise a PolicyError that names the first awkward cell on which the policy fails.

    `policy` is a class, an instance, a `decide` function, or a name such as "file.py:Name".
    An instance is yours to close. `cell.folder` is temporary.
    """
    for trial in _TRIALS:
        instance = _instance(policy)
        try:
            with tempfile.TemporaryDirectory(prefix="ulsched-") as folder, running(Path(folder)):
                session = CellSession(_CONFIG, instance)
                for report in _reports(trial):
                    session.handle(report.SerializeToString())
        except PolicyError as error:
            raise PolicyError(f"in {trial.name}, {error}") from error.__cause__


def _instance(policy: Any) -> Policy:
    if isinstance(policy, str):
        return load_policy(policy)
    made = as_policy(policy)
    return as_policy(SimpleNamespace(decide=made.decide)) if made is policy else made


def _reports(trial: _Trial) -> Iterator[pb.Report]:
    rntis: list[int] = []
    for subframe in range(_SUBFRAMES):
        report = pb.Report(
            version=pb.VERSION_1,
            sequence=subframe,
            subframe=subframe,
            origin_subframe=0 if trial.is_set_up else _SUBFRAMES // 2,
            max_grants=trial.max_grants,
            free_first_prb=[first for first, _ in trial.free],
            free_prbs=[prbs for _, prbs in trial.free],
        )
        joining: Sequence[int] = ()
        if subframe == 0:
            report.cell.CopyFrom(_cell(trial))
            joining = range(_FIRST_RNTI, _FIRST_RNTI + trial.ues)
        elif trial.churn and subframe % 3 == 0:
            joining = [100 + subframe]
        elif trial.churn and rntis:
            report.released_rnti.append(rntis.pop(0))
        for rnti in joining:
            _join(report, trial, rnti)
        for rnti in rntis if trial.outcome is not None else ():
            _note_block(report, trial, rnti)
        rntis += joining
        if trial.busy:
            report.busy_rnti.extend(rntis[subframe % 2 :: 2])
        yield report


def _cell(trial: _Trial) -> pb.Cell:
    return pb.Cell(
        name="check_policy",
        prbs=trial.prbs,
        build_delay_subframes=4,
        feedback_delay_subframes=_FEEDBACK_SUBFRAMES,
        harq_round_trip_subframes=8,
        max_transmissions=4,
        sr_period_subframes=20,
    )


def _join(report: pb.Report, trial: _Trial, rnti: int) -> None:
    barred_prbs = trial.barred_prbs if rnti % 2 == 0 else b""
    bearers = pb.Bearer(lcid=1, lcg=0), pb.Bearer(lcid=3, lcg=2, qci=9, budget_ms=trial.budget_ms)
    serial = rnti - _FIRST_RNTI + 1 if trial.is_set_up else 0
    report.ues.add(rnti=rnti, bearers=bearers, barred_prbs=barred_prbs, serial=serial)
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


def _note_block(report: pb.Report, trial: _Trial, rnti: int) -> None:
    grant = {"rnti": rnti, "age": 1, "first_prb": 0, "prbs": 2, "mcs": 10, "block_bytes": 41}
    for name, value in (grant | {"origin": pb.ORIGIN_AGENT}).items():
        getattr(report, f"applied_{name}").append(value)
    if trial.outcome is not None and report.subframe >= _FEEDBACK_SUBFRAMES:
        report.harq_rnti.append(rnti)
        report.harq_grant_age.append(_FEEDBACK_SUBFRAMES)
        report.harq_outcome.append(trial.outcome)
        report.harq_lcg_bytes.extend([-1] * 4)
