// SPDX-License-Identifier: MIT
#include "ulsched-signalling-helper.h"

#include "ulsched-enb-signalling.h"

#include "ns3/lte-ue-net-device.h"

namespace ns3
{

UlschedSignallingHelper::UlschedSignallingHelper()
{
    m_factory.SetTypeId(UlschedUeMac::GetTypeId());
}

void
UlschedSignallingHelper::SetAttribute(const std::string& name, const AttributeValue& value)
{
    m_factory.Set(name, value);
}

void
UlschedSignallingHelper::Install(const NetDeviceContainer& enbs, const NetDeviceContainer& ues)
{
    UlschedUeMac::Cells cells;
    for (auto device = enbs.Begin(); device != enbs.End(); ++device)
    {
        const auto enb = DynamicCast<LteEnbNetDevice>(*device);
        const auto signalling = UlschedEnbSignalling::Install(enb);
        cells[enb->GetCellId()] = signalling;
    }
    for (auto device = ues.Begin(); device != ues.End(); ++device)
    {
        const auto ue = DynamicCast<LteUeNetDevice>(*device);
        if (!ue || ue->GetObject<UlschedUeMac>())
        {
            ulsched_detail::Stop("UlschedSignallingHelper::Install takes eNB devices and then UE "
                                 "devices, and each UE only once.");
        }
        const auto mac = m_factory.Create<UlschedUeMac>();
        mac->Attach(ue, cells);
        ue->AggregateObject(mac);
        m_macs.push_back(mac);
    }
}

UlschedSignallingCounters
UlschedSignallingHelper::GetCounters() const
{
    UlschedSignallingCounters total;
    for (const auto& mac : m_macs)
    {
        const UlschedSignallingCounters& one = mac->GetCounters();
        total.schedulingRequests += one.schedulingRequests;
        total.regularBsrs += one.regularBsrs;
        total.periodicBsrs += one.periodicBsrs;
        total.paddingBsrs += one.paddingBsrs;
        total.phrs += one.phrs;
        total.blocks += one.blocks;
        total.blockBytes += one.blockBytes;
        total.sduBytes += one.sduBytes;
        total.paddingBytes += one.paddingBytes;
    }
    return total;
}

} // namespace ns3
