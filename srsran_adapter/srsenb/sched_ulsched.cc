// Translates srsenb's scheduler types for core/cell.h.
#include "sched_ulsched.h"

#include <algorithm>
#include <cstdlib>
#include <stdexcept>

#include "../core/cell.h"
#include "phich_room.h"
#include "read_pusch.h"
#include "srsenb/hdr/stack/mac/sched_helpers.h"
#include "srsenb/hdr/stack/mac/schedulers/sched_time_pf.h"
#include "srsenb/hdr/stack/mac/schedulers/sched_time_rr.h"

namespace ulsched {
namespace enb {
namespace {

using srsenb::alloc_result;

constexpr int max_mcs_without_64qam = 24;  // above it, no width has a code rate below 0.93
constexpr int prach_prbs = 6;
constexpr uint32_t max_hops = 3;             // a DCI for a fourth retransmission would name MCS 28
constexpr uint32_t cqi_request_bytes = 128;  // what an idle UE is said to hold when its CQI is due

int block_bytes(int prbs, int mcs) { return srsenb::get_tbs_bytes(mcs, prbs, false, true); }

PrbMask mask_of(const srsenb::prb_interval& prbs) {
  return ~PrbMask() >> (kMaxPrbs - prbs.length()) << prbs.start();
}

Refusal refusal_for(alloc_result result) {
  switch (result) {
    case alloc_result::sch_collision:
      return Refusal::kOccupied;
    case alloc_result::no_sch_space:
      return Refusal::kRange;
    case alloc_result::no_rnti_opportunity:
      return Refusal::kUeBusy;
    case alloc_result::no_cch_space:
    case alloc_result::no_grant_space:
      return Refusal::kNoControl;
    default:
      return Refusal::kOther;
  }
}

void read_transmissions(const srsenb::cc_sched_result& result, uint32_t cell_prbs,
                        std::vector<transmission>& issued) {
  issued.clear();
  for (const auto& pusch : result.ul_sched_result.pusch) {
    const auto prbs = srsenb::prb_interval::riv_to_prbs(pusch.dci.type2_alloc.riv, cell_prbs);
    const Grant grant{pusch.dci.rnti, static_cast<int>(prbs.start()),
                      static_cast<int>(prbs.length()), static_cast<int>(pusch.dci.tb.mcs_idx)};
    issued.push_back(
        {grant, static_cast<int>(pusch.tbs), pusch.current_tx_nb == 0, pusch.needs_pdcch, 0});
  }
}

subframe_use use_of(const srsenb::sf_sched& subframe, const srsenb::cc_sched_result& result,
                    srsenb::sched_ue_list& ue_db) {
  const uint32_t carrier = subframe.get_enb_cc_idx();
  subframe_use use;
  read_transmissions(result, subframe.get_cc_cfg()->nof_prb(), use.issued);
  srsenb::prbmask_t control = subframe.get_ul_mask();
  for (const transmission& each : use.issued) {
    control.fill(each.grant.first_prb, each.grant.first_prb + each.grant.prbs, false);
  }
  for (size_t prb = 0; prb < control.size(); ++prb) {
    if (control.test(prb)) use.control_prbs.push_back(static_cast<int>(prb));
  }
  for (auto& entry : ue_db) {
    srsenb::sched_ue& ue = *entry.second;
    if (ue.enb_to_ue_cc_idx(carrier) != 0) continue;
    if (ue.get_pending_ul_new_data(subframe.get_tti_tx_ul(), carrier) == 0) continue;
    const auto is_its_new_block = [&](const transmission& each) {
      return each.first && each.grant.rnti == entry.first;
    };
    const srsenb::ul_harq_proc* harq = ue.get_ul_harq(subframe.get_tti_tx_ul(), carrier);
    const bool could = std::any_of(use.issued.begin(), use.issued.end(), is_its_new_block) ||
                       (harq != nullptr && harq->is_empty() &&
                        ue.pusch_enabled(subframe.get_tti_rx(), carrier, true));
    (could ? use.waiting : use.held_up).push_back(entry.first);
  }
  return use;
}

std::unique_ptr<srsenb::sched_base> stock_policy(const srsenb::sched_cell_params_t& params,
                                                 const settings& chosen) {
  sched_interface::sched_args_t args = *params.sched_cfg;
  args.sched_policy_args = chosen.fairness;
  if (chosen.round_robin_fallback) return std::make_unique<srsenb::sched_time_rr>(params, args);
  return std::make_unique<srsenb::sched_time_pf>(params, args);
}

class sched_ulsched;

// Only ever used under the scheduler's lock, or before its threads start and after they end.
std::vector<sched_ulsched*>& all_cells() {
  static auto* const cells = new std::vector<sched_ulsched*>;
  return *cells;
}

class sched_ulsched final : public srsenb::sched_base, private grid {
 public:
  sched_ulsched(const srsenb::sched_cell_params_t& params, const settings& chosen)
      : params_(params),
        carrier_(params.enb_cc_idx),
        stock_(stock_policy(params, chosen)),
        cell_(chosen, "srsenb PCI " + std::to_string(params.cfg.cell.id), carrier_,
              params.nof_prb(), block_bytes),
        phich_(phich_of(params.cfg.cell)) {
    ues_.reserve(SRSENB_MAX_UES);
    issued_.reserve(SRSENB_MAX_UES);
    moved_.reserve(SRSENB_MAX_UES);
    all_cells().push_back(this);
  }

