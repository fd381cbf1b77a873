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

// The nearest thing to a grant that lies on `free` PRBs, keeps the limits and can be decoded at its
// first transmission. Its MCS is never higher. It has no PRBs if there is no such grant.
Grant fitted(const Grant& asked, const PrbMask& free, const pusch_limits& limits,
             const BlockBytes& block_bytes);

// Where to send a failed block again: on the free PRBs farthest from its own, if they are apart
// from those. A fade lasts through all of a block's transmissions at walking speed, but rarely
// covers the band. And at an edge the block leaves the rest in one piece.
int hopped_first_prb(const Grant& failed, const PrbMask& free);

// Whether a CQI request in its DCI would make a UE send control information instead of the block
// (TS 36.213, 8.6.1). That is so for MCS 29, which a third retransmission has, on up to four PRBs.
bool cqi_request_displaces(const transmission& issued);

// The SINR that the decoder gets, on the scale of the agent's MCS table, from srsenb's "SNR" of a
// PUSCH: all that it received over its estimate of the noise.
float sinr_db(float enb_snr_db, int prbs);

// Whether noise alone, as after a missed DCI, may have given that "SNR".
bool may_be_noise(float enb_snr_db, int prbs);

// The largest uplink block of a UE (TS 36.306, table 4.1-2); 0 if any block fits.
int max_block_bytes(int category, bool supports_64qam);

// A block's ACK goes on the PHICH resource that follows from its first PRB and its DMRS cyclic
// shift (TS 36.213, 9.1.2). srsenb always sends shift 0, so UEs whose first PRBs differ by a
// multiple of 8 x groups hear each other's answers. This gives each a resource of its own.
class phich_plan {
 public:
  // `sequences` is 8, or 4 with the extended cyclic prefix.
  phich_plan(int groups, int sequences);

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
