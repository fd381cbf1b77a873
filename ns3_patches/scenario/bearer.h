// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SCENARIO_BEARER_H
#define ULSCHED_SCENARIO_BEARER_H

#include "plan.h"
#include "rlc-discard.h"

#include "ns3/lte-mac-sap.h"
#include "ns3/lte-pdcp.h"
#include "ns3/lte-radio-bearer-info.h"
#include "ns3/lte-rlc-am-header.h"
#include "ns3/lte-rlc-am.h"
#include "ns3/lte-rlc-header.h"
#include "ns3/simulator.h"
#include "ns3/uinteger.h"
#include "ns3/ulsched-ff-mac-scheduler.h"

#include <algorithm>
#include <array>
#include <deque>
#include <functional>
#include <utility>
#include <vector>

namespace scenario
{

using namespace ns3;

/**
 * One bearer: feeds its flows' SDUs into the UE's PDCP, and follows each to the eNB's.
 *
 * It stands between the UE's RLC and MAC, where the payload of each new PDU drains an exact copy of
 * RLC's queue. That copy is the ground truth for head-of-line delay.
 */
class Bearer : private LteMacSapProvider
{
  public:
    /// \param oracle the scheduler to tell the truth to, or null
    /// \param onPdu is told the size of each PDU, and how many bytes it takes from the queue
    Bearer(uint16_t rnti,
           Ptr<LteDataRadioBearerInfo> ue,
           Ptr<LteDataRadioBearerInfo> enb,
           Ptr<UlschedFfMacScheduler> oracle,
           std::function<void(int, int)> onPdu)
        : m_rnti(rnti),
          m_lcid(enb->m_logicalChannelIdentity),
          m_lcg(enb->m_logicalChannelConfig.logicalChannelGroup),
          m_acknowledged(DynamicCast<LteRlcAm>(ue->m_rlc)),
          m_rlc(ue->m_rlc),
          m_pdcp(ue->m_pdcp->GetLtePdcpSapProvider()),
          m_enbPdcp(enb->m_pdcp->GetLtePdcpSapProvider()),
          m_mac(RlcAccess::GetMac(*ue->m_rlc)),
          m_oracle(oracle),
          m_onPdu(std::move(onPdu)),
          m_start(Simulator::Now())
    {
        UintegerValue bufferBytes;
        ue->m_rlc->GetAttribute("MaxTxBufferSize", bufferBytes);
        m_bufferBytes = bufferBytes.Get();
        ue->m_rlc->SetLteMacSapProvider(this);
        ue->m_rlc->TraceConnectWithoutContext("TxDrop", MakeCallback(&Bearer::OnDrop, this));
        enb->m_pdcp->TraceConnectWithoutContext("RxPDU", MakeCallback(&Bearer::OnDelivery, this));
    }

    /// Names the count of queued bytes that this bearer shares with the others of its UE and LCG.
    void ShareGroupBytes(ulsched::PerLcg& ueBytes)
    {
        m_groupBytes = &ueBytes.at(m_lcg);
    }

    /// \param discardNs after which the SDU is dropped, unless a PDU has some of it; 0: never
    void Send(int flow, Ptr<Packet> packet, int64_t discardNs)
    {
        const int bytes = packet->GetSize();
        m_sdus.push_back({GetNowNs(), Sdu::WAITING, Sdu::WAITING, Sdu::WAITING, flow, bytes});
        m_pdcp->TransmitPdcpSdu({packet, m_rnti, m_lcid});
        if (m_sdus.back().deliveredNs == Sdu::DROPPED)
        {
            return;
        }
        m_queue.push_back({m_sdus.size() - 1, bytes + PDCP_HEADER_BYTES});
        if (m_oracle)
        {
            m_oracle->NotifyTrueArrival(m_rnti, m_lcg, bytes + PDCP_HEADER_BYTES);
        }
        AddQueued(bytes + PDCP_HEADER_BYTES);
        if (discardNs)
        {
            Simulator::Schedule(NanoSeconds(discardNs), &Bearer::Discard, this, m_sdus.size() - 1);
        }
    }

    /// Sends a packet from the eNB to the UE. It is not followed.
    void SendDown(Ptr<Packet> packet)
    {
        m_enbPdcp->TransmitPdcpSdu({packet, m_rnti, m_lcid});
    }