  ~sched_ulsched() override {
    all_cells().erase(std::find(all_cells().begin(), all_cells().end(), this));
  }

  void sched_dl_users(srsenb::sched_ue_list& ue_db, srsenb::sf_sched* subframe) override {
    const phich_room room(ue_db, *subframe);
    stock_->sched_dl_users(ue_db, subframe);
  }

  void sched_ul_users(srsenb::sched_ue_list& ue_db, srsenb::sf_sched* subframe) override {
    for (sched_ulsched* other : all_cells()) {
      if (other->params_.sched_cfg == params_.sched_cfg && other->carrier_ > carrier_) {
        other->ask_early(ue_db, subframe->get_tti_rx());
      }
    }
    retransmit(ue_db, *subframe);
    look_at(ue_db, subframe->get_tti_rx(), subframe);
    ever_free_ |= free_prbs();
    cell_.schedule(tti_rx_.to_uint(), *this);
  }

  subframe_tally finish(srsenb::cc_sched_result& result) {
    auto& puschs = result.ul_sched_result.pusch;
    read_transmissions(result, params_.nof_prb(), issued_);
    phich_.assign(tti_rx_.to_uint(), issued_);
    for (size_t i = 0; i < issued_.size(); ++i) {
      transmission& issued = issued_[i];
      issued.moved = std::count(moved_.begin(), moved_.end(), issued.grant.rnti) > 0;
      puschs[i].dci.n_dmrs = issued.dmrs_shift;
      if (cqi_request_displaces(issued)) puschs[i].dci.cqi_request = false;
    }
    const auto is_control_only = [](const transmission& each) { return each.block_bytes == 0; };
    issued_.erase(std::remove_if(issued_.begin(), issued_.end(), is_control_only), issued_.end());
    return cell_.finish(issued_);
  }

  bool is_agents_block(Rnti rnti) const {
    return std::any_of(issued_.begin(), issued_.end(), [rnti](const transmission& each) {
      return each.by_agent && each.grant.rnti == rnti;
    });
  }

  bool has_agents_mcs(const srsenb::sched_cell_params_t& params, uint32_t tti, Rnti rnti) const {
    return &params == &params_ && cell_.has_agents_mcs(tti, rnti);
  }

 private:
  // A block hops only to PRBs that no other needs for staying where it was.
  void retransmit(srsenb::sched_ue_list& ue_db, srsenb::sf_sched& subframe) {
    subframe_ = &subframe;
    moved_.clear();
    PrbMask claimed;
    for (auto& entry : ue_db) {
      if (const auto* harq = srsenb::get_ul_retx_harq(*entry.second, &subframe))
        claimed |= mask_of(harq->get_alloc());
    }
    for (auto& entry : ue_db) {
      srsenb::sched_ue& ue = *entry.second;
      const srsenb::ul_harq_proc* harq = srsenb::get_ul_retx_harq(ue, &subframe);
      if (harq == nullptr || blocks_left(ue_db, subframe) <= 0) continue;
      const srsenb::prb_interval old = harq->get_alloc();
      claimed &= ~mask_of(old);
      if (cell_.is_agents() && !harq->is_msg3() && harq->nof_retx(0) < max_hops) {
        const Grant failed{entry.first, static_cast<int>(old.start()),
                           static_cast<int>(old.length())};
        const uint32_t first = hopped_first_prb(failed, free_prbs() & ~claimed);
        if (first != old.start() &&
            subframe.alloc_ul_user(&ue, {first, first + old.length()}) == alloc_result::success) {
          moved_.push_back(entry.first);
          continue;
        }
      }
      srsenb::try_ul_retx_alloc(subframe, ue, *harq);
    }
  }

