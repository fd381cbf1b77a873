"""An eNB and its UEs with known queues, which checks every reply. A fixture, not a simulator."""

import random
from collections import defaultdict, deque
from dataclasses import dataclass, field
from math import e, inf, log2, log10, sqrt
from statistics import NormalDist

from ulsched.agent import ulsched_pb2 as pb
from ulsched.lte.blocks import BLOCK_BYTES
from ulsched.lte.bsr import bsr_index

OVERHEAD_BYTES = 6
MIN_BLOCK_BYTES = 8
RETX_BSR_MS = 320
SIGNALLING = pb.Bearer(lcid=1, lcg=0, qci=0, rlc_mode=pb.RLC_AM)
DATA = pb.Bearer(lcid=3, lcg=2, qci=9)

SYMBOLS_PER_PRB = 144  # 12 subcarriers, and 12 of the 14 symbols: two carry reference signals
CRC_BITS = 24
CAPACITY_SHARE = 0.75  # about what turbo codes on QAM reach of Shannon's bound
MAX_CODE_RATE = 0.93  # TS 36.213, 7.1.7


def decoding_chance(prbs, mcs, sinrs_db):
    """The chance that a block decodes from transmissions at these SINRs.

    It comes from information theory, and owes nothing to the table by which the agent picks an
    MCS. Each symbol adds log2(1 + SINR) bits, with the variance of a Gaussian channel, so short
    blocks have the softer threshold.
    """
    symbols, bits = SYMBOLS_PER_PRB * prbs, 8 * int(BLOCK_BYTES[prbs, mcs]) + CRC_BITS
    bits_per_symbol = 2 if mcs <= 10 else 4 if mcs <= 20 else 6
    if bits > MAX_CODE_RATE * bits_per_symbol * symbols * len(sinrs_db):
        return 0.0
    gains = [1 + 10 ** (sinr_db / 10) for sinr_db in sinrs_db]
    mean = symbols * sum(map(log2, gains))
    spread = log2(e) * sqrt(symbols * sum(1 - gain**-2 for gain in gains))
    return NormalDist().cdf((mean - bits / CAPACITY_SHARE) / max(spread, 1e-9))


@dataclass
class Packet:
    arrived: int
    lcg: int
    missing_bytes: int  # at the eNB
    ended: int | None = None  # when its last byte was decoded, or one was lost for good
    lost: bool = False


@dataclass
class Ue:
    rnti: int
    sinr_db: float = 20.0  # on a narrow grant
    full_power_prbs: float = 100.0
    bearers: tuple = (SIGNALLING, DATA)
    barred: frozenset = frozenset()
    sends_phr: bool = True
    measured: bool = True  # the eNB reports its SINR
    loss: float = 0.0  # of each transmission, whatever the SINR
    refused: bool = False  # the eNB turns down its grants
    claims_bytes: int = 0  # it adds this much to every BSR
    most_bytes: int = 1 << 30  # it puts no more into a block
    stuck_bytes: int = 0  # a retransmission, which leaves whole and before all else
    told_stuck_bytes: int = 0  # what the host last said of that
    serial: int = 0
    max_block_bytes: int = 0  # its category's
    interference_db: float = 0.0  # on this share of its blocks
    interference_share: float = 0.0
    granted_prbs: int = 0
    first_failures: int = 0
    # Its queues, of [arrived, bytes left, Packet].
    packets: list = field(default_factory=lambda: [deque() for _ in range(4)])
    offered: list = field(default_factory=list)  # every Packet
    bsr_due: bool = False
    bsr_at: int = 0
    phr_at: int = -1000
    granted_at: int = -1000
    grants: int = 0
    granted_bytes: int = 0
    sent_bytes: int = 0
    received_bytes: int = 0
    lost_bytes: int = 0  # in blocks that HARQ gave up
    delays_ms: list = field(default_factory=list)  # until each packet's last byte left its queue

    def queue_bytes(self, lcg=None):
        queues = self.packets if lcg is None else [self.packets[lcg]]
        return sum(size for queue in queues for _, size, _ in queue)

    def delivery_ms(self, now):
        """Each packet's delay until RLC passes it on, in order of arrival.

        A lost packet's is infinite, and one that is still on its way counts with its age.
        """
        delays_ms, passed_at = [], [0] * 4
        for packet in self.offered:
            ended = now if packet.ended is None else packet.ended
            passed_at[packet.lcg] = max(passed_at[packet.lcg], ended)
            delays_ms.append(inf if packet.lost else passed_at[packet.lcg] - packet.arrived)
        return delays_ms

    def bsr(self):
        more = [0, 0, self.claims_bytes + self.stuck_bytes, 0]
        return [bsr_index(self.queue_bytes(lcg) + more[lcg]) for lcg in range(4)]

    def hol_ms(self, now):
        return max((now - queue[0][0] for queue in self.packets if queue), default=None)

    def sinr_on(self, prbs):
        return self.sinr_db - 10 * log10(max(1, prbs / self.full_power_prbs))


