// SPDX-License-Identifier: MIT
#ifndef ULSCHED_RESENDS_H
#define ULSCHED_RESENDS_H

#include "ns3/lte-ue-net-device.h"

#include <vector>

namespace ns3::ulsched_detail
{

/**
 * ns-3's RLC AM cannot cut a PDU that it has to send again, as TS 36.322 requires. The UE leaves
 * every smaller block empty, and sends nothing newer meanwhile. So we read the size from its RLC.
 *
 * \param unbuiltBytes the blocks that it has been granted and has yet to build, the oldest first
 * \return the block that it needs after those, or 0 if any will do
 */
int GetResendBlockBytes(LteUeNetDevice& ue, const std::vector<int>& unbuiltBytes);

} // namespace ns3::ulsched_detail

#endif // ULSCHED_RESENDS_H