  void ask_early(srsenb::sched_ue_list& ue_db, srsran::tti_point tti_rx) {
    if (tti_rx == tti_rx_) return;
    look_at(ue_db, tti_rx, nullptr);
    cell_.ask_early(tti_rx.to_uint(), *this);
  }

  void look_at(srsenb::sched_ue_list& ue_db, srsran::tti_point tti_rx, srsenb::sf_sched* subframe) {
    ue_db_ = &ue_db;
    tti_rx_ = tti_rx;
    subframe_ = subframe;
    ues_.clear();
    for (auto& entry : ue_db) {
      if (entry.second->enb_to_ue_cc_idx(carrier_) == 0) ues_.push_back(state_of(*entry.second));
    }
  }

  srsran::tti_point tti_tx() const { return srsenb::to_tx_ul(tti_rx_); }

  ue_state state_of(srsenb::sched_ue& ue) const {
    const sched_interface::ue_cfg_t& config = ue.get_ue_cfg();
    ue_state state;
    state.rnti = ue.get_rnti();
    for (int lcid = 0; lcid < lcids; ++lcid) {
      const auto& bearer = config.ue_bearers[lcid];
      state.lcg[lcid] = bearer.is_ul() ? bearer.group % kLcgs : no_bearer;
      state.priority[lcid] = bearer.priority;
    }
    const int configured_mcs = ue.find_ue_carrier(carrier_)->max_mcs_ul;
    state.max_mcs =
        std::max(1, std::min(configured_mcs, has_64qam(ue) ? kMaxMcs : max_mcs_without_64qam));
    const srsenb::ul_harq_proc* harq = ue.get_ul_harq(tti_tx(), carrier_);
    state.retransmitting = harq != nullptr && harq->has_pending_retx();
    state.grantable = harq != nullptr && harq->is_empty() &&
                      !config.supported_cc_list[0].ul_disabled &&
                      ue.pusch_enabled(tti_rx_, carrier_, true) &&
                      !(subframe_ != nullptr && subframe_->is_ul_alloc(state.rnti));
    const uint32_t pending_bytes = ue.get_pending_ul_new_data(tti_tx(), carrier_);
    state.pending_bytes = static_cast<int>(pending_bytes);
    state.owes_cqi =
        config.supported_cc_list[0].aperiodic_cqi_period > 0 && pending_bytes == cqi_request_bytes;
    return state;
  }

  const std::vector<ue_state>& ues() override { return ues_; }
  bool is_in_enb(Rnti rnti) override { return ue_db_->contains(rnti); }

  bool is_secondary_for(Rnti rnti) override {
    return is_in_enb(rnti) && (*ue_db_)[rnti]->enb_to_ue_cc_idx(carrier_) > 0;
  }

  PrbMask free_prbs() override {
    if (subframe_ == nullptr) return foreseen_free_prbs();
    PrbMask free;
    for (uint32_t prb = 0; prb < params_.nof_prb(); ++prb) {
      free[prb] = !subframe_->get_ul_mask().test(prb);
    }
    return free;
  }

  PrbMask foreseen_free_prbs() {
    PrbMask free = free_prbs_after(0);
    for (const ue_state& state : ues_) {
      if (!state.retransmitting) continue;
      free &= ~mask_of((*ue_db_)[state.rnti]->get_ul_harq(tti_tx(), carrier_)->get_alloc());
    }
    return free;
  }

  PrbMask free_prbs_after(int subframes) override {
    PrbMask free = ever_free_;
    const srsran::tti_point tti = tti_tx() + subframes;
    if (srsran_prach_in_window_config_fdd(params_.cfg.prach_config, tti.to_uint(), -1)) {
      free &= ~(PrbMask((1 << prach_prbs) - 1) << params_.cfg.prach_freq_offset);
    }
    return free;
  }

  bool has_gap_after(int subframes, Rnti rnti) override {
    return !(*ue_db_)[rnti]->pusch_enabled(tti_rx_ + subframes, carrier_, true);
  }

  pusch_limits limits(Rnti rnti) override { return limits_of(*(*ue_db_)[rnti], *subframe_); }

