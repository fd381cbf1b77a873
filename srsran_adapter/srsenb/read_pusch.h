// Reads from srsenb's scheduler what core/pusch.h needs.
#ifndef ULSCHED_SRSRAN_READ_PUSCH_H
#define ULSCHED_SRSRAN_READ_PUSCH_H

#include "../core/pusch.h"
#include "srsenb/hdr/stack/mac/sched_grid.h"

namespace ulsched {
namespace enb {

using srsenb::sched_interface;

// The most that each report holds on one carrier, with its CRC (TS 36.212, 5.2.2.6 and 5.2.3.3).
constexpr int ack_bits = 2;
constexpr int periodic_cqi_bits = 11;
constexpr int aperiodic_cqi_bits = 38;

inline bool has_64qam(const srsenb::sched_ue& ue) {
  return ue.get_ue_cfg().support_ul64qam == sched_interface::ue_cfg_t::ul64qam_cap::enabled;
}

inline phich_plan phich_of(const srsran_cell_t& cell) {
  constexpr std::array<int, 4> sixths{{1, 3, 6, 12}};  // Ng, in the order of srsran_phich_r_t
  const int groups = (sixths[cell.phich_resources] * static_cast<int>(cell.nof_prb) + 47) / 48;
  return SRSRAN_CP_ISNORM(cell.cp) ? phich_plan(groups, 8) : phich_plan(2 * groups, 4);
}

// The downlink may be scheduled after us, so waiting downlink data counts as an ACK to come.
inline float control_bits(srsenb::sched_ue& ue, const srsenb::sf_sched& subframe) {
  const sched_interface::ue_cfg_t& config = ue.get_ue_cfg();
  const bool has_downlink = ue.get_pending_dl_bytes(subframe.get_enb_cc_idx()) > 0;
  int cqi_bits = 0;
  for (const auto& each : config.supported_cc_list) {
    if (each.aperiodic_cqi_period > 0 && has_downlink) {
      cqi_bits += aperiodic_cqi_bits;
    } else if (srsran_cqi_periodic_send(&each.dl_cfg.cqi_report, subframe.get_tti_tx_ul().to_uint(),
                                        SRSRAN_FDD)) {
      cqi_bits += periodic_cqi_bits;
    }
  }
  const bool acks = has_downlink || subframe.is_dl_alloc(ue.get_rnti());
  return (cqi_bits ? cqi_bits * srsran_sch_beta_cqi(config.uci_offset.I_offset_cqi) : 0) +
         (acks ? ack_bits * srsran_sch_beta_ack(config.uci_offset.I_offset_ack) : 0);
}

inline pusch_limits limits_of(srsenb::sched_ue& ue, const srsenb::sf_sched& subframe) {
  const srsenb::sched_ue_cell& link = *ue.find_ue_carrier(subframe.get_enb_cc_idx());
  pusch_limits limits;
  limits.max_prbs = static_cast<int>(link.tpc_fsm.max_ul_prbs());
  limits.has_64qam = has_64qam(ue);
  limits.data_symbols = 2 * (SRSRAN_CP_NSYMB(subframe.get_cc_cfg()->cfg.cell.cp) - 1);
  limits.control_bits = control_bits(ue, subframe);
  limits.enb_bits_per_element = srsran_cqi_to_coderate(link.get_ul_cqi(), false);
  return limits;
}

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_READ_PUSCH_H