@dataclass
class Block:
    ue: Ue
    granted: int
    first_prb: int
    prbs: int
    mcs: int
    lcg_bytes: list = field(default_factory=lambda: [0] * 4)
    bsr: list | None = None
    pieces: list = field(default_factory=list)  # (Packet, bytes)
    sinrs_db: list = field(default_factory=list)  # of each transmission so far


class ScriptedHost:
    """Call `step(session)` once per subframe, or `report()` and then `apply(reply)`."""

    def __init__(self, prbs=50, max_grants=8, seed=0, **cell):
        defaults = dict(
            name="scripted",
            build_delay_subframes=2,
            feedback_delay_subframes=7,
            harq_round_trip_subframes=7,
            max_transmissions=4,
            sr_period_subframes=10,
            bsr_period_subframes=5,
            block_overhead_bytes=OVERHEAD_BYTES,
        )
        self.cell = pb.Cell(prbs=prbs, **defaults | cell)
        self.max_grants = max_grants
        self.free = set(range(prbs))
        self.ues = {}
        self.now = self.sequence = 0
        self.reply = pb.Reply()
        self.grants = []  # of the latest subframe: (rnti, first_prb, prbs, mcs)
        self._random = random.Random(seed)
        self._events = pb.Report()
        self._due = defaultdict(list)
        self._planned = {}
        self._in_step = False

    def add_ue(self, rnti, **settings):
        self.ues[rnti] = Ue(rnti, **settings)
        self._events.ues.append(self._describe(self.ues[rnti]))
        return self.ues[rnti]

    def release(self, rnti):
        del self.ues[rnti]
        others = [ue for ue in self._events.ues if ue.rnti != rnti]
        self._events.ClearField("ues")
        self._events.ues.extend(others)
        self._events.released_rnti.append(rnti)

    def rename(self, rnti, new_rnti):
        ue = self.ues[new_rnti] = self.ues.pop(rnti)
        ue.rnti = new_rnti
        self._events.ues.append(self._describe(ue, previous_rnti=rnti))

    def arrive(self, rnti, size_bytes, lcg=2):
        ue = self.ues[rnti]
        ue.bsr_due |= not (any(ue.packets[: lcg + 1]) and self.cell.sr_period_subframes)
        ue.offered.append(Packet(self.now, lcg, size_bytes))
        ue.packets[lcg].append([self.now, size_bytes, ue.offered[-1]])
        if self.cell.sends_truth:
            self._add("truth_arrival", rnti=rnti, lcg=lcg, age=0, bytes=size_bytes)

    def run(self, session, subframes):
        for _ in range(subframes):
            self.step(session)

    def step(self, session):
        self.apply(session.handle(self.report()))

    def report(self):
        for ue in self.ues.values():
            self._signal(ue)
        for action, block in self._due.pop(self.now, []):
            if self.ues.get(block.ue.rnti) is block.ue:
                action(block)
        if not self._in_step:
            self._snapshot()
        report, self._events = self._events, pb.Report()
        self.sequence += 1
        report.version, report.sequence, report.subframe = pb.VERSION_1, self.sequence, self.now
        report.max_grants = self.max_grants
        for prb in sorted(self.free):
            if prb - 1 in self.free:
                report.free_prbs[-1] += 1
            else:
                report.free_first_prb.append(prb)
                report.free_prbs.append(1)
        return report.SerializeToString()

    def apply(self, frame):
        reply = self.reply = pb.Reply.FromString(frame)
        assert reply.status != pb.STATUS_REFUSED, reply.error
        assert (reply.version, reply.sequence) == (pb.VERSION_1, self.sequence)
        self._in_step = reply.status != pb.STATUS_RESYNC
        if reply.status == pb.STATUS_GRANTS:
            assert reply.subframe == self.now + self.cell.ahead_subframes
            columns = reply.grant_rnti, reply.grant_first_prb, reply.grant_prbs, reply.grant_mcs
            self._planned[reply.subframe] = grants = list(zip(*columns, strict=True))
            self._check(grants)
        self.grants = self._planned.pop(self.now, [])
        for grant in self.grants:
            self._issue(*grant)
        self._events.previous_verdict = pb.VERDICT_AGENT
        self.now += 1

    def _check(self, grants):
        assert len(grants) <= self.max_grants
        assert len({grant[0] for grant in grants}) == len(grants), "two grants for one UE"
        left = set(self.free)
        for rnti, first_prb, prbs, mcs in grants:
            wanted = set(range(first_prb, first_prb + prbs))
            assert prbs > 0 and 30**8 % prbs == 0, "not 2^a 3^b 5^c PRBs"
            assert wanted <= left - self.ues[rnti].barred
            assert 0 <= mcs <= 28 and int(BLOCK_BYTES[prbs, mcs]) >= MIN_BLOCK_BYTES
            left -= wanted

    def _issue(self, rnti, first_prb, prbs, mcs):
        ue = self.ues.get(rnti)
        if ue is None:
            return
        if ue.refused:
            self._add("refused", rnti=rnti, age=1, reason=pb.REFUSAL_NO_CONTROL)
            return
        size = int(BLOCK_BYTES[prbs, mcs])
        span = dict(first_prb=first_prb, prbs=prbs, mcs=mcs)
        self._add("applied", rnti=rnti, age=1, block_bytes=size, origin=pb.ORIGIN_AGENT, **span)
        ue.grants += 1
        ue.granted_bytes += size
        ue.granted_at = self.now
        ue.granted_prbs += prbs
        block = Block(ue, self.now, **span)
        self._due[self.now + self.cell.build_delay_subframes].append((self._build, block))
        self._due[self.now + self.cell.feedback_delay_subframes].append((self._receive, block))

    def _signal(self, ue):
        if ue.stuck_bytes != ue.told_stuck_bytes:
            self._events.ues.append(self._describe(ue))
        ue.bsr_due |= self.now - ue.bsr_at >= RETX_BSR_MS and any(ue.packets)
        period = self.cell.sr_period_subframes
        if ue.bsr_due and not period:  # ns-3's own UEs, whose BSRs need no grant
            self._add("bsr", rnti=ue.rnti, age=0)
            self._events.bsr_index.extend(ue.bsr())
            ue.bsr_due, ue.bsr_at = False, self.now
        if ue.bsr_due and (self.now + ue.rnti) % period == 0:
            self._add("sr", rnti=ue.rnti, age=0)
        for lcg in range(4) if self.cell.sends_truth else ():
            self._add("truth_queue", rnti=ue.rnti, lcg=lcg, bytes=ue.queue_bytes(lcg))

    def _build(self, block):
        ue, room = block.ue, int(BLOCK_BYTES[block.prbs, block.mcs]) - OVERHEAD_BYTES
        if ue.stuck_bytes <= room:
            block.lcg_bytes[2], room, ue.stuck_bytes = ue.stuck_bytes, room - ue.stuck_bytes, 0
        for lcg, queue in enumerate(ue.packets):
            while queue and room > 0 and not ue.stuck_bytes:
                if (taken := min(room, queue[0][1], ue.most_bytes - sum(block.lcg_bytes))) <= 0:
                    break
                room -= taken
                queue[0][1] -= taken
                block.lcg_bytes[lcg] += taken
                block.pieces.append((queue[0][2], taken))
                if queue[0][1] == 0:
                    ue.delays_ms.append(self.now - queue.popleft()[0])
        ue.sent_bytes += sum(block.lcg_bytes)
        is_due = ue.bsr_due or self.now - ue.bsr_at >= self.cell.bsr_period_subframes
        if (is_due or room > 0) and self.cell.sr_period_subframes:
            block.bsr = ue.bsr()
            ue.bsr_due, ue.bsr_at = False, self.now

    def _receive(self, block):
        ue, age = block.ue, self.now - block.granted
        if self.cell.reports_unused_grants and not any(block.lcg_bytes):
            self._add("harq", rnti=ue.rnti, grant_age=age, outcome=pb.HARQ_UNUSED)
            self._events.harq_lcg_bytes.extend([-1] * 4)
            return
        sinr_db = ue.sinr_on(block.prbs)
        if ue.interference_share and self._random.random() < ue.interference_share:
            sinr_db -= ue.interference_db
        if ue.measured:
            span = dict(first_prb=block.first_prb, prbs=block.prbs, sent_prbs=block.prbs)
            self._add("sinr", rnti=ue.rnti, age=1, db=sinr_db, **span)
        block.sinrs_db.append(sinr_db)
        audible = self._random.random() < decoding_chance(block.prbs, block.mcs, block.sinrs_db)
        sizes = [-1] * 4
        ue.first_failures += len(block.sinrs_db) == 1 and not audible
        if audible and self._random.random() >= ue.loss:
            outcome, sizes = pb.HARQ_DECODED, block.lcg_bytes
            self._decode(block)
        elif len(block.sinrs_db) < self.cell.max_transmissions:
            outcome = pb.HARQ_RETRYING
            self._due[self.now + self.cell.harq_round_trip_subframes].append((self._receive, block))
        else:
            outcome = pb.HARQ_LOST
            self._lose(block)
        self._add("harq", rnti=ue.rnti, grant_age=age, outcome=outcome)
        self._events.harq_lcg_bytes.extend(sizes)

    def _lose(self, block):
        ue = block.ue
        ue.lost_bytes += sum(block.lcg_bytes)
        resending = {bearer.lcg for bearer in ue.bearers if bearer.rlc_mode == pb.RLC_AM}
        for packet, size in reversed(block.pieces):
            if packet.lcg in resending:
                ue.packets[packet.lcg].appendleft([packet.arrived, size, packet])
                ue.bsr_due = True
            else:
                packet.ended, packet.lost = self.now, True

    def _decode(self, block):
        ue = block.ue
        ue.received_bytes += sum(block.lcg_bytes)
        for packet, size in block.pieces:
            packet.missing_bytes -= size
            if packet.missing_bytes == 0:
                packet.ended = self.now
        if block.bsr:
            age = self.now - block.granted - self.cell.build_delay_subframes
            self._add("bsr", rnti=ue.rnti, age=age)
            self._events.bsr_index.extend(block.bsr)
        if ue.sends_phr and self.now - ue.phr_at >= 50:
            ue.phr_at = self.now
            headroom_db = 10 * log10(ue.full_power_prbs / block.prbs)
            self._add("phr", rnti=ue.rnti, db=headroom_db, prbs=block.prbs)

    def _snapshot(self):
        self._events = pb.Report(cell=self.cell, ues=map(self._describe, self.ues.values()))
        for ue in self.ues.values():
            if any(ue.packets):
                self._add("bsr", rnti=ue.rnti, age=0)
                self._events.bsr_index.extend(ue.bsr())
            for lcg in range(4) if self.cell.sends_truth else ():
                self._add("truth_queue", rnti=ue.rnti, lcg=lcg, bytes=ue.queue_bytes(lcg))

    def _describe(self, ue, **more):
        barred = sum(1 << prb for prb in ue.barred).to_bytes(13, "little")
        settings = dict(bearers=ue.bearers, min_block_bytes=MIN_BLOCK_BYTES, barred_prbs=barred)
        ue.told_stuck_bytes = ue.stuck_bytes
        settings |= dict(resend_block_bytes=ue.stuck_bytes and ue.stuck_bytes + OVERHEAD_BYTES)
        settings |= dict(serial=ue.serial)
        return pb.Ue(rnti=ue.rnti, max_block_bytes=ue.max_block_bytes, **settings, **more)

    def _add(self, table, **row):
        for column, entry in row.items():
            getattr(self._events, f"{table}_{column}").append(entry)
