// SPDX-License-Identifier: MIT
#ifndef ULSCHED_UE_UPLINK_H
#define ULSCHED_UE_UPLINK_H

#include "ulsched-enb-signalling.h"
#include "ulsched-ue-mac.h"
#include "ulsched-ue-queues.h"
#include "ulsched-ue-tap.h"

#include <array>
#include <vector>

namespace ns3
{

/// The procedures of UlschedUeMac: building blocks, HARQ, and SR, BSR and PHR.
class UlschedUeMac::Uplink : public ulsched_detail::UeTap, public LteMacSapProvider
{
  public:
    Uplink(UlschedUeMac& owner, Ptr<LteUeNetDevice> ue, const Cells& cells);

    void AddLc(uint8_t lcid, LogicalChannelConfig config, LteMacSapUser* rlc) override;
    void RemoveLc(uint8_t lcid) override;
    void Reset() override;
    void SubframeIndication(uint32_t frame, uint32_t subframe) override;
    void ReceiveLteControlMessage(Ptr<LteControlMessage> message) override;
    void TransmitPdu(TransmitPduParameters params) override;
    void ReportBufferStatus(ReportBufferStatusParameters params) override;

  private:
    /// A block, kept for retransmission.
    struct Process
    {
        ulsched::Subframe sent{-1};
        std::vector<Ptr<Packet>> pdus;
    };

    /// The bytes of the block that is being built.
    struct Space
    {
        int free{0};
        int sdu{0};
        int lengthField{0}; ///< that the last subheader needs if another follows it
        ulsched::PerLcg segmentBytes{};
    };

    Process& CurrentProcess();
    void SendSr();
    void BuildBlock(const UlDciListElement_s& dci);
    void FillWithData(uint16_t rnti);
    bool SendSegment(ulsched_detail::UeChannel& channel, uint16_t rnti);
    int GetRoomForSdu() const;
    void TakeRoomForSdu(int bytes);
    bool Reserve(int bytes);
    UlschedControlElements::Bsr MakeBsr(bool truncated);
    UlschedControlElements::Phr MakePhr(int prbs) const;
    void Append(Ptr<Packet> pdu, uint16_t rnti, uint8_t lcid);
    void Transmit(Process& process);

    UlschedUeMac& m_owner;
    LteUeNetDevice& m_ue;
    Cells m_cells;
    ulsched_detail::UeQueues m_queues;
    std::array<Process, ulsched_detail::HARQ_ROUND_TRIP> m_processes;
    Space m_space;

    bool m_synchronised{false}; ///< random access is over
    bool m_regularBsrDue{false};
    ulsched::Subframe m_periodicBsrAt{0};
    ulsched::Subframe m_retxBsrAt{0};
    ulsched::Subframe m_phrAt{0};
};

} // namespace ns3

#endif // ULSCHED_UE_UPLINK_H
