#include "ulsched/reserve.h"

namespace ulsched {
namespace {

constexpr int kUsualRows = 512;

}  // namespace

void Reserve(wire::Report* report) {
  for (auto* column : {report->mutable_released_rnti(),     report->mutable_free_first_prb(),
                       report->mutable_free_prbs(),         report->mutable_busy_rnti(),
                       report->mutable_sr_rnti(),           report->mutable_sr_age(),
                       report->mutable_bsr_rnti(),          report->mutable_bsr_age(),
                       report->mutable_bsr_index(),         report->mutable_phr_rnti(),
                       report->mutable_phr_prbs(),          report->mutable_sinr_rnti(),
                       report->mutable_sinr_age(),          report->mutable_sinr_first_prb(),
                       report->mutable_sinr_prbs(),         report->mutable_sinr_sent_prbs(),
                       report->mutable_harq_rnti(),         report->mutable_harq_grant_age(),
                       report->mutable_harq_outcome(),      report->mutable_harq_lcg_bytes(),
                       report->mutable_applied_rnti(),      report->mutable_applied_age(),
                       report->mutable_applied_first_prb(), report->mutable_applied_prbs(),
                       report->mutable_applied_mcs(),       report->mutable_applied_block_bytes(),
                       report->mutable_applied_origin(),    report->mutable_refused_rnti(),
                       report->mutable_refused_age(),       report->mutable_refused_reason()}) {
    column->Reserve(kUsualRows);
  }
  for (auto* column : {report->mutable_phr_db(), report->mutable_sinr_db()}) {
    column->Reserve(kUsualRows);
  }
}

void Reserve(wire::Reply* reply) {
  for (auto* column :
       {reply->mutable_grant_rnti(), reply->mutable_grant_first_prb(), reply->mutable_grant_prbs(),
        reply->mutable_grant_mcs(), reply->mutable_grant_reason(), reply->mutable_aqm_rnti(),
        reply->mutable_aqm_lcg(), reply->mutable_aqm_signal()}) {
    column->Reserve(kMaxPrbs);
  }
  for (auto* column : {reply->mutable_grant_worth(), reply->mutable_grant_sinr_db()}) {
    column->Reserve(kMaxPrbs);
  }
}

void Reserve(Plan* plan) {
  plan->grants.reserve(kMaxPrbs);
  plan->signals.reserve(kMaxPrbs);
  plan->refused.reserve(kMaxPrbs);
  plan->problem.reserve(kUsualProblemBytes);
}

}  // namespace ulsched
