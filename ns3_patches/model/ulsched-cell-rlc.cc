// SPDX-License-Identifier: MIT
// What a cell reads from its UEs' RLC AM, which departs from the standard. See ulsched-resends.h.
#include "ulsched-cell.h"
#include "ulsched-resends.h"

#include "ns3/lte-common.h"
#include "ns3/lte-ue-rrc.h"
#include "ns3/simulator.h"

#include <algorithm>
#include <utility>

namespace ns3
{

using namespace ulsched_detail;

int
UlschedCell::LargestBlockBytes(const PrbMask& allowed) const
{
    const int longest = LongestFreePart({0, 0, m_config.prbs, 0}, ~allowed).prbs;
    const int prbs = ulsched::ValidWidthWithin(longest);
    return prbs > 0 ? BlockBytes(prbs, m_limits->m_maxMcs) : 0;
}

void
UlschedCell::RefreshResends(const PrbMask& usable)
{
    bool hasStockAm = false;
    for (auto& [rnti, ue] : m_ues)
    {
        const auto& bearers = ue.config.bearers;
        const bool hasAm = std::any_of(bearers.begin(), bearers.end(), [](const auto& bearer) {
            return bearer.lcid > LAST_SIGNALLING_LCID && bearer.rlc_mode == ulsched::RlcMode::kAm;
        });
        LteUeNetDevice* device = hasAm ? FindDevice(ue) : nullptr;
        std::vector<int> unbuiltBytes;
        int buildingBytes = 0;
        for (int age = BUILD_DELAY; device && age > 0; --age)
        {
            for (const Block& block : BlocksOf(CurrentSubframe() + HARQ_ROUND_TRIP - age))
            {
                if (block.grant.rnti == rnti && block.transmissions == 1)
                {
                    unbuiltBytes.push_back(block.bytes);
                    buildingBytes = age == BUILD_DELAY ? block.bytes : buildingBytes;
                }
            }
        }
        int bytes = 0;
        if (device)
        {
            const int largest = LargestBlockBytes(usable & ~ue.config.barred_prbs);
            bytes =
                GetResendBlockBytes(*device, ue.segmentBytes, unbuiltBytes, buildingBytes, largest);
            hasStockAm |= m_config.sr_period_subframes == 0;
        }
        if (std::exchange(ue.config.resend_block_bytes, bytes) != bytes)
        {
            Announce(ue);
        }
    }
    if (hasStockAm)
    {
        // The UEs make this subframe's BSRs at this same instant, perhaps after us.
        Simulator::Schedule(NanoSeconds(1), &UlschedCell::NoteDueBsrs, this);
    }
}

void
UlschedCell::NoteDueBsrs()
{
    for (auto& [rnti, ue] : m_ues)
    {
        ue.dueBsrs.erase(ue.dueBsrs.begin(),
                         ue.dueBsrs.lower_bound(CurrentSubframe() - STOCK_BSR_AGE));
        if (!ue.device)
        {
            continue;
        }
        PerLcg bytes{};
        for (const auto& [lcid, unsentBytes] : GetUnsentBytes(*ue.device))
        {
            if (const auto* bearer = FindBearer(rnti, lcid))
            {
                bytes.at(bearer->lcg) += unsentBytes;
            }
        }
        PerLcg& index = ue.dueBsrs[CurrentSubframe()];
        std::transform(bytes.begin(),
                       bytes.end(),
                       index.begin(),
                       &BufferSizeLevelBsr::BufferSize2BsrId);
    }
}

/// \return the UE's own end, or null. A search is made only for a UE that holds data.
LteUeNetDevice*
UlschedCell::FindDevice(Ue& ue) const
{
    const auto isIt = [&](const LteUeNetDevice& device) {
        const auto rrc = device.GetRrc();
        return rrc->GetCellId() == m_config.cell_id && rrc->GetRnti() == ue.config.rnti;
    };
    if (!ue.device && ue.backlogBytes > 0)
    {
        for (const auto& device : AllDevices<LteUeNetDevice>())
        {
            ue.device = isIt(*device) ? PeekPointer(device) : ue.device;
        }
    }
    return ue.device && isIt(*ue.device) ? ue.device : nullptr;
}

} // namespace ns3
