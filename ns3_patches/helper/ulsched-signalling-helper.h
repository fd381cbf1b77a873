// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SIGNALLING_HELPER_H
#define ULSCHED_SIGNALLING_HELPER_H

#include "ns3/net-device-container.h"
#include "ns3/object-factory.h"
#include "ns3/ulsched-ue-mac.h"

#include <string>
#include <vector>

namespace ns3
{

/**
 * Replaces ns-3's free, lossless buffer reports with LTE's own uplink signalling: scheduling
 * requests, and BSRs and PHRs that travel in transport blocks. It works under any scheduler.
 */
class UlschedSignallingHelper
{
  public:
    UlschedSignallingHelper();

    /// Sets an attribute of ns3::UlschedUeMac: SrPeriod, PeriodicBsrTimer, RetxBsrTimer or
    /// PeriodicPhrTimer.
    void SetAttribute(const std::string& name, const AttributeValue& value);

    /// Call it before Simulator::Run, with every eNB that these UEs may use.
    void Install(const NetDeviceContainer& enbs, const NetDeviceContainer& ues);

    /// \return the totals over the UEs that this helper installed
    UlschedSignallingCounters GetCounters() const;

  private:
    ObjectFactory m_factory;
    std::vector<Ptr<UlschedUeMac>> m_macs;
};

} // namespace ns3

#endif // ULSCHED_SIGNALLING_HELPER_H
