#include "ulsched/hook.h"

#include <algorithm>
#include <limits>
#include <mutex>
#include <stdexcept>
#include <utility>

#include "ulsched/exchange.h"
#include "ulsched/journal.h"
#include "ulsched/reserve.h"

namespace ulsched {
namespace {

static_assert(kMaxPrbs == wire::LIMIT_PRBS, "types.h must follow the schema");
static_assert(kMaxAheadSubframes == wire::LIMIT_AHEAD_SUBFRAMES, "types.h must follow the schema");

constexpr size_t kMaxNameBytes = 64;
constexpr Subframe kLastSubframe = Subframe{1} << 39;
// A host's threads may overtake each other by a few subframes. More means a new clock.
constexpr Subframe kMaxStepBack = 100;

using Lock = std::lock_guard<std::mutex>;

wire::Cell Handshake(const Options& options, const CellConfig& config) {
  CheckOptions(options);
  RequireRange("the cell's prbs", config.prbs, 1, kMaxPrbs);
  const auto amount = [](const char* name, int value) {
    RequireRange(name, value, 0, std::numeric_limits<int>::max());
    return value;
  };
  std::string name = config.name.substr(0, kMaxNameBytes);
  std::replace_if(
      name.begin(), name.end(), [](unsigned char c) { return c < ' ' || c > '~'; }, '?');
  wire::Cell cell;
  cell.set_name(name);
  cell.set_prbs(config.prbs);
  cell.set_timing(static_cast<wire::Timing>(options.timing));
  if (options.timing == Timing::kDeadline) cell.set_budget_us(options.budget_us);
  if (options.timing == Timing::kAhead) cell.set_ahead_subframes(options.ahead_subframes);
  if (options.timing == Timing::kAdaptive) cell.set_ahead_subframes(Lead::kLeast);
  cell.set_build_delay_subframes(amount("the build delay", config.build_delay_subframes));
  cell.set_feedback_delay_subframes(amount("the feedback delay", config.feedback_delay_subframes));
  cell.set_harq_round_trip_subframes(
      amount("the HARQ round trip", config.harq_round_trip_subframes));
  cell.set_max_transmissions(amount("max_transmissions", config.max_transmissions));
  cell.set_sr_period_subframes(amount("the SR period", config.sr_period_subframes));
  cell.set_bsr_period_subframes(amount("the BSR period", config.bsr_period_subframes));
  cell.set_block_overhead_bytes(amount("block_overhead_bytes", config.block_overhead_bytes));
  cell.set_subband_prbs(amount("subband_prbs", config.subband_prbs));
  cell.set_reports_unused_grants(config.reports_unused_grants);
  cell.set_sends_truth(config.sends_truth);
  cell.set_wants_estimates(config.wants_estimates);
  cell.set_wants_reasons(config.wants_reasons);
  cell.set_cell_id(amount("cell_id", config.cell_id));
  cell.set_own_outer_loop(config.own_outer_loop);
  // A move costs a few subframes, which a simulation must not lose.
  cell.set_can_move(options.timing != Timing::kLockstep && !options.simulated_latency_us);
  if (config.quirks.stated) {
    wire::Quirks* quirks = cell.mutable_quirks();
    quirks->set_no_padding_bsr(config.quirks.no_padding_bsr);
    quirks->set_one_pdu_per_block(config.quirks.one_pdu_per_block);
    quirks->set_no_resegmentation(config.quirks.no_resegmentation);
  }
  return cell;
}

void WriteOpportunity(const Opportunity& opportunity, int prbs, wire::Report* report) {
  report->set_max_grants(std::max(0, std::min(opportunity.max_grants, prbs)));
  for (int first = 0, end; first < prbs; first = end + 1) {
    for (end = first; end < prbs && opportunity.free_prbs[end];) ++end;
    if (end == first) continue;
    report->add_free_first_prb(first);
    report->add_free_prbs(end - first);
  }
  for (Rnti rnti : opportunity.busy) {
    if (rnti != 0) report->add_busy_rnti(rnti);
  }
}

uint32_t Unreported(uint64_t total, uint64_t* reported) {
  return static_cast<uint32_t>(total - std::exchange(*reported, total));
}

}  // namespace

class Hook::Impl {
 public:
  Impl(const Options& options, const CellConfig& config, BlockBytes block_bytes)
      : cell_(Handshake(options, config)),
        block_bytes_(std::move(block_bytes)),
        exchange_(options, config.prbs),
        journal_(config.prbs) {
    if (!block_bytes_) throw std::invalid_argument("the hook needs the host's block sizes.");
    Reserve(&report_);
    decision_.grants.reserve(kMaxPrbs);
    decision_.problem.reserve(kUsualProblemBytes);
    limits_.reserve(kMaxPrbs);
  }

  template <typename Change>
  void Edit(Change change) {
    Lock lock(mutex_);
    change(journal_);
  }

  void Add(const Event& event) {
    Lock lock(mutex_);
    journal_.Add(event);
    counters_.grants_refused += event.kind == Event::kRefused;
    counters_.grants_issued +=
        event.kind == Event::kApplied && event.value[4] == wire::ORIGIN_AGENT;
  }

