// SPDX-License-Identifier: MIT
#ifndef ULSCHED_COMMON_H
#define ULSCHED_COMMON_H

#include "ulsched/types.h"

#include "ns3/component-carrier-enb.h"
#include "ns3/ff-mac-common.h"
#include "ns3/lte-enb-net-device.h"
#include "ns3/lte-radio-bearer-info.h"
#include "ns3/node-list.h"
#include "ns3/node.h"

#include <functional>
#include <map>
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

/// A stock BSR is made at the start of a subframe, before that subframe's block, and takes five.
constexpr int STOCK_BSR_DELAY = 5;
constexpr int STOCK_BSR_AGE = STOCK_BSR_DELAY + 1;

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

/// \return every such device of the simulation, in the order of their nodes
template <typename Device>
std::vector<Ptr<Device>>
AllDevices()
{
    std::vector<Ptr<Device>> devices;
    for (auto node = NodeList::Begin(); node != NodeList::End(); ++node)
    {
        for (uint32_t i = 0; i < (*node)->GetNDevices(); ++i)
        {
            if (auto device = DynamicCast<Device>((*node)->GetDevice(i)))
            {
                devices.push_back(device);
            }
        }
    }
    return devices;
}

/// Connects a function to a trace source.
template <typename... Arguments, typename Sink>
void
Connect(Object& source, const char* name, Sink sink)
{
    const std::function<void(Arguments...)> function = sink;
    source.TraceConnectWithoutContext(name, Callback<void, Arguments...>(function));
}

/// \return the eNB's one carrier; stops the program if the eNB is of a kind that we cannot serve
Ptr<ComponentCarrierEnb> SoleCarrier(Ptr<LteEnbNetDevice> enb);

/// \return the data bearers of an LteUeRrc or a UeManager, by LCID
std::map<int, Ptr<LteDataRadioBearerInfo>> GetBearers(Ptr<Object> owner);

/// \param owner as above
RlcKind FindRlcKind(Ptr<Object> owner, int lcid);

/// \return a BSR in the form that stock schedulers read, which add its groups up
MacCeListElement_s MakeStockBsr(Rnti rnti, int bytes);

/// \return the PRBs from `first` on
PrbMask Span(int first, int prbs);

} // namespace ns3::ulsched_detail

#endif // ULSCHED_COMMON_H
