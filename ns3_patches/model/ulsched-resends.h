// SPDX-License-Identifier: MIT
#ifndef ULSCHED_RESENDS_H
#define ULSCHED_RESENDS_H

#include "ns3/lte-ue-net-device.h"

#include <map>
#include <vector>

namespace ns3::ulsched_detail
{

/**
 * ns-3's RLC AM cannot cut a PDU that it has to send again, as TS 36.322 requires. The UE leaves
 * every smaller block empty, and sends nothing newer meanwhile. So we read the size from its RLC.
 *
 * After a step in the channel, no block that large may ever decode again, and the UE would stall
 * for good. So a PDU that has failed whole several times goes in segments instead: once the UE has
 * left blocks of its size in all unused, the whole PDU travels in the last of them.
 *
 * \param segmentBytes the room that such a PDU has had so far, which this updates
 * \param unbuiltBytes the blocks that it has been granted and has yet to build, the oldest first
 * \param buildingBytes the one of those that it builds in this subframe, or 0
 * \param largestBytes the largest block that its PRBs can hold. A larger PDU goes in segments too.
 * \return the block that it needs after those, or 0 if any will do
 */
int GetResendBlockBytes(LteUeNetDevice& ue,
                        int& segmentBytes,
                        const std::vector<int>& unbuiltBytes,
                        int buildingBytes,
                        int largestBytes);

/**
 * A stock UE's BSR also counts the PDUs that only await their ACK, which TS 36.322 leaves out. An
 * eNB could tell those from what it has received and acknowledged. We read the UE's RLC instead.
 *
 * \return the bytes that each logical channel has to send, with RLC's headers, by LCID
 */
std::map<int, int> GetUnsentBytes(LteUeNetDevice& ue);

} // namespace ns3::ulsched_detail

#endif // ULSCHED_RESENDS_H
