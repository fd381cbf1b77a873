#include "cell.h"

#include <algorithm>

#include "registry.h"

namespace ulsched {
namespace enb {
namespace {

constexpr int ttis = 10240;
constexpr size_t max_posted_events = 4096;
constexpr int block_overhead_bytes = 6;
constexpr int patience_subframes = 12;   // before the eNB serves an SR or signalling by itself
constexpr int settling_subframes = 100;  // before a change of scheduler is worth a message

CellConfig cell_config(const std::string& name, int prbs) {
  const rrc_timers timers = registry::get().timers();
  CellConfig config;
  config.name = name;
  config.prbs = prbs;
  config.build_delay_subframes = build_delay_subframes;
  config.feedback_delay_subframes = harq_processes;
  config.harq_round_trip_subframes = harq_processes;
  config.max_transmissions = timers.max_transmissions;
  config.sr_period_subframes = timers.sr_period_subframes;
  config.bsr_period_subframes = timers.bsr_period_subframes;
  config.block_overhead_bytes = block_overhead_bytes;
  return config;
}

std::string cause(const Decision& decision) {
  if (!decision.problem.empty()) return decision.problem;
  if (decision.verdict == Verdict::kDeferred) return "the agent leaves it to srsenb.";
  return "the agent's replies are late. `ulsched doctor` advises a timing and a budget.";
}

}  // namespace

cell::cell(const settings& chosen, const std::string& name, uint32_t carrier, int prbs,
           BlockBytes block_bytes)
    : settings_(chosen),
      name_(name),
      carrier_(carrier),
      ahead_subframes_(chosen.hook.timing == Timing::kAhead ? chosen.hook.ahead_subframes : 0),
      hook_(chosen.hook, cell_config(name, prbs), std::move(block_bytes)) {
  logbook::get();  // opens the trace file, away from the subframe path
  registry::get().add(this);
}

cell::~cell() { registry::get().remove(this); }

void cell::post(const event& posted) {
  std::lock_guard<std::mutex> lock(posted_mutex_);
  if (posted_.size() < max_posted_events) posted_.push_back(posted);
}

void cell::schedule(uint32_t tti, grid& uplink) {
  now_ = unwrapped(tti);
  const bool overtaken = now_ <= latest_;
  latest_ = std::max(latest_, now_);
  granted_.clear();
  tally_ = {};

  follow_ues(uplink.ues());
  take_events();
  for (const ue_state& state : uplink.ues()) ues_.at(state.rnti).settle(now_, state.retransmitting);

  if (overtaken) {  // the agent has moved on
    tally_.verdict = Verdict::kLate;
    uplink.fall_back();
    return;
  }
  serve_overdue(uplink);
  const Decision& decision = ask_agent(uplink);
  tally_.verdict = decision.verdict;
  tally_.round_trip_ns = decision.round_trip_ns;
  if (decision.verdict == Verdict::kAgent) {
    apply(decision.grants, uplink);
  } else {
    uplink.fall_back();
  }
  announce_changes(decision);
}

subframe_tally cell::finish(const std::vector<transmission>& issued) {
  for (const transmission& each : issued) {
    const auto ue = ues_.find(each.grant.rnti);
    if (ue == ues_.end()) continue;
    const auto granted = std::find(granted_.begin(), granted_.end(), each.grant.rnti);
    const bool by_agent = each.first && granted != granted_.end();
    if (by_agent) granted_.erase(granted);
    if (each.first) ++(by_agent ? tally_.agent_grants : tally_.enb_grants);
    ue->second.on_issued(now_, each, by_agent ? GrantOrigin::kAgent : GrantOrigin::kHost);
  }
  for (Rnti dropped : granted_) hook_.OnRefused(now_, dropped, Refusal::kOther);
  granted_.clear();

  const uint64_t refused = hook_.counters().grants_refused;
  tally_.refused_grants = static_cast<int>(refused - refused_so_far_);
  refused_so_far_ = refused;
  return tally_;
}

// The subframe with this TTI that is nearest to the latest. Counting starts one wrap in, so that
// no earlier event is negative.
Subframe cell::unwrapped(uint32_t tti) const {
  if (latest_ < 0) return ttis + tti;
  const Subframe ahead = (tti + ttis - latest_ % ttis) % ttis;
  return latest_ + (ahead < ttis / 2 ? ahead : ahead - ttis);
}

void cell::follow_ues(const std::vector<ue_state>& states) {
  for (const ue_state& state : states) {
    const auto known = ues_.find(state.rnti);
    if (known == ues_.end()) {
      ues_.emplace(state.rnti, ue_link(hook_, state, now_));
    } else {
      known->second.configure(state);
    }
  }
  for (auto ue = ues_.begin(); ue != ues_.end() && ues_.size() > states.size();) {
    const auto same = [&ue](const ue_state& state) { return state.rnti == ue->first; };
    if (std::any_of(states.begin(), states.end(), same)) {
      ++ue;
    } else {
      hook_.ReleaseUe(ue->first);
      ue = ues_.erase(ue);
    }
  }
}

void cell::take_events() {
  taken_.clear();
  {
    std::lock_guard<std::mutex> lock(posted_mutex_);
    const auto take_if_due = [this](const event& posted) {
      const bool due = posted.what == event::kind::bearer || unwrapped(posted.tti) <= latest_;
      if (due) taken_.push_back(posted);
      return due;
    };
    posted_.erase(std::remove_if(posted_.begin(), posted_.end(), take_if_due), posted_.end());
  }
  for (const event& taken : taken_) deliver(taken);
}

void cell::deliver(const event& taken) {
  const auto found = ues_.find(taken.rnti);
  if (found == ues_.end()) return;
  ue_link& ue = found->second;
  const Subframe received = unwrapped(taken.tti);
  switch (taken.what) {
    case event::kind::bearer:
      return ue.on_bearer(taken.bearer);
    case event::kind::sr:
      return ue.on_sr(received);
    case event::kind::snr:
      return ue.on_snr(received, taken.snr_db);
    case event::kind::block:
      const auto returning = ues_.find(taken.pdu.c_rnti);
      if (returning != ues_.end()) {
        const Subframe created = ue.first_granted(received) + build_delay_subframes;
        returning->second.on_random_access(created, taken.pdu);
      }
      return ue.on_decoded(received, taken.pdu);
  }
}

// Keeps UEs attached whatever the agent does, and notes who cannot take a grant from it.
void cell::serve_overdue(grid& uplink) {
  present_.busy.clear();
  for (const ue_state& state : uplink.ues()) {
    const ue_link& ue = ues_.at(state.rnti);
    const int bytes = ue.overdue_bytes(now_, patience_subframes + ahead_subframes_, state.owes_cqi);
    if (!state.grantable || !ue.has_ever_asked() ||
        (bytes > 0 && uplink.grants_left() > 0 && uplink.grant_bytes(state.rnti, bytes))) {
      present_.busy.push_back(state.rnti);
    }
  }
}

const Decision& cell::ask_agent(grid& uplink) {
  present_.free_prbs = uplink.free_prbs();
  present_.max_grants = uplink.grants_left();
  if (ahead_subframes_ == 0) return hook_.Decide(now_, present_);
  forecast_.free_prbs = uplink.free_prbs_after(ahead_subframes_);
  forecast_.max_grants = std::max(forecast_.max_grants, present_.max_grants);
  forecast_.busy.clear();
  for (const auto& ue : ues_) {
    if (!ue.second.has_ever_asked()) forecast_.busy.push_back(ue.first);
  }
  return hook_.Decide(now_, present_, &forecast_);
}

void cell::apply(const std::vector<Grant>& grants, grid& uplink) {
  for (Grant grant : grants) {
    if (settings_.enb_link_adaptation) grant.mcs = enb_mcs;
    Refusal reason = Refusal::kOther;
    if (uplink.grant(grant, reason)) {
      granted_.push_back(grant.rnti);
    } else {
      hook_.OnRefused(now_, grant.rnti, reason);
    }
  }
}

void cell::announce_changes(const Decision& decision) {
  const bool agent = decision.verdict == Verdict::kAgent;
  const bool news = agent != announced_agent_ || !announced_anything_;
  contrary_subframes_ = news ? contrary_subframes_ + 1 : 0;
  if (contrary_subframes_ < settling_subframes) return;
  announced_agent_ = agent;
  announced_anything_ = true;
  contrary_subframes_ = 0;
  logbook::get().notify(
      name_ + (agent ? ": the agent schedules the uplink."
                     : ": the stock scheduler serves the uplink, because " + cause(decision)));
}

}  // namespace enb
}  // namespace ulsched