  void ForgetQueues(Rnti rnti) {
    Lock lock(mutex_);
    aqm_.ReleaseUe(rnti);
  }

  PacketFate OnPacket(Rnti rnti, int lcid, uint8_t* ip, int bytes) {
    Lock lock(mutex_);
    const UeConfig* ue = aqm_.Watches(rnti) ? journal_.Find(rnti, kLastSubframe) : nullptr;
    if (ue == nullptr) return PacketFate::kPassed;
    for (const Bearer& bearer : ue->bearers) {
      if (bearer.lcid != lcid || bearer.lcg < 0 || bearer.lcg >= kLcgs) continue;
      const PacketFate fate = aqm_.OnPacket(rnti, bearer.lcg, ip, bytes);
      counters_.packets_marked += fate == PacketFate::kMarked;
      counters_.packets_dropped += fate == PacketFate::kDropped;
      return fate;
    }
    return PacketFate::kPassed;
  }

  const Decision& Decide(Subframe now, const Opportunity& present, const Opportunity* forecast) {
    const bool ahead = ahead_subframes() > 0;
    const bool early = std::exchange(asked_early_, false) && now == latest_;
    if (!early && !Ask(now, ahead && forecast != nullptr ? *forecast : present)) {
      return Conclude(OutOfOrder(now));
    }
    Plan& plan = exchange_.PlanFor(now);
    if (plan.verdict == Verdict::kAgent) Fit(present, ahead || early, &plan);
    return Conclude(plan);
  }

  const Decision& DecideOvertaken(Subframe overtaken, const Opportunity& present) {
    Plan& plan = exchange_.TakeOldPlan(overtaken);
    if (plan.verdict == Verdict::kAgent) Fit(present, true, &plan);
    return Conclude(plan);
  }

  void AskEarly(Subframe now, const Opportunity& forecast) { asked_early_ = Ask(now, forecast); }

  void SetOrigin(Subframe origin) { origin_ = std::max<Subframe>(origin, 0); }

  int ahead_subframes() const { return exchange_.ahead_subframes(); }

  Counters counters() const {
    Lock lock(mutex_);
    Counters counters = counters_;
    counters.events_dropped = journal_.dropped();
    return counters;
  }

 private:
  // Returns false for a subframe that is out of order.
  bool Ask(Subframe now, const Opportunity& opportunity) {
    const Clock::time_point start = Clock::now();
    if (!Advance(now)) return false;
    if (exchange_.Open(now)) {
      WriteReport(now, opportunity);
      exchange_.Ask(start, &report_);
    } else {
      Edit([&](Journal& journal) { journal.Discard(now); });
    }
    return true;
  }

  bool Advance(Subframe now) {
    if (now < 0 || now > kLastSubframe) return false;
    if (now <= latest_ && now >= latest_ - kMaxStepBack) return false;
    if (now < latest_) exchange_.Restart();
    latest_ = now;
    return true;
  }

  static Plan OutOfOrder(Subframe now) {
    Plan plan;
    plan.verdict = Verdict::kInvalid;
    plan.problem = "the host asked for subframe " + std::to_string(now) +
                   " out of order. It must count subframes upwards from 0, without wrapping.";
    return plan;
  }

  void WriteReport(Subframe now, const Opportunity& opportunity) {
    report_.Clear();
    report_.set_previous_verdict(static_cast<wire::Verdict>(decision_.verdict));
    report_.set_origin_subframe(static_cast<uint64_t>(origin_));
    WriteOpportunity(opportunity, cell_.prbs(), &report_);
    Lock lock(mutex_);
    report_.set_marked_packets(Unreported(counters_.packets_marked, &reported_marks_));
    report_.set_dropped_packets(Unreported(counters_.packets_dropped, &reported_drops_));
    if (exchange_.needs_snapshot() || journal_.has_gap()) {
      *report_.mutable_cell() = cell_;
      journal_.WriteSnapshot(now, &report_);
      ++counters_.snapshots;
    } else {
      journal_.WriteChanges(now, &report_);
    }
  }

  void Fit(const Opportunity& present, bool could_not_know, Plan* plan) {
    limits_.clear();
    {
      Lock lock(mutex_);
      could_not_know |= journal_.ues_changed();
      for (const Grant& grant : plan->grants) {
        const UeConfig* ue = journal_.Find(grant.rnti, plan->reported);
        limits_.push_back(ue ? UeLimits{true, ue->min_block_bytes, ue->max_mcs, ue->barred_prbs,
                                        ue->max_block_bytes}
                             : UeLimits());
      }
    }
    const PrbMask band = Span(0, cell_.prbs());
    for (UeLimits& limits : limits_) limits.barred_prbs |= ~band;
    FitPlan(present, limits_, block_bytes_, could_not_know, plan);
  }

