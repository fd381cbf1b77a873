// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SCENARIO_NETWORK_H
#define ULSCHED_SCENARIO_NETWORK_H

#include "cell-channel.h"
#include "channel-group.h"
#include "plan.h"

#include "ns3/constant-position-mobility-model.h"
#include "ns3/epc-ue-nas.h"
#include "ns3/lte-enb-net-device.h"
#include "ns3/lte-enb-phy.h"
#include "ns3/lte-enb-rrc.h"
#include "ns3/lte-helper.h"
#include "ns3/ulsched-common.h"
#include "ns3/ulsched-ff-mac-scheduler.h"
#include "ns3/ulsched-signalling-helper.h"

#include <memory>

namespace scenario
{

using namespace ns3;
using ulsched_detail::GetBearers;

constexpr int ATTACH_TIMEOUT_MS = 2000;

inline NodeContainer
CreateNodes(size_t count)
{
    NodeContainer nodes;
    nodes.Create(count);
    for (size_t i = 0; i < count; ++i)
    {
        nodes.Get(i)->AggregateObject(CreateObject<ConstantPositionMobilityModel>());
    }
    return nodes;
}

/// Builds the cells and attaches the UEs. A subclass sends the traffic.
class Network
{
  public:
    Network(Plan plan, const std::string& folder)
        : m_plan(std::move(plan)),
          m_folder(folder)
    {
        m_lte = CreateObject<LteHelper>();
        m_lte->SetSpectrumChannelType(CellChannel::GetTypeId().GetName());
        if (m_plan.useAgent)
        {
            m_lte->SetSchedulerType(UlschedFfMacScheduler::GetTypeId().GetName());
        }
        const auto enbs = m_lte->InstallEnbDevice(CreateNodes(m_plan.cells));
        const auto ues = m_lte->InstallUeDevice(CreateNodes(m_plan.ues.size()));
        m_lte->AssignStreams(NetDeviceContainer(enbs, ues), 1);
        m_cells.resize(enbs.GetN());
        for (size_t i = 0; i < m_cells.size(); ++i)
        {
            auto enb = m_cells[i].enb = DynamicCast<LteEnbNetDevice>(enbs.Get(i));
            enb->GetRrc()->SetForwardUpCallback(MakeCallback(&Network::OnSdu, this));
            m_cells[i].scheduler = UlschedFfMacScheduler::Find(enb);
        }
        if (m_plan.lteSignalling)
        {
            m_signalling.Install(enbs, ues);
        }
        ConnectRadios(ues);
        Simulator::Schedule(GetAttachTime(m_ues.size()), &Network::AwaitBearers, this, 0);
        ExpectTraffic(GetAttachTime(m_ues.size()) + MilliSeconds(ATTACH_TIMEOUT_MS));
    }

    virtual ~Network() = default;

  protected:
    struct Cell
    {
        Ptr<LteEnbNetDevice> enb;
        Ptr<UlschedFfMacScheduler> scheduler; ///< null without an agent
    };

    struct Ue
    {
        Ptr<LteUeNetDevice> device;
        Cell* cell{nullptr};
        std::vector<int> bearers;
    };

    /// Every UE has its bearers, and has sounded.
    virtual void StartTraffic() = 0;

    /// An eNB's PDCP delivers an SDU.
    virtual void OnSdu(Ptr<Packet> packet) = 0;

    /// A UE's PDCP does.
    virtual void OnDownlinkSdu(Ptr<Packet> packet) = 0;

    Plan m_plan;
    std::string m_folder;
    std::vector<Cell> m_cells;
    std::vector<Ue> m_ues;
    std::unique_ptr<Fading> m_fading;
    Ptr<CellChannel> m_uplink;
    Ptr<CellChannel> m_downlink;

