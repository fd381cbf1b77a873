#include "ue_link.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ulsched {
namespace enb {
namespace {

constexpr int signalling_lcg = 0;
constexpr int small_grant_bytes = 24;
constexpr int max_overdue_bytes = 512;

// BSR levels grow geometrically from 10 bytes at index 1 to 150,000 at index 62.
int bsr_bytes(int index) {
  return index == 0 ? 0 : static_cast<int>(std::ceil(10 * std::pow(15000.0, (index - 1) / 61.0)));
}

PerLcg all_lcgs(int value) { return {{value, value, value, value}}; }

}  // namespace

ue_link::ue_link(Hook& hook, const ue_state& state, const ue_profile& profile, Subframe now)
    : hook_(hook),
      state_(state),
      profile_(profile),
      has_ever_asked_(state.asks()),
      waiting_since_(now) {
  announce();
}

// srsenb idles all data bearers at once, in an outage and in each reconfiguration. The UE's queues
// outlast both, so it keeps its bearers here.
void ue_link::configure(const ue_state& state) {
  has_ever_asked_ |= state.asks();
  if (!state.connected() || (state_.has_data_bearers() && !state.has_data_bearers())) return;
  if (state.lcg == state_.lcg && state.priority == state_.priority &&
      state.max_mcs == state_.max_mcs)
    return;
  state_ = state;
  announce();
}

void ue_link::on_profile(const ue_profile& profile) {
  profile_ = profile;
  announce();
}

void ue_link::announce() {
  UeConfig config;
  config.rnti = state_.rnti;
  config.min_block_bytes = min_block_bytes;
  config.max_mcs = state_.max_mcs;
  config.max_block_bytes = profile_.max_block_bytes;
  config.serial = profile_.serial;
  for (int lcid = 0; lcid < lcids; ++lcid) {
    if (state_.lcg[lcid] == no_bearer) continue;
    Bearer bearer = lcid < first_data_lcid ? Bearer{0, 0, 0, RlcMode::kAm} : profile_.bearers[lcid];
    bearer.lcid = lcid;
    bearer.lcg = state_.lcg[lcid];
    bearer.priority = state_.priority[lcid];
    config.bearers.push_back(bearer);
  }
  hook_.SetUe(config);
}

void ue_link::on_sr(Subframe sent) {
  hook_.OnSr(state_.rnti, sent);
  has_ever_asked_ = true;
  if (!sr_unanswered_ && signalling_bytes_ == 0) waiting_since_ = sent;
  sr_unanswered_ = true;
}

void ue_link::on_snr(Subframe received, float snr_db) {
  block* sent = block_received_in(received);
  if (sent != nullptr && !sent->is_msg3) sent->enb_snr_db = snr_db;
}

// A block that was decoded was there. Of one that failed, only a clear signal is a measurement.
void ue_link::report_sinr(block& sent, bool decoded) {
  const float snr_db = std::exchange(sent.enb_snr_db, NAN);
  const Grant& grant = sent.grant;
  if (!std::isfinite(snr_db) || (!decoded && may_be_noise(snr_db, grant.prbs))) return;
  hook_.OnSinr(state_.rnti, sent.last_granted + harq_processes,
               {grant.first_prb, grant.prbs, grant.prbs, sinr_db(snr_db, grant.prbs)});
}

void ue_link::on_decoded(Subframe received, const mac_pdu& pdu) {
  block* sent = block_received_in(received);
  if (sent == nullptr) return;
  report_sinr(*sent, true);
  sent->open = unheard_ = false;
  last_decoded_granted_ = std::max(last_decoded_granted_, sent->first_granted);

  PerLcg sdu_bytes = all_lcgs(0);
  bool is_known = pdu.well_formed;
  for (int lcid = 0; lcid < lcids; ++lcid) {
    if (state_.lcg[lcid] != no_bearer) {
      sdu_bytes[state_.lcg[lcid]] += pdu.sdu_bytes[lcid];
    } else if (pdu.sdu_bytes[lcid] > 0) {
      is_known = false;  // the UE has a new bearer before srsenb's scheduler does
    }
  }
  signalling_bytes_ = std::max(signalling_bytes_ - sdu_bytes[signalling_lcg], 0);
  if (!is_known) sdu_bytes = all_lcgs(kUnknown);
  hook_.OnHarq(state_.rnti, sent->first_granted, HarqOutcome::kDecoded, sdu_bytes);

  if (pdu.c_rnti != 0) return;  // the reports in it are those of the UE's other RNTI
  if (pdu.has_bsr) on_bsr(sent->first_granted + build_delay_subframes, pdu.bsr_index);
  if (pdu.has_phr && !sent->is_msg3) on_phr(pdu.phr_db, sent->grant.prbs);
}

// srsue reports one constant, although its power is always spread over the grant. The agent does
// better with no headroom than with a false one, so a UE is believed once its reports differ.
void ue_link::on_phr(float phr_db, int prbs) {
  if (std::isnan(first_phr_db_)) first_phr_db_ = phr_db;
  phr_varies_ |= phr_db != first_phr_db_;
  if (phr_varies_) hook_.OnPhr(state_.rnti, phr_db, prbs);
}

// Only a grant to its own RNTI ends this UE's random access, so it counts as a request for one.
void ue_link::on_random_access(Subframe created, const mac_pdu& msg3) {
  if (msg3.has_bsr) on_bsr(created, msg3.bsr_index);
  on_sr(created + build_delay_subframes);
}

void ue_link::on_bsr(Subframe created, const PerLcg& index) {
  hook_.OnBsr(state_.rnti, created, index);
  if (created < last_bsr_created_ || index[signalling_lcg] == kUnknown) return;
  last_bsr_created_ = created;
  if (!sr_unanswered_ && signalling_bytes_ == 0) waiting_since_ = created + build_delay_subframes;
  signalling_bytes_ = bsr_bytes(index[signalling_lcg]);
}

void ue_link::on_issued(Subframe now, const transmission& issued, GrantOrigin origin) {
  block& sent = blocks_[now % harq_processes];
  if (issued.first) {
    settle(now, false);
    sent.open = true;
    sent.is_msg3 = !issued.has_dci;
    sent.origin = origin;
    sent.first_granted = now;
    sr_unanswered_ = unheard_ = false;
    waiting_since_ = now;
    hook_.OnApplied(now, issued.grant, issued.block_bytes, origin);
  }
  sent.last_granted = now;
  sent.grant = issued.grant;
}

void ue_link::settle(Subframe now, bool retransmitting) {
  block& sent = blocks_[now % harq_processes];
  if (!sent.open) return;
  report_sinr(sent, false);
  if (retransmitting && sent.last_granted != now - harq_processes) return;  // it was put off
  sent.open = retransmitting;
  unheard_ |= !retransmitting && sent.first_granted > last_decoded_granted_;
  hook_.OnHarq(state_.rnti, sent.first_granted,
               retransmitting ? HarqOutcome::kRetrying : HarqOutcome::kLost, all_lcgs(kUnknown));
}

Subframe ue_link::first_granted(Subframe received) const {
  const block& sent = blocks_[received % harq_processes];
  return sent.open ? sent.first_granted : received - harq_processes;
}

int ue_link::requested_bytes() const { return sr_unanswered_ ? small_grant_bytes : 0; }

int ue_link::overdue_bytes(Subframe now, int patience_subframes, bool owes_cqi) const {
  const bool waiting = sr_unanswered_ || unheard_ || signalling_bytes_ > 0 || owes_cqi;
  if (!waiting || now - waiting_since_ < patience_subframes) return 0;
  return std::min(signalling_bytes_ + small_grant_bytes, max_overdue_bytes);
}

ue_link::block* ue_link::block_received_in(Subframe received) {
  block& sent = blocks_[received % harq_processes];
  return sent.open && sent.last_granted == received - harq_processes ? &sent : nullptr;
}

}  // namespace enb
}  // namespace ulsched
