// SPDX-License-Identifier: MIT
#include "ulsched-buffer-view.h"

#include "ns3/lte-common.h"

#include <algorithm>
#include <numeric>

namespace ns3::ulsched_detail
{

void
BufferView::NotifySr()
{
    m_asked = true;
    m_reportedAt = CurrentSubframe();
}

void
BufferView::NotifyBsr(Subframe created, const PerLcg& index)
{
    if (created <= m_reportedAt) // HARQ delayed it
    {
        return;
    }
    m_reportedAt = created;
    m_asked = false;
    for (int lcg = 0; lcg < ulsched::kLcgs; ++lcg)
    {
        if (index[lcg] != ulsched::kUnknown)
        {
            m_reportedBytes[lcg] = BufferSizeLevelBsr::BsrId2BufferSize(index[lcg]);
        }
    }
}

void
BufferView::NotifyGrant(int blockBytes)
{
    m_inFlight.emplace_back(CurrentSubframe(), blockBytes);
}

int
BufferView::EndSubframe()
{
    const Subframe settled =
        std::max(CurrentSubframe() + 1 - HARQ_ROUND_TRIP, m_reportedAt - BUILD_DELAY);
    while (!m_inFlight.empty() && m_inFlight.front().first <= settled)
    {
        m_inFlight.pop_front();
    }
    int bytes = std::accumulate(m_reportedBytes.begin(), m_reportedBytes.end(), m_asked ? 1 : 0);
    for (const auto& [granted, blockBytes] : m_inFlight)
    {
        bytes -= blockBytes;
    }
    return std::max(bytes, 0);
}

bool
BufferView::IsEmpty() const
{
    return !m_asked && m_reportedBytes == PerLcg{};
}

} // namespace ns3::ulsched_detail
