// SPDX-License-Identifier: MIT
#include "ulsched-bearer-log.h"

#include "ns3/lte-pdcp.h"
#include "ns3/lte-rlc-am-header.h"
#include "ns3/lte-rlc-am.h"
#include "ns3/lte-rlc-header.h"
#include "ns3/uinteger.h"

#include <algorithm>

namespace ns3::ulsched_detail
{

namespace
{

/// Without ARQ, a sent SDU arrives within twice RLC's reordering time and this, for HARQ.
constexpr int64_t HARQ_PATIENCE_NS = 100'000'000;

/// RLC UM reports this much more for each SDU that it holds.
constexpr int UM_REPORTED_BYTES_PER_SDU = 2;

/// LteRlc has a setter for its MAC, but no getter.
struct RlcAccess : LteRlc
{
    static LteMacSapProvider* GetMac(LteRlc& rlc)
    {
        return rlc.*&RlcAccess::m_macSapProvider;
    }
};

int
ReadPdcpNumber(const Packet& pdu)
{
    uint8_t header[BearerLog::PDCP_HEADER_BYTES] = {};
    pdu.CopyData(header, sizeof(header));
    return (header[0] & 0x0f) << 8 | header[1];
}

} // namespace

BearerLog::BearerLog(Records& records,
                     const LteDataRadioBearerInfo& ue,
                     const LteDataRadioBearerInfo& enb,
                     Listener listener)
    : m_records(records),
      m_listener(std::move(listener)),
      m_lcid(enb.m_logicalChannelIdentity),
      m_acknowledged(DynamicCast<LteRlcAm>(ue.m_rlc)),
      m_rlc(ue.m_rlc->GetLteRlcSapProvider()),
      m_mac(RlcAccess::GetMac(*ue.m_rlc)),
      m_enbPdcp(enb.m_pdcp->GetLteRlcSapUser())
{
    UintegerValue bufferBytes;
    ue.m_rlc->GetAttribute("MaxTxBufferSize", bufferBytes);
    m_bufferBytes = bufferBytes.Get();
    TimeValue reordering;
    enb.m_rlc->GetAttribute("ReorderingTimer", reordering);
    m_patienceNs = 2 * reordering.Get().GetNanoSeconds() + HARQ_PATIENCE_NS;
    ue.m_pdcp->SetLteRlcSapProvider(this);
    ue.m_rlc->SetLteMacSapProvider(this);
    enb.m_rlc->SetLteRlcSapUser(this);
    const Ptr<BearerLog> self(this);
    ue.m_rlc->TraceConnectWithoutContext("TxDrop", MakeCallback(&BearerLog::OnDrop, self));
    enb.m_pdcp->TraceConnectWithoutContext("RxPDU", MakeCallback(&BearerLog::OnDelivery, self));
}

float
BearerLog::GetHolMs() const
{
    return m_queued.empty() ? -1 : (m_records.GetNowNs() - m_queued.front().arrivalNs) * 1e-6;
}

int64_t
BearerLog::GetQueuedBytes() const
{
    return m_queuedBytes;
}

void
BearerLog::TransmitPdcpPdu(TransmitPdcpPduParameters params)
{
    const Packet& pdu = *params.pdcpPdu;
    const int bytes = pdu.GetSize();
    const FateRow fate{m_records.AddSdu(m_listener.flowOf(pdu), bytes - PDCP_HEADER_BYTES, m_lcid)};
    const Sdu sdu{fate, m_records.GetNowNs(), ReadPdcpNumber(pdu), bytes, bytes};
    m_heardDrop = false;
    m_reportedBytes = 0;
    m_rlc->TransmitPdcpPdu(params);

    // Some releases announce a drop by their discard timer, and then keep the SDU after all.
    const int64_t overhead = m_acknowledged ? 0 : UM_REPORTED_BYTES_PER_SDU * (m_queued.size() + 1);
    if (!m_heardDrop || m_reportedBytes == m_queuedBytes + bytes + overhead)
    {
        m_queued.push_back(sdu);
        AddQueued(bytes);
    }
    else if (m_queuedBytes + bytes > m_bufferBytes)
    {
        Settle(fate, FateRow::OVERFLOWED);
        m_listener.onOverflow(m_acknowledged, m_bufferBytes);
    }
    else
    {
        Settle(fate, FateRow::DISCARDED);
    }
}

void
BearerLog::OnDrop(Ptr<const Packet>)
{
    m_heardDrop = true;
}

void
BearerLog::ReportBufferStatus(ReportBufferStatusParameters params)
{
    m_reportedBytes = params.txQueueSize;
    m_mac->ReportBufferStatus(params);
}

void
BearerLog::TransmitPdu(TransmitPduParameters params)
{
    int dataBytes = 0;
    const PduHeader header = ReadHeader(*params.pdu);
    if (header.number == m_nextRlcNumber) // else RLC AM's status, or a retransmission
    {
        m_nextRlcNumber = (m_nextRlcNumber + 1) % RLC_SEQUENCE_NUMBERS;
        dataBytes = params.pdu->GetSize() - header.bytes;
        Drain(header.number, dataBytes);
    }
    m_listener.onPdu(params.pdu->GetSize(), dataBytes);
    m_mac->TransmitPdu(params);
}

void
BearerLog::Drain(int number, int bytes)
{
    auto& serials = m_undecoded[number] = std::nullopt;
    int left = bytes;
    while (left > 0 && !m_queued.empty())
    {
        Sdu& sdu = m_queued.front();
        serials = std::make_pair(serials ? serials->first : sdu.fate.serial, sdu.fate.serial);
        const int taken = std::min(left, sdu.unsentBytes);
        left -= taken;
        if ((sdu.unsentBytes -= taken) == 0)
        {
            sdu.fate.builtNs = m_records.GetNowNs();
            m_sent.push_back(sdu);
            m_queued.pop_front();
        }
    }
    AddQueued(left - bytes);
}

void
BearerLog::NotifyDecoded(const Packet& pdu)
{
    const int number = ReadHeader(pdu).number;
    if (number == STATUS_PDU || !m_undecoded[number])
    {
        return;
    }
    const auto [first, last] = *std::exchange(m_undecoded[number], std::nullopt);
    for (auto sdu = From(m_sent, first); sdu != m_sent.end() && sdu->fate.serial <= last; ++sdu)
    {
        sdu->fate.receivedNs = m_records.GetNowNs();
    }
}

void
BearerLog::ReceivePdcpPdu(Ptr<Packet> pdu)
{
    m_deliveringPdcpNumber = ReadPdcpNumber(*pdu);
    m_deliveringSerial.reset();
    m_enbPdcp->ReceivePdcpPdu(pdu);
}

void
BearerLog::NotifyAqm(bool isDropped)
{
    if (const auto serial = std::exchange(m_deliveringSerial, std::nullopt))
    {
        m_records.aqm.Add(AqmRow{*serial, m_records.GetNowNs(), isDropped});
    }
}

/// RLC delivers in order, so all that was sent before this SDU is lost.
void
BearerLog::OnDelivery(uint16_t, uint8_t, uint32_t pduBytes, uint64_t delayNs)
{
    const int64_t nowNs = m_records.GetNowNs();
    const int64_t arrivalNs = nowNs - delayNs;
    for (auto sdu = m_sent.begin(); sdu != m_sent.end() && sdu->arrivalNs <= arrivalNs; ++sdu)
    {
        if (sdu->arrivalNs == arrivalNs && sdu->pdcpNumber == m_deliveringPdcpNumber &&
            sdu->bytes == static_cast<int>(pduBytes))
        {
            std::for_each(m_sent.begin(), sdu, [this](const Sdu& skipped) {
                Settle(skipped.fate, FateRow::LOST);
            });
            Settle(sdu->fate, nowNs);
            m_deliveringSerial = sdu->fate.serial;
            m_sent.erase(m_sent.begin(), sdu + 1);
            return;
        }
    }
}

std::optional<size_t>
BearerLog::Discard(int64_t serial)
{
    const auto sdu = From(m_queued, serial);
    if (sdu == m_queued.end() || sdu->fate.serial != serial || sdu->unsentBytes < sdu->bytes)
    {
        return std::nullopt;
    }
    const size_t place = sdu - m_queued.begin();
    Settle(sdu->fate, FateRow::DISCARDED);
    AddQueued(-sdu->bytes);
    m_queued.erase(sdu);
    return place;
}

void
BearerLog::Release()
{
    m_released = true;
    for (Sdu& sdu : m_queued)
    {
        sdu.fate.builtNs = m_records.GetNowNs();
        Settle(sdu.fate, FateRow::RELEASED);
    }
    m_queued.clear();
    AddQueued(-m_queuedBytes);
}

void
BearerLog::Write(bool evenOpen)
{
    const int64_t hopelessNs = m_records.GetNowNs() - m_patienceNs;
    while ((m_released || !m_acknowledged) && !m_sent.empty() &&
           m_sent.front().fate.builtNs < hopelessNs)
    {
        Settle(m_sent.front().fate, m_released ? FateRow::RELEASED : FateRow::LOST);
        m_sent.pop_front();
    }
    for (size_t i = 0; evenOpen && i < m_sent.size(); ++i)
    {
        m_records.fates.AddForNow(m_sent[i].fate);
    }
}

bool
BearerLog::IsOver() const
{
    return m_released && m_sent.empty();
}

BearerLog::Sdus::iterator
BearerLog::From(Sdus& sdus, int64_t serial)
{
    return std::partition_point(sdus.begin(), sdus.end(), [serial](const Sdu& sdu) {
        return sdu.fate.serial < serial;
    });
}

BearerLog::PduHeader
BearerLog::ReadHeader(const Packet& pdu) const
{
    if (!m_acknowledged)
    {
        LteRlcHeader header;
        const int bytes = pdu.PeekHeader(header);
        return {header.GetSequenceNumber().GetValue(), bytes};
    }
    LteRlcAmHeader header;
    const int bytes = pdu.PeekHeader(header);
    return {header.IsDataPdu() ? header.GetSequenceNumber().GetValue() : STATUS_PDU, bytes};
}

void
BearerLog::AddQueued(int bytes)
{
    m_queuedBytes += bytes;
    m_listener.onQueue(bytes);
}

void
BearerLog::Settle(FateRow fate, int64_t deliveredNs)
{
    fate.deliveredNs = deliveredNs;
    m_records.fates.Add(fate);
}

} // namespace ns3::ulsched_detail
