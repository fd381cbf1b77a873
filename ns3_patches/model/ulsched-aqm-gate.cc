// SPDX-License-Identifier: MIT
#include "ulsched-aqm-gate.h"

#include "ns3/ipv4-header.h"
#include "ns3/ipv6-header.h"

namespace ns3::ulsched_detail
{

namespace
{

/// LtePdcp has a setter for its user, but no getter.
struct PdcpAccess : LtePdcp
{
    static LtePdcpSapUser* GetUser(LtePdcp& pdcp)
    {
        return pdcp.*&PdcpAccess::m_pdcpSapUser;
    }
};

/// ns-3 keeps a packet's tags and metadata only if its header is changed as an object.
void
MarkCongested(Packet& packet, bool isV6)
{
    if (isV6)
    {
        Ipv6Header header;
        packet.RemoveHeader(header);
        header.SetEcn(Ipv6Header::ECN_CE);
        packet.AddHeader(header);
        return;
    }
    Ipv4Header header;
    packet.RemoveHeader(header);
    header.SetEcn(Ipv4Header::ECN_CE);
    header.EnableChecksum();
    packet.AddHeader(header);
}

} // namespace

TypeId
AqmGate::GetTypeId()
{
    static TypeId tid = TypeId("ns3::UlschedAqmGate").SetParent<Object>().SetGroupName("Ulsched");
    return tid;
}

void
AqmGate::Install(Ptr<LtePdcp> pdcp, ulsched::Hook& hook, const Trace& trace)
{
    if (!pdcp || pdcp->GetObject<AqmGate>())
    {
        return;
    }
    const auto gate = CreateObject<AqmGate>();
    gate->m_hook = &hook;
    gate->m_trace = &trace;
    gate->m_rrc = PdcpAccess::GetUser(*pdcp);
    pdcp->SetLtePdcpSapUser(PeekPointer(gate));
    pdcp->AggregateObject(gate);
}

void
AqmGate::ReceivePdcpSdu(ReceivePdcpSduParameters params)
{
    Packet& packet = *params.pdcpSdu;
    uint8_t ip[ulsched::kPacketHeaderBytes] = {};
    packet.CopyData(ip, sizeof(ip));
    const auto fate = m_hook->OnPacket(params.rnti, params.lcid, ip, packet.GetSize());
    if (fate == ulsched::PacketFate::kMarked)
    {
        MarkCongested(packet, ip[0] >> 4 == 6);
    }
    if (fate != ulsched::PacketFate::kPassed)
    {
        (*m_trace)(params.rnti, params.lcid, fate);
    }
    if (fate != ulsched::PacketFate::kDropped)
    {
        m_rrc->ReceivePdcpSdu(params);
    }
}

} // namespace ns3::ulsched_detail
