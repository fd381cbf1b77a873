"""Turns a handshake into a cell's state, and keeps its UEs' slots as they come and go."""

import heapq
import math
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any

import numpy as np

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.flow_classes import BearerFields, flow_classes
from ulsched.cell.state import CellState, FlowClass, admit, new_cell_state, set_context
from ulsched.compile.kernels import bind
from ulsched.errors import UlschedError
from ulsched.estimate.ledger import ESTIMATORS
from ulsched.lte.bsr import LCGS
from ulsched.records import Table, new_table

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
    "resend_block_bytes": (0, 1 << 20),
    "max_mcs": (0, 28),
}
_BEARER_RANGES = {"lcg": (0, LCGS - 1), "qci": (0, 255)}
_BEARER_FIELDS = attrgetter(*BearerFields._fields)
_MAX_BEARERS = 32

_REMEMBERED_PROFILES = 256


class BadReport(UlschedError):
    """A report that the agent cannot serve."""


class UeRepository:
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
        self.state = state = _new_state(config, cell)
        self._free_slots: list[int] = []
        self._slots_used, self._new_cell = 0, state.cell.copy()
        self._slot_after_rnti = state.slot_after_rnti.data
        self._rnti, self._serial = state.context["rnti"], state.context["serial"]
        self._cell = cell
        self.use_classes(config)
        self._admit = bind(admit, state, then=(0,))
        self._describe = bind(
            set_context, state, then=(0, (0, 0, 0, 0), 0, False, new_table(FlowClass, LCGS))
        )

    def clear(self) -> None:
        """Forget every UE, and all that was learnt of the cell."""
        used = self._slots_used
        self.state.slot_after_rnti[self._rnti[:used]] = self._rnti[:used] = 0
        self.state.context["active"][:used] = False
        self.state.cell[:] = self._new_cell
        self._free_slots, self._slots_used = [], 0

    def use_classes(self, config: AgentConfig) -> None:
        """Class the UEs that are configured from here on by this configuration."""
        self._profile = lru_cache(_REMEMBERED_PROFILES)(partial(_profile, config, self._cell))
        self._named_serials = {n for known in config.classes.values() for n in known.serial}

    def release(self, rnti: int) -> None:
        """Forget a UE, if it is known."""
        slot = self._slot_after_rnti[rnti] - 1
        if slot >= 0:
            self._slot_after_rnti[rnti] = self._rnti[slot] = 0
            heapq.heappush(self._free_slots, slot)

    def configure(self, ue: pb.Ue) -> None:
        """Add a UE, or change a known one."""
        _check(ue, _UE_RANGES)
        rnti, bearers = ue.rnti, ue.bearers
        if len(bearers) > _MAX_BEARERS:
            raise BadReport(f"UE {rnti} has more than {_MAX_BEARERS} bearers.")
        serial = ue.serial if ue.serial in self._named_serials else 0
        profile = self._profile(serial, tuple(map(_BEARER_FIELDS, bearers)))
        slot = self._slot_after_rnti[ue.previous_rnti] - 1
        if slot >= 0:
            self._slot_after_rnti[ue.previous_rnti] = 0
            self.release(rnti)
        elif (slot := self._slot_after_rnti[rnti] - 1) < 0:
            slot = self._new_slot()
            self._admit(slot)
        self._slot_after_rnti[rnti], self._serial[slot] = slot + 1, ue.serial
        if restricted := any(ue.barred_prbs[: pb.LIMIT_PRBS]):
            mask, prbs = np.frombuffer(ue.barred_prbs, np.uint8), len(self.state.free)
            self.state.barred[slot] = np.unpackbits(mask, count=prbs, bitorder="little")
        limits = rnti, ue.min_block_bytes, ue.max_block_bytes, ue.max_mcs or 28
        self._describe(slot, limits, ue.resend_block_bytes, restricted, profile)

    def _new_slot(self) -> int:
        if self._free_slots:
            return heapq.heappop(self._free_slots)
        if self._slots_used == pb.LIMIT_UES:
            raise BadReport(f"a cell holds at most {pb.LIMIT_UES} UEs. Release some.")
        self._slots_used += 1
        return self._slots_used - 1


def _profile(
    config: AgentConfig, cell: pb.Cell, serial: int, bearers: tuple[tuple[Any, ...], ...]
) -> Table[FlowClass]:
    named = [BearerFields(*fields) for fields in bearers]
    for bearer in named:
        _check(pb.Bearer(lcg=bearer.lcg, qci=bearer.qci), _BEARER_RANGES)
    return flow_classes(config, cell, serial, named)


def _check(message: pb.Cell | pb.Ue | pb.Bearer, ranges: dict[str, tuple[int, int]]) -> None:
    for name, (low, high) in ranges.items():
        if not low <= (number := getattr(message, name)) <= high:
            field = f"{type(message).__name__}.{name}"
            raise BadReport(f"{field} is {number}, but it must be from {low} to {high}.")


def _new_state(config: AgentConfig, cell: pb.Cell) -> CellState:
    subband_prbs = cell.subband_prbs or math.ceil(cell.prbs / _DEFAULT_SUBBANDS)
    subband_prbs = max(subband_prbs, math.ceil(cell.prbs / pb.LIMIT_SUBBANDS))
    subbands = math.ceil(cell.prbs / subband_prbs)
    state = new_cell_state(pb.LIMIT_UES, cell.prbs, subbands, config.tuning)
    state.channels.band[0] = (
        cell.prbs,
        subband_prbs,
        subbands,
        config.target_bler,
        cell.max_transmissions == 1,
        config.allocator != "flat",
    )

    settings = state.queues.settings[0]
    retries_subframes = (cell.max_transmissions - 1) * cell.harq_round_trip_subframes
    settings.estimator = ESTIMATORS[config.estimator]
    settings.build_delay_subframes = cell.build_delay_subframes
    settings.feedback_delay_subframes = cell.feedback_delay_subframes
    settings.harq_span_subframes = (
        cell.feedback_delay_subframes + retries_subframes + _HARQ_SLACK_SUBFRAMES
    )
    settings.sr_period_subframes = cell.sr_period_subframes
    settings.overhead_bytes = cell.block_overhead_bytes
    settings.free_bsrs = cell.sr_period_subframes == 0
    for name in "no_padding_bsr", "one_pdu_per_block":
        is_stated = cell.HasField("quirks")  # the hooks of 0.1 and 0.2 state none
        setattr(settings, name, getattr(cell.quirks, name) if is_stated else settings.free_bsrs)

    record = state.cell[0]
    record.ahead_subframes = cell.ahead_subframes
    record.smoothing = 1 / config.averaging_ms
    record.log_kept = math.log1p(-1 / config.averaging_ms)
    record.poll_subframes = config.poll_ms
    record.early_grants = config.early_grants
    record.wants_estimates = cell.wants_estimates
    record.wants_reasons = cell.wants_reasons
    record.waste_is_priced = config.waste_share is None
    record.waste_share = (
        config.tuning.usual_waste_share if config.waste_share is None else config.waste_share
    )
    return state
