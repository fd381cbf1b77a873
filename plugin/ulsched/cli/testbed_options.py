"""Turns the testbed's options, and srsRAN's own files, into settings of a scenario."""

import configparser
import csv
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import libconf
import typer
from pydantic import Field, ValidationError, field_validator

from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Scenario
from ulsched.experiments.testbed import Loss, TestbedUe
from ulsched.hosts.srsran.cell_config import UM_QCI
from ulsched.hosts.srsran.stack_config import WIRING
from ulsched.textfiles import explain, read_lines

Enb = Annotated[
    list[str] | None,
    typer.Option(
        "--enb", metavar="NAME=VALUE", help="Of enb.conf, such as scheduler.target_bler=0.1."
    ),
]
EnbConf = Annotated[
    Path | None, typer.Option("--enb-conf", help="Your enb.conf, less its radio and addresses.")
]
RrConf = Annotated[
    Path | None, typer.Option("--rr-conf", help="Your rr.conf, less its carriers and neighbours.")
]
RbConf = Annotated[Path | None, typer.Option("--rb-conf", help="Your rb.conf, with its bearers.")]
PolicyArgs = Annotated[
    str, typer.Option("--policy-args", help="srsenb's scheduler.policy_args, such as timing=ahead.")
]

_AM_QCI, _AM_DISCARD_MS = 9, 150  # as srsRAN ships, like the cell and signalling below
_CELL = {"rlc": "am", "rlc_timers": "srsran", "max_transmissions": 4}
_SIGNALLING = {"sr_period_ms": 20, "bsr_period_ms": 20}
_AIR = {"p0_dbm": -80, "alpha": 0.8, "noise_figure_db": 5, "interference_db": 0}
_BULK_KBPS_PER_PRB = 560  # a fifth more than a PRB carries at the highest MCS
_PATH_LOSSES_DB = (100.0, 97.0, 103.0)
_TRAFFIC = {"poisson": "poisson", "periodic": "constant-rate"}
_USER_DB_COLUMNS, _QCI_COLUMN = 10, 8
# A live cell's enb.conf names files and peers that a rehearsal must leave alone.
_OUTPUTS = re.compile(r"(log|pcap|gui|embms|e2_agent)\..*|expert\..*(_enable|_filename)")
_TIMERS_OF_RR_CONF = {
    "signalling.sr_period_ms": ("phy_cnfg", "sched_request_cnfg", "period"),
    "signalling.bsr_period_ms": ("mac_cnfg", "ulsch_cnfg", "periodic_bsr_timer"),
    "cell.max_transmissions": ("mac_cnfg", "ulsch_cnfg", "max_harq_tx"),
}


class UeOption(TestbedUe):
    """One --ue: a UE with one bearer."""

    name: str = Field(default="live", min_length=1, description="Of its class in the summary.")
    qci: int = Field(default=UM_QCI, ge=5, le=9, description="7 is on RLC UM, the others on AM.")
    kbps: float = Field(default=80.0, gt=0, le=60_000)
    bytes: int = Field(default=200, ge=40, le=1400, description="Of each IP packet.")
    arrivals: Literal["poisson", "periodic", "tcp"] = "poisson"
    path_loss_db: Loss = 100.0
    download: bool = Field(default=False, description="It also has an endless TCP download.")

    @field_validator("walk_db", "second_cell_db", mode="before")
    @classmethod
    def _as_losses(cls, losses: Any) -> Any:
        return losses.split("/") if isinstance(losses, str) else losses

    @field_validator("outages", mode="before")
    @classmethod
    def _as_spans(cls, spans: Any) -> Any:
        if not isinstance(spans, str):
            return spans
        pairs = [[end.strip() for end in span.split("-")] for span in spans.split("/")]
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError("give each one's start and end in seconds, such as 1-1.2/3-5")
        return pairs


def parse_ue(text: str) -> UeOption:
    """Read "name=value,name=value"."""
    pairs = [item.partition("=") for item in text.split(",") if item.strip()]
    settings = {name.strip().lower(): value.strip() for name, _, value in pairs}
    for name in settings:
        if name not in UeOption.model_fields:
            choices = ", ".join(UeOption.model_fields)
            raise UlschedError(f"--ue {text}: {name} is not a setting. Choose from: {choices}.")
    try:
        return UeOption.model_validate(settings)
    except ValidationError as error:
        raise UlschedError(f"--ue {text}: {explain(error)}") from None


def default_ues(count: int, prbs: int) -> list[UeOption]:
    """Return one low-rate UE on RLC UM, and bulk ones on RLC AM that congest the cell."""
    bulk_kbps = _BULK_KBPS_PER_PRB * min(max(prbs, 1), 100) / max(count - 1, 1)
    losses_db = [_PATH_LOSSES_DB[number % len(_PATH_LOSSES_DB)] for number in range(count)]
    return [UeOption(path_loss_db=losses_db[0])] + [
        UeOption(name="bulk", qci=_AM_QCI, kbps=bulk_kbps, bytes=1400, path_loss_db=loss_db)
        for loss_db in losses_db[1:]
    ]


