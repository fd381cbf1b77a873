// SPDX-License-Identifier: MIT
#ifndef ULSCHED_UE_QUEUES_H
#define ULSCHED_UE_QUEUES_H

#include "ulsched-common.h"

#include "ns3/lte-mac-sap.h"
#include "ns3/lte-ue-cmac-sap.h"

#include <limits>
#include <vector>

namespace ns3::ulsched_detail
{

/**
 * What one logical channel has to send. ns-3's RLC reports its queue when it grows but not when it
 * drains, so the size is kept up from the headers of the PDUs that leave.
 */
class UeChannel
{
  public:
    UeChannel(int lcid,
              const LteUeCmacSapProvider::LogicalChannelConfig& config,
              LteMacSapUser* rlc,
              RlcKind kind);

    int GetLcid() const;
    int GetLcg() const;
    int GetQueuedBytes() const;

    /// \return whether this channel is served before the other: by group, then by priority
    bool Precedes(const UeChannel& other) const;

    void NotifyReport(const LteMacSapProvider::ReportBufferStatusParameters& report);
    void NotifyPdu(const Packet& pdu);

    /// Lets the RLC send one PDU of at most this size, or else a larger retransmission, which
    /// ns-3's RLC AM cannot segment again. \return whether it did
    bool Offer(Rnti rnti, int bytes);

    /// The PDU that leaves in segments, over several blocks.
    struct Segmented
    {
        Ptr<Packet> pdu;
        int unsentBytes{0};
    } segmented;

  private:
    static constexpr Subframe NOT_STUCK = std::numeric_limits<Subframe>::max();

    void NotifyAmPdu(const Packet& pdu);
    bool Ask(Rnti rnti, int bytes);

    int m_lcid;
    int m_lcg;
    int m_priority;
    LteMacSapUser* m_rlc;
    RlcKind m_kind;

    int m_newBytes{0};
    int m_retxBytes{0}; ///< an upper bound
    int m_statusBytes{0};
    int m_largestPduBytes{0};
    Subframe m_stuckSince{NOT_STUCK}; ///< a retransmission has found no room
    uint16_t m_nextAmSequence{0};
    bool m_sent{false};
};

/// A UE's logical channels, in the order in which it serves them.
class UeQueues
{
  public:
    void Add(const UeChannel& channel);
    void Remove(int lcid);
    void Clear();
    UeChannel* Find(int lcid);
    std::vector<UeChannel>& GetChannels();

    /// \return the first channel with data, or null
    const UeChannel* GetMostUrgent() const;

    PerLcg GetBytesPerLcg() const;
    int CountGroupsWithData() const;

    /// Moves each first of several equal channels behind the others, so that they take turns.
    void RotateEquals();

  private:
    std::vector<UeChannel> m_channels;
};

} // namespace ns3::ulsched_detail

#endif // ULSCHED_UE_QUEUES_H
