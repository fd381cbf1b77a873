from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor
HARQ_DECODED: HarqOutcome
HARQ_LOST: HarqOutcome
HARQ_RETRYING: HarqOutcome
HARQ_UNUSED: HarqOutcome
LIMIT_AHEAD_SUBFRAMES: Limit
LIMIT_FRAME_BYTES: Limit
LIMIT_PRBS: Limit
LIMIT_ROWS: Limit
LIMIT_SUBBANDS: Limit
LIMIT_UES: Limit
LIMIT_UNSPECIFIED: Limit
ORIGIN_AGENT: GrantOrigin
ORIGIN_HOST: GrantOrigin
REASON_DATA: Reason
REASON_POLICY: Reason
REASON_PREDICTED: Reason
REASON_PROBE: Reason
REASON_SIGNALLING: Reason
REASON_SR: Reason
REFUSAL_DUPLICATE: Refusal
REFUSAL_MCS: Refusal
REFUSAL_NO_CONTROL: Refusal
REFUSAL_OCCUPIED: Refusal
REFUSAL_OTHER: Refusal
REFUSAL_OVERLAP: Refusal
REFUSAL_RANGE: Refusal
REFUSAL_SIZE: Refusal
REFUSAL_UE_BUSY: Refusal
REFUSAL_UNKNOWN_RNTI: Refusal
RLC_AM: RlcMode
RLC_UM: RlcMode
SIGNAL_DROP: Signal
SIGNAL_MARK: Signal
SIGNAL_SCALABLE: Signal
STATUS_DEFER: Status
STATUS_GRANTS: Status
STATUS_REFUSED: Status
STATUS_RESYNC: Status
TIMING_ADAPTIVE: Timing
TIMING_AHEAD: Timing
TIMING_DEADLINE: Timing
TIMING_LOCKSTEP: Timing
VERDICT_ABSENT: Verdict
VERDICT_AGENT: Verdict
VERDICT_DEFERRED: Verdict
VERDICT_INVALID: Verdict
VERDICT_LATE: Verdict
VERDICT_NONE: Verdict
VERSION_1: Version
VERSION_UNSPECIFIED: Version

class Bearer(_message.Message):
    __slots__ = ["budget_ms", "discard_ms", "lcg", "lcid", "priority", "qci", "reliability", "rlc_mode"]
    BUDGET_MS_FIELD_NUMBER: _ClassVar[int]
    DISCARD_MS_FIELD_NUMBER: _ClassVar[int]
    LCG_FIELD_NUMBER: _ClassVar[int]
    LCID_FIELD_NUMBER: _ClassVar[int]
    PRIORITY_FIELD_NUMBER: _ClassVar[int]
    QCI_FIELD_NUMBER: _ClassVar[int]
    RELIABILITY_FIELD_NUMBER: _ClassVar[int]
    RLC_MODE_FIELD_NUMBER: _ClassVar[int]
    budget_ms: int
    discard_ms: int
    lcg: int
    lcid: int
    priority: int
    qci: int
    reliability: float
    rlc_mode: RlcMode
    def __init__(self, lcid: _Optional[int] = ..., lcg: _Optional[int] = ..., qci: _Optional[int] = ..., rlc_mode: _Optional[_Union[RlcMode, str]] = ..., budget_ms: _Optional[int] = ..., discard_ms: _Optional[int] = ..., priority: _Optional[int] = ..., reliability: _Optional[float] = ...) -> None: ...

