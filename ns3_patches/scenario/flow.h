// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SCENARIO_FLOW_H
#define ULSCHED_SCENARIO_FLOW_H

#include "plan.h"

#include "ns3/lte-mac-sap.h"
#include "ns3/lte-pdcp.h"
#include "ns3/lte-radio-bearer-info.h"
#include "ns3/lte-rlc-am-header.h"
#include "ns3/lte-rlc-am.h"
#include "ns3/lte-rlc-header.h"
#include "ns3/simulator.h"
#include "ns3/ulsched-ff-mac-scheduler.h"

#include <deque>

namespace scenario
{

using namespace ns3;

/**
 * One bearer: feeds SDUs into the UE's PDCP, and follows each to the eNB's.
 *
 * It stands between the UE's RLC and MAC, where the payload of each new PDU drains an exact copy of
 * RLC's queue. That copy is the ground truth for head-of-line delay.
 */
class Flow : private LteMacSapProvider
{
  public:
    /// \param oracle the scheduler to tell the truth to, or null
    Flow(int index,
         uint16_t rnti,
         Ptr<LteDataRadioBearerInfo> ue,
         Ptr<LteDataRadioBearerInfo> enb,
         Ptr<UlschedFfMacScheduler> oracle)
        : m_index(index),
          m_rnti(rnti),
          m_lcid(enb->m_logicalChannelIdentity),
          m_lcg(enb->m_logicalChannelConfig.logicalChannelGroup),
          m_acknowledged(DynamicCast<LteRlcAm>(ue->m_rlc)),
          m_pdcp(ue->m_pdcp->GetLtePdcpSapProvider()),
          m_mac(RlcAccess::GetMac(*ue->m_rlc)),
          m_oracle(oracle),
          m_start(Simulator::Now())
    {
        ue->m_rlc->SetLteMacSapProvider(this);
        ue->m_rlc->TraceConnectWithoutContext("TxDrop", MakeCallback(&Flow::OnDrop, this));
        enb->m_pdcp->TraceConnectWithoutContext("RxPDU", MakeCallback(&Flow::OnDelivery, this));
    }

    /// Names the count of queued bytes that this flow shares with the others of its UE and LCG.
    void ShareGroupBytes(ulsched::PerLcg& ueBytes)
    {
        m_groupBytes = &ueBytes.at(m_lcg);
    }

    void Send(Ptr<Packet> packet)
    {
        const int bytes = packet->GetSize();
        m_sdus.push_back({GetNowNs(), Sdu::WAITING, m_index, bytes});
        m_pdcp->TransmitPdcpSdu({packet, m_rnti, m_lcid});
        if (m_sdus.back().deliveredNs == Sdu::DROPPED)
        {
            return;
        }
        m_queue.push_back({GetNowNs(), bytes + PDCP_HEADER_BYTES});
        if (m_oracle)
        {
            m_oracle->NotifyTrueArrival(m_rnti, m_lcg, bytes + PDCP_HEADER_BYTES);
        }
        AddQueued(bytes + PDCP_HEADER_BYTES);
    }

