// Messages for the console, and the trace file. A thread of its own writes both, so that neither a
// slow disk nor a blocked terminal reaches a subframe.
#ifndef ULSCHED_SRSRAN_LOGBOOK_H
#define ULSCHED_SRSRAN_LOGBOOK_H

#include <cstdint>
#include <cstdio>
#include <mutex>
#include <string>
#include <vector>

#include "grid.h"

namespace ulsched {
namespace enb {

struct subframe_tally {
  Verdict verdict = Verdict::kNone;
  int64_t round_trip_ns = 0;
  int64_t placing_ns = 0;  // spent on entering the grants, mostly in the search of the PDCCH
  int ahead_subframes = 0;
  int agent_grants = 0;
  int refused_grants = 0;
  int enb_grants = 0;
  bool overtaken = false;
};

// What became of a subframe's PRBs, under any policy.
struct subframe_use {
  std::vector<transmission> issued;
  std::vector<int> control_prbs;  // of PUCCH and PRACH
  std::vector<int> waiting;  // UEs that still hold data by srsenb's count, and could have had more
  std::vector<int> held_up;  // and those that a retransmission or a gap kept from a new block
};

class logbook {
 public:
  static logbook& get();

  // Call it before the first subframe. Unless `trace_file` is empty, the trace goes there rather
  // than to $ULSCHED_SRSENB_TRACE. Throws std::invalid_argument if it cannot be written.
  void start(const std::string& trace_file);

  bool is_tracing() const { return trace_file_ != nullptr; }

  void notify(const std::string& message);
  void trace_subframe(uint32_t carrier, uint32_t tti, const subframe_tally& tally,
                      const subframe_use& use);
  void trace_block(uint32_t carrier, uint32_t tti, Rnti rnti, uint32_t bytes, bool decoded,
                   const mac_pdu& pdu, float enb_snr_db);

  // These go into the next subframe's line.
  void trace_sr(uint32_t tti, Rnti rnti);
  void trace_aqm(Rnti rnti, int bytes, PacketFate fate);

  // Writes what is waiting. It happens by itself every 50 ms, and at exit.
  void flush();

 private:
  logbook() = default;
  void append(std::string& waiting, const std::string& text);

  std::FILE* trace_file_ = nullptr;
  std::once_flag started_;
  std::mutex mutex_;  // guards the four texts, and is never held while writing
  std::string messages_;
  std::string trace_;
  std::string srs_;
  std::string aqm_;
  std::mutex writing_;
};

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_LOGBOOK_H