class Cell(_message.Message):
    __slots__ = ["ahead_subframes", "block_overhead_bytes", "bsr_period_subframes", "budget_us", "build_delay_subframes", "can_move", "cell_id", "feedback_delay_subframes", "harq_round_trip_subframes", "max_transmissions", "name", "own_outer_loop", "prbs", "quirks", "reports_unused_grants", "sends_truth", "sr_period_subframes", "subband_prbs", "timing", "wants_estimates", "wants_reasons"]
    AHEAD_SUBFRAMES_FIELD_NUMBER: _ClassVar[int]
    BLOCK_OVERHEAD_BYTES_FIELD_NUMBER: _ClassVar[int]
    BSR_PERIOD_SUBFRAMES_FIELD_NUMBER: _ClassVar[int]
    BUDGET_US_FIELD_NUMBER: _ClassVar[int]
    BUILD_DELAY_SUBFRAMES_FIELD_NUMBER: _ClassVar[int]
    CAN_MOVE_FIELD_NUMBER: _ClassVar[int]
    CELL_ID_FIELD_NUMBER: _ClassVar[int]
    FEEDBACK_DELAY_SUBFRAMES_FIELD_NUMBER: _ClassVar[int]
    HARQ_ROUND_TRIP_SUBFRAMES_FIELD_NUMBER: _ClassVar[int]
    MAX_TRANSMISSIONS_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    OWN_OUTER_LOOP_FIELD_NUMBER: _ClassVar[int]
    PRBS_FIELD_NUMBER: _ClassVar[int]
    QUIRKS_FIELD_NUMBER: _ClassVar[int]
    REPORTS_UNUSED_GRANTS_FIELD_NUMBER: _ClassVar[int]
    SENDS_TRUTH_FIELD_NUMBER: _ClassVar[int]
    SR_PERIOD_SUBFRAMES_FIELD_NUMBER: _ClassVar[int]
    SUBBAND_PRBS_FIELD_NUMBER: _ClassVar[int]
    TIMING_FIELD_NUMBER: _ClassVar[int]
    WANTS_ESTIMATES_FIELD_NUMBER: _ClassVar[int]
    WANTS_REASONS_FIELD_NUMBER: _ClassVar[int]
    ahead_subframes: int
    block_overhead_bytes: int
    bsr_period_subframes: int
    budget_us: int
    build_delay_subframes: int
    can_move: bool
    cell_id: int
    feedback_delay_subframes: int
    harq_round_trip_subframes: int
    max_transmissions: int
    name: str
    own_outer_loop: bool
    prbs: int
    quirks: Quirks
    reports_unused_grants: bool
    sends_truth: bool
    sr_period_subframes: int
    subband_prbs: int
    timing: Timing
    wants_estimates: bool
    wants_reasons: bool
    def __init__(self, name: _Optional[str] = ..., prbs: _Optional[int] = ..., timing: _Optional[_Union[Timing, str]] = ..., budget_us: _Optional[int] = ..., ahead_subframes: _Optional[int] = ..., build_delay_subframes: _Optional[int] = ..., feedback_delay_subframes: _Optional[int] = ..., harq_round_trip_subframes: _Optional[int] = ..., max_transmissions: _Optional[int] = ..., sr_period_subframes: _Optional[int] = ..., bsr_period_subframes: _Optional[int] = ..., block_overhead_bytes: _Optional[int] = ..., subband_prbs: _Optional[int] = ..., reports_unused_grants: bool = ..., sends_truth: bool = ..., wants_estimates: bool = ..., wants_reasons: bool = ..., quirks: _Optional[_Union[Quirks, _Mapping]] = ..., cell_id: _Optional[int] = ..., own_outer_loop: bool = ..., can_move: bool = ...) -> None: ...

class Quirks(_message.Message):
    __slots__ = ["bsr_counts_unacknowledged", "no_padding_bsr", "no_resegmentation", "one_pdu_per_block"]
    BSR_COUNTS_UNACKNOWLEDGED_FIELD_NUMBER: _ClassVar[int]
    NO_PADDING_BSR_FIELD_NUMBER: _ClassVar[int]
    NO_RESEGMENTATION_FIELD_NUMBER: _ClassVar[int]
    ONE_PDU_PER_BLOCK_FIELD_NUMBER: _ClassVar[int]
    bsr_counts_unacknowledged: bool
    no_padding_bsr: bool
    no_resegmentation: bool
    one_pdu_per_block: bool
    def __init__(self, no_padding_bsr: bool = ..., bsr_counts_unacknowledged: bool = ..., one_pdu_per_block: bool = ..., no_resegmentation: bool = ...) -> None: ...

