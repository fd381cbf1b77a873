"""Runs a recording's reports through the scheduler again, and compares the grants."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from google.protobuf.message import DecodeError

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession, warm_up
from ulsched.agent.serve.server import MAX_CELLS
from ulsched.agent.watch.recording import Note, Recording


class Answer(NamedTuple):
    """What a reply tells the host to do."""

    status: int
    grants: tuple[tuple[int, int, int, int], ...]  # RNTI, first PRB, PRBs, MCS


class Difference(NamedTuple):
    """A subframe in which the two replies differ."""

    cell: int
    subframe: int
    recorded: Answer
    replayed: Answer


@dataclass
class Totals:
    """What one side granted, by (cell, RNTI)."""

    grants: Counter[tuple[int, int]] = field(default_factory=Counter)
    prbs: Counter[tuple[int, int]] = field(default_factory=Counter)

    def add(self, cell: int, answer: Answer) -> None:
        for rnti, _, prbs, _ in answer.grants:
            self.grants[cell, rnti] += 1
            self.prbs[cell, rnti] += prbs


@dataclass
class Comparison:
    """The outcome of a replay."""

    reports: Counter[int] = field(default_factory=Counter)  # by cell
    differing: int = 0
    first_differences: list[Difference] = field(default_factory=list)
    recorded: Totals = field(default_factory=Totals)
    replayed: Totals = field(default_factory=Totals)
    refusal: str = ""  # why the replay first refused a report that the recorded agent served


def replay(
    recording: Recording,
    settings_for: Callable[[AgentConfig], AgentConfig],
    differences_kept: int = 5,
    on_exchange: Callable[[int, bytes, pb.Reply], None] | None = None,
) -> Comparison:
    """Answer each recorded report again. `on_exchange` gets its cell, it and the reply.

    `settings_for` turns the recorded configuration, and each change of it, into the one to use.
    The reports still tell of the grants that were really issued, so another policy's answers are
    what it would have granted in each situation, not the cell that it would have brought about.
    """
    config = settings_for(recording.header.config)
    warm_up(config)
    session_of = lru_cache(2 * MAX_CELLS)(
        lambda _cell: CellSession(config, reasons=bool(on_exchange))
    )
    result = Comparison()
    for record in recording.entries():
        if isinstance(record, Note):
            config = settings_for(record.config) if record.config else config
            continue
        session = session_of(record.cell)
        if session.config is not config:
            session.change(config)
        reply = _parse(session.handle(record.report))
        recorded, replayed = _answer(_parse(record.reply)), _answer(reply)
        if on_exchange and reply.status != pb.STATUS_REFUSED:
            on_exchange(record.cell, record.report, reply)
        result.reports[record.cell] += 1
        result.recorded.add(record.cell, recorded)
        result.replayed.add(record.cell, replayed)
        if recorded != replayed:
            result.differing += 1
            result.refusal = result.refusal or reply.error
            if len(result.first_differences) < differences_kept:
                difference = Difference(record.cell, reply.subframe, recorded, replayed)
                result.first_differences.append(difference)
    return result


def _parse(frame: bytes) -> pb.Reply:
    try:
        return pb.Reply.FromString(frame)
    except (DecodeError, UnicodeDecodeError):
        return pb.Reply(status=pb.STATUS_REFUSED)


def _answer(reply: pb.Reply) -> Answer:
    columns = reply.grant_rnti, reply.grant_first_prb, reply.grant_prbs, reply.grant_mcs
    return Answer(reply.status, tuple(zip(*columns, strict=False)))
