#include "load.h"

#include <algorithm>
#include <cmath>

namespace ulsched {
namespace {

constexpr int kFeedbackDelay = 8, kBuildDelay = 4, kMaxTransmissions = 4;
constexpr int kSrPeriod = 10, kBsrPeriod = 5, kPhrPeriod = 200, kFramePeriod = 33;
constexpr int kControlPrbs = 2;  // at each edge of the band
constexpr int kMaxGrants = 10, kOverheadBytes = 6, kDataLcg = 2;
constexpr int kOfferedBytesPerSubframe = 8000;  // more than the cell can carry
constexpr int kQueueLimitBytes = 60000;
constexpr float kPowerControlDb = 18;  // the SINR that UEs aim for

// The shortest LTE period that gives each UE a sounding slot of its own, or else the longest.
int SoundingPeriod(int ues) {
  int period = 20;
  while (period < ues && period < 320) period *= 2;
  return period;
}

}  // namespace

Tables::Tables(std::istream& text) {
  for (auto& row : block_bytes) {
    for (int& entry : row) text >> entry;
  }
  for (auto& row : required_sinr_db) {
    for (float& entry : row) text >> entry;
  }
  for (int& entry : bsr_low_bytes) text >> entry;
}

CellConfig Load::Cell(const LoadShape& shape) {
  CellConfig cell;
  cell.name = "load";
  cell.prbs = kLoadPrbs;
  cell.build_delay_subframes = kBuildDelay;
  cell.feedback_delay_subframes = cell.harq_round_trip_subframes = kFeedbackDelay;
  cell.max_transmissions = kMaxTransmissions;
  cell.sr_period_subframes = kSrPeriod;
  cell.bsr_period_subframes = kBsrPeriod;
  cell.block_overhead_bytes = kOverheadBytes;
  cell.subband_prbs = shape.subbands > 1 ? kLoadPrbs / shape.subbands : 0;
  return cell;
}

Load::Load(const LoadShape& shape, const Tables& tables, Hook* hook)
    : shape_(shape), tables_(tables), hook_(*hook), ues_(shape.connected), index_of_rnti_(1 << 16) {
  std::fill(index_of_rnti_.begin(), index_of_rnti_.end(), -1);
  for (size_t index = 0; index < ues_.size(); ++index) Attach(index, 0);
}

// RNTIs come from a small pool, so that they are often reused, and sometimes at once.
void Load::Attach(size_t index, Subframe now) {
  Ue& ue = ues_[index];
  hook_.ReleaseUe(ue.rnti);
  index_of_rnti_[ue.rnti] = -1;
  ue = Ue();
  do {
    ue.rnti = static_cast<Rnti>(70 + random_() % (2 * ues_.size()));
  } while (index_of_rnti_[ue.rnti] >= 0);
  index_of_rnti_[ue.rnti] = static_cast<int>(index);
  ue.attached = ue.last_grant = now;
  ue.last_phr = now - kPhrPeriod;
  ue.snr_db = 20 + static_cast<float>(random_() % 20);
  ue.fades.resize(shape_.subbands);
  UeConfig config;
  config.rnti = ue.rnti;
  config.bearers = {{1, 0, 0, RlcMode::kAm}, {3, kDataLcg, 9, RlcMode::kUm}};
  config.min_block_bytes = 8;
  hook_.SetUe(config);
}

float Load::Sinr(const Ue& ue, int prb, int sent_prbs) const {
  const float spread_db = 10 * std::log10(static_cast<float>(sent_prbs));
  return std::min(kPowerControlDb, ue.snr_db - spread_db) +
         ue.fades[prb * shape_.subbands / kLoadPrbs];
}

const Opportunity& Load::Advance(Subframe now) {
  if (shape_.churn_subframes > 0 && now % shape_.churn_subframes == 0) {
    Attach(random_() % ues_.size(), now);
  }
  opportunity_.free_prbs = ~PrbMask() << 2 * kControlPrbs >> kControlPrbs;
  opportunity_.max_grants = kMaxGrants;
  opportunity_.busy.clear();
  for (; !in_flight_.empty() && in_flight_.front().due <= now; in_flight_.pop_front()) {
    Receive(in_flight_.front(), now);
  }
  for (size_t index = 0; index < ues_.size(); ++index) Live(index, now);
  return opportunity_;
}

void Load::Live(size_t index, Subframe now) {
  Ue& ue = ues_[index];
  const Subframe own_clock = now + static_cast<Subframe>(index);
  if (static_cast<int>(index) < shape_.backlogged && own_clock % kFramePeriod == 0) {
    const int mean_bytes = kOfferedBytesPerSubframe * kFramePeriod / shape_.backlogged;
    const int bytes = mean_bytes / 2 + static_cast<int>(random_() % (mean_bytes + 1));
    ue.owes_bsr |= ue.queue_bytes == 0;
    ue.queue_bytes = std::min(ue.queue_bytes + bytes, kQueueLimitBytes);
  }
  const bool forgotten = ue.queue_bytes > 0 && now - ue.last_grant > 320;  // retxBSR-Timer
  if ((ue.owes_bsr || forgotten) && own_clock % kSrPeriod == 0) hook_.OnSr(ue.rnti, now);
  if (own_clock % SoundingPeriod(shape_.connected) != 0) return;
  const int width = kLoadPrbs / shape_.subbands;
  for (int band = 0; band < shape_.subbands; ++band) {
    ue.fades[band] = 0.95f * ue.fades[band] + normal_(random_);
    hook_.OnSinr(ue.rnti, now, {band * width, width, kLoadPrbs, Sinr(ue, band * width, kLoadPrbs)});
  }
}

void Load::Receive(Block block, Subframe now) {
  Ue& ue = ues_[block.ue];
  const Grant& grant = block.grant;
  if (block.first_granted < ue.attached) return;
  const float sinr_db = Sinr(ue, grant.first_prb + grant.prbs / 2, grant.prbs) + normal_(random_);
  hook_.OnSinr(ue.rnti, now - 1, {grant.first_prb, grant.prbs, grant.prbs, sinr_db});
  const float combining_db = 3.0f * static_cast<float>(block.transmissions - 1);
  PerLcg bytes{};
  if (sinr_db + combining_db >= tables_.required_sinr_db[grant.prbs][grant.mcs]) {
    bytes[kDataLcg] = block.sdu_bytes;
    hook_.OnHarq(ue.rnti, block.first_granted, HarqOutcome::kDecoded, bytes);
    PerLcg index{};
    index[kDataLcg] = block.bsr_index;
    if (block.bsr_index != kUnknown) hook_.OnBsr(ue.rnti, block.first_granted + kBuildDelay, index);
    if (now - ue.last_phr >= kPhrPeriod) {
      ue.last_phr = now;
      const float spread_db = 10 * std::log10(static_cast<float>(grant.prbs));
      hook_.OnPhr(ue.rnti, ue.snr_db - spread_db - kPowerControlDb, grant.prbs);
    }
    return;
  }
  const bool lost = block.transmissions == kMaxTransmissions;
  bytes.fill(kUnknown);
  hook_.OnHarq(ue.rnti, block.first_granted, lost ? HarqOutcome::kLost : HarqOutcome::kRetrying,
               bytes);
  if (lost) return;
  for (int prb = 0; prb < grant.prbs; ++prb) opportunity_.free_prbs.reset(grant.first_prb + prb);
  opportunity_.busy.push_back(ue.rnti);
  ++block.transmissions;
  block.due = now + kFeedbackDelay;
  in_flight_.push_back(block);
}

bool Load::IsLegal(const Grant& grant, PrbMask* free_prbs) const {
  const auto& busy = opportunity_.busy;
  if (index_of_rnti_[grant.rnti] < 0 || std::count(busy.begin(), busy.end(), grant.rnti) ||
      grant.first_prb < 0 || grant.prbs < 1 || grant.first_prb + grant.prbs > kLoadPrbs ||
      grant.mcs < 0 || grant.mcs > kMaxMcs || tables_.block_bytes[grant.prbs][grant.mcs] < 8) {
    return false;
  }
  for (int prb = grant.first_prb; prb < grant.first_prb + grant.prbs; ++prb) {
    if (!free_prbs->test(prb)) return false;
    free_prbs->reset(prb);
  }
  return true;
}

int Load::Issue(Subframe now, const Decision& decision) {
  PrbMask free_prbs = opportunity_.free_prbs;
  int illegal = 0, room = kMaxGrants;
  for (const Grant& grant : decision.grants) {
    if (decision.verdict == Verdict::kAgent && room-- > 0 && IsLegal(grant, &free_prbs)) {
      Transmit(index_of_rnti_[grant.rnti], grant, GrantOrigin::kAgent, now);
    } else {
      ++illegal;
    }
  }
  for (int turn = 0; turn < 4 && decision.verdict != Verdict::kAgent; ++turn) {
    const size_t index = (4 * now + turn) % ues_.size();
    const Grant grant{ues_[index].rnti, kControlPrbs + 24 * turn, 24, 6};
    if (ues_[index].queue_bytes > 0 && IsLegal(grant, &free_prbs)) {
      Transmit(index, grant, GrantOrigin::kHost, now);
    }
  }
  return illegal;
}

void Load::Transmit(size_t index, const Grant& grant, GrantOrigin origin, Subframe now) {
  Ue& ue = ues_[index];
  const int size = tables_.block_bytes[grant.prbs][grant.mcs];
  Block block{now + kFeedbackDelay, now, index, grant, 1, 0, kUnknown};
  block.sdu_bytes = std::min(ue.queue_bytes, size - kOverheadBytes);
  ue.queue_bytes -= block.sdu_bytes;
  if (ue.owes_bsr || ue.queue_bytes == 0 || now - ue.last_bsr >= kBsrPeriod) {
    const int* levels = tables_.bsr_low_bytes;
    block.bsr_index =
        static_cast<int>(std::upper_bound(levels, levels + 64, ue.queue_bytes) - levels) - 1;
    ue.last_bsr = now;
    ue.owes_bsr = false;
  }
  ue.last_grant = now;
  in_flight_.push_back(block);
  opportunity_.busy.push_back(ue.rnti);
  hook_.OnApplied(now, grant, size, origin);
}

}  // namespace ulsched
