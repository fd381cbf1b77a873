// SPDX-License-Identifier: MIT
#ifndef ULSCHED_AQM_GATE_H
#define ULSCHED_AQM_GATE_H

#include "ulsched/hook.h"

#include "ns3/lte-pdcp.h"
#include "ns3/traced-callback.h"

namespace ns3::ulsched_detail
{

/// Shows the hook each packet that one bearer's PDCP delivers in the eNB, and marks or drops it.
class AqmGate : public Object, private LtePdcpSapUser
{
  public:
    using Trace = TracedCallback<uint16_t, uint8_t, ulsched::PacketFate>;

    static TypeId GetTypeId();

    /// Gives the PDCP a gate for its lifetime, unless it is null or has one.
    static void Install(Ptr<LtePdcp> pdcp, ulsched::Hook& hook, const Trace& trace);

  private:
    void ReceivePdcpSdu(ReceivePdcpSduParameters params) override;

    ulsched::Hook* m_hook{nullptr};
    const Trace* m_trace{nullptr};
    LtePdcpSapUser* m_rrc{nullptr};
};

} // namespace ns3::ulsched_detail

#endif // ULSCHED_AQM_GATE_H