  private:
    void ConnectRadios(const NetDeviceContainer& ues)
    {
        m_fading = std::make_unique<Fading>(ReadRows<Fading::Complex>(m_folder + "/steering.bin"),
                                            m_cells[0].enb->GetUlBandwidth(),
                                            ues.GetN(),
                                            m_cells.size());
        m_uplink = DynamicCast<CellChannel>(m_lte->GetUplinkSpectrumChannel());
        m_uplink->SetFading(m_fading.get(), true);
        m_downlink = DynamicCast<CellChannel>(m_lte->GetDownlinkSpectrumChannel());
        m_downlink->SetFading(m_fading.get(), false);
        for (const Cell& cell : m_cells)
        {
            m_uplink->AddEnb(cell.enb->GetPhy()->GetUlSpectrumPhy());
            m_downlink->AddEnb(cell.enb->GetPhy()->GetDlSpectrumPhy());
        }
        m_ues.resize(ues.GetN());
        for (size_t i = 0; i < m_ues.size(); ++i)
        {
            auto ue = m_ues[i].device = DynamicCast<LteUeNetDevice>(ues.Get(i));
            m_ues[i].cell = &m_cells.at(m_plan.ues[i].cell);
            ue->GetRrc()->SetUseRlcSm(false);
            ue->GetNas()->SetForwardUpCallback(MakeCallback(&Network::OnDownlinkSdu, this));
            m_uplink->AddUe(ue, ue->GetPhy()->GetUlSpectrumPhy(), m_plan.ues[i]);
            m_downlink->AddUe(ue, ue->GetPhy()->GetDlSpectrumPhy(), m_plan.ues[i]);
            // Connected before the recorder, which reads a new bearer's LCG at the same event.
            ulsched_detail::Connect<uint64_t, uint16_t, uint16_t, uint8_t>(
                *ue->GetRrc(),
                "DrbCreated",
                [this, i](auto...) { SetLcgs(m_ues[i]); });
            Simulator::Schedule(GetAttachTime(i), &Network::Attach, this, i);
        }
        for (size_t i = 0; i < m_plan.bearers.size(); ++i)
        {
            m_ues.at(m_plan.bearers[i].ue).bearers.push_back(i);
        }
    }

    /// UEs attach in turn, once system information is on the air. If more come at once than Msg3
    /// has room for, the eNB keeps contexts for the rest and runs out of SRS indices.
    Time GetAttachTime(size_t ue) const
    {
        return MilliSeconds(20 + ue * m_plan.attachGapMs);
    }

    void Attach(size_t ue)
    {
        m_lte->Attach(m_ues[ue].device, m_ues[ue].cell->enb);
        for (int bearer : m_ues[ue].bearers)
        {
            const auto qci = static_cast<EpsBearer::Qci>(m_plan.bearers[bearer].qci);
            m_lte->ActivateDataRadioBearer(m_ues[ue].device, EpsBearer(qci));
        }
    }

    /// Moves those of the UE's bearers that are not yet in their planned LCG.
    void SetLcgs(const Ue& ue)
    {
        const auto rrc = ue.device->GetRrc();
        const auto far = GetBearers(ue.cell->enb->GetRrc()->GetUeManager(rrc->GetRnti()));
        auto planned = ue.bearers.begin();
        for (const auto& [lcid, near] : GetBearers(rrc))
        {
            const int lcg = m_plan.bearers[*planned++].lcg;
            auto& config = far.at(lcid)->m_logicalChannelConfig;
            if (config.logicalChannelGroup != lcg)
            {
                config.logicalChannelGroup = lcg;
                // The UE's MAC gets the new channel only after this event.
                Simulator::ScheduleNow(&AnnounceLcg, ue.cell->enb, ue.device, far.at(lcid));
            }
        }
    }

    /// A policy's clock reaches 0 when traffic starts. It is first told the latest time at which
    /// the UEs may be attached, so that it never runs backwards.
    void ExpectTraffic(Time attached)
    {
        for (const Cell& cell : m_cells)
        {
            if (cell.scheduler)
            {
                cell.scheduler->SetOrigin(attached + MilliSeconds(m_plan.settleMs));
            }
        }
    }

    void AwaitBearers(int waitedMs)
    {
        const auto isReady = [](const Ue& ue) {
            return GetBearers(ue.device->GetRrc()).size() == ue.bearers.size();
        };
        if (std::all_of(m_ues.begin(), m_ues.end(), isReady))
        {
            for (const Cell& cell : m_cells)
            {
                cell.enb->GetRrc()->SetAttribute("SystemInformationPeriodicity",
                                                 TimeValue(Hours(2)));
            }
            ExpectTraffic(Simulator::Now());
            // ns-3's own events for a subframe come first, so a step sees the subframe's decision.
            Simulator::Schedule(MilliSeconds(m_plan.settleMs) + NanoSeconds(1),
                                &Network::StartTraffic,
                                this);
            return;
        }
        if (waitedMs >= ATTACH_TIMEOUT_MS)
        {
            throw std::runtime_error(
                "some UEs could not attach. Check the scenario's [ns3] table.");
        }
        Simulator::Schedule(MilliSeconds(10), &Network::AwaitBearers, this, waitedMs + 10);
    }

    Ptr<LteHelper> m_lte;
    UlschedSignallingHelper m_signalling;
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_NETWORK_H
