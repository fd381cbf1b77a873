// One UE's events on their way to the hook: ties each to its transport block, and notices when
// the agent neglects what keeps the UE connected.
#ifndef ULSCHED_SRSRAN_UE_LINK_H
#define ULSCHED_SRSRAN_UE_LINK_H

#include <array>
#include <cmath>

#include "grid.h"
#include "pusch.h"
#include "ulsched/hook.h"

namespace ulsched {
namespace enb {

constexpr int build_delay_subframes = 4;  // the DCI leaves 4 subframes after it is decided

// What the RRC knows of a UE. It holds in every cell of the eNB.
struct ue_profile {
  ue_profile() { bearers.fill({0, 0, 9, RlcMode::kAm}); }  // until the RRC names the real ones

  std::array<Bearer, lcids> bearers;
  int max_block_bytes = 0;
  uint32_t serial = 0;
};

class ue_link {
 public:
  ue_link(Hook& hook, const ue_state& state, const ue_profile& profile, Subframe now);

  // Tells the hook if the bearers or the highest MCS have changed.
  void configure(const ue_state& state);
  void on_profile(const ue_profile& profile);

  void on_sr(Subframe sent);
  void on_snr(Subframe received, float snr_db);
  void on_decoded(Subframe received, const mac_pdu& pdu);
  void on_random_access(Subframe created, const mac_pdu& msg3);
  void on_issued(Subframe now, const transmission& issued, GrantOrigin origin);

  // Reports the block due in `now` as failed, unless it was decoded.
  void settle(Subframe now, bool retransmitting);

  // When the first grant was issued for the block received in `received`; that less 8 if unknown.
  Subframe first_granted(Subframe received) const;

  // Who granted the block received in `received`.
  GrantOrigin origin(Subframe received) const { return blocks_[received % harq_processes].origin; }

  // Until then its random access may be unfinished, and a grant would take Msg4's place.
  bool has_ever_asked() const { return has_ever_asked_; }

  // The size of a grant that answers its SR or random access; 0 if none waits.
  int requested_bytes() const;

  // The size of the grant that the eNB should make by itself now; 0 if none.
  int overdue_bytes(Subframe now, int patience_subframes, bool owes_cqi) const;

 private:
  struct block {
    bool open = false;
    bool is_msg3 = false;  // sent at the preamble's power, so it says nothing of later blocks
    GrantOrigin origin = GrantOrigin::kHost;
    Subframe first_granted = 0;
    Subframe last_granted = 0;
    Grant grant;
    float enb_snr_db = NAN;  // of its latest transmission, until that is decoded or has failed
  };

  void announce();
  void report_sinr(block& sent, bool decoded);
  void on_bsr(Subframe created, const PerLcg& index);
  void on_phr(float phr_db, int prbs);
  block* block_received_in(Subframe received);

  Hook& hook_;
  ue_state state_;
  ue_profile profile_;
  std::array<block, harq_processes> blocks_{};
  float first_phr_db_ = NAN;
  bool phr_varies_ = false;
  bool has_ever_asked_;
  bool sr_unanswered_ = false;
  bool unheard_ = false;  // its latest block was lost, and perhaps a BSR with it
  Subframe last_decoded_granted_ = 0;
  int signalling_bytes_ = 0;
  Subframe last_bsr_created_ = 0;
  Subframe waiting_since_;
};

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_UE_LINK_H
