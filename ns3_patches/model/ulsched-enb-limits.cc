// SPDX-License-Identifier: MIT
#include "ulsched-enb-limits.h"

#include "ns3/boolean.h"
#include "ns3/uinteger.h"

namespace ns3
{

NS_OBJECT_ENSURE_REGISTERED(UlschedEnbLimits);

TypeId
UlschedEnbLimits::GetTypeId()
{
    using Self = UlschedEnbLimits;
    static TypeId tid =
        TypeId("ns3::UlschedEnbLimits")
            .SetParent<Object>()
            .SetGroupName("Ulsched")
            .AddConstructor<Self>()
            .AddAttribute("PucchPrbs",
                          "The PRBs at each edge of the band that the agent may not grant",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_pucchPrbs),
                          MakeUintegerChecker<uint32_t>(0, ulsched::kMaxPrbs / 2))
            .AddAttribute("PrachPeriod",
                          "PRACH takes six PRBs once in this many subframes; 0: never",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_prachPeriod),
                          MakeUintegerChecker<uint32_t>())
            .AddAttribute("PrachFirstPrb",
                          "The lowest of those",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_prachFirstPrb),
                          MakeUintegerChecker<uint32_t>(0, ulsched::kMaxPrbs))
            .AddAttribute("MaxBlocks",
                          "The most blocks in a subframe, retransmissions included",
                          UintegerValue(ulsched::kMaxPrbs),
                          MakeUintegerAccessor(&Self::m_maxBlocks),
                          MakeUintegerChecker<uint32_t>(1, ulsched::kMaxPrbs))
            .AddAttribute("MaxMcs",
                          "The highest MCS that the agent may grant",
                          UintegerValue(ulsched::kMaxMcs),
                          MakeUintegerAccessor(&Self::m_maxMcs),
                          MakeUintegerChecker<uint32_t>(10, ulsched::kMaxMcs))
            .AddAttribute("HearsSrs",
                          "If false, the agent learns of a channel from PUSCH alone",
                          BooleanValue(true),
                          MakeBooleanAccessor(&Self::m_hearsSrs),
                          MakeBooleanChecker())
            .AddAttribute("HearsPhr",
                          "If false, the agent gets no power headroom reports",
                          BooleanValue(true),
                          MakeBooleanAccessor(&Self::m_hearsPhr),
                          MakeBooleanChecker());
    return tid;
}

ulsched::PrbMask
UlschedEnbLimits::GetControlPrbs(int bandPrbs, ulsched::Subframe subframe) const
{
    constexpr int prachPrbs = 6;
    const int edge = m_pucchPrbs;
    const int prach = m_prachFirstPrb;
    const bool hasPrach = m_prachPeriod > 0 && subframe % m_prachPeriod == 0;
    ulsched::PrbMask taken;
    for (int prb = 0; prb < bandPrbs; ++prb)
    {
        taken[prb] = prb < edge || prb >= bandPrbs - edge ||
                     (hasPrach && prb >= prach && prb < prach + prachPrbs);
    }
    return taken;
}

} // namespace ns3