class Reply(_message.Message):
    __slots__ = ["aqm_lcg", "aqm_rnti", "aqm_signal", "error", "grant_first_prb", "grant_mcs", "grant_prbs", "grant_reason", "grant_rnti", "grant_sinr_db", "grant_worth", "hol_ms", "hol_rnti", "move_to_worker", "sequence", "status", "subframe", "version"]
    AQM_LCG_FIELD_NUMBER: _ClassVar[int]
    AQM_RNTI_FIELD_NUMBER: _ClassVar[int]
    AQM_SIGNAL_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    GRANT_FIRST_PRB_FIELD_NUMBER: _ClassVar[int]
    GRANT_MCS_FIELD_NUMBER: _ClassVar[int]
    GRANT_PRBS_FIELD_NUMBER: _ClassVar[int]
    GRANT_REASON_FIELD_NUMBER: _ClassVar[int]
    GRANT_RNTI_FIELD_NUMBER: _ClassVar[int]
    GRANT_SINR_DB_FIELD_NUMBER: _ClassVar[int]
    GRANT_WORTH_FIELD_NUMBER: _ClassVar[int]
    HOL_MS_FIELD_NUMBER: _ClassVar[int]
    HOL_RNTI_FIELD_NUMBER: _ClassVar[int]
    MOVE_TO_WORKER_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    SUBFRAME_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    aqm_lcg: _containers.RepeatedScalarFieldContainer[int]
    aqm_rnti: _containers.RepeatedScalarFieldContainer[int]
    aqm_signal: _containers.RepeatedScalarFieldContainer[int]
    error: str
    grant_first_prb: _containers.RepeatedScalarFieldContainer[int]
    grant_mcs: _containers.RepeatedScalarFieldContainer[int]
    grant_prbs: _containers.RepeatedScalarFieldContainer[int]
    grant_reason: _containers.RepeatedScalarFieldContainer[int]
    grant_rnti: _containers.RepeatedScalarFieldContainer[int]
    grant_sinr_db: _containers.RepeatedScalarFieldContainer[float]
    grant_worth: _containers.RepeatedScalarFieldContainer[float]
    hol_ms: _containers.RepeatedScalarFieldContainer[float]
    hol_rnti: _containers.RepeatedScalarFieldContainer[int]
    move_to_worker: int
    sequence: int
    status: Status
    subframe: int
    version: Version
    def __init__(self, version: _Optional[_Union[Version, str]] = ..., sequence: _Optional[int] = ..., subframe: _Optional[int] = ..., status: _Optional[_Union[Status, str]] = ..., error: _Optional[str] = ..., grant_rnti: _Optional[_Iterable[int]] = ..., grant_first_prb: _Optional[_Iterable[int]] = ..., grant_prbs: _Optional[_Iterable[int]] = ..., grant_mcs: _Optional[_Iterable[int]] = ..., hol_rnti: _Optional[_Iterable[int]] = ..., hol_ms: _Optional[_Iterable[float]] = ..., grant_reason: _Optional[_Iterable[int]] = ..., grant_worth: _Optional[_Iterable[float]] = ..., grant_sinr_db: _Optional[_Iterable[float]] = ..., aqm_rnti: _Optional[_Iterable[int]] = ..., aqm_lcg: _Optional[_Iterable[int]] = ..., aqm_signal: _Optional[_Iterable[int]] = ..., move_to_worker: _Optional[int] = ...) -> None: ...

