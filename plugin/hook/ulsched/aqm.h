// Applies the agent's congestion signals to packets that leave the eNB for the core.
//
// The agent says when to signal a queue, and this chooses the packet: one of the flow that has
// lately filled that queue most. So a call that shares the queue with an upload is left alone.
#ifndef ULSCHED_AQM_H
#define ULSCHED_AQM_H

#include <array>
#include <cstdint>
#include <map>
#include <vector>

#include "ulsched/types.h"

namespace ulsched {

// It has the values of its namesake on the wire.
enum class Signal { kScalable, kMark, kDrop };

struct QueueSignal {
  Rnti rnti;
  int lcg;
  Signal signal;
};

// Its owner does the locking.
class Aqm {
 public:
  // Call it for every subframe. While others decide, no packet is touched.
  void OnDecision(Subframe now, bool by_agent, const std::vector<QueueSignal>& signals);
  void ReleaseUe(Rnti rnti) { ues_.erase(rnti); }

  // Whether the agent has ever signalled one of this UE's queues.
  bool Watches(Rnti rnti) const { return ues_.count(rnti) > 0; }

  // See Hook::OnPacket. The UE must be watched.
  PacketFate OnPacket(Rnti rnti, int lcg, uint8_t* ip, int bytes);

 private:
  struct Flow {
    uint64_t key = 0;
    float weight = 0;  // its recent bytes
  };

  struct Queue {
    std::array<Flow, 8> flows;  // the heaviest
    Subframe scalable_until = -1;
    Subframe pending_until = -1;
    bool may_drop = false;
  };

  static bool AddAndLeads(uint64_t key, bool is_tcp, int bytes, Queue* queue);

  std::map<Rnti, std::array<Queue, kLcgs>> ues_;
  Subframe now_ = 0;
  bool by_agent_ = false;
};

}  // namespace ulsched

#endif  // ULSCHED_AQM_H
