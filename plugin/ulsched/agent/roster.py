"""Turns a handshake into a cell's state, and keeps its UEs' slots as they come and go."""

import heapq
import math

import numpy as np

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.allocate.problem import PIECEWISE, QUEUE, UTILITY
from ulsched.arrays import NEVER
from ulsched.errors import UlschedError
from ulsched.estimate.channel import clear_channel
from ulsched.estimate.ledger import ESTIMATORS, clear_queues
from ulsched.lte.bsr import LCGS
from ulsched.policies.cell import MEMBER, CellState, new_cell_state

_KINDS = {"delay": PIECEWISE, "queue": QUEUE, "utility": UTILITY}
_REWARDS = {"queue": "queue", "pf": "utility"}  # by policy; the others have "delay"
_DEFAULT_SUBBANDS = 5
_HARQ_SLACK_SUBFRAMES = 8  # a host may put a retransmission off
_MAX_NAME_BYTES = 64
_CELL_RANGES = {
    "prbs": (1, pb.LIMIT_PRBS),
    "ahead_subframes": (0, pb.LIMIT_AHEAD_SUBFRAMES),
    "build_delay_subframes": (0, 64),
    "feedback_delay_subframes": (1, 64),
    "harq_round_trip_subframes": (1, 64),
    "max_transmissions": (1, 32),
    "sr_period_subframes": (0, 10_240),
    "block_overhead_bytes": (0, 1000),
    "subband_prbs": (0, pb.LIMIT_PRBS),
}
_UE_RANGES = {
    "rnti": (1, 65535),
    "previous_rnti": (0, 65535),
    "min_block_bytes": (0, 10_000),
    "max_mcs": (0, 28),
}
_BEARER_RANGES = {"lcg": (0, LCGS - 1), "qci": (0, 255)}
_MAX_BEARERS = 32

_NEW_MEMBER = np.zeros(1, MEMBER)
for _field in ("taken_at", "refused_at", "had_data_at"):
    _NEW_MEMBER[_field] = NEVER


class BadReport(UlschedError):
    """A report that the agent cannot serve."""