  const Decision& Conclude(const Plan& plan) {
    decision_.verdict = plan.verdict;
    decision_.grants = plan.grants;
    decision_.estimates = plan.estimates;
    decision_.round_trip_ns = plan.round_trip_ns;
    decision_.problem = plan.problem;
    for (const Refused& refused : plan.refused) {
      Add({Event::kRefused, refused.rnti, plan.subframe, {{static_cast<int>(refused.reason)}}, 0});
    }
    Lock lock(mutex_);
    aqm_.OnDecision(latest_, plan.verdict == Verdict::kAgent, plan.signals);
    ++counters_.subframes;
    counters_.report_bytes = exchange_.bytes_sent();
    counters_.agent += plan.verdict == Verdict::kAgent;
    counters_.late += plan.verdict == Verdict::kLate;
    counters_.absent += plan.verdict == Verdict::kAbsent;
    counters_.invalid += plan.verdict == Verdict::kInvalid;
    counters_.deferred += plan.verdict == Verdict::kDeferred;
    return decision_;
  }

  // Only Decide uses these.
  const wire::Cell cell_;
  const BlockBytes block_bytes_;
  Exchange exchange_;
  Subframe latest_ = -1;
  Subframe origin_ = 0;
  bool asked_early_ = false;
  wire::Report report_;
  std::vector<UeLimits> limits_;
  Decision decision_;
  uint64_t reported_marks_ = 0;
  uint64_t reported_drops_ = 0;

  // The mutex guards what follows. It is never held while waiting, or while calling the host.
  mutable std::mutex mutex_;
  Journal journal_;
  Aqm aqm_;
  Counters counters_;
};

Hook::Hook(const Options& options, const CellConfig& cell, BlockBytes block_bytes)
    : impl_(std::make_unique<Impl>(options, cell, std::move(block_bytes))) {}

Hook::~Hook() = default;

void Hook::SetUe(const UeConfig& ue) {
  impl_->Edit([&](Journal& journal) { journal.SetUe(ue); });
}

void Hook::RenameUe(Rnti from, Rnti to) {
  impl_->Edit([&](Journal& journal) { journal.RenameUe(from, to); });
  impl_->ForgetQueues(from);
}

void Hook::ReleaseUe(Rnti rnti) {
  impl_->Edit([&](Journal& journal) { journal.ReleaseUe(rnti); });
  impl_->ForgetQueues(rnti);
}

void Hook::OnSr(Rnti rnti, Subframe sent) { impl_->Add({Event::kSr, rnti, sent, {}, 0}); }

void Hook::OnBsr(Rnti rnti, Subframe created, const PerLcg& index) {
  impl_->Add({Event::kBsr, rnti, created, {{index[0], index[1], index[2], index[3]}}, 0});
}

void Hook::OnPhr(Rnti rnti, float phr_db, int prbs) {
  impl_->Add({Event::kPhr, rnti, 0, {{prbs}}, phr_db});
}

void Hook::OnSinr(Rnti rnti, Subframe measured, const SinrSample& s) {
  impl_->Add({Event::kSinr, rnti, measured, {{s.first_prb, s.prbs, s.sent_prbs}}, s.sinr_db});
}

void Hook::OnHarq(Rnti rnti, Subframe first_granted, HarqOutcome outcome, const PerLcg& bytes) {
  const int code = static_cast<int>(outcome);
  impl_->Add(
      {Event::kHarq, rnti, first_granted, {{code, bytes[0], bytes[1], bytes[2], bytes[3]}}, 0});
}

void Hook::OnApplied(Subframe granted, const Grant& g, int block_bytes, GrantOrigin origin) {
  const int code = static_cast<int>(origin);
  impl_->Add(
      {Event::kApplied, g.rnti, granted, {{g.first_prb, g.prbs, g.mcs, block_bytes, code}}, 0});
}

void Hook::OnRefused(Subframe granted, Rnti rnti, Refusal reason) {
  impl_->Add({Event::kRefused, rnti, granted, {{static_cast<int>(reason)}}, 0});
}

void Hook::OnSecondaryBlock(int sdu_bytes) {
  impl_->Edit([&](Journal& journal) { journal.AddSecondaryBytes(sdu_bytes); });
}

PacketFate Hook::OnPacket(Rnti rnti, int lcid, uint8_t* ip, int bytes) {
  return impl_->OnPacket(rnti, lcid, ip, bytes);
}

void Hook::OnTrueArrival(Rnti rnti, int lcg, Subframe arrived, int bytes) {
  impl_->Add({Event::kArrival, rnti, arrived, {{lcg, bytes}}, 0});
}

void Hook::OnTrueQueue(Rnti rnti, int lcg, int bytes) {
  impl_->Add({Event::kQueue, rnti, 0, {{lcg, bytes}}, 0});
}

void Hook::SetOrigin(Subframe origin) { impl_->SetOrigin(origin); }

int Hook::ahead_subframes() const { return impl_->ahead_subframes(); }

const Decision& Hook::Decide(Subframe now, const Opportunity& present,
                             const Opportunity* forecast) {
  return impl_->Decide(now, present, forecast);
}

void Hook::AskEarly(Subframe now, const Opportunity& forecast) { impl_->AskEarly(now, forecast); }

const Decision& Hook::DecideOvertaken(Subframe overtaken, const Opportunity& present) {
  return impl_->DecideOvertaken(overtaken, present);
}

Counters Hook::counters() const { return impl_->counters(); }

}  // namespace ulsched
