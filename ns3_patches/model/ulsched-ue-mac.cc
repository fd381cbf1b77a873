// SPDX-License-Identifier: MIT
#include "ulsched-ue-mac.h"

#include "ulsched-ue-uplink.h"

namespace ns3
{

NS_OBJECT_ENSURE_REGISTERED(UlschedUeMac);

TypeId
UlschedUeMac::GetTypeId()
{
    static TypeId tid =
        TypeId("ns3::UlschedUeMac")
            .SetParent<Object>()
            .SetGroupName("Ulsched")
            .AddConstructor<UlschedUeMac>()
            .AddAttribute("SrPeriod",
                          "The time between a UE's opportunities to send a scheduling request",
                          TimeValue(MilliSeconds(10)),
                          MakeTimeAccessor(&UlschedUeMac::m_srPeriod),
                          MakeTimeChecker(MilliSeconds(1), MilliSeconds(80)))
            .AddAttribute("PeriodicBsrTimer",
                          "The time after a BSR from which the next block holds one; 0: never",
                          TimeValue(MilliSeconds(5)),
                          MakeTimeAccessor(&UlschedUeMac::m_periodicBsrTimer),
                          MakeTimeChecker(Seconds(0), MilliSeconds(2560)))
            .AddAttribute("RetxBsrTimer",
                          "The time without a grant after which a UE with data asks again",
                          TimeValue(MilliSeconds(320)),
                          MakeTimeAccessor(&UlschedUeMac::m_retxBsrTimer),
                          MakeTimeChecker(MilliSeconds(1), MilliSeconds(10240)))
            .AddAttribute("PeriodicPhrTimer",
                          "The time after a PHR from which the next block holds one; 0: no PHRs",
                          TimeValue(MilliSeconds(100)),
                          MakeTimeAccessor(&UlschedUeMac::m_periodicPhrTimer),
                          MakeTimeChecker(Seconds(0), MilliSeconds(1000)))
            .AddTraceSource("Block",
                            "The UE has built a new block",
                            MakeTraceSourceAccessor(&UlschedUeMac::m_blockTrace),
                            "ns3::UlschedUeMac::BlockTracedCallback")
            .AddTraceSource("Sr",
                            "The UE sends a scheduling request",
                            MakeTraceSourceAccessor(&UlschedUeMac::m_srTrace),
                            "ns3::UlschedUeMac::SrTracedCallback");
    return tid;
}

UlschedUeMac::UlschedUeMac() = default;

UlschedUeMac::~UlschedUeMac() = default;

void
UlschedUeMac::Attach(Ptr<LteUeNetDevice> ue, const Cells& cells)
{
    if (ue->GetRrc()->GetRnti() != 0)
    {
        ulsched_detail::Stop("a UE is connected already. Call UlschedSignallingHelper::Install "
                             "before Simulator::Run.");
    }
    for (const auto& [cellId, cell] : cells)
    {
        cell->Expect(GetSrPeriodSubframes(), GetPeriodicBsrSubframes());
    }
    m_uplink = std::make_unique<Uplink>(*this, ue, cells);
}

const UlschedSignallingCounters&
UlschedUeMac::GetCounters() const
{
    return m_counters;
}

int
UlschedUeMac::GetSrPeriodSubframes() const
{
    return m_srPeriod.GetMilliSeconds();
}

int
UlschedUeMac::GetPeriodicBsrSubframes() const
{
    return m_periodicBsrTimer.GetMilliSeconds();
}

void
UlschedUeMac::DoDispose()
{
    m_uplink.reset();
    Object::DoDispose();
}

} // namespace ns3
