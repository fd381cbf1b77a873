// Who schedules a cell, as shares of a window of subframes, and why not the agent.
#ifndef ULSCHED_SRSRAN_STATUS_H
#define ULSCHED_SRSRAN_STATUS_H

#include <array>
#include <string>

#include "ulsched/types.h"

namespace ulsched {
namespace enb {

class status {
 public:
  status();

  // Counts a subframe. Returns true if it ends a window that differs from the last one described.
  bool count(const Decision& decision, int ahead_subframes);

  // Describes that window.
  std::string describe() const;

 private:
  static constexpr size_t verdicts = static_cast<size_t>(Verdict::kDeferred) + 1;

  struct window {
    int of(Verdict verdict) const { return subframes[static_cast<size_t>(verdict)]; }
    int fallbacks() const;  // subframes that the agent neither decided nor chose to leave
    bool is_healthy() const;
    bool differs_from(const window& other) const;

    std::array<int, verdicts> subframes{};
    int total = 0;
    int ahead_subframes = 0;  // at its end
  };

  std::string cause(Verdict verdict) const;

  window present_;
  window described_;
  std::array<std::string, verdicts> problems_;  // the latest of each verdict
  bool has_new_problem_ = false;
  bool is_deferring_ = false;
};

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_STATUS_H
