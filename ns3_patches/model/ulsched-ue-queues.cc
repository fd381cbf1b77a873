// SPDX-License-Identifier: MIT
#include "ulsched-ue-queues.h"

#include "ns3/lte-rlc-am-header.h"
#include "ns3/lte-rlc-header.h"

#include <algorithm>
#include <functional>
#include <tuple>

namespace ns3::ulsched_detail
{

namespace
{

constexpr int UM_HEADER_BYTES = 2;  ///< the fixed part; RLC UM also counts it for each queued SDU
constexpr int AM_MIN_PDU_BYTES = 7; ///< ns-3 asserts on a smaller opportunity
constexpr int AM_SEQUENCE_MODULUS = 1024;

/// When its poll timer expires, ns-3's RLC AM wants to resend all that awaits an ACK. In this time
/// that ACK comes, so that only what was really lost is segmented.
constexpr int SEGMENT_AFTER_MS = 20;

/// \return by how much this PDU lowers the size that RLC UM reports
int
DrainedUmBytes(const Packet& pdu)
{
    LteRlcHeader header;
    const int headerBytes = pdu.PeekHeader(header);
    // Each SDU that ends before the PDU does has a 12-bit length field.
    const int lengthFields = (headerBytes - UM_HEADER_BYTES) * 2 / 3;
    const bool endsSdu = (header.GetFramingInfo() & LteRlcHeader::NO_LAST_BYTE) == 0;
    return pdu.GetSize() - headerBytes + UM_HEADER_BYTES * (lengthFields + endsSdu);
}

} // namespace

UeChannel::UeChannel(int lcid,
                     const LteUeCmacSapProvider::LogicalChannelConfig& config,
                     LteMacSapUser* rlc,
                     RlcKind kind)
    : m_lcid(lcid),
      m_lcg(config.logicalChannelGroup),
      m_priority(config.priority),
      m_rlc(rlc),
      m_kind(kind)
{
}

int
UeChannel::GetLcid() const
{
    return m_lcid;
}

int
UeChannel::GetLcg() const
{
    return m_lcg;
}

int
UeChannel::GetQueuedBytes() const
{
    return m_newBytes + m_retxBytes + m_statusBytes + segmented.unsentBytes;
}

bool
UeChannel::Precedes(const UeChannel& other) const
{
    return std::tie(m_lcg, m_priority) < std::tie(other.m_lcg, other.m_priority);
}

void
UeChannel::NotifyReport(const LteMacSapProvider::ReportBufferStatusParameters& report)
{
    constexpr uint32_t cap = 1 << 26; // far beyond the largest BSR, and safe to add up
    m_newBytes = std::min(report.txQueueSize, cap);
    // RLC AM also counts PDUs that merely await their ACK. Only real retransmissions have a delay.
    m_retxBytes = report.retxQueueHolDelay > 0 ? std::min(report.retxQueueSize, cap) : 0;
    m_statusBytes = report.statusPduSize;
    m_stuckSince = m_retxBytes > 0 ? m_stuckSince : NOT_STUCK;
}

void
UeChannel::NotifyPdu(const Packet& pdu)
{
    m_sent = true;
    if (m_kind == RlcKind::AM)
    {
        NotifyAmPdu(pdu);
    }
    else
    {
        const int drained = m_kind == RlcKind::UM ? DrainedUmBytes(pdu) : pdu.GetSize();
        m_newBytes = std::max(m_newBytes - drained, 0);
    }
}

void
UeChannel::NotifyAmPdu(const Packet& pdu)
{
    // It sends status first, then retransmissions, then new data.
    LteRlcAmHeader header;
    const int size = pdu.GetSize();
    const int headerBytes = pdu.PeekHeader(header);
    m_statusBytes = 0;
    if (header.IsControlPdu())
    {
        return;
    }
    if (header.GetSequenceNumber().GetValue() != m_nextAmSequence)
    {
        m_retxBytes = std::max(m_retxBytes - size, 0);
        return;
    }
    m_nextAmSequence = (m_nextAmSequence + 1) % AM_SEQUENCE_MODULUS;
    m_largestPduBytes = std::max(m_largestPduBytes, size);
    m_retxBytes = 0;
    m_stuckSince = NOT_STUCK;
    m_newBytes = std::max(m_newBytes - (size - headerBytes), 0);
}

bool
UeChannel::Offer(Rnti rnti, int bytes)
{
    const int least = m_kind == RlcKind::AM ? AM_MIN_PDU_BYTES : UM_HEADER_BYTES + 1;
    if (GetQueuedBytes() == 0 || bytes < least)
    {
        return false;
    }
    if (Ask(rnti, bytes))
    {
        return true;
    }
    m_statusBytes = 0;
    if (bytes < std::min(m_retxBytes, m_largestPduBytes))
    {
        m_stuckSince = std::min(m_stuckSince, CurrentSubframe());
        if (CurrentSubframe() - m_stuckSince < SEGMENT_AFTER_MS)
        {
            return false;
        }
        if (Ask(rnti, m_largestPduBytes))
        {
            return true;
        }
    }
    m_retxBytes = m_newBytes = 0;
    m_stuckSince = NOT_STUCK;
    return false;
}

bool
UeChannel::Ask(Rnti rnti, int bytes)
{
    m_sent = false;
    m_rlc->NotifyTxOpportunity(
        LteMacSapUser::TxOpportunityParameters(bytes, 0, 0, 0, rnti, m_lcid));
    return m_sent;
}

void
UeQueues::Add(const UeChannel& channel)
{
    Remove(channel.GetLcid());
    m_channels.push_back(channel);
    std::stable_sort(m_channels.begin(), m_channels.end(), std::mem_fn(&UeChannel::Precedes));
}

void
UeQueues::Remove(int lcid)
{
    if (const UeChannel* channel = Find(lcid))
    {
        m_channels.erase(m_channels.begin() + (channel - m_channels.data()));
    }
}

void
UeQueues::Clear()
{
    m_channels.clear();
}

UeChannel*
UeQueues::Find(int lcid)
{
    for (UeChannel& channel : m_channels)
    {
        if (channel.GetLcid() == lcid)
        {
            return &channel;
        }
    }
    return nullptr;
}

std::vector<UeChannel>&
UeQueues::GetChannels()
{
    return m_channels;
}

const UeChannel*
UeQueues::GetMostUrgent() const
{
    for (const UeChannel& channel : m_channels)
    {
        if (channel.GetQueuedBytes() > 0)
        {
            return &channel;
        }
    }
    return nullptr;
}

PerLcg
UeQueues::GetBytesPerLcg() const
{
    PerLcg bytes{};
    for (const UeChannel& channel : m_channels)
    {
        bytes.at(channel.GetLcg()) += channel.GetQueuedBytes();
    }
    return bytes;
}

int
UeQueues::CountGroupsWithData() const
{
    const PerLcg bytes = GetBytesPerLcg();
    return ulsched::kLcgs - std::count(bytes.begin(), bytes.end(), 0);
}

void
UeQueues::RotateEquals()
{
    for (size_t i = 1; i < m_channels.size(); ++i)
    {
        if (!m_channels[i - 1].Precedes(m_channels[i]))
        {
            std::swap(m_channels[i - 1], m_channels[i]);
        }
    }
}

} // namespace ns3::ulsched_detail
