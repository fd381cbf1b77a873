"""Writes the configuration of srsepc, srsenb and each srsue, for a cell that stays on this machine.

The network is the test PLMN 001/01. Every address is on a namespace's loopback or tunnel.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ulsched.hosts.srsran import cell_config, subscribers
from ulsched.hosts.srsran.air import GAIN_DB
from ulsched.hosts.srsran.cell_config import Table
from ulsched.hosts.srsran.radio import Radio
from ulsched.hosts.srsran.setup import Setup
from ulsched.hosts.srsran.tcp import CORE_TUNNEL, UE_TUNNEL

GATEWAY_ADDRESS = "10.45.0.1"
CORE_ADDRESS, RELAY_ADDRESS = "127.0.0.2", "127.0.0.4"

_ENB_ADDRESS = "127.0.0.3"
_PLMN = {"mcc": "001", "mnc": "01"}
_LOG = {"all_level": "error", "filename": "stdout"}


def write(folder: Path, setup: Setup, radio: Radio, policy_args: str) -> None:
    """Write epc.conf, enb.conf, ue1.conf and so on, and the files that they name."""
    database = subscribers.database(setup)
    files = {
        "subscribers.csv": database,
        "epc.conf": _ini(_core()),
        "enb.conf": _ini(_enb(setup, radio, policy_args)),
        "sib.conf": _libconfig(cell_config.system_information(setup)),
        "rr.conf": _libconfig(cell_config.radio_resources(setup)),
        "rb.conf": _libconfig(cell_config.bearers(setup)),
    }
    if setup.rb_conf:
        files["rb.conf"] = setup.rb_conf.read_text(encoding="utf-8-sig", errors="replace")
    for number, (ue, usim) in enumerate(
        zip(setup.ues, subscribers.sims(database), strict=False), 1
    ):
        files[f"ue{number}.conf"] = _ini(
            {
                "rf": _zeromq_radio(radio, number),
                "rat.eutra": {"dl_earfcn": cell_config.EARFCN},
                "usim": usim,
                "rrc": {"ue_category": ue.category},
                "gw": {"ip_devname": UE_TUNNEL},
                "phy": {"nof_phy_threads": 1},
                "log": _LOG,
            }
        )
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def _zeromq_radio(radio: Radio, station: int) -> Table:
    return {
        "device_name": "zmq",
        "device_args": radio.device_args(station),
        "tx_gain": GAIN_DB,
        "rx_gain": GAIN_DB,
    }


def _core() -> Table:
    return {
        "mme": {
            **_PLMN,
            "tac": cell_config.TRACKING_AREA,
            "mme_bind_addr": CORE_ADDRESS,
            "apn": "testbed",
            "dns_addr": GATEWAY_ADDRESS,  # srsepc's default is a public server
        },
        "hss": {"db_file": "subscribers.csv"},
        "spgw": {
            "gtpu_bind_addr": CORE_ADDRESS,
            "sgi_if_addr": GATEWAY_ADDRESS,
            "sgi_if_name": CORE_TUNNEL,
        },
        "log": _LOG,
    }


def _enb(setup: Setup, radio: Radio, policy_args: str) -> Table:
    scheduler = {"policy": setup.scheduler, "policy_args": policy_args}
    return {
        "enb": {
            **_PLMN,
            "enb_id": cell_config.ENB_ID,
            "n_prb": setup.prbs,
            "mme_addr": RELAY_ADDRESS if setup.reconfigure_at else CORE_ADDRESS,
            "gtp_bind_addr": _ENB_ADDRESS,
            "s1c_bind_addr": _ENB_ADDRESS,
        },
        "enb_files": {"sib_config": "sib.conf", "rr_config": "rr.conf", "rb_config": "rb.conf"},
        "rf": _zeromq_radio(radio, 0),
        "scheduler": {name: value for name, value in scheduler.items() if value},
        "expert": {
            "nof_phy_threads": setup.phy_threads,
            "rrc_inactivity_timer": setup.inactivity_ms,
        },
        "log": _LOG,
    }


def _ini(sections: Table) -> str:
    return "\n".join(
        f"[{section}]\n" + "".join(f"{name} = {value}\n" for name, value in settings.items())
        for section, settings in sections.items()
    )


def _libconfig(table: Table, indent: str = "") -> str:
    """Return a table in libconfig's syntax, where a tuple is a list and a list is an array."""

    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"{{\n{_libconfig(value, indent + '  ')}{indent}}}"
        if isinstance(value, tuple):
            return f"({', '.join(map(text, value))})"
        return json.dumps(value)

    return "".join(f"{indent}{name} = {text(value)};\n" for name, value in table.items())
