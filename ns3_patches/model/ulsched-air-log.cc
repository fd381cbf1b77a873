// SPDX-License-Identifier: MIT
#include "ulsched-air-log.h"

#include "ulsched-enb-signalling.h"

#include "ns3/lte-common.h"

#include <algorithm>
#include <limits>

namespace ns3::ulsched_detail
{

namespace
{

constexpr int64_t NS_PER_MS = 1'000'000;
constexpr int SEND_DELAY = 4; ///< subframes from building a block to sending it
constexpr int64_t BUILD_OFFSET_NS = 3 * NS_PER_MS / 14;   ///< the end of the DCI's symbols
constexpr int64_t DATA_DURATION_NS = 13 * NS_PER_MS / 14; ///< the last symbol is for SRS

} // namespace

AirLog::AirLog(Records& records, int cell)
    : m_records(records),
      m_cell(cell)
{
}

void
AirLog::NotifyReason(const Grant& grant)
{
    const Subframe now = CurrentSubframe();
    while (!m_reasons.empty() && m_reasons.front().first < now - BUILD_DELAY)
    {
        m_reasons.pop_front();
    }
    m_reasons.emplace_back(now, grant);
}

void
AirLog::NotifyDci(int ue, const UlDciListElement_s& dci)
{
    GrantRow& row = m_open.emplace_back();
    row.subframe = m_records.GetSubframe() - BUILD_DELAY;
    row.cell = m_cell;
    row.rnti = dci.m_rnti;
    row.ue = ue;
    row.blockBytes = dci.m_tbSize;
    row.paddingBytes = dci.m_ndi ? dci.m_tbSize : 0;
    row.worth = row.sinrDb = std::numeric_limits<float>::quiet_NaN();
    row.firstPrb = dci.m_rbStart;
    row.prbs = dci.m_rbLen;
    row.mcs = dci.m_mcs;
    row.retransmission = dci.m_ndi == 0;
    row.outcome = GrantRow::PENDING;
    row.reason = row.retransmission ? GrantRow::RETRANSMISSION : GrantRow::HOST;
    for (const auto& [granted, grant] : m_reasons)
    {
        if (grant.rnti == dci.m_rnti && granted - m_records.firstSubframe == row.subframe)
        {
            row.reason = static_cast<int8_t>(grant.reason);
            row.worth = grant.worth;
            row.sinrDb = grant.sinr_db;
        }
    }
}

void
AirLog::NotifyPdu(Rnti rnti, int bytes, int dataBytes)
{
    if (GrantRow* row = Find(rnti, BUILD_DELAY))
    {
        row->paddingBytes -= bytes;
        row->dataBytes += dataBytes;
    }
}

void
AirLog::NotifyPadding(Rnti rnti, int bytes)
{
    if (GrantRow* row = Find(rnti, BUILD_DELAY))
    {
        row->paddingBytes = bytes;
    }
}

void
AirLog::NotifyReception(int ue, Rnti rnti, int lcid, const Packet& pdu, bool decoded)
{
    if (GrantRow* row = Find(rnti, BUILD_DELAY + SEND_DELAY))
    {
        row->outcome = decoded ? GrantRow::DECODED : GrantRow::FAILED;
    }
    if (decoded && lcid == UlschedControlElements::LCID)
    {
        if (const auto bsr = UlschedControlElements::FromPacket(pdu).bsr)
        {
            const int64_t subframe = bsr->created - m_records.firstSubframe;
            AddBsr(ue, subframe * NS_PER_MS + BUILD_OFFSET_NS, m_records.GetNowNs(), bsr->index);
        }
    }
}

void
AirLog::NotifyStockBsr(int ue, const MacCeListElement_s& bsr)
{
    const int64_t sentNs = m_records.GetSubframe() * NS_PER_MS;
    AddBsr(ue,
           sentNs - SEND_DELAY * NS_PER_MS,
           sentNs + DATA_DURATION_NS,
           bsr.m_macCeValue.m_bufferStatus);
}

void
AirLog::NotifySr(int ue)
{
    const int64_t nowNs = m_records.GetNowNs();
    m_records.signals.Add(SignalRow{nowNs, nowNs, ue, SignalRow::SR});
}

void
AirLog::Write(bool evenOpen)
{
    const int earliestOpen = m_records.GetSubframe() - BUILD_DELAY - SEND_DELAY;
    for (; !m_open.empty() && m_open.front().subframe < earliestOpen; m_open.pop_front())
    {
        GrantRow& row = m_open.front();
        row.outcome = row.outcome == GrantRow::PENDING ? GrantRow::UNUSED : row.outcome;
        m_records.grants.Add(row);
    }
    for (size_t i = 0; evenOpen && i < m_open.size(); ++i)
    {
        m_records.grants.AddForNow(m_open[i]);
    }
}

template <typename Levels>
void
AirLog::AddBsr(int ue, int64_t madeNs, int64_t receivedNs, const Levels& levels)
{
    int bytes = 0;
    for (const int level : levels)
    {
        bytes += BufferSizeLevelBsr::BsrId2BufferSize(std::max(level, 0));
    }
    m_records.signals.Add(SignalRow{madeNs, receivedNs, ue, bytes});
}

GrantRow*
AirLog::Find(Rnti rnti, int subframesAgo)
{
    const int subframe = m_records.GetSubframe() - subframesAgo;
    const auto found = std::find_if(m_open.rbegin(), m_open.rend(), [=](const GrantRow& row) {
        return row.rnti == rnti && row.subframe == subframe;
    });
    return found == m_open.rend() ? nullptr : &*found;
}

} // namespace ns3::ulsched_detail