class Report(_message.Message):
    __slots__ = ["ahead_subframes", "applied_age", "applied_block_bytes", "applied_first_prb", "applied_mcs", "applied_origin", "applied_prbs", "applied_rnti", "bsr_age", "bsr_index", "bsr_rnti", "busy_rnti", "cell", "dropped_packets", "free_first_prb", "free_prbs", "harq_grant_age", "harq_lcg_bytes", "harq_outcome", "harq_rnti", "marked_packets", "max_grants", "origin_subframe", "phr_db", "phr_prbs", "phr_rnti", "previous_round_trip_ns", "previous_verdict", "refused_age", "refused_reason", "refused_rnti", "released_rnti", "secondary_bytes", "sequence", "sinr_age", "sinr_db", "sinr_first_prb", "sinr_prbs", "sinr_rnti", "sinr_sent_prbs", "sr_age", "sr_rnti", "subframe", "truth_arrival_age", "truth_arrival_bytes", "truth_arrival_lcg", "truth_arrival_rnti", "truth_queue_bytes", "truth_queue_lcg", "truth_queue_rnti", "ues", "version"]
    AHEAD_SUBFRAMES_FIELD_NUMBER: _ClassVar[int]
    APPLIED_AGE_FIELD_NUMBER: _ClassVar[int]
    APPLIED_BLOCK_BYTES_FIELD_NUMBER: _ClassVar[int]
    APPLIED_FIRST_PRB_FIELD_NUMBER: _ClassVar[int]
    APPLIED_MCS_FIELD_NUMBER: _ClassVar[int]
    APPLIED_ORIGIN_FIELD_NUMBER: _ClassVar[int]
    APPLIED_PRBS_FIELD_NUMBER: _ClassVar[int]
    APPLIED_RNTI_FIELD_NUMBER: _ClassVar[int]
    BSR_AGE_FIELD_NUMBER: _ClassVar[int]
    BSR_INDEX_FIELD_NUMBER: _ClassVar[int]
    BSR_RNTI_FIELD_NUMBER: _ClassVar[int]
    BUSY_RNTI_FIELD_NUMBER: _ClassVar[int]
    CELL_FIELD_NUMBER: _ClassVar[int]
    DROPPED_PACKETS_FIELD_NUMBER: _ClassVar[int]
    FREE_FIRST_PRB_FIELD_NUMBER: _ClassVar[int]
    FREE_PRBS_FIELD_NUMBER: _ClassVar[int]
    HARQ_GRANT_AGE_FIELD_NUMBER: _ClassVar[int]
    HARQ_LCG_BYTES_FIELD_NUMBER: _ClassVar[int]
    HARQ_OUTCOME_FIELD_NUMBER: _ClassVar[int]
    HARQ_RNTI_FIELD_NUMBER: _ClassVar[int]
    MARKED_PACKETS_FIELD_NUMBER: _ClassVar[int]
    MAX_GRANTS_FIELD_NUMBER: _ClassVar[int]
    ORIGIN_SUBFRAME_FIELD_NUMBER: _ClassVar[int]
    PHR_DB_FIELD_NUMBER: _ClassVar[int]
    PHR_PRBS_FIELD_NUMBER: _ClassVar[int]
    PHR_RNTI_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_ROUND_TRIP_NS_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_VERDICT_FIELD_NUMBER: _ClassVar[int]
    REFUSED_AGE_FIELD_NUMBER: _ClassVar[int]
    REFUSED_REASON_FIELD_NUMBER: _ClassVar[int]
    REFUSED_RNTI_FIELD_NUMBER: _ClassVar[int]
    RELEASED_RNTI_FIELD_NUMBER: _ClassVar[int]
    SECONDARY_BYTES_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    SINR_AGE_FIELD_NUMBER: _ClassVar[int]
    SINR_DB_FIELD_NUMBER: _ClassVar[int]
    SINR_FIRST_PRB_FIELD_NUMBER: _ClassVar[int]
    SINR_PRBS_FIELD_NUMBER: _ClassVar[int]
    SINR_RNTI_FIELD_NUMBER: _ClassVar[int]
    SINR_SENT_PRBS_FIELD_NUMBER: _ClassVar[int]
    SR_AGE_FIELD_NUMBER: _ClassVar[int]
    SR_RNTI_FIELD_NUMBER: _ClassVar[int]
    SUBFRAME_FIELD_NUMBER: _ClassVar[int]
    TRUTH_ARRIVAL_AGE_FIELD_NUMBER: _ClassVar[int]
    TRUTH_ARRIVAL_BYTES_FIELD_NUMBER: _ClassVar[int]
    TRUTH_ARRIVAL_LCG_FIELD_NUMBER: _ClassVar[int]
    TRUTH_ARRIVAL_RNTI_FIELD_NUMBER: _ClassVar[int]
    TRUTH_QUEUE_BYTES_FIELD_NUMBER: _ClassVar[int]
    TRUTH_QUEUE_LCG_FIELD_NUMBER: _ClassVar[int]
    TRUTH_QUEUE_RNTI_FIELD_NUMBER: _ClassVar[int]
    UES_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    ahead_subframes: int
    applied_age: _containers.RepeatedScalarFieldContainer[int]
    applied_block_bytes: _containers.RepeatedScalarFieldContainer[int]
    applied_first_prb: _containers.RepeatedScalarFieldContainer[int]
    applied_mcs: _containers.RepeatedScalarFieldContainer[int]
    applied_origin: _containers.RepeatedScalarFieldContainer[int]
    applied_prbs: _containers.RepeatedScalarFieldContainer[int]
    applied_rnti: _containers.RepeatedScalarFieldContainer[int]
    bsr_age: _containers.RepeatedScalarFieldContainer[int]
    bsr_index: _containers.RepeatedScalarFieldContainer[int]
    bsr_rnti: _containers.RepeatedScalarFieldContainer[int]
    busy_rnti: _containers.RepeatedScalarFieldContainer[int]
    cell: Cell
    dropped_packets: int
    free_first_prb: _containers.RepeatedScalarFieldContainer[int]
    free_prbs: _containers.RepeatedScalarFieldContainer[int]
    harq_grant_age: _containers.RepeatedScalarFieldContainer[int]
    harq_lcg_bytes: _containers.RepeatedScalarFieldContainer[int]
    harq_outcome: _containers.RepeatedScalarFieldContainer[int]
    harq_rnti: _containers.RepeatedScalarFieldContainer[int]
    marked_packets: int
    max_grants: int
    origin_subframe: int
    phr_db: _containers.RepeatedScalarFieldContainer[float]
    phr_prbs: _containers.RepeatedScalarFieldContainer[int]
    phr_rnti: _containers.RepeatedScalarFieldContainer[int]
    previous_round_trip_ns: int
    previous_verdict: Verdict
    refused_age: _containers.RepeatedScalarFieldContainer[int]
    refused_reason: _containers.RepeatedScalarFieldContainer[int]
    refused_rnti: _containers.RepeatedScalarFieldContainer[int]
    released_rnti: _containers.RepeatedScalarFieldContainer[int]
    secondary_bytes: int
    sequence: int
    sinr_age: _containers.RepeatedScalarFieldContainer[int]
    sinr_db: _containers.RepeatedScalarFieldContainer[float]
    sinr_first_prb: _containers.RepeatedScalarFieldContainer[int]
    sinr_prbs: _containers.RepeatedScalarFieldContainer[int]
    sinr_rnti: _containers.RepeatedScalarFieldContainer[int]
    sinr_sent_prbs: _containers.RepeatedScalarFieldContainer[int]
    sr_age: _containers.RepeatedScalarFieldContainer[int]
    sr_rnti: _containers.RepeatedScalarFieldContainer[int]
    subframe: int
    truth_arrival_age: _containers.RepeatedScalarFieldContainer[int]
    truth_arrival_bytes: _containers.RepeatedScalarFieldContainer[int]
    truth_arrival_lcg: _containers.RepeatedScalarFieldContainer[int]
    truth_arrival_rnti: _containers.RepeatedScalarFieldContainer[int]
    truth_queue_bytes: _containers.RepeatedScalarFieldContainer[int]
    truth_queue_lcg: _containers.RepeatedScalarFieldContainer[int]
    truth_queue_rnti: _containers.RepeatedScalarFieldContainer[int]
    ues: _containers.RepeatedCompositeFieldContainer[Ue]
    version: Version
    def __init__(self, version: _Optional[_Union[Version, str]] = ..., sequence: _Optional[int] = ..., subframe: _Optional[int] = ..., cell: _Optional[_Union[Cell, _Mapping]] = ..., released_rnti: _Optional[_Iterable[int]] = ..., ues: _Optional[_Iterable[_Union[Ue, _Mapping]]] = ..., max_grants: _Optional[int] = ..., free_first_prb: _Optional[_Iterable[int]] = ..., free_prbs: _Optional[_Iterable[int]] = ..., busy_rnti: _Optional[_Iterable[int]] = ..., previous_verdict: _Optional[_Union[Verdict, str]] = ..., previous_round_trip_ns: _Optional[int] = ..., ahead_subframes: _Optional[int] = ..., secondary_bytes: _Optional[int] = ..., origin_subframe: _Optional[int] = ..., marked_packets: _Optional[int] = ..., dropped_packets: _Optional[int] = ..., sr_rnti: _Optional[_Iterable[int]] = ..., sr_age: _Optional[_Iterable[int]] = ..., bsr_rnti: _Optional[_Iterable[int]] = ..., bsr_age: _Optional[_Iterable[int]] = ..., bsr_index: _Optional[_Iterable[int]] = ..., phr_rnti: _Optional[_Iterable[int]] = ..., phr_db: _Optional[_Iterable[float]] = ..., phr_prbs: _Optional[_Iterable[int]] = ..., sinr_rnti: _Optional[_Iterable[int]] = ..., sinr_age: _Optional[_Iterable[int]] = ..., sinr_first_prb: _Optional[_Iterable[int]] = ..., sinr_prbs: _Optional[_Iterable[int]] = ..., sinr_sent_prbs: _Optional[_Iterable[int]] = ..., sinr_db: _Optional[_Iterable[float]] = ..., harq_rnti: _Optional[_Iterable[int]] = ..., harq_grant_age: _Optional[_Iterable[int]] = ..., harq_outcome: _Optional[_Iterable[int]] = ..., harq_lcg_bytes: _Optional[_Iterable[int]] = ..., applied_rnti: _Optional[_Iterable[int]] = ..., applied_age: _Optional[_Iterable[int]] = ..., applied_first_prb: _Optional[_Iterable[int]] = ..., applied_prbs: _Optional[_Iterable[int]] = ..., applied_mcs: _Optional[_Iterable[int]] = ..., applied_block_bytes: _Optional[_Iterable[int]] = ..., applied_origin: _Optional[_Iterable[int]] = ..., refused_rnti: _Optional[_Iterable[int]] = ..., refused_age: _Optional[_Iterable[int]] = ..., refused_reason: _Optional[_Iterable[int]] = ..., truth_arrival_rnti: _Optional[_Iterable[int]] = ..., truth_arrival_lcg: _Optional[_Iterable[int]] = ..., truth_arrival_age: _Optional[_Iterable[int]] = ..., truth_arrival_bytes: _Optional[_Iterable[int]] = ..., truth_queue_rnti: _Optional[_Iterable[int]] = ..., truth_queue_lcg: _Optional[_Iterable[int]] = ..., truth_queue_bytes: _Optional[_Iterable[int]] = ...) -> None: ...

