// SPDX-License-Identifier: MIT
#include "ulsched-ue-uplink.h"

#include "ns3/boolean.h"
#include "ns3/lte-common.h"
#include "ns3/lte-radio-bearer-tag.h"
#include "ns3/lte-ue-power-control.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace ns3
{

using namespace ulsched_detail;

namespace
{

// TS 36.321 section 6.1: a control element with its subheader, and an SDU's last subheader.
constexpr int SHORT_BSR_BYTES = 2;
constexpr int LONG_BSR_BYTES = 4;
constexpr int PHR_BYTES = 2;
constexpr int SUBHEADER_BYTES = 1;
constexpr int LONG_SDU_BYTES = 128; ///< from here on a length field takes two bytes

constexpr int SEGMENT_HEADER_BYTES = 4; ///< TS 36.322 section 6.2.1.5

// TS 36.133 section 9.1.8.4.
constexpr double MIN_HEADROOM_DB = -23;
constexpr double MAX_HEADROOM_DB = 40;

/// \return when a timer that starts now expires; one of zero length never does
Subframe
Expiry(Time length)
{
    return length.IsZero() ? std::numeric_limits<Subframe>::max()
                           : CurrentSubframe() + length.GetMilliSeconds();
}

} // namespace

UlschedUeMac::Uplink::Uplink(UlschedUeMac& owner, Ptr<LteUeNetDevice> ue, const Cells& cells)
    : UeTap(ue),
      m_owner(owner),
      m_ue(*ue),
      m_cells(cells)
{
    // SRB0 exists already, so Msg3 stays with the stock MAC.
    ue->GetRrc()->SetLteMacSapProvider(this);
}

void
UlschedUeMac::Uplink::AddLc(uint8_t lcid, LogicalChannelConfig config, LteMacSapUser* rlc)
{
    UeTap::AddLc(lcid, config, rlc);
    m_queues.Add(UeChannel(lcid, config, rlc, FindRlcKind(m_ue.GetRrc(), lcid)));
}

void
UlschedUeMac::Uplink::RemoveLc(uint8_t lcid)
{
    UeTap::RemoveLc(lcid);
    m_queues.Remove(lcid);
}

void
UlschedUeMac::Uplink::Reset()
{
    UeTap::Reset();
    m_queues.Clear();
    m_processes = {};
    m_synchronised = false;
    m_regularBsrDue = false;
    m_phrAt = 0;
}

void
UlschedUeMac::Uplink::ReportBufferStatus(ReportBufferStatusParameters params)
{
    UeChannel* channel = m_queues.Find(params.lcid);
    if (!channel)
    {
        return;
    }
    const UeChannel* waiting = m_queues.GetMostUrgent();
    channel->NotifyReport(params);
    if (channel->GetQueuedBytes() > 0 && (!waiting || channel->Precedes(*waiting)))
    {
        m_regularBsrDue = true;
    }
}

void
UlschedUeMac::Uplink::SubframeIndication(uint32_t frame, uint32_t subframe)
{
    UeTap::SubframeIndication(frame, subframe);
    const Subframe now = CurrentSubframe();
    if (now >= m_retxBsrAt && m_queues.GetMostUrgent())
    {
        m_regularBsrDue = true;
    }
    if (m_regularBsrDue && m_synchronised)
    {
        const int period = m_owner.GetSrPeriodSubframes();
        if (now % period == m_ue.GetRrc()->GetRnti() % period)
        {
            // The scheduler of this subframe may not have run yet, and must not hear it so soon.
            Simulator::Schedule(MicroSeconds(500), &Uplink::SendSr, this);
        }
    }
}

void
UlschedUeMac::Uplink::SendSr()
{
    if (!m_regularBsrDue || !m_synchronised)
    {
        return;
    }
    const auto rrc = m_ue.GetRrc();
    const auto cell = m_cells.find(rrc->GetCellId());
    if (cell == m_cells.end())
    {
        Stop("a UE is in cell " + std::to_string(rrc->GetCellId()) +
             ", which cannot hear its SRs. Pass every eNB to UlschedSignallingHelper::Install.");
    }
    ++m_owner.m_counters.schedulingRequests;
    m_owner.m_srTrace(rrc->GetRnti());
    cell->second->ReceiveSr(rrc->GetRnti());
}

void
UlschedUeMac::Uplink::ReceiveLteControlMessage(Ptr<LteControlMessage> message)
{
    if (message->GetMessageType() == LteControlMessage::UL_DCI)
    {
        const UlDciListElement_s dci = DynamicCast<UlDciLteControlMessage>(message)->GetDci();
        if (dci.m_ndi == 1)
        {
            BuildBlock(dci);
            return;
        }
        Process& process = CurrentProcess();
        if (process.sent == CurrentSubframe() - HARQ_ROUND_TRIP)
        {
            Transmit(process);
            return;
        }
    }
    m_synchronised |= message->GetMessageType() == LteControlMessage::RAR;
    UeTap::ReceiveLteControlMessage(message);
}

UlschedUeMac::Uplink::Process&
UlschedUeMac::Uplink::CurrentProcess()
{
    return m_processes[CurrentSubframe() % HARQ_ROUND_TRIP];
}

void
UlschedUeMac::Uplink::BuildBlock(const UlDciListElement_s& dci)
{
    const Subframe now = CurrentSubframe();
    UlschedSignallingCounters& counters = m_owner.m_counters;
    UlschedControlElements elements;
    CurrentProcess().pdus.clear();
    m_space = {dci.m_tbSize, 0, 0, {}};

    // A BSR that is due goes first, then a PHR, then data. The BSR counts what is left after them.
    const auto bsrBytes = [this] {
        return m_queues.CountGroupsWithData() > 1 ? LONG_BSR_BYTES : SHORT_BSR_BYTES;
    };
    const bool bsrDue =
        m_regularBsrDue || (now >= m_periodicBsrAt && m_owner.GetPeriodicBsrSubframes() > 0);
    const bool sendsDueBsr = bsrDue && Reserve(bsrBytes());
    if (!m_owner.m_periodicPhrTimer.IsZero() && now >= m_phrAt && Reserve(PHR_BYTES))
    {
        elements.phr = MakePhr(dci.m_rbLen);
        m_phrAt = Expiry(m_owner.m_periodicPhrTimer);
        ++counters.phrs;
    }
    FillWithData(dci.m_rnti);
    elements.segmentBytes = m_space.segmentBytes;

    if (sendsDueBsr)
    {
        ++(m_regularBsrDue ? counters.regularBsrs : counters.periodicBsrs);
        elements.bsr = MakeBsr(false);
    }
    else if (const bool whole = Reserve(bsrBytes()); whole || Reserve(SHORT_BSR_BYTES))
    {
        ++counters.paddingBsrs;
        elements.bsr = MakeBsr(!whole);
    }
    if (elements.bsr || elements.phr || elements.segmentBytes != PerLcg{} || m_space.sdu == 0)
    {
        Append(elements.ToPacket(), dci.m_rnti, UlschedControlElements::LCID);
    }
    m_retxBsrAt = Expiry(m_owner.m_retxBsrTimer);
    Transmit(CurrentProcess());

    ++counters.blocks;
    counters.blockBytes += dci.m_tbSize;
    counters.sduBytes += m_space.sdu;
    counters.paddingBytes += m_space.free;
    const int controlBytes = dci.m_tbSize - m_space.sdu - m_space.free;
    m_owner.m_blockTrace({dci.m_rnti, dci.m_tbSize, m_space.sdu, controlBytes, m_space.free});
}

/// Takes room for a control element, whose subheader comes before those of the SDUs.
bool
UlschedUeMac::Uplink::Reserve(int bytes)
{
    const bool fits = bytes <= m_space.free;
    m_space.free -= fits ? bytes : 0;
    return fits;
}

void
UlschedUeMac::Uplink::FillWithData(uint16_t rnti)
{
    for (UeChannel& channel : m_queues.GetChannels())
    {
        while (channel.segmented.pdu ? SendSegment(channel, rnti)
                                     : channel.Offer(rnti, GetRoomForSdu()))
        {
        }
    }
    m_queues.RotateEquals();
}

void
UlschedUeMac::Uplink::TransmitPdu(TransmitPduParameters params)
{
    const int bytes = params.pdu->GetSize();
    UeChannel& channel = *m_queues.Find(params.lcid);
    channel.NotifyPdu(*params.pdu);
    if (bytes > GetRoomForSdu())
    {
        channel.segmented = {params.pdu, bytes};
        return;
    }
    TakeRoomForSdu(bytes);
    Append(params.pdu, params.rnti, params.lcid);
}

/// Each segment takes its room in a block, and the whole PDU travels with the last one.
bool
UlschedUeMac::Uplink::SendSegment(UeChannel& channel, uint16_t rnti)
{
    auto& [pdu, unsentBytes] = channel.segmented;
    const int bytes = std::min(unsentBytes, GetRoomForSdu() - SEGMENT_HEADER_BYTES);
    if (bytes <= 0)
    {
        return false;
    }
    TakeRoomForSdu(SEGMENT_HEADER_BYTES + bytes);
    int& segmentBytes = m_space.segmentBytes.at(channel.GetLcg());
    segmentBytes += SEGMENT_HEADER_BYTES + bytes;
    if ((unsentBytes -= bytes) == 0)
    {
        segmentBytes -= pdu->GetSize();
        Append(pdu, rnti, channel.GetLcid());
        pdu = nullptr;
    }
    return true;
}

int
UlschedUeMac::Uplink::GetRoomForSdu() const
{
    return m_space.free - m_space.lengthField - SUBHEADER_BYTES;
}

void
UlschedUeMac::Uplink::TakeRoomForSdu(int bytes)
{
    m_space.free = GetRoomForSdu() - bytes;
    m_space.sdu += bytes;
    m_space.lengthField = bytes < LONG_SDU_BYTES ? 1 : 2;
}

/// Makes a BSR. Unless it is truncated, that settles every trigger.
UlschedControlElements::Bsr
UlschedUeMac::Uplink::MakeBsr(bool truncated)
{
    UlschedControlElements::Bsr bsr{CurrentSubframe(), {}};
    const PerLcg bytes = m_queues.GetBytesPerLcg();
    for (int lcg = 0; lcg < ulsched::kLcgs; ++lcg)
    {
        const bool omitted = truncated && lcg != m_queues.GetMostUrgent()->GetLcg();
        bsr.index[lcg] =
            omitted ? ulsched::kUnknown : BufferSizeLevelBsr::BufferSize2BsrId(bytes[lcg]);
    }
    if (!truncated)
    {
        m_regularBsrDue = false;
        m_periodicBsrAt = Expiry(m_owner.m_periodicBsrTimer);
    }
    return bsr;
}

UlschedControlElements::Phr
UlschedUeMac::Uplink::MakePhr(int prbs) const
{
    BooleanValue controlled;
    m_ue.GetPhy()->GetAttribute("EnableUplinkPowerControl", controlled);
    if (!controlled.Get())
    {
        // It spreads all of its power over a grant of any width.
        return {MIN_HEADROOM_DB, prbs};
    }
    // ns-3 tells only the power after its cap, so ask a copy that has none.
    const auto uncapped = CopyObject(m_ue.GetPhy()->GetUplinkPowerControl());
    const double capDbm = uncapped->GetPcmax();
    uncapped->SetPcmax(std::numeric_limits<double>::max());
    uncapped->SetRnti(0);
    const double headroomDb = capDbm - uncapped->GetPuschTxPower(std::vector<int>(prbs));
    const double level = std::clamp(std::floor(headroomDb), MIN_HEADROOM_DB, MAX_HEADROOM_DB);
    return {static_cast<float>(level + 0.5), prbs};
}

void
UlschedUeMac::Uplink::Append(Ptr<Packet> pdu, uint16_t rnti, uint8_t lcid)
{
    pdu->AddPacketTag(LteRadioBearerTag(rnti, lcid, 0));
    CurrentProcess().pdus.push_back(pdu);
}

void
UlschedUeMac::Uplink::Transmit(Process& process)
{
    process.sent = CurrentSubframe();
    for (const auto& pdu : process.pdus)
    {
        SendMacPdu(pdu->Copy());
    }
}

} // namespace ns3
