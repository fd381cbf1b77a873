// What the adapter asks of srsenb's scheduler in one subframe, free of srsRAN's types.
#ifndef ULSCHED_SRSRAN_GRID_H
#define ULSCHED_SRSRAN_GRID_H

#include <algorithm>
#include <array>
#include <vector>

#include "mac_pdu.h"
#include "ulsched/types.h"

namespace ulsched {
namespace enb {

constexpr int no_bearer = -1;
constexpr int first_data_lcid = 3;
constexpr int enb_mcs = -1;  // in a Grant: the eNB chooses

// A UE whose primary cell this is.
struct ue_state {
  Rnti rnti = 0;
  std::array<int, lcids> lcg{};       // of each uplink bearer, or no_bearer
  std::array<int, lcids> priority{};  // of each: the UE drains the lowest first
  int max_mcs = kMaxMcs;
  bool retransmitting = false;  // this subframe's HARQ process still holds a block
  bool grantable = false;       // it can take a grant for a new block
  int pending_bytes = 0;        // what the stock scheduler would grant it, for an SR or for data
  bool owes_cqi = false;        // the eNB wants an aperiodic CQI report, which needs a grant

  // Not so before Msg4, during a handover, after a release, or while srsenb suspects that the
  // radio link has failed.
  bool connected() const {
    return std::any_of(lcg.begin() + 1, lcg.end(), [](int group) { return group != no_bearer; });
  }
  // Not so either while srsenb reconfigures the UE, which goes on sending on its data bearers.
  bool has_data_bearers() const {
    return std::any_of(lcg.begin() + first_data_lcid, lcg.end(),
                       [](int group) { return group != no_bearer; });
  }
  bool asks() const { return connected() && pending_bytes > 0; }
};

// One UE's PUSCH in one subframe.
struct pusch_limits {
  int max_prbs = kMaxPrbs;  // from its power headroom, under enable_phr_handling
  bool has_64qam = false;
  int data_symbols = 12;
  float control_bits = 0;  // of the CQI and ACKs that ride on it, each times its beta offset
  float enb_bits_per_element = 0;  // what its channel carries, by srsenb's own estimate
};

// A PUSCH transmission that the eNB has ordered.
struct transmission {
  Grant grant;
  int block_bytes = 0;
  bool first = true;
  bool has_dci = true;  // not so for Msg3, or a retransmission on the same PRBs
  int dmrs_shift = 0;
  bool by_agent = false;  // a new block that the agent granted
  bool moved = false;     // by the adapter, away from the PRBs on which it failed
};

// The subframe's uplink, with retransmissions and Msg3 already placed.
class grid {
 public:
  virtual ~grid() = default;

  virtual const std::vector<ue_state>& ues() = 0;
  virtual bool is_in_enb(Rnti rnti) = 0;  // in this cell or another
  virtual bool is_secondary_for(Rnti rnti) = 0;
  virtual PrbMask free_prbs() = 0;
  virtual int grants_left() = 0;
  virtual pusch_limits limits(Rnti rnti) = 0;

  // Of a later subframe: the PRBs that PUCCH and PRACH leave free, and whether a measurement gap
  // keeps a UE from hearing a grant or from using it.
  virtual PrbMask free_prbs_after(int subframes) = 0;
  virtual bool has_gap_after(int subframes, Rnti rnti) = 0;

  // Each returns whether the grant was made.
  virtual bool grant(const Grant& grant, Refusal& reason) = 0;
  virtual bool grant_bytes(Rnti rnti, int bytes) = 0;

  // Lets the stock scheduler use what is left.
  virtual void fall_back() = 0;
};

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_GRID_H
