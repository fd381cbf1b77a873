// One cell's link to the agent: collects events, asks once per subframe, and checks the answer.
#ifndef ULSCHED_HOOK_H
#define ULSCHED_HOOK_H

#include <functional>
#include <memory>

#include "ulsched/options.h"
#include "ulsched/types.h"

namespace ulsched {

// The host's own transport block size table.
using BlockBytes = std::function<int(int prbs, int mcs)>;

// Events may come from any thread and never wait for the agent; those of an unknown RNTI are
// ignored. Decide is called from one thread at a time. Only the constructor throws.
//
// With a lead (Timing::kAdaptive or kAhead) no call blocks. None allocates either, except in a
// subframe in which a UE is set or first signalled, or the agent comes, goes or errs.
class Hook {
 public:
  // Throws std::invalid_argument for bad options. The agent need not be running.
  Hook(const Options& options, const CellConfig& cell, BlockBytes block_bytes);
  ~Hook();
  Hook(const Hook&) = delete;
  Hook& operator=(const Hook&) = delete;

  void SetUe(const UeConfig& ue);  // adds it, or replaces its configuration
  void RenameUe(Rnti from, Rnti to);
  void ReleaseUe(Rnti rnti);

  void OnSr(Rnti rnti, Subframe sent);
  void OnBsr(Rnti rnti, Subframe created, const PerLcg& index);
  void OnPhr(Rnti rnti, float phr_db, int prbs);
  void OnSinr(Rnti rnti, Subframe measured, const SinrSample& sample);
  void OnHarq(Rnti rnti, Subframe first_granted, HarqOutcome outcome, const PerLcg& sdu_bytes);

  // Call one of these for each grant of a Decision, and OnApplied for the host's own grants too.
  void OnApplied(Subframe granted, const Grant& grant, int block_bytes, GrantOrigin origin);
  void OnRefused(Subframe granted, Rnti rnti, Refusal reason);

  // A decoded block of a UE whose primary cell is another.
  void OnSecondaryBlock(int sdu_bytes);

  // For queue management: an IP packet of this size leaves the eNB for the core. `ip` has at least
  // its first kPacketHeaderBytes, in which a mark is set. A drop is the caller's to carry out.
  PacketFate OnPacket(Rnti rnti, int lcid, uint8_t* ip, int bytes);

  // Ground truth from a simulator, for the oracle estimator.
  void OnTrueArrival(Rnti rnti, int lcg, Subframe arrived, int bytes);
  void OnTrueQueue(Rnti rnti, int lcg, int bytes);

  // The subframe from which a simulator's tables count. Call it from the thread that calls Decide.
  void SetOrigin(Subframe origin);

  // The lead of the next report; 0 if the host waits.
  int ahead_subframes() const;

  // Reports the events so far and returns the decision for `now`, valid until the next call.
  //
  // With a lead the agent plans subframe now + ahead_subframes() on `forecast` (or on `present`
  // if there is none). When that subframe comes, a grant whose PRBs were taken meanwhile is moved
  // or narrowed, and one that no longer fits is refused alone.
  const Decision& Decide(Subframe now, const Opportunity& present,
                         const Opportunity* forecast = nullptr);

  // For a host that serves several cells in turn: reports at once, so that their budgets run
  // together. Decide then waits for what is left of it, and fits the grants as with a lead.
  void AskEarly(Subframe now, const Opportunity& forecast);

  // For a subframe that comes after a later one, and so makes no report. It gets the plan that was
  // asked for earlier, if there is a lead, and is late without one.
  const Decision& DecideOvertaken(Subframe overtaken, const Opportunity& present);

  Counters counters() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace ulsched

#endif  // ULSCHED_HOOK_H
