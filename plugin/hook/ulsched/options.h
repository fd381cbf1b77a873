// How a hook reaches its agent and how long it waits.
#ifndef ULSCHED_OPTIONS_H
#define ULSCHED_OPTIONS_H

#include <functional>
#include <string>

#include "ulsched/types.h"

namespace ulsched {

struct Options {
  std::string endpoint;  // empty: $ULSCHED_ENDPOINT, or else the user's private ipc socket
  Timing timing = Timing::kAdaptive;
  int budget_us = 500;              // kDeadline
  int ahead_subframes = 2;          // kAhead
  int lockstep_timeout_ms = 30000;  // kLockstep: after this long the agent counts as absent
  bool busy_poll = false;           // spin while waiting, unless the caller has real-time priority
  int cpu = -1;                     // pin the hook's own threads; -1: do not
  int realtime_priority = 0;        // SCHED_FIFO priority of those threads; 0: none
  std::string key_file;             // CURVE keys from `ulsched keys`
  bool insecure = false;            // allow plain TCP beyond loopback

  // For simulators. If set, the hook waits for every reply as in lockstep, and then treats it as if
  // it had taken this long: the other timings become repeatable.
  std::function<int64_t(Subframe)> simulated_latency_us;
};

// Reads "name=value,name=value" over `options`, with the names above and timing=adaptive, ahead,
// deadline or lockstep. Where no timing is chosen, budget_us means deadline, and ahead_subframes
// means ahead. Throws std::invalid_argument with the cause and the fix.
Options ParseOptions(const std::string& text, Options options = Options());

// These throw std::invalid_argument for a value outside its range.
void CheckOptions(const Options& options);
void RequireRange(const std::string& name, int value, int lowest, int highest);

}  // namespace ulsched

#endif  // ULSCHED_OPTIONS_H
