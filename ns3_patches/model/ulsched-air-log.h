// SPDX-License-Identifier: MIT
#ifndef ULSCHED_AIR_LOG_H
#define ULSCHED_AIR_LOG_H

#include "ulsched-common.h"
#include "ulsched-records.h"

#include "ns3/packet.h"

#include <deque>
#include <utility>

namespace ns3::ulsched_detail
{

/**
 * Writes each grant of one cell with its outcome, and each SR and BSR. It is told what is on the
 * air, so it works under any scheduler.
 */
class AirLog
{
  public:
    AirLog(Records& records, int cell);

    /// The agent has made a grant in this subframe.
    void NotifyReason(const Grant& grant);

    /// A DCI is on the air, and the UE builds its block in this subframe.
    void NotifyDci(int ue, const UlDciListElement_s& dci);

    /// The block that the UE is building gains a PDU, with some bytes that are new from a queue.
    void NotifyPdu(Rnti rnti, int bytes, int dataBytes);

    /// That block is complete, with MAC headers too.
    void NotifyPadding(Rnti rnti, int bytes);

    /// The eNB has decoded a part of a block, or failed to.
    void NotifyReception(int ue, Rnti rnti, int lcid, const Packet& pdu, bool decoded);

    /// A stock UE starts to send a BSR.
    void NotifyStockBsr(int ue, const MacCeListElement_s& bsr);

    void NotifySr(int ue);

    /// Writes the grants whose outcome is known, and with `evenOpen` the others for now.
    void Write(bool evenOpen);

  private:
    template <typename Levels>
    void AddBsr(int ue, int64_t madeNs, int64_t receivedNs, const Levels& levels);
    GrantRow* Find(Rnti rnti, int subframesAgo);

    Records& m_records;
    int m_cell;
    std::deque<std::pair<Subframe, Grant>> m_reasons; ///< of DCIs that are not yet on the air
    std::deque<GrantRow> m_open;
};

} // namespace ns3::ulsched_detail

#endif // ULSCHED_AIR_LOG_H
