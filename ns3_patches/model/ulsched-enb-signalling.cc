// SPDX-License-Identifier: MIT
#include "ulsched-enb-signalling.h"

#include "ns3/lte-enb-mac.h"
#include "ns3/lte-enb-phy.h"
#include "ns3/lte-enb-rrc.h"
#include "ns3/lte-radio-bearer-tag.h"

#include <algorithm>
#include <type_traits>

namespace ns3
{

NS_OBJECT_ENSURE_REGISTERED(UlschedEnbSignalling);

// The packet never leaves the process, and the PHY takes a block's size from its grant.
static_assert(std::is_trivially_copyable_v<UlschedControlElements>);

Ptr<Packet>
UlschedControlElements::ToPacket() const
{
    return Create<Packet>(reinterpret_cast<const uint8_t*>(this), sizeof(*this));
}

UlschedControlElements
UlschedControlElements::FromPacket(const Packet& packet)
{
    UlschedControlElements elements;
    packet.CopyData(reinterpret_cast<uint8_t*>(&elements), sizeof(elements));
    return elements;
}

TypeId
UlschedEnbSignalling::GetTypeId()
{
    static TypeId tid =
        TypeId("ns3::UlschedEnbSignalling").SetParent<Object>().SetGroupName("Ulsched");
    return tid;
}

Ptr<UlschedEnbSignalling>
UlschedEnbSignalling::Install(Ptr<LteEnbNetDevice> enb)
{
    const auto phy = ulsched_detail::SoleCarrier(enb)->GetPhy()->GetUlSpectrumPhy();
    auto signalling = enb->GetObject<UlschedEnbSignalling>();
    if (!signalling)
    {
        signalling = CreateObject<UlschedEnbSignalling>();
        signalling->m_enb = PeekPointer(enb);
        enb->AggregateObject(signalling);
        phy->TraceConnectWithoutContext(
            "RxEndOk",
            MakeCallback(&UlschedEnbSignalling::ReceivePdu, PeekPointer(signalling)));
    }
    return signalling;
}

void
UlschedEnbSignalling::Expect(int srPeriodSubframes, int periodicBsrSubframes)
{
    m_srPeriodSubframes = std::max(m_srPeriodSubframes, srPeriodSubframes);
    m_periodicBsrSubframes = std::max(m_periodicBsrSubframes, periodicBsrSubframes);
}

int
UlschedEnbSignalling::GetSrPeriodSubframes() const
{
    return m_srPeriodSubframes;
}

int
UlschedEnbSignalling::GetPeriodicBsrSubframes() const
{
    return m_periodicBsrSubframes;
}

void
UlschedEnbSignalling::SetListener(Listener* listener)
{
    m_listener = listener;
}

void
UlschedEnbSignalling::ReceiveSr(uint16_t rnti)
{
    if (m_listener)
    {
        m_listener->ReceiveSr(rnti);
    }
    else
    {
        TellStockScheduler(rnti, SR_AS_BSR);
    }
}

void
UlschedEnbSignalling::ReceivePdu(Ptr<const Packet> pdu)
{
    LteRadioBearerTag tag;
    if (!pdu->PeekPacketTag(tag) || tag.GetLcid() != UlschedControlElements::LCID)
    {
        return;
    }
    const auto elements = UlschedControlElements::FromPacket(*pdu);
    if (m_listener)
    {
        m_listener->ReceiveControlElements(tag.GetRnti(), elements);
    }
    else if (elements.bsr)
    {
        TellStockScheduler(tag.GetRnti(), elements.bsr->index);
    }
}

void
UlschedEnbSignalling::TellStockScheduler(uint16_t rnti, const ulsched::PerLcg& index)
{
    if (m_enb->GetRrc()->HasUeManager(rnti))
    {
        m_enb->GetMac()->GetLteCcmMacSapProvider()->ReportMacCeToScheduler(
            ulsched_detail::MakeStockBsr(rnti, index));
    }
}

} // namespace ns3