    /// Fills the queue beyond the highest BSR level, or as far as the buffer allows.
    void TopUp(int flow)
    {
        const int64_t room = m_bufferBytes - 1500 - PDCP_HEADER_BYTES;
        while (m_queuedBytes <= std::min<int64_t>(room, 170'000))
        {
            Send(flow, Create<Packet>(1500), 0);
        }
    }

    /// \return the age of the oldest byte that is not yet in a PDU; negative if there is none
    double GetHolMs() const
    {
        return m_queue.empty() ? -1 : (GetNowNs() - m_sdus[m_queue.front().sdu].arrivalNs) * 1e-6;
    }

    const std::deque<Sdu>& GetSdus() const
    {
        return m_sdus;
    }

    uint8_t GetLcid() const
    {
        return m_lcid;
    }

    /// The eNB has decoded one of this bearer's PDUs, perhaps out of order or once again.
    void NotifyDecoded(const Packet& pdu)
    {
        if (const int number = ReadHeader(pdu).number; number != STATUS_PDU)
        {
            for (const size_t sdu : std::exchange(m_undecoded[number], {}))
            {
                m_sdus[sdu].receivedNs = GetNowNs();
            }
        }
    }

  private:
    static constexpr int PDCP_HEADER_BYTES = 2;
    static constexpr int SEQUENCE_NUMBERS = 1024;
    static constexpr int STATUS_PDU = -1;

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
        size_t sdu;
        int bytes;
    };

    struct PduHeader
    {
        int number; ///< its sequence number, or STATUS_PDU
        int bytes;
    };

    void ReportBufferStatus(ReportBufferStatusParameters params) override
    {
        m_mac->ReportBufferStatus(params);
    }

    void TransmitPdu(TransmitPduParameters params) override
    {
        int dataBytes = 0;
        const PduHeader header = ReadHeader(*params.pdu);
        if (header.number == m_nextSequenceNumber) // else RLC AM's status, or a retransmission
        {
            m_nextSequenceNumber = (m_nextSequenceNumber + 1) % SEQUENCE_NUMBERS;
            dataBytes = params.pdu->GetSize() - header.bytes;
            m_undecoded[header.number] = Drain(dataBytes);
        }
        m_onPdu(params.pdu->GetSize(), dataBytes);
        m_mac->TransmitPdu(params);
    }

    /// \return the SDUs that these bytes belong to
    std::vector<size_t> Drain(int bytes)
    {
        std::vector<size_t> sdus;
        AddQueued(-bytes);
        while (bytes > 0)
        {
            NS_ABORT_MSG_IF(m_queue.empty(), "RLC sent bytes that never entered its queue");
            sdus.push_back(m_queue.front().sdu);
            const int taken = std::min(bytes, m_queue.front().bytes);
            bytes -= taken;
            if ((m_queue.front().bytes -= taken) == 0)
            {
                m_sdus[sdus.back()].builtNs = GetNowNs();
                m_queue.pop_front();
            }
        }
        return sdus;
    }

    void Discard(size_t sdu)
    {
        const auto isEarlier = [sdu](const Queued& queued) { return queued.sdu < sdu; };
        const auto found = std::partition_point(m_queue.begin(), m_queue.end(), isEarlier);
        const int bytes = m_sdus[sdu].bytes + PDCP_HEADER_BYTES;
        if (found == m_queue.end() || found->sdu != sdu || found->bytes < bytes)
        {
            return;
        }
        const size_t place = found - m_queue.begin();
        m_queue.erase(found);
        m_sdus[sdu].deliveredNs = Sdu::DROPPED;
        AddQueued(-bytes);
        m_acknowledged ? DiscardSdu(static_cast<LteRlcAm&>(*m_rlc), place)
                       : DiscardSdu(static_cast<LteRlcUm&>(*m_rlc), place);
    }

    PduHeader ReadHeader(const Packet& pdu) const
    {
        if (!m_acknowledged)
        {
            LteRlcHeader header;
            const int bytes = pdu.PeekHeader(header);
            return {header.GetSequenceNumber().GetValue(), bytes};
        }
        LteRlcAmHeader header;
        const int bytes = pdu.PeekHeader(header);
        return {header.IsDataPdu() ? header.GetSequenceNumber().GetValue() : STATUS_PDU, bytes};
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

    uint16_t m_rnti;
    uint8_t m_lcid;
    int m_lcg;
    bool m_acknowledged;
    Ptr<LteRlc> m_rlc;
    LtePdcpSapProvider* m_pdcp;
    LtePdcpSapProvider* m_enbPdcp;
    LteMacSapProvider* m_mac;
    Ptr<UlschedFfMacScheduler> m_oracle;
    std::function<void(int, int)> m_onPdu;
    Time m_start;
    int64_t m_bufferBytes{0};
    int* m_groupBytes{nullptr};
    std::deque<Sdu> m_sdus;
    std::deque<Queued> m_queue;
    std::array<std::vector<size_t>, SEQUENCE_NUMBERS> m_undecoded; ///< the SDUs in each PDU
    int64_t m_queuedBytes{0};
    size_t m_nextToDeliver{0};
    uint16_t m_nextSequenceNumber{0};
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_BEARER_H
