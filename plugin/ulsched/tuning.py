"""The constants of the core that were tuned on random cells, and that a user may set."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ulsched.records import Table, new_table

_RETIRED = ("tail_bytes",)  # stored files may name these, which no longer do anything


def _constant(default: float, least: float, most: float, reason: str) -> Any:
    return Field(default=default, ge=least, le=most, description=reason, validate_default=True)


class Tuning(BaseModel):
    """The `[tuning]` table. Kernels read the same fields from `as_table`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    # The worth of a row under `auto`: see policies/auto.py.
    age_gain: float = _constant(
        2.8, 0, 1e3, "How many times an old packet outbids an upload. More starves uploads."
    )
    age_ms: float = _constant(
        35, 0, 1e5, "The age with half that gain. A younger packet can wait out a fade."
    )
    fairness: float = _constant(
        0.58, 0, 2, "The power of a stream's rate. 0 is the paper's reward; 1 slows fast streams."
    )
    backlog_ms: float = _constant(
        70, 0.01, 1e9, "A queue that would hold the band so long is half an upload: over a frame."
    )
    bulk_fairness: float = _constant(
        0.8, 0, 4, "How fast an upload's worth rises as it falls below its share of the PRBs."
    )
    light_gain: float = _constant(
        40, 0, 1e4, "Puts a light UE's new packet before any heavy flow's, even in a fade."
    )
    light_share: float = _constant(
        0.23, 1e-3, 10, "Of the mean use: where light ends. More lets small videos waste fades."
    )
    work_gain: float = _constant(
        1, 0, 10, "How far the time that a queue takes to send counts as age: slow UEs start early."
    )
    risk_gain: float = _constant(
        120, 0, 1e4, "How many times a flow that is about to miss its budget outbids an upload."
    )

    # Budgets: see cell/budgets.py.
    miss_ms: float = _constant(
        400, 0, 1e6, "The delay that is as bad as a missed budget, at a reliability of 99%."
    )
    retry_failure_share: float = _constant(
        0.2, 0.01, 1, "Of failed blocks, the share that fails again: a fade outlasts a round trip."
    )
    busy_band_factor: float = _constant(
        2, 1, 100, "How many times longer a queue takes beside other UEs than with the whole band."
    )

    # Speculation: see cell/price.py and cell/proactive.py.
    share_price_ms: float = _constant(
        3, 0.01, 1e4, "The delay that must be saved for a subframe of a busy UE's share."
    )
    idle_price_ms: float = _constant(
        2, 0.01, 1e4, "The same for a subframe of an empty band: the cost of interference."
    )
    grant_price_ms: float = _constant(
        0.25, 0.01, 1e3, "The delay that a transmission must save: the cost of battery and a DCI."
    )
    sr_wait_share: float = _constant(
        0.75, 0, 1, "Of an SR period, what a grant saves: between mean and worst, as tails count."
    )
    usual_waste_share: float = _constant(
        0.035, 0, 1, "Of a full band, the most that prediction wastes unless `waste_share` is set."
    )
    failure_ms: float = _constant(
        8, 0, 1e4, "What a failed block costs: one HARQ round trip. 0 turns MCS back-off off."
    )
    stream_headroom: float = _constant(
        2, 0, 100, "Times its rate, what a stream gets of spare PRBs: TCP doubles in a round trip."
    )
    large_share: float = _constant(
        0.25, 0, 1, "Of the band, the widest predicted grant for a UE that resends whole PDUs."
    )

    # A crowded cell: see allocate/waitlist.py.
    review_ms: int = _constant(
        16, 1, 1000, "Between valuations of a waitlisted UE: about its wait with 150 UEs."
    )
    crowded_shares: int = _constant(
        2, 1, 100, "Times the average width, as far as rows tell ages apart: few grants are wider."
    )

    # The arrival predictor: see estimate/arrivals.py.
    burst_ms: float = _constant(
        16, 1, 1e4, "The steady forecast's memory: short, so that one packet starts a talk spurt."
    )
    lag_gain: float = _constant(
        0.25, 0, 1, "Each packet's part in the periodic forecast, which so learns within a dozen."
    )
    surprise: float = _constant(
        0.025, 1e-4, 0.4, "The chance that a packet breaks its pattern: a spurt has about 40."
    )
    sharpening: float = _constant(
        2, 0.5, 4, "Above 1, windows that agree narrow a phase; far above, it locks too early."
    )

    # Estimates.
    memory_ms: float = _constant(
        200, 10, 1e5, "Of rates, load and waste: several video frames, and one fade at 3 km/h."
    )
    memory_samples: int = _constant(
        8, 1, 1000, "Of means over packets and measurements: cuts their noise to a quarter."
    )
    level_share: float = _constant(
        0.7, 0.01, 1, "Of the bytes that a report leaves in doubt, the share usually there."
    )
    first_gap_share: float = _constant(
        0.5, 0, 1, "Of the mean gap, the time to a window's first packet: small ones come sooner."
    )
    outer_step_db: float = _constant(
        0.4, 0, 5, "The outer loop's step when a round trip fails. More repays fades at the peaks."
    )
    blind_step_gain: float = _constant(
        4, 0, 100, "Times that step, for a UE whose SINR is never measured and must be found."
    )
    coherence_ms: float = _constant(
        80, 1, 1e5, "The age at which a measurement counts half, as at walking speed."
    )

    # Mandatory grants, and UEs whose grants come to nothing.
    report_bytes: int = _constant(
        32, 16, 1000, "A mandatory block: a BSR, a PHR and the smallest RLC PDU of each bearer."
    )
    longest_wait_ms: int = _constant(
        100, 1, 10_000, "Without a grant, for a UE with data: the budget of a voice bearer."
    )
    failures_in_a_row: int = _constant(
        4, 1, 1000, "Lost, refused or empty blocks before backing off. Fewer come by chance."
    )
    unfilled_share: float = _constant(
        0.03, 1e-3, 1, "Of the band, what a UE with false reports may waste: barely noticed."
    )
    rlc_retry_ms: int = _constant(
        100, 0, 10_000, "Until RLC sends a lost PDU again or gives up: its usual timers."
    )

    @model_validator(mode="before")
    @classmethod
    def _without_retired(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {name: value for name, value in given.items() if name not in _RETIRED}

    def as_table(self) -> "Table[Tuning]":
        """Return these values as the one record of an array."""
        table = new_table(Tuning)
        table[0] = tuple(self.model_dump().values())
        return table
