// Reads the RRC's configuration for the taps. Templates, so that this header needs none of the
// RRC's.
#ifndef ULSCHED_SRSRAN_RRC_TAPS_H
#define ULSCHED_SRSRAN_RRC_TAPS_H

#include <functional>
#include <string>

#include "../core/taps.h"

namespace ulsched {
namespace enb {

template <typename RrcConfig>
void tap_rrc_config(const RrcConfig& config) {
  const auto& uplink = config.mac_cnfg.ul_sch_cfg;
  tap_timers(config.sr_cfg.period,
             uplink.periodic_bsr_timer_present ? uplink.periodic_bsr_timer.to_number() : 0,
             uplink.max_harq_tx_present ? uplink.max_harq_tx.to_number() : 5);
}

template <typename Bearers, typename RrcConfig>
void tap_rrc_bearers(uint16_t rnti, const Bearers& bearers, const RrcConfig& config) {
  if (!bearers.get_erabs().empty()) {
    const auto& first = bearers.get_erabs().begin()->second;
    const uint64_t gateway = std::hash<std::string>()(first.address.to_string());
    tap_tunnel(rnti, gateway << 32 | first.teid_out);
  }
  for (const auto& erab : bearers.get_erabs()) {
    const int qci = erab.second.qos_params.qci;
    const auto found = config.qci_cfg.find(qci);
    if (found == config.qci_cfg.end()) continue;
    const auto mode = found->second.rlc_cfg.type();
    const auto& pdcp = found->second.pdcp_cfg;
    const int discard_ms = pdcp.discard_timer_present ? pdcp.discard_timer.to_number() : 0;
    tap_bearer(rnti, erab.second.lcid, qci, mode.value == decltype(mode)::am, discard_ms);
  }
}

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_RRC_TAPS_H