  int grants_left() override {
    if (subframe_ != nullptr) return std::max(blocks_left(*ue_db_, *subframe_), 0);
    int left = sched_interface::MAX_PHICH_LIST;
    for (const ue_state& state : ues_) left -= state.retransmitting;
    return std::max(left, 0);
  }

  bool grant(const Grant& grant, Refusal& reason) override {
    srsenb::sched_ue& ue = *(*ue_db_)[grant.rnti];
    const srsenb::prb_interval prbs(grant.first_prb, grant.first_prb + grant.prbs);
    const int mcs = params_.sched_cfg->pusch_mcs >= 0 ? enb_mcs : grant.mcs;
    const alloc_result result =
        subframe_->alloc_ul(&ue, prbs, srsenb::sf_sched::ul_alloc_t::NEWTX, false, mcs);
    reason = refusal_for(result);
    return result == alloc_result::success;
  }

  bool grant_bytes(Rnti rnti, int bytes) override {
    srsenb::sched_ue& ue = *(*ue_db_)[rnti];
    const srsenb::prb_interval prbs = srsenb::find_contiguous_ul_prbs(
        ue.get_required_prb_ul(carrier_, bytes), subframe_->get_ul_mask());
    return !prbs.empty() && subframe_->alloc_ul_user(&ue, prbs) == alloc_result::success;
  }

  void fall_back() override { stock_->sched_ul_users(*ue_db_, subframe_); }

  const srsenb::sched_cell_params_t& params_;
  const uint32_t carrier_;
  const std::unique_ptr<srsenb::sched_base> stock_;
  cell cell_;
  phich_plan phich_;
  PrbMask ever_free_;  // soon all but the PUCCH

  // Of the subframe being scheduled.
  srsenb::sched_ue_list* ue_db_ = nullptr;
  srsran::tti_point tti_rx_;
  srsenb::sf_sched* subframe_ = nullptr;  // none while the subframe is only foreseen
  std::vector<ue_state> ues_;
  std::vector<Rnti> moved_;
  std::vector<transmission> issued_;
};

}  // namespace

bool select_policy(const srsenb::sched_cell_params_t& cell,
                   std::unique_ptr<srsenb::sched_base>& policy) {
  const char* forced = std::getenv("ULSCHED_SRSENB_ARGS");
  const bool is_ours = forced != nullptr || cell.sched_cfg->sched_policy == "ulsched";
  try {
    if (is_ours) {
      const std::string args = forced != nullptr ? forced : cell.sched_cfg->sched_policy_args;
      policy = std::make_unique<sched_ulsched>(cell, parse_settings(args));
    } else if (std::getenv("ULSCHED_SRSENB_TRACE") != nullptr) {
      logbook::get().start("");
    }
  } catch (const std::invalid_argument& error) {
    const char* const source = forced != nullptr ? "ULSCHED_SRSENB_ARGS" : "scheduler.policy_args";
    std::fprintf(stderr, "ulsched: %s: %s\n", is_ours ? source : "ULSCHED_SRSENB_TRACE",
                 error.what());
    std::fflush(nullptr);
    std::_Exit(EXIT_FAILURE);  // srsenb's threads are running, so no destructor may
  }
  return is_ours;
}

bool has_agents_mcs(const srsenb::sched_cell_params_t& cell, uint32_t tti_rx, uint16_t rnti) {
  return std::any_of(all_cells().begin(), all_cells().end(), [&](const sched_ulsched* each) {
    return each->has_agents_mcs(cell, tti_rx, rnti);
  });
}

void tap_result(srsenb::sched_base* policy, const srsenb::sf_sched& subframe,
                srsenb::cc_sched_result& result, srsenb::sched_ue_list& ue_db) {
  subframe_tally tally;
  auto* const ours = dynamic_cast<sched_ulsched*>(policy);
  if (ours != nullptr) {
    tally = ours->finish(result);
  } else {
    for (const auto& pusch : result.ul_sched_result.pusch) {
      tally.enb_grants += pusch.current_tx_nb == 0;
    }
  }
  if (!logbook::get().is_tracing()) return;
  subframe_use use = use_of(subframe, result, ue_db);
  for (transmission& each : use.issued) {
    each.by_agent = ours != nullptr && ours->is_agents_block(each.grant.rnti);
  }
  logbook::get().trace_subframe(subframe.get_enb_cc_idx(), subframe.get_tti_rx().to_uint(), tally,
                                use);
}

}  // namespace enb
}  // namespace ulsched