    /// Fills the queue beyond the highest BSR level, or as far as the buffer allows.
    void TopUp(uint32_t bufferBytes)
    {
        const int64_t room = static_cast<int64_t>(bufferBytes) - 1500 - PDCP_HEADER_BYTES;
        while (m_queuedBytes <= std::min<int64_t>(room, 170'000))
        {
            Send(Create<Packet>(1500));
        }
    }

    /// \return the age of the oldest byte that is not yet in a PDU; negative if there is none
    double GetHolMs() const
    {
        return m_queue.empty() ? -1 : (GetNowNs() - m_queue.front().arrivalNs) * 1e-6;
    }

    const std::deque<Sdu>& GetSdus() const
    {
        return m_sdus;
    }

    uint64_t GetPduBytes() const
    {
        return m_pduBytes;
    }

    bool Carries(uint16_t rnti, uint8_t bearerId) const
    {
        return rnti == m_rnti && bearerId + 2 == m_lcid;
    }

  private:
    static constexpr int PDCP_HEADER_BYTES = 2;

    /// LteRlc has a setter for its MAC, but no getter.
    struct RlcAccess : LteRlc
    {
        static LteMacSapProvider* GetMac(LteRlc& rlc)
        {
            return rlc.*&RlcAccess::m_macSapProvider;
        }
    };

    struct Queued
    {
        int64_t arrivalNs;
        int bytes;
    };

    void ReportBufferStatus(ReportBufferStatusParameters params) override
    {
        m_mac->ReportBufferStatus(params);
    }

    void TransmitPdu(TransmitPduParameters params) override
    {
        m_pduBytes += params.pdu->GetSize();
        int bytes = GetNewPayloadBytes(*params.pdu);
        AddQueued(-bytes);
        while (bytes > 0)
        {
            NS_ABORT_MSG_IF(m_queue.empty(), "RLC sent bytes that never entered its queue");
            const int taken = std::min(bytes, m_queue.front().bytes);
            bytes -= taken;
            if ((m_queue.front().bytes -= taken) == 0)
            {
                m_queue.pop_front();
            }
        }
        m_mac->TransmitPdu(params);
    }

    int GetNewPayloadBytes(const Packet& pdu)
    {
        if (!m_acknowledged)
        {
            LteRlcHeader header;
            return pdu.GetSize() - pdu.PeekHeader(header);
        }
        LteRlcAmHeader header;
        const int headerBytes = pdu.PeekHeader(header);
        if (!header.IsDataPdu() || header.GetSequenceNumber().GetValue() != m_nextSequenceNumber)
        {
            return 0;
        }
        m_nextSequenceNumber = (m_nextSequenceNumber + 1) % 1024;
        return pdu.GetSize() - headerBytes;
    }

    void AddQueued(int bytes)
    {
        m_queuedBytes += bytes;
        *m_groupBytes += bytes;
        if (m_oracle)
        {
            m_oracle->NotifyTrueQueue(m_rnti, m_lcg, *m_groupBytes);
        }
    }

    void OnDrop(Ptr<const Packet>)
    {
        m_sdus.back().deliveredNs = Sdu::DROPPED;
    }

    /// RLC delivers in order, and PDCP's time stamp tells which SDU this is.
    void OnDelivery(uint16_t, uint8_t, uint32_t pduBytes, uint64_t delayNs)
    {
        const int64_t arrivalNs = GetNowNs() - delayNs;
        for (size_t i = m_nextToDeliver; i < m_sdus.size() && m_sdus[i].arrivalNs <= arrivalNs; ++i)
        {
            Sdu& sdu = m_sdus[i];
            if (sdu.arrivalNs == arrivalNs && sdu.deliveredNs == Sdu::WAITING &&
                sdu.bytes + PDCP_HEADER_BYTES == static_cast<int>(pduBytes))
            {
                sdu.deliveredNs = GetNowNs();
                for (; m_nextToDeliver <= i; ++m_nextToDeliver)
                {
                    auto& fate = m_sdus[m_nextToDeliver].deliveredNs;
                    fate = fate == Sdu::WAITING ? Sdu::LOST : fate;
                }
                return;
            }
        }
    }

    int64_t GetNowNs() const
    {
        return (Simulator::Now() - m_start).GetNanoSeconds();
    }

    int m_index;
    uint16_t m_rnti;
    uint8_t m_lcid;
    int m_lcg;
    bool m_acknowledged;
    LtePdcpSapProvider* m_pdcp;
    LteMacSapProvider* m_mac;
    Ptr<UlschedFfMacScheduler> m_oracle;
    Time m_start;
    int* m_groupBytes{nullptr};
    std::deque<Sdu> m_sdus;
    std::deque<Queued> m_queue;
    int64_t m_queuedBytes{0};
    size_t m_nextToDeliver{0};
    uint16_t m_nextSequenceNumber{0};
    uint64_t m_pduBytes{0};
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_FLOW_H
