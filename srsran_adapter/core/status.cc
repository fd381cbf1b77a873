#include "status.h"

#include <cstdlib>
#include <utility>

namespace ulsched {
namespace enb {
namespace {

constexpr int window_subframes = 1000;
constexpr int healthy_subframes = 990;        // of a window, for the agent to be said to schedule
constexpr int notable_change_subframes = 50;  // so a printed share is never 5 points or more off
constexpr size_t usual_problem_bytes = 256;

std::string percent(int subframes) {
  return std::to_string(subframes / 10) + "." + std::to_string(subframes % 10) + "%";
}

}  // namespace

bool status::window::is_agents() const { return of(Verdict::kAgent) >= healthy_subframes; }

bool status::window::differs_from(const window& other) const {
  if (is_agents() != other.is_agents()) return true;
  if (of(Verdict::kAgent) > 0 && ahead_subframes != other.ahead_subframes) return true;
  for (size_t verdict = 0; verdict < verdicts; ++verdict) {
    const int change = std::abs(subframes[verdict] - other.subframes[verdict]);
    if (change >= notable_change_subframes) return true;
  }
  return false;
}

status::status() {
  for (std::string& problem : problems_) problem.reserve(usual_problem_bytes);
}

bool status::count(const Decision& decision, int ahead_subframes) {
  const auto verdict = static_cast<size_t>(decision.verdict);
  ++present_.subframes[verdict];
  present_.ahead_subframes = ahead_subframes;
  if (decision.problem != problems_[verdict]) {
    problems_[verdict] = decision.problem;
    has_new_problem_ |= decision.verdict == Verdict::kAbsent;
  }
  if (++present_.total < window_subframes) return false;

  const window ended = std::exchange(present_, window());
  const bool has_new_cause = std::exchange(has_new_problem_, false) && !ended.is_agents();
  if (!has_new_cause && !ended.differs_from(described_)) return false;
  described_ = ended;
  return true;
}

std::string status::describe() const {
  const int by_agent = described_.of(Verdict::kAgent);
  const std::string of_window = " of the last " + std::to_string(window_subframes) + " subframes";
  std::string share = percent(by_agent) + of_window;
  if (described_.ahead_subframes > 0) {
    share += ", " + std::to_string(described_.ahead_subframes) + " ms ahead";
  }
  if (described_.is_agents()) return "the agent schedules the uplink. It decided " + share + ".";

  std::string text = by_agent > 0 ? "the agent decided only " + share + "."
                                  : "the agent decided none" + of_window + ".";
  for (Verdict verdict :
       {Verdict::kDeferred, Verdict::kAbsent, Verdict::kInvalid, Verdict::kLate}) {
    if (described_.of(verdict) == 0) continue;
    text += " The stock scheduler served " + percent(described_.of(verdict)) + " because " +
            cause(verdict);
  }
  return text;
}

std::string status::cause(Verdict verdict) const {
  if (verdict == Verdict::kDeferred) return "the agent leaves it to srsenb.";
  if (verdict == Verdict::kLate) return "replies came late. `ulsched doctor` advises on that.";
  return problems_[static_cast<size_t>(verdict)];
}

}  // namespace enb
}  // namespace ulsched
