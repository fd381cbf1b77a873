// SPDX-License-Identifier: MIT
#ifndef ULSCHED_HARQ_H
#define ULSCHED_HARQ_H

#include "ulsched-common.h"

#include <functional>
#include <vector>

namespace ns3::ulsched_detail
{

/// A transport block on its way.
struct Block
{
    Grant grant;
    int bytes{0};
    Subframe firstGranted{0};
    int transmissions{1};
    bool isMsg3{false};     ///< it drains no queue that a BSR reports, so the agent is not told
    bool innerKnows{false}; ///< the inner scheduler issued its latest transmission
    PerLcg sduBytes{};      ///< decoded so far

    PrbMask Prbs() const;
    UlDciListElement_s ToDci() const;
};

/// Tells whether a block may be sent from this PRB on.
using PlacementTest = std::function<bool(const Block& block, int firstPrb)>;

/**
 * Finds PRBs for failed blocks, which ns-3 must send again at once, and takes them out of `free`.
 *
 * Blocks slide towards PRB 0 where that costs nothing, so that the rest of the band stays in one
 * piece. A block for which there is no room is left with firstPrb -1.
 *
 * \param allowed where a block's UE may transmit
 * \param asGood where its channel is as good as on its present PRBs
 */
void PlaceRetransmissions(std::vector<Block>& blocks,
                          PrbMask& free,
                          const PlacementTest& allowed,
                          const PlacementTest& asGood);

/// \return the grant cut down to its longest run of PRBs outside `taken`; it may have none
Grant LongestFreePart(Grant grant, const PrbMask& taken);

} // namespace ns3::ulsched_detail

#endif // ULSCHED_HARQ_H
