"""When one UE may have a grant, and when it is owed a small one whatever the policy.

A policy only sees queues that were reported, and a UE reports only when it has a grant. So some
small grants come before any reward: for signalling, an SR, a queue in doubt, or a long wait.
"""

from ulsched.arrays import NEVER, Record, Records
from ulsched.compile.kernels import kernel
from ulsched.estimate.bounds import likely_packet_bytes
from ulsched.estimate.drain import REPORT_BYTES, least_block_bytes
from ulsched.estimate.ledger import ORACLE
from ulsched.estimate.queues import sr_unanswered
from ulsched.lte.bsr import LCGS

LONGEST_WAIT_MS = 100  # for a backlogged UE, before it gets a small grant
_BACKLOGGED_MS = 40  # a UE that has not been empty for so long waits for the band, not for its SR
NOT_NEEDED = -NEVER
_MAX_PROBES = 8  # without an answer; after that the UE must send an SR
_QUIET_PROBE_MS = 30  # where BSRs need no grant, they come by themselves sooner than this
_LOSSES_WHEN_UNREACHABLE = 4
_REFUSALS_BEFORE_PAUSE = 3
_POLLED_FOR_MS = 1000  # after a UE's last data


@kernel
def may_grant(cell: Record, settings: Record, member: Record, ue: Record) -> bool:
    """Return whether the UE is free, and not pausing after grants that came to nothing."""
    if member.taken_at == cell.now or cell.now < ue.paused_until:
        return False
    if least_block_bytes(ue, cell.now) > 0:  # one at a time
        return (
            cell.now > ue.last_granted + settings.feedback_delay_subframes
            or ue.last_room_bytes + settings.overhead_bytes < ue.least_block_bytes
        )
    if ue.most_block_bytes > 0 and cell.now <= ue.last_granted + settings.feedback_delay_subframes:
        return False
    refusals = member.refused_in_a_row - _REFUSALS_BEFORE_PAUSE
    if refusals >= 0 and cell.now < member.refused_at + min(refusals + 1, 8):
        return False
    losses = ue.lost_in_a_row - _LOSSES_WHEN_UNREACHABLE
    return losses < 0 or cell.now >= ue.last_granted + (4 << min(losses // 4, 4))


@kernel
def needs_grant_since(cell: Record, settings: Record, member: Record, ue: Record) -> int:
    """Return since when the UE has been owed a small grant, or NOT_NEEDED."""
    guesses = settings.estimator != ORACLE
    if sr_unanswered(settings, ue) and (guesses or ue.queue_bytes > 0):
        return ue.latest_sr
    if ue.queue_bytes > 0 and least_block_bytes(ue, cell.now) > 0:
        return ue.last_granted
    due = NOT_NEEDED
    if ue.queue_bytes > 0:
        due = max(ue.last_granted, member.waiting_since) + LONGEST_WAIT_MS
    elif guesses and _in_doubt(ue):
        pause = settings.feedback_delay_subframes
        if settings.sr_period_subframes == 0:
            pause = max(pause, _QUIET_PROBE_MS)
        due = ue.last_granted + (pause << min(max(ue.silent_blocks - 1, 0), 4))
        due = max(due, ue.unsure_since)
    if member.poll_subframes > 0 and had_data_lately(cell, ue):
        due = min(due, ue.last_granted + member.poll_subframes - cell.ahead_subframes)
    return due if due <= cell.now else NOT_NEEDED


@kernel
def is_idle(cell: Record, member: Record, ue: Record) -> bool:
    waits = ue.queue_bytes > 0 or ue.oldest_open < ue.block_count
    polled = cell.poll_subframes + member.poll_subframes > 0 and had_data_lately(cell, ue)
    return not (waits or polled or _in_doubt(ue))


@kernel
def signalling_bytes(classes: Records, flows: Records) -> int:
    total_bytes = 0
    for lcg in range(LCGS):
        if classes[lcg].signalling:
            total_bytes += flows[lcg].queue_bytes
    return total_bytes


@kernel
def poll_bytes(cell: Record, settings: Record, ue: Record, flows: Records) -> int:
    if cell.early_grants and (ue.queue_bytes == 0 or sr_unanswered(settings, ue)):
        return max(
            REPORT_BYTES, likely_packet_bytes(flows[ue.packet_lcg]) + settings.overhead_bytes
        )
    return REPORT_BYTES


@kernel
def had_data_lately(cell: Record, ue: Record) -> bool:
    return cell.now - ue.had_data_at <= _POLLED_FOR_MS


@kernel
def _in_doubt(ue: Record) -> bool:
    return ue.unsure_since > NEVER and ue.silent_blocks < _MAX_PROBES


@kernel
def most_block_bytes(member: Record, ue: Record, now: int) -> int:
    """Return the largest block that the UE may get, or 0 if there is no limit."""
    most_bytes = (
        REPORT_BYTES if ue.lost_in_a_row >= _LOSSES_WHEN_UNREACHABLE else ue.most_block_bytes
    )
    if most_bytes == 0:
        return member.max_block_bytes
    most_bytes = max(most_bytes, least_block_bytes(ue, now))
    return min(most_bytes, member.max_block_bytes) if member.max_block_bytes > 0 else most_bytes


@kernel
def is_backlogged(cell: Record, member: Record) -> bool:
    """Return whether the UE's queue has stood for longer than signalling explains."""
    return member.active and cell.now - member.waiting_since >= _BACKLOGGED_MS


@kernel
def is_loaded(cell: Record) -> bool:
    """Return whether a PRB given to one UE is taken from another."""
    return cell.now - cell.backlog_at < _BACKLOGGED_MS
