#include "cell.h"

#include <algorithm>
#include <chrono>
#include <numeric>
#include <utility>

#include "registry.h"

namespace ulsched {
namespace enb {
namespace {

constexpr int ttis = 10240;
constexpr size_t max_posted_events = 4096;
constexpr size_t max_ues = 64;  // of srsenb
constexpr int block_overhead_bytes = 6;
constexpr int patience_subframes = 12;    // before the eNB serves an SR or signalling by itself
constexpr int contention_subframes = 64;  // the longest that a UE waits for the answer to Msg3
constexpr int max_failed_searches = 3;    // one or two UEs may just need wide DCIs
constexpr int max_overtaken = 3;          // srsenb has at most four PHY threads

CellConfig cell_config(const std::string& name, uint32_t carrier, int prbs) {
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
  config.quirks.stated = true;  // a phone has none
  config.cell_id = static_cast<int>(carrier) + 1;
  config.own_outer_loop = true;
  return config;
}

bool is_from_rrc(const event& posted) {
  return posted.what == event::kind::bearer || posted.what == event::kind::category ||
         posted.what == event::kind::serial;
}

}  // namespace

cell::cell(const settings& chosen, const std::string& name, uint32_t carrier, int prbs,
           BlockBytes block_bytes)
    : settings_(chosen),
      name_(name),
      carrier_(carrier),
      block_bytes_(std::move(block_bytes)),
      hook_(chosen.hook, cell_config(name, carrier, prbs), block_bytes_) {
  logbook::get().start(chosen.trace_file);
  for (auto* events : {&posted_, &taken_}) events->reserve(max_posted_events);
  for (auto* rntis : {&present_.busy, &forecast_.busy, &granted_}) rntis->reserve(max_ues);
  for (std::vector<Rnti>& rntis : moved_) rntis.reserve(max_ues);
  registry::get().add(this);
}

cell::~cell() { registry::get().remove(this); }

void cell::post(const event& posted) {
  std::lock_guard<std::mutex> lock(shared_mutex_);
  if (posted_.size() < max_posted_events) posted_.push_back(posted);
}

bool cell::has_agents_mcs(uint32_t tti, Rnti rnti) const {
  const auto ue = ues_.find(rnti);
  return !settings_.enb_link_adaptation && ue != ues_.end() &&
         ue->second.origin(unwrapped(tti)) == GrantOrigin::kAgent;
}

bool cell::was_moved(uint32_t tti, Rnti rnti) {
  std::lock_guard<std::mutex> lock(shared_mutex_);
  const std::vector<Rnti>& moved = moved_[tti % harq_processes];
  return std::find(moved.begin(), moved.end(), rnti) != moved.end();
}

// Takes in what has happened.
void cell::begin(uint32_t tti, grid& uplink) {
  now_ = unwrapped(tti);
  step_ = now_ - latest_;
  latest_ = std::max(latest_, now_);
  granted_.clear();
  tally_ = {};

  follow_ues(uplink);
  take_events(uplink);
  deliver_random_accesses();
  for (const ue_state& state : uplink.ues()) ues_.at(state.rnti).settle(now_, state.retransmitting);
}

void cell::ask_early(uint32_t tti, grid& outlook) {
  if (hook_.ahead_subframes() > 0 || unwrapped(tti) <= latest_) return;
  begin(tti, outlook);
  asked_early_ = true;
  forecast_.free_prbs = outlook.free_prbs();
  forecast_.max_grants = outlook.grants_left();
  forecast_.busy.clear();
  for (const ue_state& state : outlook.ues()) {
    if (is_off_limits(state) || enb_grant_bytes(state) > 0) forecast_.busy.push_back(state.rnti);
  }
  hook_.AskEarly(now_, forecast_);
}

void cell::schedule(uint32_t tti, grid& uplink) {
  const bool has_begun = std::exchange(asked_early_, false) && unwrapped(tti) == now_;
  if (!has_begun) begin(tti, uplink);
  serve_overdue(uplink);
  tally_.ahead_subframes = hook_.ahead_subframes();
  const Decision& decision = ask_agent(uplink);
  if (decision.verdict != Verdict::kLate) {
    is_left_to_enb_ = decision.verdict != Verdict::kAgent;
  }
  tally_.verdict = decision.verdict;
  tally_.overtaken = step_ <= 0;
  tally_.round_trip_ns = decision.round_trip_ns;
  const auto start = std::chrono::steady_clock::now();
  if (decision.verdict == Verdict::kAgent) {
    apply(decision.grants, uplink);
  } else {
    uplink.fall_back();
  }
  tally_.placing_ns = std::chrono::nanoseconds(std::chrono::steady_clock::now() - start).count();
  if (status_.count(decision, tally_.ahead_subframes)) {
    logbook::get().notify(name_ + ": " + status_.describe());
  }
}

subframe_tally cell::finish(std::vector<transmission>& issued) {
  for (transmission& each : issued) {
    const auto ue = ues_.find(each.grant.rnti);
    if (ue == ues_.end()) continue;
    const auto granted = std::find(granted_.begin(), granted_.end(), each.grant.rnti);
    const bool by_agent = each.by_agent = each.first && granted != granted_.end();
    if (by_agent) granted_.erase(granted);
    if (each.first) ++(by_agent ? tally_.agent_grants : tally_.enb_grants);
    ue->second.on_issued(now_, each, by_agent ? GrantOrigin::kAgent : GrantOrigin::kHost);
  }
  for (Rnti dropped : granted_) hook_.OnRefused(now_, dropped, Refusal::kOther);
  granted_.clear();
  note_moves(issued);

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

void cell::follow_ues(grid& uplink) {
  for (auto profile = profiles_.begin(); profile != profiles_.end();) {
    profile = uplink.is_in_enb(profile->first) ? std::next(profile) : profiles_.erase(profile);
  }
  const std::vector<ue_state>& states = uplink.ues();
  for (const ue_state& state : states) {
    const auto known = ues_.find(state.rnti);
    if (known == ues_.end()) {
      ues_.emplace(state.rnti, ue_link(hook_, state, profiles_[state.rnti], now_));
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

void cell::take_events(grid& uplink) {
  taken_.clear();
  {
    std::lock_guard<std::mutex> lock(shared_mutex_);
    const auto take_if_due = [this](const event& posted) {
      const bool due = is_from_rrc(posted) || unwrapped(posted.tti) <= latest_;
      if (due) taken_.push_back(posted);
      return due;
    };
    posted_.erase(std::remove_if(posted_.begin(), posted_.end(), take_if_due), posted_.end());
  }
  for (const event& taken : taken_) deliver(taken, uplink);
}

void cell::deliver(const event& taken, grid& uplink) {
  if (is_from_rrc(taken)) return update_profile(taken);
  const Subframe received = unwrapped(taken.tti);
  const auto found = ues_.find(taken.rnti);
  ue_link* const ue = found == ues_.end() ? nullptr : &found->second;
  if (taken.pdu.c_rnti != 0) {  // srsenb may have dropped the temporary RNTI already
    const Subframe granted = ue ? ue->first_granted(received) : received - harq_processes;
    random_accesses_.push_back({granted + build_delay_subframes, taken.pdu});
  }
  if (ue == nullptr) {
    const bool is_block = taken.what == event::kind::block;
    if (is_block && uplink.is_secondary_for(taken.rnti)) count_secondary_block(taken.pdu);
    return;
  }
  if (taken.what == event::kind::sr) ue->on_sr(received);
  if (taken.what == event::kind::snr) ue->on_snr(received, taken.snr_db);
  if (taken.what == event::kind::block) ue->on_decoded(received, taken.pdu);
}

void cell::count_secondary_block(const mac_pdu& pdu) {
  hook_.OnSecondaryBlock(std::accumulate(pdu.sdu_bytes.begin(), pdu.sdu_bytes.end(), 0));
  if (std::exchange(has_secondary_blocks_, true)) return;
  logbook::get().notify(name_ +
                        ": the stock scheduler grants here as a secondary carrier, which the agent "
                        "never does. To compare the two, set ul_allowed = false in scell_list.");
}

void cell::update_profile(const event& taken) {
  ue_profile& profile = profiles_[taken.rnti];
  if (taken.what == event::kind::bearer) {
    profile.bearers[taken.bearer.lcid] = taken.bearer;
  } else if (taken.what == event::kind::serial) {
    profile.serial = taken.serial;
  } else {
    profile.max_block_bytes = taken.max_block_bytes;
  }
  const auto found = ues_.find(taken.rnti);
  if (found != ues_.end()) found->second.on_profile(profile);
}

// In a handover the RRC moves the UE here only some time after its Msg3, which therefore waits.
void cell::deliver_random_accesses() {
  const auto deliver_or_expire = [this](const random_access& access) {
    const auto ue = ues_.find(access.msg3.c_rnti);
    if (ue != ues_.end()) ue->second.on_random_access(access.created, access.msg3);
    return ue != ues_.end() || now_ - access.created > contention_subframes;
  };
  std::vector<random_access>& waiting = random_accesses_;
  waiting.erase(std::remove_if(waiting.begin(), waiting.end(), deliver_or_expire), waiting.end());
}

bool cell::is_off_limits(const ue_state& state) const {
  return !state.grantable || !state.connected() || !ues_.at(state.rnti).has_ever_asked();
}

// A UE that is not connected gets what the stock scheduler would give it, and an answer to its
// random access: only a decoded block makes srsenb resume the bearers that it suspended.
// While the stock scheduler is in charge it must act as it would without the adapter.
int cell::enb_grant_bytes(const ue_state& state) const {
  if (is_left_to_enb_) return 0;
  if (state.grantable && !state.connected()) {
    return std::max(state.pending_bytes, ues_.at(state.rnti).requested_bytes());
  }
  if (is_off_limits(state)) return 0;
  const int patience = patience_subframes + hook_.ahead_subframes();
  return ues_.at(state.rnti).overdue_bytes(now_, patience, state.owes_cqi);
}

// Keeps UEs attached whatever the agent does, and notes who cannot take a grant from it.
void cell::serve_overdue(grid& uplink) {
  present_.busy.clear();
  for (const ue_state& state : uplink.ues()) {
    const int bytes = enb_grant_bytes(state);
    const bool served =
        bytes > 0 && uplink.grants_left() > 0 && uplink.grant_bytes(state.rnti, bytes);
    if (served || is_off_limits(state)) present_.busy.push_back(state.rnti);
  }
}

const Decision& cell::ask_agent(grid& uplink) {
  present_.free_prbs = uplink.free_prbs();
  present_.max_grants = uplink.grants_left();
  if (step_ <= 0) return hook_.DecideOvertaken(now_, present_);
  if (hook_.ahead_subframes() == 0) return hook_.Decide(now_, present_);
  // A subframe that this one overtook comes too late to ask for a plan, so this one asks for it.
  for (Subframe skipped = now_ - step_ + 1; step_ <= 1 + max_overtaken && skipped < now_;
       ++skipped) {
    foresee(skipped + hook_.ahead_subframes(), uplink);
    hook_.AskEarly(skipped, forecast_);
  }
  foresee(now_ + hook_.ahead_subframes(), uplink);
  return hook_.Decide(now_, present_, &forecast_);
}

void cell::foresee(Subframe later, grid& uplink) {
  const auto subframes = static_cast<int>(later - now_);
  forecast_.free_prbs = uplink.free_prbs_after(subframes);
  forecast_.max_grants = std::max(forecast_.max_grants, present_.max_grants);
  forecast_.busy.clear();
  for (const ue_state& state : uplink.ues()) {
    const bool is_ours = state.connected() && ues_.at(state.rnti).has_ever_asked();
    if (!is_ours || uplink.has_gap_after(subframes, state.rnti))
      forecast_.busy.push_back(state.rnti);
  }
}

// srsenb finds the PDCCH full only by trying every arrangement of its DCIs, which is slow.
void cell::apply(const std::vector<Grant>& grants, grid& uplink) {
  int failed_searches = 0;
  for (Grant asked : grants) {
    if (settings_.enb_link_adaptation) asked.mcs = enb_mcs;
    const Grant grant = fitted(asked, uplink.free_prbs(), uplink.limits(asked.rnti), block_bytes_);
    Refusal reason = grant.prbs == 0 ? Refusal::kSize : Refusal::kNoControl;
    if (grant.prbs > 0 && failed_searches < max_failed_searches && uplink.grant(grant, reason)) {
      granted_.push_back(grant.rnti);
    } else {
      failed_searches += reason == Refusal::kNoControl;
      hook_.OnRefused(now_, grant.rnti, reason);
    }
  }
}

void cell::note_moves(const std::vector<transmission>& issued) {
  std::lock_guard<std::mutex> lock(shared_mutex_);
  std::vector<Rnti>& moved = moved_[now_ % harq_processes];
  moved.clear();
  for (const transmission& each : issued) {
    if (each.moved) moved.push_back(each.grant.rnti);
  }
}

}  // namespace enb
}  // namespace ulsched
