#include "ulsched/exchange.h"

#include <algorithm>
#include <utility>

#include "ulsched/reserve.h"

namespace ulsched {
namespace {

// Waiting is futile after this many reports without any reply, or for an agent this far behind.
constexpr int kMaxWaitsInVain = 4;
constexpr uint64_t kMaxLagToWait = 32;

constexpr int64_t kSubframeNs = 1000000;
constexpr int kMaxFramesPerSubframe = 64;
constexpr int kMaxPauseSubframes = 256;
constexpr size_t kMaxErrorBytes = 1000;
constexpr std::chrono::milliseconds kProbePeriod(50);

// The text goes to the host's log, and perhaps to a terminal.
std::string Printable(const std::string& text) {
  std::string shown = text.substr(0, kMaxErrorBytes);
  std::replace_if(
      shown.begin(), shown.end(), [](unsigned char c) { return c < ' ' || c > '~'; }, '?');
  return shown;
}

// It keeps the plan's memory.
void Renew(Subframe subframe, Verdict verdict, Plan* plan) {
  plan->subframe = subframe;
  plan->reported = -1;
  plan->verdict = verdict;
  plan->grants.clear();
  plan->estimates.clear();
  plan->signals.clear();
  plan->refused.clear();
  plan->round_trip_ns = 0;
  plan->problem.clear();
}

}  // namespace

Exchange::Exchange(const Options& options, int cell_prbs)
    : options_(options),
      cell_prbs_(cell_prbs),
      waits_for_all_(options.timing == Timing::kLockstep || options.simulated_latency_us),
      link_(options) {
  if (ahead_subframes() > 0 && !waits_for_all_) {
    courier_ = std::make_unique<Courier>(options, &link_);
  }
  for (Plan& plan : plans_) Reserve(&plan);
  Reserve(&old_plan_);
  Reserve(&reply_);
  report_frame_.reserve(kUsualFrameBytes);
}

int Exchange::ahead_subframes() const {
  if (options_.timing == Timing::kAdaptive) return lead_.subframes();
  return options_.timing == Timing::kAhead ? options_.ahead_subframes : 0;
}

bool Exchange::Send(const std::string& frame) {
  return courier_ ? courier_->Send(frame) : link_.Send(frame);
}

bool Exchange::Receive() {
  if (courier_) return courier_->Receive(&reply_frame_, &reply_arrived_);
  const bool received = link_.Receive(&reply_frame_);
  reply_arrived_ = Clock::now();
  return received;
}

void Exchange::ReadReplies() {
  const bool expects_nothing = state_ == State::kTalking && answered_ == sent_;
  for (int i = 0; !expects_nothing && i < kMaxFramesPerSubframe && Receive(); ++i) Take();
}

bool Exchange::Open(Subframe now) {
  now_ = now;
  must_wait_ = false;
  ReadReplies();
  if (state_ == State::kTalking && sent_ - answered_ >= kMaxUnanswered) {
    Leave(State::kSilent, "the agent at " + link_.endpoint() +
                              " has stopped answering. Check whether it is paused or overloaded.");
  }
  if (state_ == State::kRefused && now < resume_at_) return false;
  if (state_ != State::kTalking && !Connect()) return false;
  if (state_ == State::kSilent && answered_ < silent_) {
    Probe();
    return false;
  }
  state_ = State::kTalking;
  return true;
}

bool Exchange::Connect() {
  const bool patient = waits_for_all_ && state_ == State::kStarting;
  const std::chrono::milliseconds patience(patient ? options_.lockstep_timeout_ms : 0);
  if (courier_ ? courier_->connected() : link_.AwaitWritable(Clock::now() + patience)) return true;
  if (state_ != State::kDisconnected) {
    Leave(State::kDisconnected,
          "no agent is at " + link_.endpoint() + ". Start one with `ulsched agent`" +
              (options_.key_file.empty() ? ", or correct the endpoint."
                                         : ", or correct the endpoint or the keys."));
  }
  return false;
}

// An empty report after a gap in the sequence: the cheapest thing that any agent answers.
void Exchange::Probe() {
  const Clock::time_point now = Clock::now();
  if (now < probe_at_) return;
  probe_at_ = now + kProbePeriod;
  probe_.set_version(wire::VERSION_1);
  probe_.set_sequence(sent_ += 2);
  probe_.set_subframe(now_);
  probe_.SerializeToString(&report_frame_);
  Send(report_frame_);
}

void Exchange::Ask(Clock::time_point start, wire::Report* report) {
  // While the lead shrinks there is no new subframe to plan. The report still carries its events.
  const bool plans = now_ + ahead_subframes() > planned_;
  if (plans) {
    planned_ = now_ + ahead_subframes();
  } else {
    report->set_max_grants(0);
  }
  if (options_.timing == Timing::kAdaptive) {
    report->set_ahead_subframes(static_cast<uint32_t>(planned_ - now_));
    lead_.Adapt();
  }
  report->set_version(wire::VERSION_1);
  report->set_sequence(++sent_);
  report->set_subframe(now_);
  report->set_previous_round_trip_ns(unreported_round_trip_ns_);
  unreported_round_trip_ns_ = 0;
  report->SerializeToString(&report_frame_);
  if (report_frame_.size() > wire::LIMIT_FRAME_BYTES) {
    return Pause("the cell's report is larger than the protocol allows. Serve fewer UEs.");
  }
  if (!Send(report_frame_)) {
    return Leave(State::kDisconnected, "the agent at " + link_.endpoint() +
                                           " has gone. Start it again with `ulsched agent`.");
  }
  bytes_sent_ += report_frame_.size();
  if (report->has_cell()) {
    answered_ = (snapshot_ = sent_) - 1;
    needs_snapshot_ = false;
  }
  const int64_t latency_us =
      options_.simulated_latency_us ? options_.simulated_latency_us(now_) : 0;
  requests_[sent_ % kMaxUnanswered] = {sent_, now_, planned_, start, 1000 * latency_us};
  if (plans) NewPlan(planned_, Verdict::kLate).reported = now_;
  ++reports_since_reply_;

  const bool worth_waiting =
      reports_since_reply_ <= kMaxWaitsInVain && sent_ - answered_ <= kMaxLagToWait;
  must_wait_ = waits_for_all_ || (options_.timing == Timing::kDeadline && worth_waiting);
  deadline_ = waits_for_all_
                  ? Clock::now() + std::chrono::milliseconds(options_.lockstep_timeout_ms)
                  : start + std::chrono::microseconds(options_.budget_us);
}

void Exchange::Await(Clock::time_point deadline) {
  while (answered_ < sent_ && state_ == State::kTalking) {
    const Link::Wait result = link_.AwaitFrame(deadline, &reply_frame_);
    reply_arrived_ = Clock::now();
    if (result == Link::Wait::kDisconnected) {
      return Leave(State::kDisconnected, "the agent at " + link_.endpoint() +
                                             " has gone. Start it again with `ulsched agent`.");
    }
    if (result == Link::Wait::kFrame) Take();
    if (answered_ < sent_ && reply_arrived_ >= deadline) break;
  }
  if (answered_ < sent_ && state_ == State::kTalking && waits_for_all_) {
    Leave(State::kSilent, "the agent at " + link_.endpoint() + " did not answer within " +
                              std::to_string(options_.lockstep_timeout_ms) +
                              " ms. If you paused it, raise lockstep_timeout_ms.");
  }
}

void Exchange::Take() {
  if (reply_frame_.empty()) return;  // the agent is checking that we are still here
  reports_since_reply_ = 0;
  if (!reply_.ParseFromString(reply_frame_)) {
    return FailLatest("what came from " + link_.endpoint() +
                      " is not a reply. Check that it is an ulsched agent.");
  }
  if (reply_.version() != wire::VERSION_1) {
    return FailLatest("the agent speaks protocol version " + std::to_string(reply_.version()) +
                      " and the hook version 1. Build the host with the agent's ulsched.");
  }
  const uint64_t sequence = reply_.sequence();
  if (sequence > sent_) {
    return FailLatest("the agent answered a report that was never sent. Restart the agent.");
  }
  // A report that the agent could not even read has no sequence number to answer with.
  const bool unread = sequence == 0 && reply_.status() == wire::STATUS_REFUSED;
  answered_ = std::max(answered_, sequence);
  Request& request = requests_[(unread ? sent_ : sequence) % kMaxUnanswered];
  if (request.sequence == 0 || (request.sequence != sequence && !unread)) return;
  Answer(request);
  request.sequence = 0;
}

void Exchange::Answer(const Request& request) {
  const int64_t round_trip_ns =
      options_.simulated_latency_us
          ? request.simulated_ns
          : std::chrono::nanoseconds(reply_arrived_ - request.start).count();
  unreported_round_trip_ns_ = std::max<int64_t>(round_trip_ns, 0);
  const bool current = request.sequence >= snapshot_ && state_ == State::kTalking;
  if (current && reply_.status() == wire::STATUS_REFUSED) {
    return Pause("the agent cannot serve this cell: " + Printable(reply_.error()));
  }
  if (current && reply_.status() == wire::STATUS_RESYNC) needs_snapshot_ = true;
  if (current && reply_.move_to_worker() > 0) {
    link_.MoveTo(reply_.move_to_worker());
    return Leave(State::kDisconnected, "the agent is passing this cell to one of its workers.");
  }

  const int64_t simulated_subframes = (request.simulated_ns + kSubframeNs - 1) / kSubframeNs;
  lead_.OnReply(options_.simulated_latency_us ? simulated_subframes : now_ - request.reported);

  Plan* const found = PlanOf(request);
  if (found == nullptr || found->verdict != Verdict::kLate) return;
  Plan& plan = *found;
  plan.round_trip_ns = round_trip_ns;
  const Subframe lead = request.subframe - request.reported;
  const int64_t allowed_ns = lead > 0 ? kSubframeNs * lead : int64_t{1000} * options_.budget_us;
  if (options_.timing != Timing::kLockstep && request.simulated_ns > allowed_ns) return;

  // An agent that does not know Report.ahead_subframes goes by the handshake's lead.
  const auto named = static_cast<Subframe>(reply_.subframe());
  const bool by_handshake =
      options_.timing == Timing::kAdaptive && named == request.reported + Lead::kLeast;

  if (reply_.status() == wire::STATUS_RESYNC || reply_.status() == wire::STATUS_REFUSED) {
    plan.verdict = Verdict::kAbsent;
    plan.problem = "the agent restarted or lost a report, and is being brought back in step.";
  } else if (named != request.subframe && !by_handshake) {
    plan.verdict = Verdict::kInvalid;
    plan.problem = "the agent's reply is for the wrong subframe. Restart the agent.";
  } else if (reply_.status() == wire::STATUS_DEFER) {
    plan.verdict = Verdict::kDeferred;
  } else if (reply_.status() == wire::STATUS_GRANTS) {
    ReadPlan(reply_, cell_prbs_, &plan);
  } else {
    plan.verdict = Verdict::kInvalid;
    plan.problem = "the agent's reply has an unknown status. Build the host with its ulsched.";
  }
}

// A frame that names no report is taken as the answer to the latest one.
void Exchange::FailLatest(const std::string& problem) {
  answered_ = sent_;
  Request& request = requests_[sent_ % kMaxUnanswered];
  Plan* const plan = PlanOf(request);
  if (request.sequence == 0 || plan == nullptr) return;
  request.sequence = 0;
  plan->verdict = Verdict::kInvalid;
  plan->problem = problem;
  if (plan->subframe < now_) NewPlan(now_, Verdict::kInvalid).problem = problem;
}

void Exchange::Leave(State state, const std::string& problem) {
  state_ = state;
  problem_ = problem;
  needs_snapshot_ = true;
  silent_ = sent_;
  if (state != State::kSilent) answered_ = sent_;
  reports_since_reply_ = 0;
}

// The pause doubles while refusals follow each other closely, since each retry is a snapshot.
void Exchange::Pause(const std::string& problem) {
  const bool again = now_ - resume_at_ < kMaxPauseSubframes;
  pause_subframes_ = again ? std::min(2 * pause_subframes_ + 1, kMaxPauseSubframes) : 1;
  resume_at_ = now_ + pause_subframes_;
  Leave(State::kRefused, problem);
}

Plan* Exchange::PlanOf(const Request& request) {
  Plan& plan = Slot(request.subframe);
  return plan.subframe == request.subframe && plan.reported == request.reported ? &plan : nullptr;
}

Plan& Exchange::NewPlan(Subframe subframe, Verdict verdict) {
  Plan& plan = Slot(subframe);
  Renew(subframe, verdict, &plan);
  return plan;
}

Plan& Exchange::PlanFor(Subframe now) {
  if (must_wait_) Await(deadline_);
  Plan& plan = Slot(now).subframe == now ? Slot(now) : NewPlan(now, Verdict::kLate);
  if (plan.verdict == Verdict::kLate && state_ != State::kTalking) {
    plan.verdict = Verdict::kAbsent;
    plan.problem = problem_;
  }
  return plan;
}

Plan& Exchange::TakeOldPlan(Subframe subframe) {
  ReadReplies();
  Renew(-1, Verdict::kLate, &old_plan_);
  if (subframe >= 0 && subframe < now_ && Slot(subframe).subframe == subframe) {
    std::swap(old_plan_, Slot(subframe));
  }
  return old_plan_;
}

void Exchange::Restart() {
  requests_.fill(Request());
  for (Plan& plan : plans_) plan.subframe = -1;
  planned_ = -1;
  needs_snapshot_ = true;
  resume_at_ = 0;
}

}  // namespace ulsched
