"""Writes the configuration of srsepc, srsenb and each srsue, for a cell that stays on this machine.

The network is the test PLMN 001/01. Every address is on a namespace's loopback or tunnel.
"""

import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import libconf

from ulsched.hosts.srsran import cell_config
from ulsched.hosts.srsran.air import GAIN_DB
from ulsched.hosts.srsran.cell_config import Table
from ulsched.hosts.srsran.radio import Radio
from ulsched.hosts.srsran.setup import Setup
from ulsched.hosts.srsran.stack import TRACE
from ulsched.hosts.srsran.tcp import CORE_TUNNEL, UE_TUNNEL

GATEWAY_ADDRESS = "10.45.0.1"
CORE_ADDRESS, RELAY_ADDRESS = "127.0.0.2", "127.0.0.4"
STOCK_SCHEDULERS = ("time_pf", "time_rr")
# The settings of enb.conf that the air and the core depend on.
WIRING = re.compile(r"(rf|enb_files)\..*|enb\.(?!name$|p_a$).*|expert\.lte_sample_rates")
FAIRNESS = re.compile(r"\d*\.?\d+|\d+\.")  # the one argument of srsenb's own schedulers

_ENB_ADDRESS = "127.0.0.3"
_LOG = {"log.all_level": "error", "log.filename": "stdout"}


def write(folder: Path, private: Path, setup: Setup, radio: Radio, endpoint: str | None) -> None:
    """Write each program's files. Those with SIM keys, made for this run, go into `private`."""
    key, operator_code = secrets.token_hex(16), secrets.token_hex(16)
    subscribers = ""
    for number, ue in enumerate(setup.ues, 1):
        imsi = f"00101{number:010}"
        subscribers += (
            f"ue{number},mil,{imsi},{key},opc,{operator_code},8000,{0:012},{ue.qci},dynamic\n"
        )
        usim = {"algo": "milenage", "imsi": imsi, "imei": imsi, "k": key, "opc": operator_code}
        settings = {
            **_zeromq_radio(radio, number),
            **{f"usim.{name}": value for name, value in usim.items()},
            "rat.eutra.dl_earfcn": cell_config.EARFCN,
            "rrc.ue_category": ue.category,
            "gw.ip_devname": UE_TUNNEL,
            "phy.nof_phy_threads": 1,
        }
        (private / f"ue{number}.conf").write_text(_ini(settings), encoding="utf-8")
    (private / "subscribers.csv").write_text(subscribers, encoding="utf-8")
    files = {
        "epc.conf": _ini(_core(private / "subscribers.csv")),
        "enb.conf": _ini(_enb(setup, radio, endpoint)),
        "sib.conf": libconf.dumps(cell_config.system_information(setup.scenario)),
        "rr.conf": libconf.dumps(_with_lists(cell_config.radio_resources(setup))),
        "rb.conf": libconf.dumps(_with_lists(cell_config.bearers(setup.scenario))),
    }
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def _zeromq_radio(radio: Radio, station: int) -> Table:
    return {
        "rf.device_name": "zmq",
        "rf.device_args": radio.device_args(station),
        "rf.tx_gain": GAIN_DB,
        "rf.rx_gain": GAIN_DB,
    }


def _core(subscribers: Path) -> Table:
    return {
        "mme.mcc": "001",
        "mme.mnc": "01",
        "mme.tac": cell_config.TRACKING_AREA,
        "mme.mme_bind_addr": CORE_ADDRESS,
        "mme.apn": "testbed",
        "mme.dns_addr": GATEWAY_ADDRESS,  # srsepc's default is a public server
        "hss.db_file": subscribers,
        "spgw.gtpu_bind_addr": CORE_ADDRESS,
        "spgw.sgi_if_addr": GATEWAY_ADDRESS,
        "spgw.sgi_if_name": CORE_TUNNEL,
    }


def _enb(setup: Setup, radio: Radio, endpoint: str | None) -> Table:
    testbed = setup.scenario.testbed
    return {
        **testbed.enb_settings,
        **_scheduler(testbed.enb_settings, endpoint),
        **_zeromq_radio(radio, 0),
        "enb.mcc": "001",
        "enb.mnc": "01",
        "enb.enb_id": cell_config.ENB_ID,
        "enb.n_prb": setup.scenario.cell.prbs,
        "enb.mme_addr": RELAY_ADDRESS if testbed.reconfigure_at else CORE_ADDRESS,
        "enb.gtp_bind_addr": _ENB_ADDRESS,
        "enb.s1c_bind_addr": _ENB_ADDRESS,
        **{f"enb_files.{name}_config": f"{name}.conf" for name in ("sib", "rr", "rb")},
        "expert.nof_phy_threads": setup.phy_threads,
    }


def _scheduler(settings: Mapping[str, str], endpoint: str | None) -> Table:
    """The same settings serve a run under the agent and one without, so that the two compare."""
    arguments = [
        item.strip(" \"'") for item in settings.get("scheduler.policy_args", "").split(",")
    ]
    is_round_robin = (
        settings.get("scheduler.policy") == "time_rr" or "fallback=time_rr" in arguments
    )
    stock = "time_rr" if is_round_robin else "time_pf"
    if endpoint is None:
        fairness = next(filter(FAIRNESS.fullmatch, arguments), "2")  # as srsenb ships
        return {"scheduler.policy": stock, "scheduler.policy_args": fairness}
    arguments = [f"fallback={stock}", *arguments, f"endpoint={endpoint}", f"trace={TRACE}"]
    return {
        "scheduler.policy": "ulsched",
        "scheduler.policy_args": ",".join(filter(None, arguments)),
    }


def _ini(settings: Table) -> str:
    return "".join(f"{name} = {value}\n" for name, value in {**_LOG, **settings}.items())


def _with_lists(value: Any) -> Any:
    """libconf writes a tuple as libconfig's list, which unlike its array may hold groups."""
    if isinstance(value, Mapping):
        return {name: _with_lists(each) for name, each in value.items()}
    return tuple(map(_with_lists, value)) if isinstance(value, list | tuple) else value
