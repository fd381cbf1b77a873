// The cell's UEs, and what happened to them since the last report.
#ifndef ULSCHED_JOURNAL_H
#define ULSCHED_JOURNAL_H

#include <map>
#include <vector>

#include "ulsched.pb.h"
#include "ulsched/types.h"

namespace ulsched {

// One row of one of the report's tables.
struct Event {
  enum Kind { kNone, kSr, kBsr, kPhr, kSinr, kHarq, kApplied, kRefused, kArrival, kQueue };

  Kind kind = kNone;
  Rnti rnti = 0;
  Subframe subframe = 0;       // 0 in tables that have no age
  std::array<int, 5> value{};  // the table's other integer columns, in the schema's order
  float db = 0;
};

// It leaves out whatever would make the agent refuse a report. Its owner does the locking.
class Journal {
 public:
  explicit Journal(int prbs);

  void SetUe(const UeConfig& config);
  void RenameUe(Rnti from, Rnti to);
  void ReleaseUe(Rnti rnti);
  void Add(const Event& event);
  void AddSecondaryBytes(int bytes);

  // The UE that had this RNTI in the report of subframe `reported`, if it still has it.
  const UeConfig* Find(Rnti rnti, Subframe reported) const;
  bool ues_changed() const { return !changed_.empty() || !released_.empty(); }
  bool has_gap() const { return has_gap_; }  // only a snapshot can describe the cell now
  uint64_t dropped() const { return dropped_; }

  // Each of these empties the journal.
  void WriteChanges(Subframe now, wire::Report* report);
  void WriteSnapshot(Subframe now, wire::Report* report);
  void Discard(Subframe now);

 private:
  struct Ue {
    UeConfig config;
    Rnti reported_rnti = 0;  // what the agent calls it; 0: it has not heard of it
    Subframe reported_since = 0;
    bool changed = false;
    // The latest of each, for snapshots.
    Event sr, bsr, phr;
    std::vector<Event> sinr;
    PerLcg true_queue_bytes{};
  };

  bool IsPossible(const Event& event) const;
  static void Remember(const Event& event, Ue* ue);
  void MarkChanged(Ue* ue);
  void WriteUe(const Ue& ue, bool renamed, wire::Report* report) const;
  void WriteEvent(const Event& event, Subframe now, wire::Report* report);
  void Clear(Subframe now);

  const int prbs_;
  std::map<Rnti, Ue> ues_;
  std::vector<Ue*> changed_;
  std::vector<Rnti> released_;
  std::vector<Event> events_;
  int secondary_bytes_ = 0;
  bool has_gap_ = true;
  uint64_t dropped_ = 0;
};

}  // namespace ulsched

#endif  // ULSCHED_JOURNAL_H
