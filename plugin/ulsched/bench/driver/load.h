// A load generator: UEs whose events look like a busy cell's. It is no model to draw results from.
#ifndef ULSCHED_DRIVER_LOAD_H
#define ULSCHED_DRIVER_LOAD_H

#include <deque>
#include <istream>
#include <random>
#include <vector>

#include "ulsched/hook.h"

namespace ulsched {

constexpr int kLoadPrbs = 100;

// The package's LTE tables, as load_driver.py writes them.
struct Tables {
  explicit Tables(std::istream& text);

  int block_bytes[kMaxPrbs + 1][kMaxMcs + 1];  // 0 for a width that is not valid
  float required_sinr_db[kMaxPrbs + 1][kMaxMcs + 1];
  int bsr_low_bytes[64];
};

struct LoadShape {
  int connected = 0;
  int backlogged = 0;
  int subbands = 1;
  int churn_subframes = 0;  // replace one UE this often; 0: never
};

class Load {
 public:
  static CellConfig Cell(const LoadShape& shape);

  Load(const LoadShape& shape, const Tables& tables, Hook* hook);

  // Tells the hook what happens in this subframe, and returns what is left to grant.
  const Opportunity& Advance(Subframe now);

  // Issues the grants, or a round robin's if the subframe is the host's. Returns how many of them
  // were illegal, by a check that shares nothing with the hook's.
  int Issue(Subframe now, const Decision& decision);

 private:
  struct Ue {
    Rnti rnti = 0;
    Subframe attached = 0;
    int queue_bytes = 0;
    bool owes_bsr = false;
    Subframe last_bsr = 0, last_phr = 0, last_grant = 0;
    float snr_db = 0;          // on one PRB at full power
    std::vector<float> fades;  // in dB, for each sub-band
  };

  struct Block {
    Subframe due = 0, first_granted = 0;
    size_t ue = 0;
    Grant grant;
    int transmissions = 0, sdu_bytes = 0, bsr_index = kUnknown;
  };

  void Attach(size_t index, Subframe now);
  void Live(size_t index, Subframe now);
  void Receive(Block block, Subframe now);
  void Transmit(size_t index, const Grant& grant, GrantOrigin origin, Subframe now);
  bool IsLegal(const Grant& grant, PrbMask* free_prbs) const;
  float Sinr(const Ue& ue, int prb, int sent_prbs) const;

  const LoadShape shape_;
  const Tables& tables_;
  Hook& hook_;
  std::mt19937 random_{1};
  std::normal_distribution<float> normal_;
  std::vector<Ue> ues_;
  std::vector<int> index_of_rnti_;
  std::deque<Block> in_flight_;
  Opportunity opportunity_;
};

}  // namespace ulsched

#endif  // ULSCHED_DRIVER_LOAD_H
