// What a grant needs besides PRBs and an MCS, so that a phone can send it and hear its answer.
#ifndef ULSCHED_SRSRAN_PUSCH_H
#define ULSCHED_SRSRAN_PUSCH_H

#include <array>
#include <vector>

#include "grid.h"
#include "ulsched/hook.h"

namespace ulsched {
namespace enb {

constexpr int harq_processes = 8;
constexpr int min_block_bytes = 10;  // headers, a BSR and some data

// One UE's PUSCH in one subframe.
struct pusch_limits {
  int max_prbs = kMaxPrbs;  // from its power headroom, under enable_phr_handling
  bool has_64qam = false;
  int data_symbols = 12;
  float control_bits = 0;  // of the CQI and ACKs that ride on it, each times its beta offset
  float enb_bits_per_element = 0;  // what its channel carries, by srsenb's own estimate
};

// The grant, narrowed and with a lower MCS where the limits ask for that.
Grant fitted(Grant grant, const pusch_limits& limits, const BlockBytes& block_bytes);

// The largest uplink block of a UE (TS 36.306, table 4.1-2); 0 if any block fits.
int max_block_bytes(int category, bool supports_64qam);

// A block's ACK goes on the PHICH resource that follows from its first PRB and its DMRS cyclic
// shift (TS 36.213, 9.1.2). srsenb always sends shift 0, so UEs whose first PRBs differ by a
// multiple of 8 x groups hear each other's answers. This gives each a resource of its own.
class phich_plan {
 public:
  // `sequences` is 8, or 4 with the extended cyclic prefix.
  phich_plan(int groups, int sequences) : groups_(groups), sequences_(sequences) {}

  // Sets each dmrs_shift. A retransmission without a DCI keeps the shift that it had.
  void assign(uint32_t tti, std::vector<transmission>& issued);

 private:
  int resource(const transmission& sent) const;

  const int groups_;
  const int sequences_;
  std::array<std::vector<transmission>, harq_processes> previous_;
  std::vector<int> taken_;
};

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_PUSCH_H
