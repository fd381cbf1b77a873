// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SCENARIO_AIR_LOG_H
#define ULSCHED_SCENARIO_AIR_LOG_H

#include "plan.h"

#include "ns3/lte-common.h"
#include "ns3/lte-control-messages.h"
#include "ns3/simulator.h"
#include "ns3/ulsched-enb-signalling.h"

#include <algorithm>
#include <deque>
#include <list>

namespace scenario
{

using namespace ns3;

/**
 * Writes each grant with its outcome, and each SR and BSR. It reads them off the air, so it works
 * under any scheduler. Make it when traffic starts.
 */
class AirLog
{
  public:
    explicit AirLog(const std::string& folder)
        : m_grants(folder + "/grants.bin"),
          m_signals(folder + "/signals.bin"),
          m_start(Simulator::Now()),
          m_firstSubframe(ulsched_detail::CurrentSubframe())
    {
    }

    /// A DCI is on the air, and the UE builds its block in this subframe.
    void NotifyGrant(int ue, const UlDciListElement_s& dci)
    {
        WriteSettled();
        GrantRow& row = m_open.emplace_back();
        row.subframe = GetSubframe() - BUILD_DELAY;
        row.ue = ue;
        row.blockBytes = dci.m_tbSize;
        row.paddingBytes = dci.m_ndi ? dci.m_tbSize : 0;
        row.firstPrb = dci.m_rbStart;
        row.prbs = dci.m_rbLen;
        row.mcs = dci.m_mcs;
        row.retransmission = dci.m_ndi == 0;
        row.outcome = GrantRow::PENDING;
    }

    /// The block that the UE is building gains these bytes, some of them new from a queue.
    void NotifyContent(int ue, int bytes, int dataBytes)
    {
        if (GrantRow* row = Find(ue, GetSubframe() - BUILD_DELAY))
        {
            row->paddingBytes -= bytes;
            row->dataBytes += dataBytes;
        }
    }

    /// The eNB has decoded a part of a block, or failed to.
    void NotifyReception(int ue, int lcid, const Packet& pdu, bool decoded)
    {
        if (GrantRow* row = Find(ue, GetSubframe() - BUILD_DELAY - SEND_DELAY))
        {
            row->outcome = decoded ? GrantRow::DECODED : GrantRow::FAILED;
        }
        if (decoded && lcid == UlschedControlElements::LCID)
        {
            if (const auto bsr = UlschedControlElements::FromPacket(pdu).bsr)
            {
                const int64_t subframe = bsr->created - m_firstSubframe;
                AddBsr(ue, subframe * MS + BUILD_OFFSET_NS, GetNowNs(), bsr->index);
            }
        }
    }

    /// A UE starts to send control messages. With stock signalling its BSRs are among them.
    void NotifyUplinkControl(int ue, const std::list<Ptr<LteControlMessage>>& messages)
    {
        for (const auto& message : messages)
        {
            if (message->GetMessageType() == LteControlMessage::BSR)
            {
                AddBsr(ue,
                       (GetSubframe() - SEND_DELAY) * MS,
                       GetSubframe() * MS + DATA_DURATION_NS,
                       StaticCast<BsrLteControlMessage>(message)
                           ->GetBsr()
                           .m_macCeValue.m_bufferStatus);
            }
        }
    }

    void NotifySr(int ue)
    {
        m_signals.Add(SignalRow{GetNowNs(), GetNowNs(), ue, SignalRow::SR});
    }

    void Finish()
    {
        WriteSettled();
        for (const GrantRow& row : m_open)
        {
            m_grants.Add(row);
        }
        m_grants.Finish();
        m_signals.Finish();
    }

  private:
    static constexpr int64_t MS = 1'000'000;
    static constexpr int BUILD_DELAY = ulsched_detail::BUILD_DELAY;
    static constexpr int SEND_DELAY = 4; ///< subframes from building a block to sending it
    static constexpr int64_t BUILD_OFFSET_NS = 3 * MS / 14;   ///< the end of the DCI's symbols
    static constexpr int64_t DATA_DURATION_NS = 13 * MS / 14; ///< the last symbol is for SRS

    template <typename Levels>
    void AddBsr(int ue, int64_t madeNs, int64_t receivedNs, const Levels& levels)
    {
        int bytes = 0;
        for (const int level : levels)
        {
            bytes += BufferSizeLevelBsr::BsrId2BufferSize(std::max(level, 0));
        }
        m_signals.Add(SignalRow{madeNs, receivedNs, ue, bytes});
    }

    GrantRow* Find(int ue, int64_t subframe)
    {
        const auto found = std::find_if(m_open.rbegin(), m_open.rend(), [=](const GrantRow& row) {
            return row.ue == ue && row.subframe == subframe;
        });
        return found == m_open.rend() ? nullptr : &*found;
    }

    void WriteSettled()
    {
        const int64_t earliestOpen = GetSubframe() - BUILD_DELAY - SEND_DELAY;
        for (; !m_open.empty() && m_open.front().subframe < earliestOpen; m_open.pop_front())
        {
            GrantRow& row = m_open.front();
            row.outcome = row.outcome == GrantRow::PENDING ? GrantRow::UNUSED : row.outcome;
            m_grants.Add(row);
        }
    }

    int64_t GetSubframe() const
    {
        return ulsched_detail::CurrentSubframe() - m_firstSubframe;
    }

    int64_t GetNowNs() const
    {
        return (Simulator::Now() - m_start).GetNanoSeconds();
    }

    Output m_grants;
    Output m_signals;
    Time m_start;
    int64_t m_firstSubframe;
    std::deque<GrantRow> m_open;
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_AIR_LOG_H
