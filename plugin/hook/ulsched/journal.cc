#include "ulsched/journal.h"

#include <algorithm>
#include <cmath>

namespace ulsched {
namespace {

constexpr int kMaxBsrIndex = 63;
constexpr int kMaxBlockBytes = 1 << 20;
constexpr int kMaxQueueBytes = 1 << 30;
constexpr float kMaxDb = 1000;
constexpr Subframe kMaxAge = 1000000000;
constexpr Subframe kFarthest = Subframe{1} << 40;
constexpr Subframe kMaxHarqDelay = 256;
constexpr size_t kMaxBearers = 32;
constexpr size_t kMaxEvents = wire::LIMIT_ROWS;
// With every UE's sounding, a snapshot of the largest cell would have too many rows.
constexpr int kMaxSnapshotSinrRows = wire::LIMIT_ROWS - wire::LIMIT_UES;

bool Within(int value, int lowest, int highest) { return value >= lowest && value <= highest; }

bool AllWithin(const int* per_lcg, int lowest, int highest) {
  return std::all_of(per_lcg, per_lcg + kLcgs, [&](int v) { return Within(v, lowest, highest); });
}

template <typename Item, typename Predicate>
size_t EraseIf(std::vector<Item>* items, Predicate unwanted) {
  const size_t before = items->size();
  items->erase(std::remove_if(items->begin(), items->end(), unwanted), items->end());
  return before - items->size();
}

}  // namespace

Journal::Journal(int prbs) : prbs_(prbs) { events_.reserve(1024); }

void Journal::SetUe(const UeConfig& config) {
  if (config.rnti == 0) {
    ++dropped_;
    return;
  }
  Ue& ue = ues_[config.rnti];
  ue.sinr.reserve(wire::LIMIT_SUBBANDS);
  ue.config = config;
  ue.config.min_block_bytes = std::max(config.min_block_bytes, 0);
  ue.config.max_block_bytes = std::max(config.max_block_bytes, 0);
  if (!Within(config.max_mcs, 1, kMaxMcs)) ue.config.max_mcs = kMaxMcs;
  dropped_ += EraseIf(&ue.config.bearers, [](const Bearer& bearer) {
    return !Within(bearer.lcg, 0, kLcgs - 1) || !Within(bearer.qci, 0, 255) || bearer.lcid < 0;
  });
  if (ue.config.bearers.size() > kMaxBearers) ue.config.bearers.resize(kMaxBearers);
  MarkChanged(&ue);
}

void Journal::RenameUe(Rnti from, Rnti to) {
  if (from == to || to == 0 || ues_.count(from) == 0) return;
  ReleaseUe(to);
  Ue& old = ues_[from];
  EraseIf(&changed_, [&](const Ue* ue) { return ue == &old; });
  // Renames are applied one by one, so one into an RNTI that another is leaving could collide.
  for (const Ue* other : changed_) has_gap_ |= other->reported_rnti == to;
  Ue& ue = ues_[to] = std::move(old);
  ues_.erase(from);
  ue.config.rnti = ue.sr.rnti = ue.bsr.rnti = ue.phr.rnti = to;
  for (Event& event : ue.sinr) event.rnti = to;
  for (Event& event : events_) {
    if (event.rnti == from) event.rnti = to;
  }
  ue.changed = false;
  MarkChanged(&ue);
}

void Journal::ReleaseUe(Rnti rnti) {
  const auto found = ues_.find(rnti);
  if (found == ues_.end()) return;
  if (found->second.reported_rnti != 0) released_.push_back(found->second.reported_rnti);
  EraseIf(&changed_, [&](const Ue* ue) { return ue == &found->second; });
  // Otherwise a UE that reuses the RNTI before the next report would inherit them.
  EraseIf(&events_, [&](const Event& event) { return event.rnti == rnti; });
  ues_.erase(found);
}

void Journal::Add(const Event& event) {
  const auto found = ues_.find(event.rnti);
  if (found == ues_.end() && (event.kind != Event::kRefused || event.rnti == 0)) return;
  if (!IsPossible(event)) {
    ++dropped_;
    return;
  }
  if (found != ues_.end()) Remember(event, &found->second);
  if (events_.size() == kMaxEvents) {
    events_.clear();
    has_gap_ = true;
  }
  events_.push_back(event);
}

void Journal::AddSecondaryBytes(int bytes) {
  if (Within(bytes, 0, kMaxBlockBytes) && secondary_bytes_ < kMaxQueueBytes) {
    secondary_bytes_ += bytes;
  } else {
    ++dropped_;
  }
}

const UeConfig* Journal::Find(Rnti rnti, Subframe reported) const {
  const auto found = ues_.find(rnti);
  if (found == ues_.end()) return nullptr;
  const Ue& ue = found->second;
  return ue.reported_rnti == rnti && ue.reported_since <= reported ? &ue.config : nullptr;
}

bool Journal::IsPossible(const Event& event) const {
  const auto& v = event.value;
  const auto in_band = [&](int first, int prbs) {
    return Within(first, 0, prbs_ - 1) && Within(prbs, 1, prbs_ - first);
  };
  if (!std::isfinite(event.db) || std::abs(event.db) > kMaxDb) return false;
  if (event.subframe < -kFarthest || event.subframe > kFarthest) return false;
  switch (event.kind) {
    case Event::kSr:
      return true;
    case Event::kBsr:
      return AllWithin(&v[0], kUnknown, kMaxBsrIndex);
    case Event::kPhr:
      return Within(v[0], 1, prbs_);
    case Event::kSinr:
      return in_band(v[0], v[1]) && Within(v[2], 1, prbs_);
    case Event::kHarq:
      return wire::HarqOutcome_IsValid(v[0]) && AllWithin(&v[1], kUnknown, kMaxBlockBytes);
    case Event::kApplied:
      return in_band(v[0], v[1]) && Within(v[2], 0, kMaxMcs) && Within(v[3], 0, kMaxBlockBytes) &&
             wire::GrantOrigin_IsValid(v[4]);
    case Event::kRefused:
      return wire::Refusal_IsValid(v[0]);
    case Event::kArrival:
    case Event::kQueue:
      return Within(v[0], 0, kLcgs - 1) && Within(v[1], 0, kMaxQueueBytes);
    default:
      return false;
  }
}

void Journal::Remember(const Event& event, Ue* ue) {
  switch (event.kind) {
    case Event::kSr:
      ue->sr = event;
      break;
    case Event::kBsr:
      // Only HARQ makes a BSR older than the one before. A longer way back, the date was wrong.
      if (ue->bsr.kind == Event::kNone || event.subframe >= ue->bsr.subframe ||
          event.subframe < ue->bsr.subframe - kMaxHarqDelay) {
        const Event earlier = ue->bsr;
        ue->bsr = event;
        for (int lcg = 0; lcg < kLcgs && earlier.kind != Event::kNone; ++lcg) {
          if (event.value[lcg] == kUnknown) ue->bsr.value[lcg] = earlier.value[lcg];
        }
      }
      if (event.subframe >= ue->sr.subframe) ue->sr = Event();  // only a BSR proves an answer
      break;
    case Event::kPhr:
      ue->phr = event;
      break;
    case Event::kSinr:
      if (!ue->sinr.empty() && ue->sinr.back().subframe != event.subframe) ue->sinr.clear();
      if (ue->sinr.size() < wire::LIMIT_SUBBANDS) ue->sinr.push_back(event);
      break;
    case Event::kQueue:
      ue->true_queue_bytes[event.value[0]] = event.value[1];
      break;
    default:
      break;
  }
}

void Journal::MarkChanged(Ue* ue) {
  if (!ue->changed) changed_.push_back(ue);
  ue->changed = true;
}

void Journal::WriteChanges(Subframe now, wire::Report* report) {
  for (Rnti rnti : released_) report->add_released_rnti(rnti);
  for (bool renames : {true, false}) {  // a new UE may take the RNTI that a rename left
    for (const Ue* ue : changed_) {
      const bool renamed = ue->reported_rnti != 0 && ue->reported_rnti != ue->config.rnti;
      if (renamed == renames) WriteUe(*ue, renamed, report);
    }
  }
  for (const Event& event : events_) WriteEvent(event, now, report);
  report->set_secondary_bytes(secondary_bytes_);
  Clear(now);
}

void Journal::WriteSnapshot(Subframe now, wire::Report* report) {
  for (auto& entry : ues_) {
    Ue& ue = entry.second;
    ue.reported_since = std::min(ue.reported_since, now);  // the clock may have started again
    WriteUe(ue, false, report);
    for (const Event* event : {&ue.sr, &ue.bsr, &ue.phr}) WriteEvent(*event, now, report);
    for (const Event& event : ue.sinr) {
      WriteEvent(event, now, report);
      if (report->sinr_rnti_size() >= kMaxSnapshotSinrRows) break;
    }
    for (int lcg = 0; lcg < kLcgs; ++lcg) {
      const int bytes = ue.true_queue_bytes[lcg];
      if (bytes > 0) WriteEvent({Event::kQueue, entry.first, 0, {{lcg, bytes}}, 0}, now, report);
    }
  }
  for (const Event& event : events_) {
    const bool remembered = event.kind <= Event::kSinr || event.kind == Event::kQueue;
    if (!remembered) WriteEvent(event, now, report);
  }
  report->set_secondary_bytes(secondary_bytes_);
  Clear(now);
  has_gap_ = false;
}

void Journal::Discard(Subframe now) {
  Clear(now);
  has_gap_ = true;
}

void Journal::Clear(Subframe now) {
  for (Ue* ue : changed_) {
    ue->changed = false;
    if (ue->reported_rnti != ue->config.rnti) ue->reported_since = now;
    ue->reported_rnti = ue->config.rnti;
  }
  changed_.clear();
  released_.clear();
  events_.clear();
  secondary_bytes_ = 0;
}

void Journal::WriteUe(const Ue& ue, bool renamed, wire::Report* report) const {
  wire::Ue* row = report->add_ues();
  row->set_rnti(ue.config.rnti);
  row->set_previous_rnti(renamed ? ue.reported_rnti : 0);
  row->set_min_block_bytes(ue.config.min_block_bytes);
  row->set_max_block_bytes(ue.config.max_block_bytes);
  row->set_resend_block_bytes(std::max(ue.config.resend_block_bytes, 0));
  row->set_serial(ue.config.serial);
  row->set_max_mcs(ue.config.max_mcs);
  for (const Bearer& bearer : ue.config.bearers) {
    wire::Bearer* added = row->add_bearers();
    added->set_lcid(bearer.lcid);
    added->set_lcg(bearer.lcg);
    added->set_qci(bearer.qci);
    added->set_rlc_mode(bearer.rlc_mode == RlcMode::kAm ? wire::RLC_AM : wire::RLC_UM);
    added->set_budget_ms(std::max(bearer.budget_ms, 0));
    added->set_discard_ms(std::max(bearer.discard_ms, 0));
    added->set_priority(std::max(bearer.priority, 0));
    if (bearer.reliability > 0 && bearer.reliability <= 1) {
      added->set_reliability(bearer.reliability);
    }
  }
  if (ue.config.barred_prbs.none()) return;
  std::string barred((prbs_ + 7) / 8, '\0');
  for (int prb = 0; prb < prbs_; ++prb) {
    if (ue.config.barred_prbs[prb]) barred[prb / 8] |= static_cast<char>(1 << prb % 8);
  }
  row->set_barred_prbs(barred);
}

void Journal::WriteEvent(const Event& event, Subframe now, wire::Report* report) {
  if (event.subframe > now) {
    ++dropped_;
    return;
  }
  const auto age = static_cast<int32_t>(now - std::max(event.subframe, now - kMaxAge));
  const auto& v = event.value;
  switch (event.kind) {
    case Event::kNone:
      break;
    case Event::kSr:
      report->add_sr_rnti(event.rnti);
      report->add_sr_age(age);
      break;
    case Event::kBsr:
      report->add_bsr_rnti(event.rnti);
      report->add_bsr_age(age);
      for (int lcg = 0; lcg < kLcgs; ++lcg) report->add_bsr_index(v[lcg]);
      break;
    case Event::kPhr:
      report->add_phr_rnti(event.rnti);
      report->add_phr_db(event.db);
      report->add_phr_prbs(v[0]);
      break;
    case Event::kSinr:
      report->add_sinr_rnti(event.rnti);
      report->add_sinr_age(age);
      report->add_sinr_first_prb(v[0]);
      report->add_sinr_prbs(v[1]);
      report->add_sinr_sent_prbs(v[2]);
      report->add_sinr_db(event.db);
      break;
    case Event::kHarq:
      report->add_harq_rnti(event.rnti);
      report->add_harq_grant_age(age);
      report->add_harq_outcome(v[0]);
      for (int lcg = 0; lcg < kLcgs; ++lcg) report->add_harq_lcg_bytes(v[1 + lcg]);
      break;
    case Event::kApplied:
      report->add_applied_rnti(event.rnti);
      report->add_applied_age(age);
      report->add_applied_first_prb(v[0]);
      report->add_applied_prbs(v[1]);
      report->add_applied_mcs(v[2]);
      report->add_applied_block_bytes(v[3]);
      report->add_applied_origin(v[4]);
      break;
    case Event::kRefused:
      report->add_refused_rnti(event.rnti);
      report->add_refused_age(age);
      report->add_refused_reason(v[0]);
      break;
    case Event::kArrival:
      report->add_truth_arrival_rnti(event.rnti);
      report->add_truth_arrival_lcg(v[0]);
      report->add_truth_arrival_age(age);
      report->add_truth_arrival_bytes(v[1]);
      break;
    case Event::kQueue:
      report->add_truth_queue_rnti(event.rnti);
      report->add_truth_queue_lcg(v[0]);
      report->add_truth_queue_bytes(v[1]);
      break;
  }
}

}  // namespace ulsched
