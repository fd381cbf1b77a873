// Everything that a reply must pass before the host sees it.
#ifndef ULSCHED_CHECKS_H
#define ULSCHED_CHECKS_H

#include <string>
#include <vector>

#include "ulsched.pb.h"
#include "ulsched/aqm.h"
#include "ulsched/hook.h"

namespace ulsched {

struct Refused {
  Rnti rnti;
  Refusal reason;
};

// The agent's answer for one subframe.
struct Plan {
  Subframe subframe = -1;
  Subframe reported = -1;  // the subframe of the report that it answers
  Verdict verdict = Verdict::kNone;
  std::vector<Grant> grants;
  std::vector<HolEstimate> estimates;
  std::vector<QueueSignal> signals;
  std::vector<Refused> refused;
  int64_t round_trip_ns = 0;
  std::string problem;
};

// What the UE of one grant can take.
struct UeLimits {
  bool known = false;
  int min_block_bytes = 0;
  int max_mcs = 0;
  PrbMask barred_prbs;
  int max_block_bytes = 0;
};

PrbMask Span(int first_prb, int prbs);

// Reads the grants and estimates of a reply. The verdict is kAgent only if they make sense in any
// cell of this width: in the band, apart, of a valid size and MCS, and one for each UE.
void ReadPlan(const wire::Reply& reply, int cell_prbs, Plan* plan);

// Holds a plan to the subframe as it is. `limits` has one entry for each grant.
//
// If the agent planned on these very facts, one bad grant makes the plan kInvalid. If it
// `could_not_know` them, a grant is moved or narrowed where that helps, or else refused alone.
// A block above the UE's largest gets a lower MCS, since an older agent does not know that limit.
void FitPlan(const Opportunity& present, const std::vector<UeLimits>& limits,
             const BlockBytes& block_bytes, bool could_not_know, Plan* plan);

}  // namespace ulsched

#endif  // ULSCHED_CHECKS_H
