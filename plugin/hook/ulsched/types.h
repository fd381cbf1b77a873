// What a host tells the hook, and what it gets back. proto/ulsched.proto defines each quantity.
#ifndef ULSCHED_TYPES_H
#define ULSCHED_TYPES_H

#include <array>
#include <bitset>
#include <cstdint>
#include <string>
#include <vector>

namespace ulsched {

constexpr int kMaxPrbs = 100;
constexpr int kMaxMcs = 28;
constexpr int kLcgs = 4;
constexpr int kMaxAheadSubframes = 16;
constexpr int kUnknown = -1;  // a BSR index or a byte count that was not reported

using Rnti = uint16_t;
using Subframe = int64_t;  // never wraps
using PrbMask = std::bitset<kMaxPrbs>;
using PerLcg = std::array<int, kLcgs>;

// These enumerations have the values of their namesakes on the wire.
enum class Timing { kLockstep, kDeadline, kAhead, kAdaptive };
enum class RlcMode { kUm, kAm };
enum class HarqOutcome { kDecoded, kRetrying, kLost, kUnused };
enum class GrantOrigin { kAgent, kHost };
enum class Verdict { kNone, kAgent, kLate, kAbsent, kInvalid, kDeferred };
enum class Reason { kData, kSr, kSignalling, kProbe, kPredicted, kPolicy };
enum class Refusal {
  kOther,
  kUnknownRnti,
  kRange,
  kOverlap,
  kSize,
  kMcs,
  kDuplicate,
  kOccupied,
  kUeBusy,
  kNoControl
};

// What queue management did to a packet.
enum class PacketFate { kPassed, kMarked, kDropped };
constexpr int kPacketHeaderBytes = 44;  // as far as it reads: IPv6's header, and the ports

struct Quirks {
  bool stated = false;  // otherwise the agent assumes those of release 0.2.0's hosts
  bool no_padding_bsr = false;
  bool one_pdu_per_block = false;
  bool no_resegmentation = false;
};

struct CellConfig {
  std::string name;
  int prbs = 0;
  int build_delay_subframes = 0;
  int feedback_delay_subframes = 8;
  int harq_round_trip_subframes = 8;
  int max_transmissions = 4;
  int sr_period_subframes = 0;
  int bsr_period_subframes = 0;
  int block_overhead_bytes = 0;
  int subband_prbs = 0;
  bool reports_unused_grants = false;
  bool sends_truth = false;
  bool wants_estimates = false;
  bool wants_reasons = false;
  Quirks quirks;
  int cell_id = 0;  // 0: unknown
  bool own_outer_loop = false;
};

struct Bearer {
  int lcid = 0;
  int lcg = 0;
  int qci = 0;  // 0: signalling
  RlcMode rlc_mode = RlcMode::kUm;
  int budget_ms = 0;      // 0: that of its QCI
  int discard_ms = 0;     // 0: never, or unknown
  int priority = 0;       // the lowest drains first; 0: unknown
  float reliability = 0;  // 0: the agent's default
};

struct UeConfig {
  Rnti rnti = 0;
  std::vector<Bearer> bearers;
  int min_block_bytes = 0;
  int max_mcs = kMaxMcs;
  PrbMask barred_prbs;
  int max_block_bytes = 0;     // 0: no limit
  uint32_t serial = 0;         // of the phone, whatever its RNTI; 0: unknown
  int resend_block_bytes = 0;  // 0: no RLC retransmission waits
};

struct SinrSample {
  int first_prb = 0;
  int prbs = 0;
  int sent_prbs = 0;
  float sinr_db = 0;
};

// SC-FDMA spreads over 2^a 3^b 5^c PRBs only (TS 36.211, 5.3.3).
inline bool IsValidWidth(int prbs) {
  if (prbs < 1) return false;
  for (int factor : {2, 3, 5}) {
    while (prbs % factor == 0) prbs /= factor;
  }
  return prbs == 1;
}

// The widest valid width that is no more than `prbs`, or 0.
inline int ValidWidthWithin(int prbs) {
  while (prbs > 0 && !IsValidWidth(prbs)) --prbs;
  return prbs;
}

struct Grant {
  Rnti rnti = 0;
  int first_prb = 0;
  int prbs = 0;
  int mcs = 0;
  Reason reason = Reason::kData;  // these three are set if the cell wants reasons
  float worth = 0;
  float sinr_db = 0;
};

// What is left for new grants once the host has placed its own transmissions.
struct Opportunity {
  PrbMask free_prbs;
  int max_grants = 0;
  std::vector<Rnti> busy;
};

struct HolEstimate {
  Rnti rnti = 0;
  float hol_ms = 0;
};

struct Decision {
  Verdict verdict = Verdict::kNone;  // unless kAgent, the host's own scheduler serves the subframe
  std::vector<Grant> grants;         // checked against the opportunity, most urgent first
  std::vector<HolEstimate> estimates;
  int64_t round_trip_ns = 0;  // from building the report to its reply; 0: no reply
  std::string problem;        // for kAbsent and kInvalid: the cause and the fix
};

struct Counters {
  uint64_t subframes = 0;
  uint64_t agent = 0;
  uint64_t late = 0;
  uint64_t absent = 0;
  uint64_t invalid = 0;
  uint64_t deferred = 0;
  uint64_t grants_issued = 0;   // by the agent, and applied
  uint64_t grants_refused = 0;  // by the hook or the host
  uint64_t snapshots = 0;
  uint64_t report_bytes = 0;
  uint64_t events_dropped = 0;  // impossible values from the host, such as a NaN or a future date
  uint64_t packets_marked = 0;
  uint64_t packets_dropped = 0;
};

}  // namespace ulsched

#endif  // ULSCHED_TYPES_H
