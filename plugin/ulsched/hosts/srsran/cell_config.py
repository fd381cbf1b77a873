"""The contents of srsenb's sib.conf, rr.conf and rb.conf for the testbed."""

from collections.abc import Mapping
from typing import Any

from ulsched.experiments.scenario import Scenario
from ulsched.hosts.srsran import power
from ulsched.hosts.srsran.setup import Setup

ENB_ID = 1
TRACKING_AREA = 1
EARFCN = 1575
QCIS = range(5, 10)  # a default bearer has no guaranteed bit rate
UM_QCI = 7  # the one that srsRAN ships on RLC UM
PCIS = (1, 6)  # which differ modulo 3, so that their reference signals do not collide

_OTHER_EARFCN = 1875
_NEVER = -1
# Of the settings of a cell in the user's rr.conf, the rest place it on the air or beside others.
_OF_THE_USERS_CELL = ("target_", "enable_phr_handling", "min_phr_thres", "t304")

Table = Mapping[str, Any]


def system_information(scenario: Scenario) -> Table:
    """Return sib.conf."""
    random_access = {
        "num_ra_preambles": 48,
        "preamble_init_rx_target_pwr": power.PREAMBLE_TARGET_DBM,
        "pwr_ramping_step": power.RAMP_STEP_DB,
        "preamble_trans_max": power.MAX_PREAMBLES,
        "ra_resp_win_size": 10,
        "mac_con_res_timer": 64,
        "max_harq_msg3_tx": power.MSG3_TRANSMISSIONS,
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
    power_control = {  # srsue ignores it, so the air applies it
        "p0_nominal_pusch": scenario.cell.p0_dbm,
        "alpha": float(scenario.cell.alpha),
        "p0_nominal_pucch": power.PUCCH_TARGET_DBM,
        "delta_flist_pucch": {
            f"format_{name}": 3 if name == "1b" else 0 for name in ("1", "1b", "2", "2a", "2b")
        },
        "delta_preamble_msg3": power.MSG3_OFFSET_DB // 2,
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


def radio_resources(setup: Setup) -> Table:
    """Return rr.conf: srsRAN's usual values, then the user's, then the scenario's timers."""
    scenario = setup.scenario
    usual = {
        "mac_cnfg": {
            "phr_cnfg": {
                "dl_pathloss_change": "dB3",
                "periodic_phr_timer": 50,
                "prohibit_phr_timer": 0,
            },
            "ulsch_cnfg": {"retx_bsr_timer": 320},
            "time_alignment_timer": _NEVER,
        },
        "phy_cnfg": {
            "phich_cnfg": {"duration": "Normal", "resources": "1/6"},
            "pusch_cnfg_ded": {f"beta_offset_{name}_idx": 6 for name in ("ack", "ri", "cqi")},
            "sched_request_cnfg": {"dsr_trans_max": 64, "nof_prb": 1},
            "cqi_report_cnfg": {
                "mode": "periodic",
                "simultaneousAckCQI": True,
                "period": 40,
                "m_ri": 8,
            },
        },
    }
    timers = {
        "max_harq_tx": scenario.cell.max_transmissions,
        "periodic_bsr_timer": scenario.signalling.bsr_period_ms,
    }
    ours = {
        "mac_cnfg": {"ulsch_cnfg": timers},
        "phy_cnfg": {"sched_request_cnfg": {"period": scenario.signalling.sr_period_ms}},
        "cell_list": [_cell(number, setup) for number in range(setup.cells)],
        "nr_cell_list": [],
    }
    return dict(_merged(_merged(usual, scenario.testbed.rr), ours))


def _merged(base: Any, changes: Any) -> Any:
    if not isinstance(base, Mapping) or not isinstance(changes, Mapping):
        return changes
    return {**base, **{name: _merged(base.get(name), value) for name, value in changes.items()}}


def _cell(number: int, setup: Setup) -> Table:
    """Two cells share a carrier, and hand over a UE to which the other is 1 dB stronger.

    srsenb makes measurement gaps only for a neighbour on another carrier, which need not exist.
    """
    testbed = setup.scenario.testbed
    given: Any = testbed.rr.get("cell_list") or [{}]
    cell = {
        **{name: value for name, value in given[0].items() if name.startswith(_OF_THE_USERS_CELL)},
        "rf_port": number,
        "cell_id": 1 + number,
        "pci": PCIS[number],
        "tac": TRACKING_AREA,
        "dl_earfcn": EARFCN,
        "root_seq_idx": 22 + 100 * number,
    }
    others = []
    if setup.cells == 2:
        eci = (ENB_ID << 8) + 2 - number
        others.append({"eci": eci, "dl_earfcn": EARFCN, "pci": PCIS[1 - number]})
    if testbed.gap_period_ms:
        others.append({"eci": (ENB_ID + 1) << 8, "dl_earfcn": _OTHER_EARFCN, "pci": 2})
    if not others:
        return cell
    report = {
        "eventA": 3,
        "a3_offset": 2,  # in half decibels
        "hysteresis": 0,
        "time_to_trigger": 40,
        "trigger_quant": "RSRP",
        "max_report_cells": 1,
        "report_interv": 240,
        "report_amount": 8,
    }
    return cell | {
        "ho_active": True,
        "meas_gap_period": testbed.gap_period_ms,
        "meas_cell_list": tuple(others),
        "meas_report_desc": (report,),
        "meas_quant_desc": {"rsrp_config": 0, "rsrq_config": 0},
    }


def rlc_of(scenario: Scenario, qci: int) -> str:
    """Return "um" or "am"."""
    return "um" if qci in scenario.testbed.um_qcis else scenario.cell.rlc


def bearers(scenario: Scenario) -> Table:
    """Return the user's rb.conf, or one with the bearers that the flows ask for."""
    if scenario.testbed.rb:
        return scenario.testbed.rb
    discards_ms = {flow.qci: int(flow.discard_ms or _NEVER) for flow in scenario.flows}
    groups = {flow.qci: flow.channel_group for flow in scenario.flows}

    def bearer(qci: int) -> Table:
        if rlc_of(scenario, qci) == "um":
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
            "pdcp_config": {"discard_timer": discards_ms.get(qci, _NEVER), **pdcp},
            "rlc_config": rlc,
            "logical_channel_config": {
                "priority": 13 if qci == UM_QCI else 11,  # as srsRAN ships: AM drains first
                "prioritized_bit_rate": _NEVER,
                "bucket_size_duration": 100,
                "log_chan_group": groups.get(qci, 2),
            },
            "enb_specific": {"dl_max_retx_thresh": 32},
        }

    # srsenb insists on these two, though the cell has no 5G: TS 38.331's defaults, 9.2.1.
    uplink = {"t_poll_retx": 45, "poll_pdu": _NEVER, "poll_byte": _NEVER, "max_retx_thres": 8}
    downlink = {"t_reassembly": 35, "t_status_prohibit": 0}
    numbering = {"sn_field_len": 12}
    nr_signalling = {"rlc_config": {"ul_am": numbering | uplink, "dl_am": numbering | downlink}}
    return {
        "qci_config": tuple(bearer(qci) for qci in QCIS),
        "srb1_5g_config": nr_signalling,
        "srb2_5g_config": nr_signalling,
        "five_qi_config": (),
    }
