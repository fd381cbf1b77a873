// SPDX-License-Identifier: MIT
#ifndef ULSCHED_COMMON_H
#define ULSCHED_COMMON_H

#include "ulsched/types.h"

#include "ns3/component-carrier-enb.h"
#include "ns3/ff-mac-common.h"
#include "ns3/lte-enb-net-device.h"

#include <string>
#include <vector>

/// What the module's classes share. It is not part of the module's interface.
namespace ns3::ulsched_detail
{

using ulsched::Grant;
using ulsched::PerLcg;
using ulsched::PrbMask;
using ulsched::Rnti;
using ulsched::Subframe;

constexpr int BUILD_DELAY = 2;     ///< subframes from a grant until the UE builds its block
constexpr int HARQ_ROUND_TRIP = 7; ///< subframes from a grant until its HARQ feedback
constexpr int LAST_SIGNALLING_LCID = 2;

enum class RlcKind
{
    UM,
    AM,
    OTHER, ///< transparent mode, or the saturation model
};

/// \return the simulation time in whole milliseconds
Subframe CurrentSubframe();

/// Ends the program with status 1 and a message that names the cause and the fix.
[[noreturn]] void Stop(const std::string& message);

/// \return every eNB of the simulation
std::vector<Ptr<LteEnbNetDevice>> AllEnbs();

/// \return the eNB's one carrier; stops the program if the eNB is of a kind that we cannot serve
Ptr<ComponentCarrierEnb> SoleCarrier(Ptr<LteEnbNetDevice> enb);

/// \param owner the LteUeRrc or UeManager that holds the bearer
RlcKind FindRlcKind(Ptr<Object> owner, int lcid);

/// \return a BSR in the form that stock schedulers read, which add its groups up
MacCeListElement_s MakeStockBsr(Rnti rnti, int bytes);

/// \return the PRBs from `first` on
PrbMask Span(int first, int prbs);

} // namespace ns3::ulsched_detail

#endif // ULSCHED_COMMON_H
