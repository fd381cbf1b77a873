#include "status.h"

#include <cstdlib>
#include <utility>

namespace ulsched {
namespace enb {
namespace {

constexpr int window_subframes = 1000;
constexpr int tolerated_fallbacks = 10;  // in a window
constexpr int notable_change_subframes = 50;
constexpr Verdict fallback_verdicts[] = {Verdict::kAbsent, Verdict::kInvalid, Verdict::kLate};
constexpr size_t usual_problem_bytes = 256;

std::string percent(int subframes) {
  return std::to_string(subframes / 10) + "." + std::to_string(subframes % 10) + "%";
}

}  // namespace

int status::window::fallbacks() const {
  return total - of(Verdict::kAgent) - of(Verdict::kDeferred);
}

bool status::window::is_healthy() const { return fallbacks() <= tolerated_fallbacks; }

bool status::window::differs_from(const window& other) const {
  if (is_healthy() != other.is_healthy()) return true;
  if (of(Verdict::kAgent) > 0 && ahead_subframes != other.ahead_subframes) return true;
  for (Verdict verdict : {Verdict::kAgent, Verdict::kDeferred}) {
    if ((of(verdict) == 0) != (other.of(verdict) == 0)) return true;
  }
  for (Verdict verdict : fallback_verdicts) {
    if (std::abs(of(verdict) - other.of(verdict)) >= notable_change_subframes) return true;
  }
  return false;
}

status::status() {
  for (std::string& problem : problems_) problem.reserve(usual_problem_bytes);
}

bool status::count(const Decision& decision, int ahead_subframes) {
  // While the agent defers, a late reply changes nothing.
  if (decision.verdict != Verdict::kLate) is_deferring_ = decision.verdict == Verdict::kDeferred;
  const auto verdict = static_cast<size_t>(is_deferring_ ? Verdict::kDeferred : decision.verdict);
  ++present_.subframes[verdict];
  present_.ahead_subframes = ahead_subframes;
  if (decision.problem != problems_[verdict]) {
    problems_[verdict] = decision.problem;
    has_new_problem_ |= decision.verdict == Verdict::kAbsent;
  }
  if (++present_.total < window_subframes) return false;

  const window ended = std::exchange(present_, window());
  const bool has_new_cause = std::exchange(has_new_problem_, false) && !ended.is_healthy();
  if (!has_new_cause && !ended.differs_from(described_)) return false;
  described_ = ended;
  return true;
}

std::string status::describe() const {
  const int decided = described_.of(Verdict::kAgent), left = described_.of(Verdict::kDeferred);
  const bool is_agents = described_.is_healthy() && left == 0;
  std::string text =
      is_agents ? "the agent schedules the uplink. It decided " : "the agent decided ";
  text += decided > 0 ? percent(decided) : "none";
  text += " of the last " + std::to_string(window_subframes) + " subframes";
  if (decided > 0 && described_.ahead_subframes > 0) {
    text += ", " + std::to_string(described_.ahead_subframes) + " ms ahead";
  }
  if (left > 0) text += ", and chose to leave " + percent(left) + " to the stock scheduler";
  text += ".";
  if (described_.is_healthy()) return text;
  for (Verdict verdict : fallback_verdicts) {
    if (described_.of(verdict) == 0) continue;
    text += " The stock scheduler served " + percent(described_.of(verdict)) + " because " +
            cause(verdict);
  }
  return text;
}

std::string status::cause(Verdict verdict) const {
  if (verdict == Verdict::kLate) return "replies came late. `ulsched doctor` advises on that.";
  return problems_[static_cast<size_t>(verdict)];
}

}  // namespace enb
}  // namespace ulsched
