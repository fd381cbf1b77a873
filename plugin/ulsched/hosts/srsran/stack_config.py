"""Writes the configuration of srsepc, srsenb and each srsue, for a cell that stays on this machine.

The network is the test PLMN 001/01. Every address is on a namespace's loopback or tunnel.
"""

import json
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ulsched.hosts.srsran.radio import Radio
from ulsched.hosts.srsran.setup import UM_QCI, Setup

GATEWAY_ADDRESS = "10.45.0.1"

_CORE_ADDRESS, _ENB_ADDRESS = "127.0.0.2", "127.0.0.3"
_PLMN = {"mcc": "001", "mnc": "01"}
_TRACKING_AREA = 1
_EARFCN = 1575
_LOG = {"all_level": "error", "filename": "stdout"}
_NEVER = -1

Table = Mapping[str, Any]


def write(folder: Path, setup: Setup, radio: Radio, policy_args: str) -> None:
    """Write epc.conf, enb.conf, ue1.conf and so on, and the files that they name."""
    key, operator_code = secrets.token_hex(16), secrets.token_hex(16)
    imsis = [f"00101{number:010}" for number in range(1, len(setup.ues) + 1)]
    subscribers = [
        f"ue{number},mil,{imsi},{key},opc,{operator_code},8000,{0:012},{ue.qci},dynamic\n"
        for number, (imsi, ue) in enumerate(zip(imsis, setup.ues, strict=True), 1)
    ]
    files = {
        "subscribers.csv": "".join(subscribers),
        "epc.conf": _ini(_core()),
        "enb.conf": _ini(_enb(setup, radio, policy_args)),
        "sib.conf": _libconfig(_system_information()),
        "rr.conf": _libconfig(_radio_resources()),
        "rb.conf": _libconfig(_bearers()),
    }
    for number, imsi in enumerate(imsis, 1):
        usim = {"algo": "milenage", "imsi": imsi, "imei": imsi, "k": key, "opc": operator_code}
        files[f"ue{number}.conf"] = _ini(
            {
                "rf": _zeromq_radio(radio, number),
                "rat.eutra": {"dl_earfcn": _EARFCN},
                "usim": usim,
                "phy": {"nof_phy_threads": 1},
                "log": _LOG,
            }
        )
    for name, text in files.items():
        (folder / name).write_text(text)


def _zeromq_radio(radio: Radio, station: int) -> Table:
    return {
        "device_name": "zmq",
        "device_args": radio.device_args(station),
        "tx_gain": radio.GAIN_DB,
        "rx_gain": radio.GAIN_DB,
    }


def _core() -> Table:
    return {
        "mme": {
            **_PLMN,
            "tac": _TRACKING_AREA,
            "mme_bind_addr": _CORE_ADDRESS,
            "apn": "testbed",
            "dns_addr": GATEWAY_ADDRESS,  # srsepc's default is a public server
        },
        "hss": {"db_file": "subscribers.csv"},
        "spgw": {"gtpu_bind_addr": _CORE_ADDRESS, "sgi_if_addr": GATEWAY_ADDRESS},
        "log": _LOG,
    }


def _enb(setup: Setup, radio: Radio, policy_args: str) -> Table:
    scheduler = {"policy": setup.scheduler, "policy_args": policy_args}
    return {
        "enb": {
            **_PLMN,
            "enb_id": 1,
            "n_prb": setup.prbs,
            "mme_addr": _CORE_ADDRESS,
            "gtp_bind_addr": _ENB_ADDRESS,
            "s1c_bind_addr": _ENB_ADDRESS,
        },
        "enb_files": {"sib_config": "sib.conf", "rr_config": "rr.conf", "rb_config": "rb.conf"},
        "rf": _zeromq_radio(radio, 0),
        "scheduler": {name: value for name, value in scheduler.items() if value},
        "expert": {"nof_phy_threads": 1, "rrc_inactivity_timer": 3_600_000},
        "log": _LOG,
    }


