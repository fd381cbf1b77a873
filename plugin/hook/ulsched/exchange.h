// The conversation with the agent: when to report, how long to wait, and what a reply answers.
#ifndef ULSCHED_EXCHANGE_H
#define ULSCHED_EXCHANGE_H

#include <array>
#include <memory>
#include <string>

#include "ulsched.pb.h"
#include "ulsched/checks.h"
#include "ulsched/courier.h"
#include "ulsched/lead.h"
#include "ulsched/link.h"

namespace ulsched {

// Each subframe calls Open, then Ask if Open agreed, then PlanFor.
class Exchange {
 public:
  Exchange(const Options& options, int cell_prbs);

  // Reads the replies that have arrived, and says whether the agent can take a report.
  bool Open(Subframe now);
  bool needs_snapshot() const { return needs_snapshot_; }

  // The lead of the next report; 0 if the host waits.
  int ahead_subframes() const;

  // Sends the report that the caller began to build at `start`.
  void Ask(Clock::time_point start, wire::Report* report);

  // Waits for the reply as the timing allows.
  Plan& PlanFor(Subframe now);

  // The plan for a subframe before the latest, without waiting. It is given out once.
  Plan& TakeOldPlan(Subframe subframe);

  uint64_t bytes_sent() const { return bytes_sent_; }

  // Forgets every request, for a host whose clock was set back.
  void Restart();

 private:
  enum class State {
    kStarting,      // no agent has been seen yet
    kTalking,       // every subframe is reported
    kDisconnected,  // there is nobody to send to
    kSilent,        // connected, but too far behind: only probes are sent
    kRefused,       // the agent cannot serve this cell: it is asked again after a pause
  };

  struct Request {
    uint64_t sequence = 0;  // 0 once answered
    Subframe reported = 0;
    Subframe subframe = 0;  // the one that it plans
    Clock::time_point start;
    int64_t simulated_ns = 0;
  };

  static constexpr uint64_t kMaxUnanswered = 256;

  void ReadReplies();
  bool Connect();
  bool Send(const std::string& frame);
  bool Receive();
  void Probe();
  void Await(Clock::time_point deadline);
  void Take();
  void Answer(const Request& request);
  void FailLatest(const std::string& problem);
  void Leave(State state, const std::string& problem);
  void Pause(const std::string& problem);
  Plan& Slot(Subframe subframe) { return plans_[subframe % plans_.size()]; }
  Plan* PlanOf(const Request& request);
  Plan& NewPlan(Subframe subframe, Verdict verdict);

  const Options options_;
  const int cell_prbs_;
  const bool waits_for_all_;
  Link link_;
  std::unique_ptr<Courier> courier_;  // uses the link, if the host never waits
  Lead lead_;

  State state_ = State::kStarting;
  std::string problem_;  // why the state is not kTalking
  bool needs_snapshot_ = true;
  Subframe now_ = 0;
  Subframe planned_ = -1;  // the latest subframe that a report has asked about
  uint64_t sent_ = 0;      // sequence numbers: the latest report,
  uint64_t answered_ = 0;  // the latest that was answered or given up,
  uint64_t snapshot_ = 0;  // the latest snapshot,
  uint64_t silent_ = 0;    // and the last report before the probes
  uint64_t bytes_sent_ = 0;
  int reports_since_reply_ = 0;
  int pause_subframes_ = 0;
  Subframe resume_at_ = 0;
  Clock::time_point probe_at_;
  bool must_wait_ = false;
  Clock::time_point deadline_;
  int64_t unreported_round_trip_ns_ = 0;

  std::array<Request, kMaxUnanswered> requests_;
  std::array<Plan, 2 * kMaxAheadSubframes> plans_;  // those to come, and some that were overtaken
  Plan old_plan_;
  wire::Report probe_;
  std::string report_frame_;
  std::string reply_frame_;
  Clock::time_point reply_arrived_;
  wire::Reply reply_;
};

}  // namespace ulsched

#endif  // ULSCHED_EXCHANGE_H
