// srsenb acknowledges at most 8 blocks in a subframe, yet its downlink scheduler adds a small
// uplink grant for any ACK that finds no room on the PUCCH, however many there are already.
#ifndef ULSCHED_SRSRAN_PHICH_ROOM_H
#define ULSCHED_SRSRAN_PHICH_ROOM_H

#include "srsenb/hdr/stack/mac/schedulers/sched_base.h"

namespace ulsched {
namespace enb {

inline int blocks_left(srsenb::sched_ue_list& ue_db, const srsenb::sf_sched& subframe) {
  int left = srsenb::sched_interface::MAX_PHICH_LIST;
  for (auto& entry : ue_db) left -= subframe.is_ul_alloc(entry.first);
  return left;
}

// While it lives, the subframe shows no more free PRBs than there is room for further blocks.
// It writes to the mask itself, because srsenb has no call that frees a PRB again.
class phich_room {
 public:
  phich_room(srsenb::sched_ue_list& ue_db, srsenb::sf_sched& subframe)
      : taken_(const_cast<srsenb::prbmask_t&>(subframe.get_ul_mask())), hidden_(taken_.size()) {
    if (ue_db.size() <= srsenb::sched_interface::MAX_PHICH_LIST) return;
    int left = blocks_left(ue_db, subframe);
    for (auto& entry : ue_db) left -= srsenb::get_ul_retx_harq(*entry.second, &subframe) != nullptr;
    for (size_t prb = 0; prb < taken_.size(); ++prb) {
      if (!taken_.test(prb) && left-- <= 0) hidden_.set(prb);
    }
    taken_ |= hidden_;
  }

  ~phich_room() { taken_ &= ~hidden_; }
  phich_room(const phich_room&) = delete;
  phich_room& operator=(const phich_room&) = delete;

 private:
  srsenb::prbmask_t& taken_;
  srsenb::prbmask_t hidden_;
};

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_PHICH_ROOM_H
