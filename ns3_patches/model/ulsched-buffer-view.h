// SPDX-License-Identifier: MIT
#ifndef ULSCHED_BUFFER_VIEW_H
#define ULSCHED_BUFFER_VIEW_H

#include "ulsched-common.h"

#include <deque>
#include <utility>

namespace ns3::ulsched_detail
{

/**
 * What an ordinary eNB takes one UE to hold, as in srsenb: the latest report stands until the
 * next, less the grants that are still in flight. An SR counts as one byte, so it brings one grant.
 *
 * A stock scheduler instead takes each grant off the report for good. That suits stock UEs, which
 * report every arrival. A real UE does not report what joins a queue, so its last bytes would wait
 * for the retransmission BSR timer.
 */
class BufferView
{
  public:
    void NotifySr();
    void NotifyBsr(Subframe created, const PerLcg& index);
    void NotifyGrant(int blockBytes);

    /// Call it once a subframe, after the receptions. \return the bytes still to be granted
    int EndSubframe();

    /// \return whether the UE is known to hold nothing
    bool IsEmpty() const;

  private:
    PerLcg m_reportedBytes{};
    bool m_asked{false}; ///< by an SR, since that report
    Subframe m_reportedAt{-1};
    std::deque<std::pair<Subframe, int>> m_inFlight; ///< when each was granted, and its bytes
};

} // namespace ns3::ulsched_detail

#endif // ULSCHED_BUFFER_VIEW_H
