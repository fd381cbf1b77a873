// SPDX-License-Identifier: MIT
#include "ulsched-enb-signalling.h"

#include "ns3/lte-enb-mac.h"
#include "ns3/lte-enb-phy.h"
#include "ns3/lte-enb-rrc.h"
#include "ns3/lte-radio-bearer-tag.h"
#include "ns3/simulator.h"

#include <algorithm>
#include <type_traits>
#include <utility>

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
        enb->GetMac()->TraceConnectWithoutContext(
            "UlScheduling",
            MakeCallback(&UlschedEnbSignalling::NotifyGrant, PeekPointer(signalling)));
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
    GetView(rnti).NotifySr();
    if (m_listener)
    {
        m_listener->ReceiveSr(rnti);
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
    const uint16_t rnti = tag.GetRnti();
    const auto elements = UlschedControlElements::FromPacket(*pdu);
    if (elements.bsr)
    {
        GetView(rnti).NotifyBsr(elements.bsr->created, elements.bsr->index);
    }
    if (m_listener)
    {
        m_listener->ReceiveControlElements(rnti, elements);
    }
}

void
UlschedEnbSignalling::NotifyGrant(uint32_t,
                                  uint32_t,
                                  uint16_t rnti,
                                  uint8_t,
                                  uint16_t blockBytes,
                                  uint8_t)
{
    if (m_views.count(rnti)) // else it is a stock UE, or has not been heard yet
    {
        GetView(rnti).NotifyGrant(blockBytes);
    }
}

ulsched_detail::BufferView&
UlschedEnbSignalling::GetView(uint16_t rnti)
{
    if (!std::exchange(m_feeding, true))
    {
        // After this subframe's receptions, and before the next one's scheduling.
        const Time when = MilliSeconds(ulsched_detail::CurrentSubframe() + 1) - MicroSeconds(10);
        Simulator::Schedule(when - Simulator::Now(),
                            &UlschedEnbSignalling::FeedStockScheduler,
                            this);
    }
    return m_views[rnti];
}

void
UlschedEnbSignalling::FeedStockScheduler()
{
    m_feeding = false;
    for (auto entry = m_views.begin(); entry != m_views.end();)
    {
        auto& [rnti, view] = *entry;
        if (!m_enb->GetRrc()->HasUeManager(rnti))
        {
            entry = m_views.erase(entry);
            continue;
        }
        const int bytes = view.EndSubframe();
        if (m_listener)
        {
            m_listener->ReceiveBacklog(rnti, bytes);
        }
        else
        {
            m_enb->GetMac()->GetLteCcmMacSapProvider()->ReportMacCeToScheduler(
                ulsched_detail::MakeStockBsr(rnti, bytes));
        }
        m_feeding |= !view.IsEmpty();
        ++entry;
    }
    if (m_feeding)
    {
        Simulator::Schedule(MilliSeconds(1), &UlschedEnbSignalling::FeedStockScheduler, this);
    }
}

} // namespace ns3
