// Plays the scripted host's reports into the real hook, as a host's calls. See hook_relay.py.
#include <iostream>

#include "ulsched.pb.h"
#include "ulsched/hook.h"

using namespace ulsched;

namespace {

bool Read(wire::Report* report) {
  size_t size = 0;
  if (!(std::cin >> size)) return false;
  std::string frame(size, '\0');
  std::cin.ignore().read(&frame[0], static_cast<std::streamsize>(size));
  return report->ParseFromString(frame);
}

template <typename Column>
PerLcg Four(const Column& column, int row) {
  return {{column[4 * row], column[4 * row + 1], column[4 * row + 2], column[4 * row + 3]}};
}

void Configure(const wire::Report& r, Hook* hook) {
  for (int rnti : r.released_rnti()) hook->ReleaseUe(Rnti(rnti));
  for (const wire::Ue& ue : r.ues()) {
    if (ue.previous_rnti()) hook->RenameUe(Rnti(ue.previous_rnti()), Rnti(ue.rnti()));
    UeConfig config;
    config.rnti = Rnti(ue.rnti());
    config.min_block_bytes = int(ue.min_block_bytes());
    config.max_block_bytes = int(ue.max_block_bytes());
    for (const wire::Bearer& b : ue.bearers()) {
      config.bearers.push_back({int(b.lcid()), int(b.lcg()), int(b.qci()), RlcMode(b.rlc_mode()),
                                int(b.budget_ms()), int(b.discard_ms())});
    }
    for (size_t prb = 0; prb < kMaxPrbs; ++prb) {
      config.barred_prbs[prb] = ue.barred_prbs()[prb / 8] >> prb % 8 & 1;
    }
    hook->SetUe(config);
  }
}

// These happened in the previous subframe, before any change of UEs.
void TellGrants(const wire::Report& r, Subframe now, Hook* hook) {
  for (int i = 0; i < r.applied_rnti_size(); ++i) {
    const Grant grant{Rnti(r.applied_rnti(i)), r.applied_first_prb(i), r.applied_prbs(i),
                      r.applied_mcs(i)};
    hook->OnApplied(now - r.applied_age(i), grant, r.applied_block_bytes(i), GrantOrigin::kAgent);
  }
  for (int i = 0; i < r.refused_rnti_size(); ++i) {
    hook->OnRefused(now - r.refused_age(i), Rnti(r.refused_rnti(i)), Refusal(r.refused_reason(i)));
  }
}

void TellEvents(const wire::Report& r, Subframe now, Hook* hook) {
  for (int i = 0; i < r.sr_rnti_size(); ++i) hook->OnSr(Rnti(r.sr_rnti(i)), now - r.sr_age(i));
  for (int i = 0; i < r.bsr_rnti_size(); ++i) {
    hook->OnBsr(Rnti(r.bsr_rnti(i)), now - r.bsr_age(i), Four(r.bsr_index(), i));
  }
  for (int i = 0; i < r.phr_rnti_size(); ++i) {
    hook->OnPhr(Rnti(r.phr_rnti(i)), r.phr_db(i), r.phr_prbs(i));
  }
  for (int i = 0; i < r.sinr_rnti_size(); ++i) {
    hook->OnSinr(Rnti(r.sinr_rnti(i)), now - r.sinr_age(i),
                 {r.sinr_first_prb(i), r.sinr_prbs(i), r.sinr_sent_prbs(i), r.sinr_db(i)});
  }
  for (int i = 0; i < r.harq_rnti_size(); ++i) {
    hook->OnHarq(Rnti(r.harq_rnti(i)), now - r.harq_grant_age(i), HarqOutcome(r.harq_outcome(i)),
                 Four(r.harq_lcg_bytes(), i));
  }
}

}  // namespace

int main(int, char** arguments) {
  static int block_bytes[kMaxPrbs + 1][kMaxMcs + 1];
  for (auto& row : block_bytes) {
    for (int& bytes : row) std::cin >> bytes;
  }
  wire::Report report;
  if (!Read(&report)) return 1;
  CellConfig cell;
  cell.prbs = int(report.cell().prbs());
  cell.build_delay_subframes = int(report.cell().build_delay_subframes());
  cell.feedback_delay_subframes = int(report.cell().feedback_delay_subframes());
  cell.harq_round_trip_subframes = int(report.cell().harq_round_trip_subframes());
  cell.max_transmissions = int(report.cell().max_transmissions());
  cell.sr_period_subframes = int(report.cell().sr_period_subframes());
  cell.block_overhead_bytes = int(report.cell().block_overhead_bytes());
  Hook hook(ParseOptions(arguments[1]), cell,
            [](int prbs, int mcs) { return block_bytes[prbs][mcs]; });
  do {
    const auto now = Subframe(report.subframe());
    TellGrants(report, now, &hook);
    Configure(report, &hook);
    TellEvents(report, now, &hook);
    Opportunity present;
    present.max_grants = int(report.max_grants());
    for (int i = 0; i < report.free_prbs_size(); ++i) {
      for (int at = 0; at < report.free_prbs(i); ++at) {
        present.free_prbs.set(size_t(report.free_first_prb(i) + at));
      }
    }
    const Decision& decision = hook.Decide(now, present);
    for (const Grant& g : decision.grants) {
      std::cout << g.rnti << " " << g.first_prb << " " << g.prbs << " " << g.mcs << " ";
    }
    std::cout << "|" << int(decision.verdict) << "|" << decision.problem << std::endl;
  } while (Read(&report));
}
