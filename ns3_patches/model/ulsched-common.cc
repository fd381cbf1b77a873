// SPDX-License-Identifier: MIT
#include "ulsched-common.h"

#include "ns3/fatal-impl.h"
#include "ns3/lte-common.h"
#include "ns3/lte-enb-phy.h"
#include "ns3/lte-rlc-am.h"
#include "ns3/lte-rlc-um.h"
#include "ns3/object-map.h"
#include "ns3/simulator.h"

#include <cstdlib>
#include <iostream>

namespace ns3::ulsched_detail
{

Subframe
CurrentSubframe()
{
    return Simulator::Now().GetNanoSeconds() / 1000000;
}

void
Stop(const std::string& message)
{
    // NS_FATAL_ERROR would bury the message under a source location and dump core.
    std::cout.flush();
    std::cerr << "ulsched: " << message << std::endl;
    FatalImpl::FlushStreams();
    std::_Exit(EXIT_FAILURE);
}

Ptr<ComponentCarrierEnb>
SoleCarrier(Ptr<LteEnbNetDevice> enb)
{
    if (!enb)
    {
        Stop("a device that should be an eNB is not. Pass what InstallEnbDevice returned.");
    }
    const auto carriers = enb->GetCcMap();
    if (carriers.size() != 1)
    {
        Stop("carrier aggregation is not supported, and an eNB has " +
             std::to_string(carriers.size()) +
             " carriers. Set ns3::LteHelper::UseCa to false and NumberOfComponentCarriers to 1.");
    }
    auto carrier = DynamicCast<ComponentCarrierEnb>(carriers.begin()->second);
    if (carrier->GetPhy()->GetMacChDelay() != BUILD_DELAY)
    {
        Stop("ns-3's uplink HARQ needs ns3::LteEnbPhy::MacToChannelDelay to be 2. Set it back.");
    }
    return carrier;
}

std::map<int, Ptr<LteDataRadioBearerInfo>>
GetBearers(Ptr<Object> owner)
{
    ObjectMapValue map;
    owner->GetAttribute("DataRadioBearerMap", map);
    std::map<int, Ptr<LteDataRadioBearerInfo>> bearers;
    for (auto entry = map.Begin(); entry != map.End(); ++entry)
    {
        const auto bearer = DynamicCast<LteDataRadioBearerInfo>(entry->second);
        bearers[bearer->m_logicalChannelIdentity] = bearer;
    }
    return bearers;
}

RlcKind
FindRlcKind(Ptr<Object> owner, int lcid)
{
    if (lcid <= LAST_SIGNALLING_LCID)
    {
        return lcid == 0 ? RlcKind::OTHER : RlcKind::AM;
    }
    const auto bearer = GetBearers(owner)[lcid];
    if (bearer && DynamicCast<LteRlcAm>(bearer->m_rlc))
    {
        return RlcKind::AM;
    }
    return bearer && DynamicCast<LteRlcUm>(bearer->m_rlc) ? RlcKind::UM : RlcKind::OTHER;
}

MacCeListElement_s
MakeStockBsr(Rnti rnti, int bytes)
{
    MacCeListElement_s bsr;
    bsr.m_rnti = rnti;
    bsr.m_macCeType = MacCeListElement_s::BSR;
    bsr.m_macCeValue.m_bufferStatus = {BufferSizeLevelBsr::BufferSize2BsrId(bytes), 0, 0, 0};
    return bsr;
}

PrbMask
Span(int first, int prbs)
{
    return (~PrbMask() >> (ulsched::kMaxPrbs - prbs)) << first;
}

} // namespace ns3::ulsched_detail