class Roster:
    """One cell's state, from its handshake on."""

    def __init__(self, config: AgentConfig, cell: pb.Cell) -> None:
        _check(cell, _CELL_RANGES)
        if len(cell.name.encode()) > _MAX_NAME_BYTES:
            raise BadReport(f"Cell.name has more than {_MAX_NAME_BYTES} bytes. Shorten it.")
        if config.estimator == "oracle" and not cell.sends_truth:
            raise BadReport(
                "the oracle estimator needs true arrivals, which this host does not send. "
                "Use --estimator bounds, or `ulsched simulate`."
            )
        self._config = config
        self._free_slots: list[int] = []
        self.state = _new_state(config, cell)

    def release(self, rnti: int) -> None:
        """Forget a UE, if it is known."""
        slot = self._slot(rnti)
        if slot >= 0:
            self.state.slot_after_rnti[rnti] = 0
            self.state.member["rnti"][slot] = 0
            heapq.heappush(self._free_slots, slot)

    def configure(self, ue: pb.Ue) -> None:
        """Add a UE, or change a known one."""
        _check(ue, _UE_RANGES)
        if len(ue.bearers) > _MAX_BEARERS:
            raise BadReport(f"UE {ue.rnti} has more than {_MAX_BEARERS} bearers.")
        for bearer in ue.bearers:
            _check(bearer, _BEARER_RANGES)
        state = self.state
        slot = self._slot(ue.previous_rnti)
        if slot >= 0:
            state.slot_after_rnti[ue.previous_rnti] = 0
            self.release(ue.rnti)
        elif (slot := self._slot(ue.rnti)) < 0:
            slot = self._new_slot()
        state.slot_after_rnti[ue.rnti] = slot + 1
        member = state.member[slot]
        member["rnti"] = ue.rnti
        member["min_block_bytes"] = ue.min_block_bytes
        member["max_mcs"] = ue.max_mcs or 28
        member["restricted"] = restricted = any(ue.barred_prbs[: pb.LIMIT_PRBS])
        if restricted:
            mask = np.frombuffer(ue.barred_prbs, np.uint8)
            state.barred[slot] = np.unpackbits(mask, count=len(state.free), bitorder="little")
        for lcg in range(LCGS):
            self._classify(slot, lcg, [bearer for bearer in ue.bearers if bearer.lcg == lcg])

    def _slot(self, rnti: int) -> int:
        return int(self.state.slot_after_rnti[rnti]) - 1

    def _new_slot(self) -> int:
        state, cell = self.state, self.state.cell[0]
        if self._free_slots:
            slot = heapq.heappop(self._free_slots)
        elif (slot := int(cell["slots_used"])) < pb.LIMIT_UES:
            cell["slots_used"] += 1
        else:
            raise BadReport(f"a cell holds at most {pb.LIMIT_UES} UEs. Release some.")
        still_listed = state.member["active"][slot]
        state.member[slot : slot + 1] = _NEW_MEMBER
        state.member["active"][slot] = still_listed
        state.member["waiting_since"][slot] = cell["now"]
        clear_queues(state.queues, slot)
        clear_channel(state.channels, slot)
        return slot

    def _classify(self, slot: int, lcg: int, bearers: list[pb.Bearer]) -> None:
        """A BSR cannot tell the bearers of an LCG apart, so they share the first matching class."""
        qcis = [bearer.qci for bearer in bearers if bearer.qci]
        signalling = not qcis and (bool(bearers) or lcg == 0)
        weight, fairness, reward = 1.0, 1.0, _REWARDS.get(self._config.policy, "delay")
        for known in () if signalling else self._config.classes.values():
            if lcg in known.lcg or any(qci in known.qci for qci in qcis):
                weight, fairness, reward = known.weight, known.fairness, known.reward or reward
                break
        qci = min(qcis, default=0)
        self.state.flow_class[slot, lcg] = weight, fairness, _KINDS[reward], qci, signalling
        flow = self.state.queues.flow[slot, lcg]
        flow["configured"] = bool(bearers)
        flow["acknowledged"] = any(bearer.rlc_mode == pb.RLC_AM for bearer in bearers)


def _check(message: pb.Cell | pb.Ue | pb.Bearer, ranges: dict[str, tuple[int, int]]) -> None:
    for name, (low, high) in ranges.items():
        if not low <= (number := getattr(message, name)) <= high:
            field = f"{type(message).__name__}.{name}"
            raise BadReport(f"{field} is {number}, but it must be from {low} to {high}.")


def _new_state(config: AgentConfig, cell: pb.Cell) -> CellState:
    subband_prbs = cell.subband_prbs or math.ceil(cell.prbs / _DEFAULT_SUBBANDS)
    subband_prbs = max(subband_prbs, math.ceil(cell.prbs / pb.LIMIT_SUBBANDS))
    subbands = math.ceil(cell.prbs / subband_prbs)
    state = new_cell_state(pb.LIMIT_UES, cell.prbs, subbands)
    target_bler = config.target_bler
    if cell.max_transmissions == 1:  # without HARQ, each failure is a loss
        target_bler /= 20
    state.channels.band[0] = cell.prbs, subband_prbs, subbands, target_bler

    settings = state.queues.settings[0]
    retries_subframes = (cell.max_transmissions - 1) * cell.harq_round_trip_subframes
    settings["estimator"] = ESTIMATORS[config.estimator]
    settings["build_delay_subframes"] = cell.build_delay_subframes
    settings["feedback_delay_subframes"] = cell.feedback_delay_subframes
    settings["harq_span_subframes"] = (
        cell.feedback_delay_subframes + retries_subframes + _HARQ_SLACK_SUBFRAMES
    )
    settings["sr_period_subframes"] = cell.sr_period_subframes
    settings["overhead_bytes"] = cell.block_overhead_bytes

    record = state.cell[0]
    record["ahead_subframes"] = cell.ahead_subframes
    record["per_subband"] = config.allocator != "flat"
    record["smoothing"] = 1 / config.averaging_ms
    record["poll_subframes"] = config.poll_ms
    record["early_grants"] = config.early_grants
    record["wants_estimates"] = cell.wants_estimates
    return state
