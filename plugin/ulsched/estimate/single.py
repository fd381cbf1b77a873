"""The estimator for one UE, for use without a host."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ulsched.errors import UlschedError
from ulsched.estimate import events
from ulsched.estimate.ledger import ESTIMATORS, SENT, Block, clear_queues, find_block, new_queues
from ulsched.estimate.queues import hol_ms, refresh
from ulsched.lte.bsr import BSR_HIGH_BYTES, BSR_LOW_BYTES, LCGS
from ulsched.tuning import Tuning


class Waiting(NamedTuple):
    """Bytes that are thought to wait in a queue, and when the first and last of them arrived."""

    size_bytes: int
    first_ms: float
    last_ms: float


class DelayEstimator:
    """Infers one UE's queues and packet delays from what an eNB sees. Times are subframes."""

    def __init__(
        self,
        method: Literal["bounds", "paper"] = "bounds",
        *,
        build_delay_ms: int = 4,
        harq_span_ms: int = 40,
        sr_period_ms: int = 20,
        overhead_bytes: int = 0,
        acknowledged_lcgs: Sequence[int] = (),
    ) -> None:
        if method not in ("bounds", "paper"):
            raise UlschedError(f"there is no estimator {method!r}. Use 'bounds' or 'paper'.")
        self._queues = new_queues(1, Tuning())
        clear_queues(self._queues, 0)
        settings = self._queues.settings[0]
        settings.estimator = ESTIMATORS[method]
        settings.build_delay_subframes = build_delay_ms
        settings.harq_span_subframes = harq_span_ms
        settings.sr_period_subframes = sr_period_ms
        settings.overhead_bytes = overhead_bytes
        settings.free_bsrs = settings.no_padding_bsr = sr_period_ms == 0
        settings.one_pdu_per_block = sr_period_ms == 0
        self._queues.flow["configured"] = True
        self._queues.flow["acknowledged"][0, [_checked_lcg(lcg) for lcg in acknowledged_lcgs]] = 1

    def on_sr(self, sent: int) -> None:
        """Note a scheduling request."""
        events.on_sr(self._queues, 0, int(sent))

    def on_bsr(self, created: int, index: Sequence[int]) -> None:
        """Note a BSR: the index, 0 to 63, of each of the four LCGs. Any order of BSRs will do."""
        if len(index) != LCGS or not all(0 <= level <= 63 for level in index):
            raise UlschedError(f"the BSR is {index}, but it must be four indices from 0 to 63.")
        self._report(created, BSR_LOW_BYTES[list(index)], BSR_HIGH_BYTES[list(index)])

    def on_exact_bsr(self, created: int, queue_bytes: Sequence[int]) -> None:
        """Note the exact sizes of the four queues, as no real UE reports them."""
        self._report(created, sizes := _per_lcg(queue_bytes), sizes)

    def on_grant(self, granted: int, block_bytes: int) -> None:
        """Note a grant for a new transport block."""
        events.on_grant(self._queues, 0, int(granted), int(block_bytes), SENT)
        refresh(self._queues, 0, int(granted))

    def on_decoded(self, granted: int, lcg_bytes: Sequence[int] | None = None) -> None:
        """Note that a grant's block was decoded, with its bytes per LCG if they are known."""
        sizes = np.full(LCGS, -1) if lcg_bytes is None else _per_lcg(lcg_bytes)
        events.on_decoded(self._queues, 0, self._block(granted), sizes.astype(np.int32))

    def on_lost(self, granted: int, now: int) -> None:
        """Note that HARQ gave up on a grant's block."""
        events.on_lost(self._queues, 0, self._block(granted), int(now))

    def queue_bytes(self, now: int) -> list[int]:
        """Return the bytes to grant for in each LCG: an upper bound on those reported."""
        refresh(self._queues, 0, int(now))
        return [int(size) for size in self._queues.flow["queue_bytes"][0]]

    def hol_ms(self, now: int) -> float | None:
        """Return the age of the oldest byte that is not yet in a block, if there is one."""
        refresh(self._queues, 0, int(now))
        age_ms = hol_ms(self._queues, 0, int(now), int(now))
        return age_ms if age_ms >= 0 else None

    def waiting(self, now: int, lcg: int) -> list[Waiting]:
        """Return an LCG's bytes that are not yet granted, the oldest first."""
        refresh(self._queues, 0, int(now))
        flow = self._queues.flow[0, _checked_lcg(lcg)]
        found, start_bytes = [], int(flow.drained_bytes)
        for sample in self._queues.sample[0, lcg][flow.head : flow.sample_count]:
            if (end_bytes := int(sample.likely_bytes)) > start_bytes:
                times_ms = float(sample.first_ms), float(sample.last_ms)
                found.append(Waiting(end_bytes - start_bytes, *times_ms))
                start_bytes = end_bytes
        return found

    def _report(self, created: int, low: np.ndarray, high: np.ndarray) -> None:
        for lcg in range(LCGS):
            events.on_bsr(self._queues, 0, lcg, int(created), int(low[lcg]), int(high[lcg]))
        events.after_bsr(self._queues, 0, int(created), not high.any())

    def _block(self, granted: int) -> Block:
        index = find_block(self._queues.ue[0], self._queues.block[0], int(granted))
        if index < 0:
            raise UlschedError(
                f"no block granted in subframe {granted} awaits an outcome. Call on_grant first, "
                "and give the outcome once, within harq_span_ms."
            )
        return self._queues.block[0, index]


def _checked_lcg(lcg: int) -> int:
    if not 0 <= lcg < LCGS:
        raise UlschedError(f"the LCG is {lcg}, but it must be from 0 to {LCGS - 1}.")
    return lcg


def _per_lcg(sizes: Sequence[int]) -> np.ndarray:
    if len(sizes) != LCGS or not all(0 <= size < 1 << 30 for size in sizes):
        raise UlschedError(f"the sizes are {sizes}, but they must be four byte counts.")
    return np.array(sizes, np.int64)
