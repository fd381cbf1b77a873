#include "ulsched/lead.h"

#include <algorithm>

namespace ulsched {
namespace {

constexpr int kToleratedLateReplies = 20;  // 0.25% of the window
constexpr int kRepliesWorthASubframe = 4;  // 0.05%

// Each subframe by which the lead grows leaves one subframe unplanned, so it must not flap.
constexpr int kHoldSubframes = 1000;

}  // namespace

Lead::Lead() {
  needed_.fill(uint8_t{kLeast});
  replies_needing_[kLeast] = kWindowReplies;
}

void Lead::OnReply(int64_t needed_subframes) {
  uint8_t& entry = needed_[oldest_];
  oldest_ = (oldest_ + 1) % kWindowReplies;
  --replies_needing_[entry];
  entry = static_cast<uint8_t>(
      std::min(std::max(needed_subframes, int64_t{kLeast}), int64_t{kMost + 1}));
  ++replies_needing_[entry];
}

void Lead::Adapt() {
  const int best = Best();
  if (best < subframes_ && hold_subframes_ > 0) {
    --hold_subframes_;
    return;
  }
  subframes_ = best;
  hold_subframes_ = kHoldSubframes;
}

int Lead::Best() const {
  int best = kLeast, least_cost = 2 * kWindowReplies, late = kWindowReplies;
  for (int lead = kLeast; lead <= kMost; ++lead) {
    late -= replies_needing_[lead];
    const int cost = std::max(late, kToleratedLateReplies) + kRepliesWorthASubframe * lead;
    if (cost < least_cost) {
      best = lead;
      least_cost = cost;
    }
  }
  return best;
}

}  // namespace ulsched
