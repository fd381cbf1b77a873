"""The types of summary.json. docs/runs.md says what each field means."""

from typing import Any

from typing_extensions import NotRequired, TypedDict

VERSION = 2


class Delays(TypedDict):
    """Percentiles in ms, or None without a packet."""

    p50: float | None
    p95: float | None
    p99: float | None
    p999: float | None
    max: float | None


class SampleSizes(TypedDict):
    """How many packets stand behind the figure of the same name."""

    delay_ms: int
    late_share: int
    delivered_share: int
    lost_share: int


class Files(TypedDict):
    """The transfers of file uploads."""

    completed: int
    unfinished: int
    completion_ms: dict[str, float | None]


class Figures(TypedDict):
    """The figures of some flows together: one, a class, a cell's, or all."""

    delay_ms: Delays
    delivered_delay_ms: Delays
    too_few_packets: list[str]  # the keys of delay_ms that rest on less than one packet
    flow_p95_mean_ms: float | None
    delay_parts_ms: dict[str, float] | None
    age_ms: float | None
    peak_age_ms: float | None
    packets: dict[str, int]  # by fate
    sample_sizes: SampleSizes
    delivered_share: float | None
    lost_share: float | None
    offered_kbps: float
    throughput_kbps: float
    uplink_kbps: NotRequired[float]  # of downloads, whose rates are the downlink's
    upload: bool
    budget_ms: float | None
    has_own_budget: bool
    reliability: float | None
    late_share: float | None
    late_packets: int
    longest_miss_run: int | None
    satisfied_share: float | None
    files: NotRequired[Files]
    aqm_packets: dict[str, int]  # marked and dropped, by queue management
    transmissions_per_ue_s: NotRequired[float | None]


_Whose = TypedDict("_Whose", {"ue": int, "cell": int, "bearer": int, "class": str})


class FlowFigures(_Whose, Figures):
    """One flow's figures. Its host adds details, such as `rnti`, `path_loss_db` or `port`."""

    active_ms: list[float] | None
    beyond_end: NotRequired[int]
    rnti: NotRequired[int]
    network: NotRequired[str]  # these three are of a live flow
    protocol: NotRequired[str]
    port: NotRequired[int]
    group: NotRequired[str]


class Kinds(TypedDict):
    """The figures of each kind and class of flows."""

    interactive: Figures | None
    uploads: Figures | None
    downloads: Figures | None
    classes: dict[str, Figures]


class BandUse(TypedDict):
    """What the grants took. Each is None for a host that does not list them."""

    prb_share: float | None
    wasted_prb_share: float | None
    padding_share: float | None
    retransmissions_per_block: float | None


class GroupFigures(Figures, Kinds, BandUse):
    """The figures of the UEs that share a name. Its shares of PRBs are of the whole band."""

    ues: list[int]


class CellFigures(Figures, Kinds, BandUse):
    """One cell's figures, and the account of its agent."""

    cell: int
    prbs: int
    cell_id: NotRequired[int]
    agent: NotRequired[dict[str, Any] | None]


class _Stall(TypedDict):
    ue: int
    cell: int
    classes: list[str]


class Stall(_Stall):
    """A time in which a bearer had data and delivered none."""

    start_ms: int
    duration_ms: int


class Clock(TypedDict):
    """How well an emulation kept up with the wall clock."""

    behind_ms: Delays
    late_share: float  # of the subframes
    fell_behind: bool


class CommandEntry(TypedDict):
    """One command of --run."""

    network: str
    command: str
    log: str
    status: int | None  # None if it still ran at the end


class About(TypedDict):
    """What a host says of a run beside its tables: settings and counters, but no figure."""

    run: dict[str, Any]  # the workload as `scenario`, its `seed` and its `load`
    host: str
    harq_round_trip_ms: int  # from a grant until its outcome is known
    versions: dict[str, str]
    wall_seconds: float
    subframes: dict[str, int]
    grants: dict[str, int]
    round_trip_us: dict[str, float | None]
    warnings: NotRequired[list[str]]
    incomplete: NotRequired[str]  # why it is not the whole run that was asked for
    best_effort: NotRequired[list[str]]
    class_warnings: NotRequired[list[str]]
    commands: NotRequired[list[CommandEntry]]
    ues: NotRequired[list[dict[str, Any]]]


class RunFigures(Figures, Kinds, BandUse):
    """Every figure of a run."""

    measured_ms: dict[str, int]
    fairness: dict[str, float | None]
    stalls: list[Stall]
    hol_ms: dict[str, float | None]
    clock: NotRequired[Clock]
    groups: dict[str, GroupFigures]
    cells: list[CellFigures]
    flows: list[FlowFigures]


class Summary(RunFigures, About):
    """A run's summary.json."""

    version: int
    tables: list[str]
