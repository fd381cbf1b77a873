// SPDX-License-Identifier: MIT
// ns-3's RRC puts GBR bearers into LCG 1 and all others into LCG 2, and has no way to choose.
#ifndef ULSCHED_SCENARIO_CHANNEL_GROUP_H
#define ULSCHED_SCENARIO_CHANNEL_GROUP_H

#include "ns3/ff-mac-csched-sap.h"
#include "ns3/ff-mac-scheduler.h"
#include "ns3/lte-ue-mac.h"
#include "ns3/lte-ue-net-device.h"
#include "ns3/lte-ue-rrc.h"
#include "ns3/ulsched-common.h"

namespace scenario
{

/// Makes the UE's MAC report a logical channel's bytes in this group.
void SetLcgAtUe(ns3::LteUeNetDevice& ue, uint8_t lcid, uint8_t lcg);

/// Defines SetLcgAtUe. C++ lets an explicit instantiation name private members.
template <auto Channels, auto MacControls>
struct Regrouper
{
    friend void SetLcgAtUe(ns3::LteUeNetDevice& ue, uint8_t lcid, uint8_t lcg)
    {
        Set(ue, lcid, lcg); // g++ 12 cannot compile local variables in a friend like this
    }

    static void Set(ns3::LteUeNetDevice& ue, uint8_t lcid, uint8_t lcg)
    {
        auto channel = (*ue.GetMac().*Channels).at(lcid);
        channel.lcConfig.logicalChannelGroup = lcg;
        ns3::LteUeCmacSapProvider* control = (*ue.GetRrc().*MacControls).at(0);
        control->RemoveLc(lcid);
        control->AddLc(lcid, channel.lcConfig, channel.macSapUser);
    }
};

template struct Regrouper<&ns3::LteUeMac::m_lcInfoMap, &ns3::LteUeRrc::m_cmacSapProvider>;

/// Tells both MACs the group that the eNB's RRC holds for a bearer, before it has any data.
inline void
AnnounceLcg(ns3::Ptr<ns3::LteEnbNetDevice> enb,
            ns3::Ptr<ns3::LteUeNetDevice> ue,
            ns3::Ptr<ns3::LteDataRadioBearerInfo> bearer)
{
    ns3::LogicalChannelConfigListElement_s channel{};
    channel.m_logicalChannelIdentity = bearer->m_logicalChannelIdentity;
    channel.m_logicalChannelGroup = bearer->m_logicalChannelConfig.logicalChannelGroup;
    channel.m_direction = ns3::LogicalChannelConfigListElement_s::DIR_BOTH;
    channel.m_qci = bearer->m_epsBearer.qci;
    SetLcgAtUe(*ue, channel.m_logicalChannelIdentity, channel.m_logicalChannelGroup);

    ns3::FfMacCschedSapProvider::CschedLcConfigReqParameters request{};
    request.m_rnti = ue->GetRrc()->GetRnti();
    request.m_reconfigureFlag = true;
    request.m_logicalChannelConfigList = {channel};
    const auto scheduler = ns3::ulsched_detail::SoleCarrier(enb)->GetFfMacScheduler();
    scheduler->GetFfMacCschedSapProvider()->CschedLcConfigReq(request);
}

} // namespace scenario

#endif // ULSCHED_SCENARIO_CHANNEL_GROUP_H
