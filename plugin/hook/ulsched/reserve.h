// Makes room in advance for what a subframe may need, so that it need not allocate.
#ifndef ULSCHED_RESERVE_H
#define ULSCHED_RESERVE_H

#include "ulsched.pb.h"
#include "ulsched/checks.h"

namespace ulsched {

constexpr size_t kUsualProblemBytes = 256;

// The columns that only simulators use are left to grow.
void Reserve(wire::Report* report);
void Reserve(wire::Reply* reply);
void Reserve(Plan* plan);

}  // namespace ulsched

#endif  // ULSCHED_RESERVE_H