class Ue(_message.Message):
    __slots__ = ["barred_prbs", "bearers", "max_block_bytes", "max_mcs", "min_block_bytes", "previous_rnti", "resend_block_bytes", "rnti", "serial"]
    BARRED_PRBS_FIELD_NUMBER: _ClassVar[int]
    BEARERS_FIELD_NUMBER: _ClassVar[int]
    MAX_BLOCK_BYTES_FIELD_NUMBER: _ClassVar[int]
    MAX_MCS_FIELD_NUMBER: _ClassVar[int]
    MIN_BLOCK_BYTES_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_RNTI_FIELD_NUMBER: _ClassVar[int]
    RESEND_BLOCK_BYTES_FIELD_NUMBER: _ClassVar[int]
    RNTI_FIELD_NUMBER: _ClassVar[int]
    SERIAL_FIELD_NUMBER: _ClassVar[int]
    barred_prbs: bytes
    bearers: _containers.RepeatedCompositeFieldContainer[Bearer]
    max_block_bytes: int
    max_mcs: int
    min_block_bytes: int
    previous_rnti: int
    resend_block_bytes: int
    rnti: int
    serial: int
    def __init__(self, rnti: _Optional[int] = ..., previous_rnti: _Optional[int] = ..., bearers: _Optional[_Iterable[_Union[Bearer, _Mapping]]] = ..., min_block_bytes: _Optional[int] = ..., max_mcs: _Optional[int] = ..., barred_prbs: _Optional[bytes] = ..., max_block_bytes: _Optional[int] = ..., serial: _Optional[int] = ..., resend_block_bytes: _Optional[int] = ...) -> None: ...

class Version(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class Limit(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class Timing(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class RlcMode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class HarqOutcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class GrantOrigin(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class Refusal(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class Verdict(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class Status(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class Reason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class Signal(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []
