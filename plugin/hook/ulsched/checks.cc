#include "ulsched/checks.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>

namespace ulsched {
namespace {

constexpr Refusal kNoFault = Refusal::kOther;

bool IsRnti(int value) { return value >= 1 && value <= 0xffff; }

const char* Explain(Refusal reason) {
  switch (reason) {
    case Refusal::kUnknownRnti:
      return "is for no UE of this cell";
    case Refusal::kRange:
      return "leaves the band";
    case Refusal::kOverlap:
      return "overlaps another";
    case Refusal::kSize:
      return "is not 2^a 3^b 5^c PRBs wide, or its block is too small or large for the UE";
    case Refusal::kMcs:
      return "has an MCS that the UE cannot use";
    case Refusal::kDuplicate:
      return "is the UE's second";
    case Refusal::kOccupied:
      return "takes PRBs that are not free for the UE";
    case Refusal::kUeBusy:
      return "is for a UE that is busy";
    default:
      return "is beyond the subframe's limit on grants";
  }
}

void Invalidate(const std::string& cause, Plan* plan) {
  plan->verdict = Verdict::kInvalid;
  plan->problem = "the agent's reply is invalid: " + cause + ". Correct the policy.";
  plan->grants.clear();
  plan->estimates.clear();
}

void Invalidate(int rnti, Grant grant, Refusal reason, Plan* plan) {
  plan->refused.push_back({IsRnti(rnti) ? static_cast<Rnti>(rnti) : Rnti{0}, reason});
  Invalidate("the grant of " + std::to_string(grant.prbs) + " PRBs from PRB " +
                 std::to_string(grant.first_prb) + " at MCS " + std::to_string(grant.mcs) +
                 " to RNTI " + std::to_string(rnti) + " " + Explain(reason),
             plan);
}

Refusal FaultOfShape(const Grant& grant, int cell_prbs, const std::vector<Grant>& earlier) {
  if (grant.first_prb < 0 || grant.prbs > cell_prbs) return Refusal::kRange;
  if (!IsValidWidth(grant.prbs)) return Refusal::kSize;
  if (grant.first_prb > cell_prbs - grant.prbs) return Refusal::kRange;
  if (grant.mcs < 0 || grant.mcs > kMaxMcs) return Refusal::kMcs;
  for (const Grant& other : earlier) {
    if (other.rnti == grant.rnti) return Refusal::kDuplicate;
    if (other.first_prb < grant.first_prb + grant.prbs &&
        grant.first_prb < other.first_prb + other.prbs) {
      return Refusal::kOverlap;
    }
  }
  return kNoFault;
}

bool IsTooLarge(const Grant& grant, const UeLimits& ue, const BlockBytes& block_bytes) {
  return ue.max_block_bytes > 0 && block_bytes(grant.prbs, grant.mcs) > ue.max_block_bytes;
}

Refusal FaultOfUe(const Grant& grant, const UeLimits& ue, const Opportunity& present,
                  const BlockBytes& block_bytes) {
  if (!ue.known) return Refusal::kUnknownRnti;
  if (std::count(present.busy.begin(), present.busy.end(), grant.rnti)) return Refusal::kUeBusy;
  if (grant.mcs > ue.max_mcs) return Refusal::kMcs;
  if (IsTooLarge(grant, ue, block_bytes)) return Refusal::kSize;
  if (block_bytes(grant.prbs, grant.mcs) < ue.min_block_bytes) return Refusal::kSize;
  return kNoFault;
}

// Moves a grant to the nearest of the widest runs that are open to it.
bool Relocate(const PrbMask& open, const UeLimits& ue, const BlockBytes& block_bytes,
              Grant* grant) {
  std::array<int, kMaxPrbs + 1> run{};  // open PRBs from each one upwards
  for (int prb = kMaxPrbs - 1; prb >= 0; --prb) run[prb] = open[prb] ? run[prb + 1] + 1 : 0;
  const int longest = *std::max_element(run.begin(), run.end());
  const int prbs = ValidWidthWithin(std::min(grant->prbs, longest));
  if (prbs == 0 || block_bytes(prbs, grant->mcs) < ue.min_block_bytes) return false;
  int best = -2 * kMaxPrbs;
  for (int prb = 0; prb < kMaxPrbs; ++prb) {
    const bool nearer = std::abs(prb - grant->first_prb) < std::abs(best - grant->first_prb);
    if (run[prb] >= prbs && nearer) best = prb;
  }
  grant->first_prb = best;
  grant->prbs = prbs;
  return true;
}

}  // namespace

PrbMask Span(int first_prb, int prbs) { return ~PrbMask() >> (kMaxPrbs - prbs) << first_prb; }

void ReadPlan(const wire::Reply& reply, int cell_prbs, Plan* plan) {
  const int grants = reply.grant_rnti_size(), estimates = reply.hol_rnti_size();
  const int signals = reply.aqm_rnti_size();
  if (reply.grant_first_prb_size() != grants || reply.grant_prbs_size() != grants ||
      reply.grant_mcs_size() != grants || reply.hol_ms_size() != estimates ||
      reply.aqm_lcg_size() != signals || reply.aqm_signal_size() != signals) {
    return Invalidate("its columns differ in length", plan);
  }
  if (estimates > wire::LIMIT_UES) return Invalidate("it has too many estimates", plan);
  const bool has_reasons = reply.grant_reason_size() == grants &&
                           reply.grant_worth_size() == grants &&
                           reply.grant_sinr_db_size() == grants;
  for (int row = 0; row < grants; ++row) {
    const int rnti = reply.grant_rnti(row);
    Grant grant{static_cast<Rnti>(rnti), reply.grant_first_prb(row), reply.grant_prbs(row),
                reply.grant_mcs(row)};
    const Refusal fault =
        IsRnti(rnti) ? FaultOfShape(grant, cell_prbs, plan->grants) : Refusal::kUnknownRnti;
    if (fault != kNoFault) return Invalidate(rnti, grant, fault, plan);
    if (has_reasons) {
      grant.reason = static_cast<Reason>(reply.grant_reason(row));
      grant.worth = reply.grant_worth(row);
      grant.sinr_db = reply.grant_sinr_db(row);
    }
    plan->grants.push_back(grant);
  }
  for (int row = 0; row < estimates; ++row) {
    if (!IsRnti(reply.hol_rnti(row)) || !std::isfinite(reply.hol_ms(row))) {
      return Invalidate("an estimate is not a number, or is for no RNTI", plan);
    }
    plan->estimates.push_back({static_cast<Rnti>(reply.hol_rnti(row)), reply.hol_ms(row)});
  }
  for (int row = 0; row < signals; ++row) {
    const int rnti = reply.aqm_rnti(row), lcg = reply.aqm_lcg(row), signal = reply.aqm_signal(row);
    if (!IsRnti(rnti) || lcg < 0 || lcg >= kLcgs || !wire::Signal_IsValid(signal)) {
      return Invalidate("a signal is unknown, or is for no queue", plan);
    }
    plan->signals.push_back({static_cast<Rnti>(rnti), lcg, static_cast<Signal>(signal)});
  }
  plan->verdict = Verdict::kAgent;
}

void FitPlan(const Opportunity& present, const std::vector<UeLimits>& limits,
             const BlockBytes& block_bytes, bool could_not_know, Plan* plan) {
  std::vector<Grant>& grants = plan->grants;
  std::array<Refusal, kMaxPrbs> faults;  // grants do not overlap, so there are no more than this
  PrbMask open = present.free_prbs;
  int wanted = 0;
  for (size_t i = 0; i < grants.size(); ++i) {
    const PrbMask span = Span(grants[i].first_prb, grants[i].prbs);
    while (grants[i].mcs > 0 && IsTooLarge(grants[i], limits[i], block_bytes)) --grants[i].mcs;
    Refusal& fault = faults[i] = FaultOfUe(grants[i], limits[i], present, block_bytes);
    if (fault == kNoFault && ++wanted > present.max_grants) fault = Refusal::kNoControl;
    if (fault == kNoFault && (span & (~open | limits[i].barred_prbs)).any()) {
      fault = Refusal::kOccupied;
    }
    if (fault == kNoFault) {
      open &= ~span;
    } else if (!could_not_know) {
      return Invalidate(grants[i].rnti, grants[i], fault, plan);
    }
  }
  size_t kept = 0;
  for (size_t i = 0; i < grants.size(); ++i) {
    if (faults[i] == Refusal::kOccupied &&
        Relocate(open & ~limits[i].barred_prbs, limits[i], block_bytes, &grants[i])) {
      open &= ~Span(grants[i].first_prb, grants[i].prbs);
      faults[i] = kNoFault;
    }
    if (faults[i] == kNoFault) {
      grants[kept++] = grants[i];
    } else {
      plan->refused.push_back({grants[i].rnti, faults[i]});
    }
  }
  grants.resize(kept);
}

}  // namespace ulsched