def scenario_of(
    ues: Sequence[UeOption], user_db: Path | None = None, has_own_bearers: bool = False
) -> Scenario:
    """Return these UEs on 25 PRBs of srsRAN as it ships, without fading or power control."""
    qcis = _subscribers_qcis(user_db, len(ues)) if user_db else [ue.qci for ue in ues]
    groups = []
    for ue, qci in zip(ues, qcis, strict=True):
        bearer: dict[str, Any] = {"qci": qci, "bearer": "default"}
        if not has_own_bearers:
            bearer["lcg"] = 2 if qci == UM_QCI else 3
            bearer["discard_ms"] = _AM_DISCARD_MS if qci == _AM_QCI else None
        flow: dict[str, Any] = {"traffic": "tcp-upload"}
        if ue.arrivals in _TRAFFIC:
            flow = {
                "traffic": _TRAFFIC[ue.arrivals],
                "rate_kbps": ue.kbps,
                "packet_bytes": ue.bytes,
            }
        flows = [{"name": ue.name, **flow, **bearer}]
        if ue.download:
            flows.append({"name": "download", "traffic": "tcp-download", **bearer})
        own = ue.model_dump(include=set(TestbedUe.model_fields))
        groups.append({"path_loss_db": ue.path_loss_db, "flows": flows, "testbed": own})
    settings = {
        "name": "testbed",
        "cell": {"prbs": 25, **_CELL, **_AIR},
        "signalling": _SIGNALLING,
        "fading": {"profile": "none"},
        "testbed": {"power_control": False, "um_qcis": [UM_QCI]},
        "ues": groups,
    }
    try:
        return Scenario.model_validate(settings)
    except ValidationError as error:
        raise UlschedError(explain(error)) from None


def srsenb_settings(
    enb: Sequence[str] | None = None,
    enb_conf: Path | None = None,
    rr_conf: Path | None = None,
    rb_conf: Path | None = None,
    policy_args: str = "",
) -> dict[str, Any]:
    """Return what these options say, as settings of a scenario for `with_settings`."""
    of_enb = _read_enb_conf(enb_conf) if enb_conf else {}
    if policy_args:
        of_enb["scheduler.policy_args"] = policy_args
    of_enb |= assignments("--enb", enb)
    settings: dict[str, Any] = {}
    if prbs := of_enb.pop("enb.n_prb", None):
        settings["cell.prbs"] = int(prbs) if prbs.isdecimal() else prbs
    settings |= {f"testbed.enb.{name}": value for name, value in of_enb.items()}
    if rr_conf:
        settings |= _read_rr_conf(rr_conf)
    if rb_conf:
        settings["testbed.rb"] = _read_libconfig(rb_conf)
    return settings


def assignments(option: str, texts: Sequence[str] | None) -> Iterator[tuple[str, str]]:
    """Yield the two sides of each NAME=VALUE."""
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise UlschedError(f"{option} {text} is not NAME=VALUE. See --help for an example.")
        yield name.strip().lower(), value.strip()


def _read_enb_conf(path: Path) -> dict[str, str]:
    lines = [line.partition("#")[0].strip() for line in read_lines(path)]
    parser = configparser.ConfigParser(interpolation=None, strict=False, delimiters=["="])
    try:
        parser.read_file(["[.]", *lines])  # a name before any section has its own dots
    except configparser.Error:
        raise UlschedError(f"{path} is not laid out like srsenb's enb.conf. Correct it.") from None
    settings = {
        f"{section}.{name}".lstrip("."): value
        for section in parser.sections()
        for name, value in parser[section].items()
    }
    return {
        name: value
        for name, value in settings.items()
        if name == "enb.n_prb" or not (WIRING.fullmatch(name) or _OUTPUTS.fullmatch(name))
    }


def _read_rr_conf(path: Path) -> dict[str, Any]:
    table = _read_libconfig(path)
    try:
        timers = {
            setting: table[section][group].pop(name)
            for setting, (section, group, name) in _TIMERS_OF_RR_CONF.items()
        }
    except (KeyError, TypeError, AttributeError):
        raise UlschedError(f"{path} is not laid out like srsenb's rr.conf. Correct it.") from None
    return {"testbed.rr": table, **timers}


def _read_libconfig(path: Path) -> dict[str, Any]:
    try:
        table = libconf.loads("".join(read_lines(path)), includedir=str(path.parent))
    except libconf.ConfigParseError as error:
        raise UlschedError(f"{path} is not in libconfig's syntax ({error}). Correct it.") from None
    if not table:
        raise UlschedError(f"{path} holds no settings. Check the path.")
    return dict(json.loads(json.dumps(table)))  # as plain lists and dictionaries


def _subscribers_qcis(path: Path, ues: int) -> list[int]:
    """Only the QCIs are taken. Keys change no figure, so each run makes its own."""
    lines = [line for line in read_lines(path) if line.strip() and not line.startswith("#")]
    rows = list(csv.reader(lines))
    if any(
        len(row) != _USER_DB_COLUMNS or not row[_QCI_COLUMN].strip().isdecimal() for row in rows
    ):
        raise UlschedError(f"{path} is not laid out like srsepc's user_db.csv. Correct it.")
    if len(rows) < ues:
        raise UlschedError(f"{path} has {len(rows)} subscribers, for {ues} UEs. Use fewer UEs.")
    return [int(row[_QCI_COLUMN]) for row in rows[:ues]]
