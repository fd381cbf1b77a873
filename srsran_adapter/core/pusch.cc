#include "pusch.h"

#include <algorithm>
#include <cmath>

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

constexpr float receiver_loss_db = 2.6f, receiver_loss_slope = 0.21f;
constexpr int no_mcs = -2;

int bits_per_symbol(int mcs, bool has_64qam) {
  return mcs <= 10 ? 2 : mcs <= 20 || !has_64qam ? 4 : 6;
}

// As srsenb counts for its own limit. The CRCs of code blocks would add 0.4%, and so rule out
// MCS 24.
float bits_with_crc(int bytes) { return static_cast<float>(8 * bytes + crc_bits); }

// The highest MCS up to the grant's that is as robust with the control information as the grant's
// is without. Failing that, the most robust one that can be decoded at all, or no_mcs.
//
// Control information takes control_bits / (the block's bits) of the resource elements
// (TS 36.212, 5.2.2.6), so a smaller block helps only while that share is below a half.
int fitted_mcs(int prbs, int asked_mcs, const pusch_limits& limits, const BlockBytes& block_bytes) {
  const auto elements = static_cast<float>(limits.data_symbols * subcarriers_per_prb * prbs);
  const float carried =
      std::max(tolerated_rise * bits_with_crc(block_bytes(prbs, asked_mcs)) / elements,
               limits.enb_bits_per_element);
  int best_mcs = no_mcs;
  float best_bits_per_element = INFINITY;
  for (int mcs = asked_mcs; mcs >= 0; --mcs) {
    if (block_bytes(prbs, mcs) < min_block_bytes) continue;
    const float bits = bits_with_crc(block_bytes(prbs, mcs));
    const float control = std::ceil(elements * limits.control_bits / bits);
    const float left = elements - control - (control > 0);  // CQI and ACK are each rounded up
    if (bits > max_code_rate * bits_per_symbol(mcs, limits.has_64qam) * left) continue;
    if (bits <= carried * left) return mcs;
    if (bits / left < best_bits_per_element) {
      best_bits_per_element = bits / left;
      best_mcs = mcs;
    }
  }
  return best_mcs;
}

}  // namespace

Grant fitted(const Grant& asked, const PrbMask& free, const pusch_limits& limits,
             const BlockBytes& block_bytes) {
  // The run of free PRBs that holds most of it.
  int run_first = 0, run_end = 0, held = 0;
  for (int first = 0, end; first < kMaxPrbs; first = end + 1) {
    for (end = first; end < kMaxPrbs && free[end];) ++end;
    const int shared =
        std::min(end, asked.first_prb + asked.prbs) - std::max(first, asked.first_prb);
    if (shared <= held) continue;
    run_first = first, run_end = end, held = shared;
  }
  Grant grant = asked;
  grant.prbs = ValidWidthWithin(std::max(std::min(held, limits.max_prbs), 1));
  for (; grant.prbs <= run_end - run_first; ++grant.prbs) {
    if (!IsValidWidth(grant.prbs)) continue;
    grant.first_prb = std::min(std::max(asked.first_prb, run_first), run_end - grant.prbs);
    if (asked.mcs == enb_mcs) {
      if (grant.prbs >= asked.prbs || block_bytes(grant.prbs, 0) >= min_block_bytes) return grant;
    } else {
      grant.mcs = fitted_mcs(grant.prbs, asked.mcs, limits, block_bytes);
      if (grant.mcs != no_mcs) return grant;
    }
  }
  grant.prbs = 0;
  return grant;
}

int hopped_first_prb(const Grant& failed, const PrbMask& free) {
  int best = failed.first_prb, farthest = failed.prbs - 1;
  for (int last = 0, run = 0; last < kMaxPrbs; ++last) {
    run = free[last] ? run + 1 : 0;
    const int first = last + 1 - failed.prbs, distance = std::abs(first - failed.first_prb);
    if (run >= failed.prbs && distance > farthest) best = first, farthest = distance;
  }
  return best;
}

bool cqi_request_displaces(const transmission& issued) {
  return !issued.first && issued.grant.mcs == 29 && issued.grant.prbs <= 4;
}

// srsenb takes the noise from how much each pilot differs from its neighbours, which overstates it
// at a grant's edges: by 22% on one PRB. Its estimate of the channel, from three pilots each, then
// costs the decoder the more, the weaker the signal is. docs/srsran.md has that measurement.
float sinr_db(float enb_snr_db, int prbs) {
  const float overstated = 0.98f + 0.24f / static_cast<float>(prbs);
  const float snr = std::max(std::pow(10.0f, enb_snr_db / 10) * overstated - 1, 0.01f);
  const float snr_db = 10 * std::log10(snr);
  return snr_db - std::max(receiver_loss_db - receiver_loss_slope * snr_db, 0.0f);
}

// On 24 pilots a PRB, noise passes this in fewer than one reception of a thousand.
bool may_be_noise(float enb_snr_db, int prbs) {
  return enb_snr_db < 3.4f / std::sqrt(static_cast<float>(prbs));
}

int max_block_bytes(int category, bool supports_64qam) {
  if (supports_64qam) return 0;
  return (category == 1 ? 5160 : category == 2 ? 25456 : 51024) / 8;
}

phich_plan::phich_plan(int groups, int sequences) : groups_(groups), sequences_(sequences) {
  for (std::vector<transmission>& issued : previous_) issued.reserve(kMaxPrbs);
  taken_.reserve(kMaxPrbs);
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
