#include "pusch.h"

#include <algorithm>

namespace ulsched {
namespace enb {
namespace {

constexpr int subcarriers_per_prb = 12;
constexpr int crc_bits = 24;
constexpr int dmrs_shifts = 8;
constexpr float max_code_rate = 0.93f;  // a receiver may skip a block above it (TS 36.213, 7.1.7)
// Half an MCS step. A lower MCS splits a packet that the grant was sized for, which costs more
// than so slight a rise in the code rate.
constexpr float tolerated_rise = 1.06f;

int bits_per_symbol(int mcs, bool has_64qam) {
  return mcs <= 10 ? 2 : mcs <= 20 || !has_64qam ? 4 : 6;
}

}  // namespace

// Control information takes control_bits / (the block's bits) of the resource elements
// (TS 36.212, 5.2.2.6), so a smaller block helps only while that share is below a half.
Grant fitted(Grant grant, const pusch_limits& limits, const BlockBytes& block_bytes) {
  for (int prbs = grant.prbs - 1; prbs > 0 && grant.prbs > limits.max_prbs; --prbs) {
    if (block_bytes(prbs, std::max(grant.mcs, 0)) < min_block_bytes) break;
    if (IsValidWidth(prbs)) grant.prbs = prbs;
  }
  if (grant.mcs == enb_mcs) return grant;

  const auto elements = static_cast<float>(limits.data_symbols * subcarriers_per_prb * grant.prbs);
  const auto bits = [&](int mcs) {
    return static_cast<float>(8 * block_bytes(grant.prbs, mcs) + crc_bits);
  };
  const float carried =
      std::max(tolerated_rise * bits(grant.mcs) / elements, limits.enb_bits_per_element);
  for (; grant.mcs > 0; --grant.mcs) {
    const float control_share = limits.control_bits / bits(grant.mcs);
    const float most = max_code_rate * bits_per_symbol(grant.mcs, limits.has_64qam);
    if (bits(grant.mcs) <= std::min(carried, most) * elements * (1 - control_share)) break;
    if (control_share >= 0.5f || block_bytes(grant.prbs, grant.mcs - 1) < min_block_bytes) break;
  }
  return grant;
}

int max_block_bytes(int category, bool supports_64qam) {
  if (supports_64qam) return 0;
  return (category == 1 ? 5160 : category == 2 ? 25456 : 51024) / 8;
}

int phich_plan::resource(const transmission& sent) const {
  const int group = (sent.grant.first_prb + sent.dmrs_shift) % groups_;
  const int sequence = (sent.grant.first_prb / groups_ + sent.dmrs_shift) % sequences_;
  return group * sequences_ + sequence;
}

void phich_plan::assign(uint32_t tti, std::vector<transmission>& issued) {
  std::vector<transmission>& previous = previous_[tti % harq_processes];
  taken_.clear();
  for (transmission& each : issued) {
    if (each.has_dci) continue;
    each.dmrs_shift = 0;
    for (const transmission& earlier : previous) {
      if (!each.first && earlier.grant.rnti == each.grant.rnti)
        each.dmrs_shift = earlier.dmrs_shift;
    }
    taken_.push_back(resource(each));
  }
  for (transmission& each : issued) {
    if (!each.has_dci) continue;
    each.dmrs_shift = 0;
    while (each.dmrs_shift < dmrs_shifts - 1 &&
           std::count(taken_.begin(), taken_.end(), resource(each))) {
      ++each.dmrs_shift;
    }
    taken_.push_back(resource(each));
  }
  previous = issued;
}

}  // namespace enb
}  // namespace ulsched
