// scheduler.policy_args of enb.conf.
#ifndef ULSCHED_SRSRAN_SETTINGS_H
#define ULSCHED_SRSRAN_SETTINGS_H

#include <string>

#include "ulsched/options.h"

namespace ulsched {
namespace enb {

struct settings {
  Options hook;
  bool enb_link_adaptation = false;
  bool round_robin_fallback = false;
  std::string fairness = "2";  // time_pf's own argument
  std::string trace_file;
};

// Reads the hook's options, link_adaptation=agent|enb, fallback=time_pf|time_rr and trace=FILE.
// A bare number stays time_pf's fairness. Throws std::invalid_argument with the cause and the fix.
settings parse_settings(const std::string& policy_args);

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_SETTINGS_H
