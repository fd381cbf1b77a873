// SPDX-License-Identifier: MIT
#include "ulsched-recorder.h"

#include "ulsched-ue-mac.h"

#include "ns3/ipv4.h"
#include "ns3/lte-control-messages.h"
#include "ns3/lte-enb-phy.h"
#include "ns3/lte-enb-rrc.h"
#include "ns3/lte-pdcp.h"
#include "ns3/lte-radio-bearer-tag.h"
#include "ns3/lte-spectrum-signal-parameters.h"
#include "ns3/lte-ue-rrc.h"
#include "ns3/node.h"
#include "ns3/rng-seed-manager.h"
#include "ns3/simulator.h"
#include "ns3/spectrum-channel.h"

#include <algorithm>

namespace ns3::ulsched_detail
{

namespace
{

bool
HoldsData(const HolRow& row)
{
    return row.trueMs >= 0 || row.estimatedMs >= 0;
}

} // namespace

Recorder::Recorder(const std::string& folder, Flows& flows)
    : m_records(folder),
      m_flows(flows)
{
    for (const auto& enb : AllDevices<LteEnbNetDevice>())
    {
        AddCell(enb);
    }
    AddNewUes();
}

void
Recorder::Start()
{
    m_records.start = Simulator::Now();
    m_records.firstSubframe = CurrentSubframe();
    m_records.isOn = true;
    m_totals["rng_run"] = RngSeedManager::GetRun();
    for (const Ue& ue : m_ues)
    {
        WriteLink(ue);
    }
    Flush(false);
}

void
Recorder::WriteAtOnce()
{
    m_flushSubframes = 1;
}

void
Recorder::Write()
{
    Flush(true);
}

BearerLog*
Recorder::FindBearer(int ue, int lcid) const
{
    for (const Bearer& bearer : m_ues.at(ue).bearers)
    {
        if (bearer.isPresent && bearer.lcid == lcid)
        {
            return PeekPointer(bearer.log);
        }
    }
    return nullptr;
}

bool
Recorder::HasBearer(int ue) const
{
    const auto& bearers = m_ues.at(ue).bearers;
    return std::any_of(bearers.begin(), bearers.end(), std::mem_fn(&Bearer::isPresent));
}

void
Recorder::NotifyNoBearer(int flow, int bytes)
{
    FateRow fate{m_records.AddSdu(flow, bytes, 0)};
    fate.deliveredNs = FateRow::NO_BEARER;
    m_records.fates.Add(fate);
}

int64_t
Recorder::GetSduCount() const
{
    return m_records.sduCount;
}

void
Recorder::AddCell(Ptr<LteEnbNetDevice> enb)
{
    const auto carrier = SoleCarrier(enb);
    const int number = m_cells.size();
    const auto scheduler = PeekPointer(UlschedFfMacScheduler::Find(enb));
    m_cells.push_back({PeekPointer(enb), scheduler, number, AirLog(m_records, number), {}});
    Cell& cell = m_cells.back();
    m_records.cells.Add(CellRow{enb->GetCellId(), carrier->GetUlBandwidth()});
    m_totals["has_epc"] = enb->GetNode()->GetObject<Ipv4>() ? 1 : 0; // for its S1 interface

    const auto uplink = carrier->GetPhy()->GetUlSpectrumPhy();
    const auto listen = [this](Ptr<SpectrumChannel> channel, auto sink) {
        if (m_watched.insert(PeekPointer(channel)).second)
        {
            channel->TraceConnectWithoutContext("TxSigParams", MakeCallback(sink, this));
        }
    };
    listen(carrier->GetPhy()->GetDlSpectrumPhy()->GetChannel(), &Recorder::OnDownlink);
    listen(uplink->GetChannel(), &Recorder::OnUplink);
    for (const bool decoded : {true, false})
    {
        Connect<Ptr<const Packet>>(
            *uplink,
            decoded ? "RxEndOk" : "RxEndError",
            [this, &cell, decoded](auto pdu) { OnReception(cell, *pdu, decoded); });
    }
    if (scheduler)
    {
        Connect<const ulsched::Decision&>(*scheduler, "Decision", [this, &cell](const auto& made) {
            OnDecision(cell, made);
        });
        Connect<uint16_t, uint8_t, ulsched::PacketFate>(
            *scheduler,
            "Aqm",
            [this, &cell](auto... packet) { OnAqm(cell, packet...); });
        Connect<const UlschedGrantInfo&>(*scheduler, "Grant", [&cell](const auto& info) {
            if (info.origin == ulsched::GrantOrigin::kAgent)
            {
                cell.air.NotifyReason(info.grant);
            }
        });
    }
}

void
Recorder::AddNewUes()
{
    for (const auto& device : AllDevices<LteUeNetDevice>())
    {
        if (!m_watched.insert(PeekPointer(device)).second)
        {
            continue;
        }
        m_ues.push_back({PeekPointer(device), static_cast<int>(m_ues.size())});
        Ue& ue = m_ues.back();
        const auto mac = device->GetObject<UlschedUeMac>();
        m_records.ues.Add(UeRow{static_cast<int64_t>(device->GetImsi()),
                                static_cast<int32_t>(device->GetNode()->GetId()),
                                mac ? 1 : 0});
        const auto refresh = [this, &ue](auto...) { Refresh(ue); };
        using State = LteUeRrc::State;
        LteUeRrc& rrc = *device->GetRrc();
        Connect<uint64_t, uint16_t, uint16_t, State, State>(rrc, "StateTransition", refresh);
        Connect<uint64_t, uint16_t, uint16_t, uint8_t>(rrc, "DrbCreated", refresh);
        Connect<uint64_t, uint16_t, uint16_t>(rrc, "ConnectionReconfiguration", refresh);
        if (mac)
        {
            Connect<uint16_t>(*mac, "Sr", [this, &ue](uint16_t) {
                if (m_records.isOn && ue.cell)
                {
                    ue.cell->air.NotifySr(ue.number);
                }
            });
            Connect<const UlschedBlockInfo&>(*mac, "Block", [&ue](const auto& block) {
                if (ue.cell)
                {
                    ue.cell->air.NotifyPadding(block.rnti, block.paddingBytes);
                }
            });
        }
        m_flows.NotifyUe(ue.number, *device);
        Refresh(ue);
    }
}

/// Follows a UE's RRC, which has changed its cell, its RNTI or its bearers, or none of them.
void
Recorder::Refresh(Ue& ue)
{
    const auto rrc = ue.device->GetRrc();
    const bool isConnected = rrc->GetState() >= LteUeRrc::IDLE_CONNECTING;
    Cell* cell = isConnected ? FindCell(rrc->GetCellId()) : nullptr;
    const Rnti rnti = cell ? rrc->GetRnti() : 0;
    if (cell != ue.cell || rnti != ue.rnti)
    {
        ue.cell = cell;
        ue.rnti = rnti;
        if (cell)
        {
            cell->ueOfRnti[rnti] = ue.number;
        }
        WriteLink(ue);
    }
    RefreshBearers(ue);
}

void
Recorder::RefreshBearers(Ue& ue)
{
    const auto near = GetBearers(ue.device->GetRrc());
    for (Bearer& bearer : ue.bearers)
    {
        const bool stays =
            bearer.cell == ue.cell && bearer.rnti == ue.rnti && near.count(bearer.lcid);
        if (!stays && std::exchange(bearer.isPresent, false))
        {
            bearer.log->Release();
        }
    }
    if (!ue.cell || !ue.cell->enb->GetRrc()->HasUeManager(ue.rnti))
    {
        return;
    }
    const auto far = GetBearers(ue.cell->enb->GetRrc()->GetUeManager(ue.rnti));
    for (const auto& [lcid, info] : near)
    {
        // RLC's saturation model has no PDCP, and no packets.
        if (info->m_pdcp && far.count(lcid) && far.at(lcid)->m_pdcp && !FindBearer(ue.number, lcid))
        {
            AddBearer(ue, *info, *far.at(lcid));
        }
    }
}

void
Recorder::AddBearer(Ue& ue, const LteDataRadioBearerInfo& near, const LteDataRadioBearerInfo& far)
{
    Cell* cell = ue.cell;
    const Rnti rnti = ue.rnti;
    const int lcg = far.m_logicalChannelConfig.logicalChannelGroup;
    const int qci = far.m_epsBearer.qci;
    if (cell->scheduler)
    {
        cell->scheduler->SetSerial(rnti, ue.number + 1);
    }
    BearerLog::Listener listener;
    listener.flowOf = [this, &ue, qci](const Packet& pdu) {
        return m_flows.FlowOf(ue.number, qci, pdu);
    };
    listener.onQueue = [&ue, cell, rnti, lcg](int bytes) {
        ue.queuedBytes.at(lcg) += bytes;
        if (cell->scheduler && bytes > 0)
        {
            cell->scheduler->NotifyTrueArrival(rnti, lcg, bytes);
        }
        if (cell->scheduler)
        {
            cell->scheduler->NotifyTrueQueue(rnti, lcg, ue.queuedBytes[lcg]);
        }
    };
    listener.onPdu = [cell, rnti](int bytes, int dataBytes) {
        cell->air.NotifyPdu(rnti, bytes, dataBytes);
    };
    listener.onOverflow = [this](bool acknowledged, int64_t bufferBytes) {
        m_totals[acknowledged ? "full_am_buffer_bytes" : "full_um_buffer_bytes"] = bufferBytes;
    };
    const auto log = Create<BearerLog>(m_records, near, far, listener);
    ue.bearers.push_back({cell, rnti, near.m_logicalChannelIdentity, true, log});
    m_flows.NotifyBearer(ue.number, qci, *ue.device, near.m_logicalChannelIdentity);
}

void
Recorder::WriteLink(const Ue& ue)
{
    if (m_records.isOn)
    {
        const int cell = ue.cell ? ue.cell->number : -1;
        m_records.links.Add(LinkRow{m_records.GetNowNs(), ue.number, cell, ue.rnti});
    }
}

Recorder::Cell*
Recorder::FindCell(uint16_t cellId)
{
    const auto found = std::find_if(m_cells.begin(), m_cells.end(), [cellId](const Cell& cell) {
        return cell.enb->GetCellId() == cellId;
    });
    return found == m_cells.end() ? nullptr : &*found;
}

Recorder::Ue*
Recorder::FindUe(const Cell* cell, Rnti rnti)
{
    if (!cell || !m_records.isOn)
    {
        return nullptr;
    }
    const auto found = cell->ueOfRnti.find(rnti);
    return found == cell->ueOfRnti.end() ? nullptr : &m_ues[found->second];
}

/// Every eNB starts each subframe with its control region, before it schedules.
void
Recorder::OnDownlink(Ptr<SpectrumSignalParameters> signal)
{
    const auto control = DynamicCast<LteSpectrumSignalParametersDlCtrlFrame>(signal);
    Cell* cell = control && m_records.isOn ? FindCell(control->cellId) : nullptr;
    if (!cell)
    {
        return;
    }
    if (m_subframe != m_records.GetSubframe())
    {
        StartSubframe();
    }
    ++m_cellSubframes;
    for (const auto& message : control->ctrlMsgList)
    {
        if (message->GetMessageType() == LteControlMessage::UL_DCI)
        {
            const auto dci = StaticCast<UlDciLteControlMessage>(message)->GetDci();
            if (const Ue* ue = FindUe(cell, dci.m_rnti))
            {
                cell->air.NotifyDci(ue->number, dci);
            }
        }
    }
}

void
Recorder::OnUplink(Ptr<SpectrumSignalParameters> signal)
{
    const auto frame = DynamicCast<LteSpectrumSignalParametersDataFrame>(signal);
    if (!frame)
    {
        return;
    }
    for (const auto& message : frame->ctrlMsgList)
    {
        if (message->GetMessageType() == LteControlMessage::BSR)
        {
            const auto bsr = StaticCast<BsrLteControlMessage>(message)->GetBsr();
            Cell* cell = FindCell(frame->cellId);
            if (const Ue* ue = FindUe(cell, bsr.m_rnti))
            {
                cell->air.NotifyStockBsr(ue->number, bsr);
            }
        }
    }
}

void
Recorder::OnReception(Cell& cell, const Packet& pdu, bool decoded)
{
    LteRadioBearerTag tag;
    const Ue* ue = pdu.PeekPacketTag(tag) ? FindUe(&cell, tag.GetRnti()) : nullptr;
    if (!ue)
    {
        return;
    }
    cell.air.NotifyReception(ue->number, tag.GetRnti(), tag.GetLcid(), pdu, decoded);
    for (const Bearer& bearer : ue->bearers)
    {
        if (decoded && bearer.cell == &cell && bearer.rnti == tag.GetRnti() &&
            bearer.lcid == tag.GetLcid())
        {
            bearer.log->NotifyDecoded(pdu);
        }
    }
}

void
Recorder::OnDecision(const Cell& cell, const ulsched::Decision& decision)
{
    if (!m_records.isOn)
    {
        return;
    }
    m_agentSubframes += decision.verdict == ulsched::Verdict::kAgent;
    const bool overlapped = Simulator::Now() > MilliSeconds(CurrentSubframe());
    if (decision.round_trip_ns > 0 && !overlapped)
    {
        m_records.roundTrips.Add(decision.round_trip_ns);
    }
    for (const auto& estimate : decision.estimates)
    {
        if (Ue* ue = FindUe(&cell, estimate.rnti); ue && ue->cell == &cell)
        {
            ue->hol.estimatedMs = std::max(0.0F, estimate.hol_ms);
        }
    }
}

void
Recorder::OnAqm(const Cell& cell, Rnti rnti, int lcid, ulsched::PacketFate fate)
{
    const Ue* ue = FindUe(&cell, rnti);
    if (!ue)
    {
        return;
    }
    for (const Bearer& bearer : ue->bearers)
    {
        if (bearer.cell == &cell && bearer.rnti == rnti && bearer.lcid == lcid)
        {
            bearer.log->NotifyAqm(fate == ulsched::PacketFate::kDropped);
        }
    }
}

void
Recorder::StartSubframe()
{
    m_subframe = m_records.GetSubframe();
    for (Ue& ue : m_ues)
    {
        if (HoldsData(ue.hol))
        {
            m_records.hol.Add(ue.hol);
        }
        ue.hol = {m_subframe, ue.number, -1, -1};
        for (const Bearer& bearer : ue.bearers)
        {
            ue.hol.trueMs = std::max(ue.hol.trueMs, bearer.log->GetHolMs());
        }
    }
    if (m_subframe % m_flushSubframes == 0)
    {
        AddNewUes();
        Flush(false);
    }
}

void
Recorder::Flush(bool evenOpen)
{
    for (Ue& ue : m_ues)
    {
        if (evenOpen && HoldsData(ue.hol))
        {
            m_records.hol.AddForNow(ue.hol);
        }
        auto& bearers = ue.bearers;
        for (const Bearer& bearer : bearers)
        {
            bearer.log->Write(evenOpen);
        }
        const auto isOver = [](const Bearer& bearer) { return bearer.log->IsOver(); };
        bearers.erase(std::remove_if(bearers.begin(), bearers.end(), isOver), bearers.end());
    }
    auto totals = m_totals;
    totals["end_ns"] = m_records.GetNowNs();
    totals["cell_subframes"] = m_cellSubframes;
    totals["agent_subframes"] = m_agentSubframes;
    for (Cell& cell : m_cells)
    {
        cell.air.Write(evenOpen);
        const auto counters = cell.scheduler ? cell.scheduler->GetCounters() : ulsched::Counters{};
        totals["grants_issued"] += counters.grants_issued;
        totals["grants_refused"] += counters.grants_refused;
    }
    Records& files = m_records;
    for (const auto& [name, value] : totals)
    {
        files.totals.AddTextForNow(name + ' ' + std::to_string(value) + '\n');
    }
    // A row comes after those that it refers to.
    for (RowFile* file : {&files.cells,
                          &files.ues,
                          &files.links,
                          &files.sdus,
                          &files.fates,
                          &files.aqm,
                          &files.grants,
                          &files.signals,
                          &files.hol,
                          &files.roundTrips,
                          &files.totals})
    {
        file->Flush();
    }
}

} // namespace ns3::ulsched_detail