def _system_information() -> Table:
    random_access = {
        "num_ra_preambles": 48,
        "preamble_init_rx_target_pwr": -100,
        "pwr_ramping_step": 4,
        "preamble_trans_max": 20,
        "ra_resp_win_size": 10,
        "mac_con_res_timer": 64,
        "max_harq_msg3_tx": 4,
    }
    prach = {
        "high_speed_flag": False,
        "prach_config_index": 3,
        "prach_freq_offset": 4,
        "zero_correlation_zone_config": 5,
    }
    pusch = {
        "n_sb": 1,
        "hopping_mode": "inter-subframe",
        "pusch_hopping_offset": 2,
        "enable_64_qam": False,
        "ul_rs": {
            "cyclic_shift": 0,
            "group_assignment_pusch": 0,
            "group_hopping_enabled": False,
            "sequence_hopping_enabled": False,
        },
    }
    power_control = {  # srsue ignores it, and always spreads the same power over its grant
        "p0_nominal_pusch": -80,
        "alpha": 0.8,
        "p0_nominal_pucch": -100,
        "delta_flist_pucch": {
            f"format_{name}": 3 if name == "1b" else 0 for name in ("1", "1b", "2", "2a", "2b")
        },
        "delta_preamble_msg3": 4,
    }
    return {
        "sib1": {
            "cell_barred": "NotBarred",
            "intra_freq_reselection": "Allowed",
            "q_rx_lev_min": -70,
            "si_window_length": 20,
            "system_info_value_tag": 0,
            "sched_info": ({"si_periodicity": 8, "si_mapping_info": [3]},),
        },
        "sib2": {
            "rr_config_common_sib": {
                "rach_cnfg": random_access,
                "bcch_cnfg": {"modification_period_coeff": 4},
                "pcch_cnfg": {"default_paging_cycle": 64, "nB": "1"},
                "prach_cnfg": {"root_sequence_index": 22, "prach_cnfg_info": prach},
                "pdsch_cnfg": {"p_b": 0, "rs_power": 0},
                "pusch_cnfg": pusch,
                "pucch_cnfg": {
                    "delta_pucch_shift": 1,
                    "n_rb_cqi": 1,
                    "n_cs_an": 0,
                    "n1_pucch_an": 12,
                },
                "ul_pwr_ctrl": power_control,
                "ul_cp_length": "len1",
            },
            "ue_timers_and_constants": {
                **dict.fromkeys(("t300", "t301", "t310", "t311"), 1000),
                **dict.fromkeys(("n310", "n311"), 1),
            },
            "freqInfo": {
                "ul_carrier_freq_present": True,
                "ul_bw_present": True,
                "additional_spectrum_emission": 1,
            },
            "time_alignment_timer": "INFINITY",
        },
        "sib3": {  # srsue waits for it, though there is no other cell to select
            "cell_reselection_common": {"q_hyst": 4},
            "cell_reselection_serving": {"thresh_serving_low": 0, "cell_resel_prio": 1},
            "intra_freq_reselection": {
                "q_rx_lev_min": -70,
                "presence_ant_port_1": False,
                "neigh_cell_cnfg": 1,
                "t_resel_eutra": 1,
            },
        },
    }


def _radio_resources() -> Table:
    """The timers that shape uplink delay have the values that srsRAN ships with."""
    return {
        "mac_cnfg": {
            "phr_cnfg": {
                "dl_pathloss_change": "dB3",
                "periodic_phr_timer": 50,
                "prohibit_phr_timer": 0,
            },
            "ulsch_cnfg": {"max_harq_tx": 4, "periodic_bsr_timer": 20, "retx_bsr_timer": 320},
            "time_alignment_timer": _NEVER,
        },
        "phy_cnfg": {
            "phich_cnfg": {"duration": "Normal", "resources": "1/6"},
            "pusch_cnfg_ded": {f"beta_offset_{name}_idx": 6 for name in ("ack", "ri", "cqi")},
            "sched_request_cnfg": {"dsr_trans_max": 64, "period": 20, "nof_prb": 1},
            "cqi_report_cnfg": {
                "mode": "periodic",
                "simultaneousAckCQI": True,
                "period": 40,
                "m_ri": 8,
            },
        },
        "cell_list": ({"cell_id": 1, "pci": 1, "tac": _TRACKING_AREA, "dl_earfcn": _EARFCN},),
        "nr_cell_list": (),
    }


def _bearers() -> Table:
    def bearer(qci: int) -> Table:
        if qci == UM_QCI:
            pdcp: Table = {"pdcp_sn_size": 12}
            rlc = {
                "ul_um": {"sn_field_length": 10},
                "dl_um": {"sn_field_length": 10, "t_reordering": 45},
            }
        else:
            pdcp = {"status_report_required": True}
            rlc = {
                "ul_am": {
                    "t_poll_retx": 120,
                    "poll_pdu": 64,
                    "poll_byte": 750,
                    "max_retx_thresh": 32,
                },
                "dl_am": {"t_reordering": 45, "t_status_prohibit": 50},
            }
        return {
            "qci": qci,
            "pdcp_config": {"discard_timer": _NEVER, **pdcp},
            "rlc_config": rlc,
            "logical_channel_config": {
                "priority": qci + 4,
                "prioritized_bit_rate": _NEVER,
                "bucket_size_duration": 100,
                "log_chan_group": 2 if qci == UM_QCI else 3,
            },
            "enb_specific": {"dl_max_retx_thresh": 32},
        }

    # srsenb insists on these two, though the cell has no 5G: TS 38.331's defaults, 9.2.1.
    uplink = {"t_poll_retx": 45, "poll_pdu": _NEVER, "poll_byte": _NEVER, "max_retx_thres": 8}
    downlink = {"t_reassembly": 35, "t_status_prohibit": 0}
    numbering = {"sn_field_len": 12}
    nr_signalling = {"rlc_config": {"ul_am": numbering | uplink, "dl_am": numbering | downlink}}
    return {
        "qci_config": tuple(bearer(qci) for qci in range(5, 10)),
        "srb1_5g_config": nr_signalling,
        "srb2_5g_config": nr_signalling,
        "five_qi_config": (),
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
