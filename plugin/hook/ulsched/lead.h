// How many subframes ahead the agent plans under Timing::kAdaptive.
//
// A reply that is first read n subframes after its report is in time for any lead of n or more.
// Every grant pays for the lead in delay, while a late reply only leaves one subframe to the host's
// scheduler. So the lead is the least at which, over the latest 8,192 replies, at most 0.25% would
// have been late; but each further subframe of it must rescue 0.05% of them. The second rule keeps
// one long stall from raising the lead, since a stall has just one reply of each lateness.
#ifndef ULSCHED_LEAD_H
#define ULSCHED_LEAD_H

#include <array>
#include <cstdint>

namespace ulsched {

class Lead {
 public:
  static constexpr int kLeast = 1;
  static constexpr int kMost = 8;

  Lead();

  int subframes() const { return subframes_; }
  void OnReply(int64_t needed_subframes);

  // Call it once a subframe. Only this changes the lead.
  void Adapt();

 private:
  static constexpr int kWindowReplies = 8192;

  int Best() const;

  std::array<uint8_t, kWindowReplies> needed_;  // a ring; kMost + 1 stands for any more
  std::array<int, kMost + 2> replies_needing_{};
  int oldest_ = 0;
  int subframes_ = kLeast;
  int hold_subframes_ = 0;
};

}  // namespace ulsched

#endif  // ULSCHED_LEAD_H
