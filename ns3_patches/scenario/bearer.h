// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SCENARIO_BEARER_H
#define ULSCHED_SCENARIO_BEARER_H

#include "plan.h"
#include "rlc-discard.h"

#include "ns3/lte-pdcp.h"
#include "ns3/simulator.h"
#include "ns3/uinteger.h"
#include "ns3/ulsched-recorder.h"

#include <algorithm>

namespace scenario
{

using namespace ns3;
using ulsched_detail::BearerLog;
using ulsched_detail::Recorder;
using ulsched_detail::RowFile;

/// Tells the recorder whose SDU is being sent.
struct SendingFlow : Recorder::Flows
{
    int FlowOf(int, int, const Packet&) override
    {
        return flow;
    }

    int flow{0};
};

/// \return an SDU of at most 1,500 bytes that queue management takes for UDP, from the flow's port
inline Ptr<Packet>
MakeDatagram(int flow, int bytes)
{
    static uint8_t ip[1500] = {0x45, 0, 0, 0, 0, 0, 0, 0, 0, 17};
    ip[20] = flow >> 8;
    ip[21] = flow;
    return Create<Packet>(ip, bytes);
}

/// One bearer, which feeds its flows' SDUs into the UE's PDCP.
class Bearer
{
  public:
    Bearer(Recorder& recorder,
           SendingFlow& sending,
           int ue,
           uint16_t rnti,
           const LteDataRadioBearerInfo& near,
           const LteDataRadioBearerInfo& far)
        : m_recorder(recorder),
          m_sending(sending),
          m_rnti(rnti),
          m_lcid(near.m_logicalChannelIdentity),
          m_log(recorder.FindBearer(ue, m_lcid)),
          m_rlc(near.m_rlc),
          m_pdcp(near.m_pdcp->GetLtePdcpSapProvider()),
          m_enbPdcp(far.m_pdcp->GetLtePdcpSapProvider())
    {
        UintegerValue bufferBytes;
        m_rlc->GetAttribute("MaxTxBufferSize", bufferBytes);
        m_bufferBytes = bufferBytes.Get();
    }

    /// \param discardNs after which the SDU is dropped, unless a PDU has some of it; 0: never
    void Send(int flow, Ptr<Packet> packet, int64_t discardNs)
    {
        const int64_t serial = m_recorder.GetSduCount();
        m_sending.flow = flow;
        m_pdcp->TransmitPdcpSdu({packet, m_rnti, m_lcid});
        if (discardNs)
        {
            Simulator::Schedule(NanoSeconds(discardNs), &Bearer::Discard, this, serial);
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
        const int64_t room = m_bufferBytes - 1500 - BearerLog::PDCP_HEADER_BYTES;
        while (m_log->GetQueuedBytes() <= std::min<int64_t>(room, 170'000))
        {
            Send(flow, MakeDatagram(flow, 1500), 0);
        }
    }

  private:
    void Discard(int64_t serial)
    {
        if (const auto place = m_log->Discard(serial))
        {
            const auto acknowledged = DynamicCast<LteRlcAm>(m_rlc);
            acknowledged ? DiscardSdu(*acknowledged, *place)
                         : DiscardSdu(static_cast<LteRlcUm&>(*m_rlc), *place);
        }
    }

    Recorder& m_recorder;
    SendingFlow& m_sending;
    uint16_t m_rnti;
    uint8_t m_lcid;
    Ptr<BearerLog> m_log;
    Ptr<LteRlc> m_rlc;
    LtePdcpSapProvider* m_pdcp;
    LtePdcpSapProvider* m_enbPdcp;
    int64_t m_bufferBytes{0};
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_BEARER_H
