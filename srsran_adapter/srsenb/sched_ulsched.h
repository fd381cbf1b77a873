// The srsenb scheduling policy named "ulsched".
#ifndef ULSCHED_SRSRAN_SCHED_ULSCHED_H
#define ULSCHED_SRSRAN_SCHED_ULSCHED_H

#include "srsenb/hdr/stack/mac/schedulers/sched_base.h"

namespace ulsched {
namespace enb {

// Sets `policy` and returns true if enb.conf or $ULSCHED_SRSENB_ARGS selects it.
// Bad settings end the process with a message, before the cell is on the air.
bool select_policy(const srsenb::sched_cell_params_t& cell,
                   std::unique_ptr<srsenb::sched_base>& policy);

// Whether the agent chose the MCS of the block received in `tti_rx`. srsenb's outer loop must then
// ignore its CRC: the agent aims at more errors than that loop does, which would drive it down.
bool has_agents_mcs(const srsenb::sched_cell_params_t& cell, uint32_t tti_rx, uint16_t rnti);

// The final result of a subframe, under any policy. Under ours it gets its DMRS shifts here.
void tap_result(srsenb::sched_base* policy, const srsenb::sf_sched& subframe,
                srsenb::cc_sched_result& result, srsenb::sched_ue_list& ue_db);

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_SCHED_ULSCHED_H
