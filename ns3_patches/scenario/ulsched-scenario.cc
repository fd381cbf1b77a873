// SPDX-License-Identifier: MIT
// One LENA cell with the UEs, traffic and fading that `ulsched simulate` planned in a folder.
#include "cell-channel.h"
#include "flow.h"
#include "plan.h"
#include "tcp-upload.h"

#include "ns3/config.h"
#include "ns3/constant-position-mobility-model.h"
#include "ns3/eps-bearer-tag.h"
#include "ns3/lte-enb-net-device.h"
#include "ns3/lte-enb-phy.h"
#include "ns3/lte-enb-rrc.h"
#include "ns3/lte-helper.h"
#include "ns3/object-map.h"
#include "ns3/string.h"
#include "ns3/uinteger.h"
#include "ns3/ulsched-signalling-helper.h"

#include <cstdlib>
#include <iostream>
#include <map>
#include <memory>
#include <poll.h>
#include <thread>
#include <unistd.h>

namespace scenario
{
namespace
{

constexpr int PROGRESS_SUBFRAMES = 100;
constexpr int ATTACH_TIMEOUT_MS = 2000;

std::vector<Ptr<LteDataRadioBearerInfo>>
GetBearers(Ptr<Object> owner)
{
    ObjectMapValue map;
    owner->GetAttribute("DataRadioBearerMap", map);
    std::vector<Ptr<LteDataRadioBearerInfo>> bearers;
    for (auto entry = map.Begin(); entry != map.End(); ++entry)
    {
        bearers.push_back(DynamicCast<LteDataRadioBearerInfo>(entry->second));
    }
    return bearers;
}

NodeContainer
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

class Experiment
{
  public:
    Experiment(Plan plan, const std::string& folder)
        : m_plan(std::move(plan)),
          m_folder(folder),
          m_arrivals(ReadRows<Sdu>(folder + "/arrivals.bin")),
          m_hol(folder + "/hol.bin"),
          m_roundTrips(folder + "/round_trips.bin")
    {
        m_lte = CreateObject<LteHelper>();
        m_lte->SetSpectrumChannelType(CellChannel::GetTypeId().GetName());
        if (m_plan.useAgent)
        {
            m_lte->SetSchedulerType(UlschedFfMacScheduler::GetTypeId().GetName());
        }
        const auto enbs = m_lte->InstallEnbDevice(CreateNodes(1));
        const auto ues = m_lte->InstallUeDevice(CreateNodes(m_plan.pathLossDb.size()));
        m_lte->AssignStreams(NetDeviceContainer(enbs, ues), 1);
        m_enb = DynamicCast<LteEnbNetDevice>(enbs.Get(0));
        m_enb->GetRrc()->SetForwardUpCallback(MakeCallback(&Experiment::OnSdu, this));
        m_scheduler = UlschedFfMacScheduler::Find(m_enb);
        if (m_plan.lteSignalling)
        {
            m_signalling.Install(enbs, ues);
        }
        ConnectRadios(ues);
        Simulator::Schedule(GetAttachTime(m_ues.size()), &Experiment::AwaitBearers, this, 0);
    }

    void WriteResults()
    {
        Output sdus(m_folder + "/sdus.bin");
        uint64_t pduBytes = 0;
        for (const auto& flow : m_flows)
        {
            pduBytes += flow->GetPduBytes();
            for (const Sdu& sdu : flow->GetSdus())
            {
                sdus.Add(sdu);
            }
        }
        const auto hook = m_scheduler ? m_scheduler->GetCounters() : ulsched::Counters{};
        const auto mac = m_signalling.GetCounters();
        const auto& grants = m_downlink->GetGrantTotals();
        Output totals(m_folder + "/totals.txt");
        totals << "subframes " << m_decisions << "\nagent_subframes " << m_agentDecisions
               << "\ngrants_issued " << hook.grants_issued << "\ngrants_refused "
               << hook.grants_refused << "\nblocks " << grants.blocks << "\nblock_bytes "
               << grants.blockBytes << "\nretransmissions " << grants.retransmissions
               << "\nprbs_granted " << grants.prbs << "\npdu_bytes " << pduBytes
               << "\ncontrol_bytes " << GetControlBytes() - m_controlBytesBefore
               << "\nscheduling_requests " << mac.schedulingRequests << "\n";
        for (Output* output : {&sdus, &m_hol, &m_roundTrips, &totals})
        {
            output->Finish();
        }
    }

  private:
    struct Ue
    {
        Ptr<LteUeNetDevice> device;
        std::vector<int> flows;
        ulsched::PerLcg queuedBytes{};
        float estimatedHolMs{-1};
    };

    void ConnectRadios(const NetDeviceContainer& ues)
    {
        m_fading = std::make_unique<Fading>(ReadRows<Fading::Complex>(m_folder + "/steering.bin"),
                                            m_enb->GetUlBandwidth(),
                                            ues.GetN());
        auto uplink = DynamicCast<CellChannel>(m_lte->GetUplinkSpectrumChannel());
        uplink->SetUplink(m_enb->GetPhy()->GetUlSpectrumPhy(), m_fading.get());
        m_downlink = DynamicCast<CellChannel>(m_lte->GetDownlinkSpectrumChannel());
        m_ues.resize(ues.GetN());
        for (size_t i = 0; i < m_ues.size(); ++i)
        {
            auto ue = m_ues[i].device = DynamicCast<LteUeNetDevice>(ues.Get(i));
            ue->GetRrc()->SetUseRlcSm(false);
            uplink->AddUe(ue, ue->GetPhy()->GetUlSpectrumPhy(), m_plan.pathLossDb[i]);
            m_downlink->AddUe(ue, ue->GetPhy()->GetDlSpectrumPhy(), m_plan.pathLossDb[i]);
            Simulator::Schedule(GetAttachTime(i), &Experiment::Attach, this, i);
        }
        for (size_t i = 0; i < m_plan.flows.size(); ++i)
        {
            m_ues.at(m_plan.flows[i].ue).flows.push_back(i);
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
        m_lte->Attach(m_ues[ue].device, m_enb);
        for (int flow : m_ues[ue].flows)
        {
            const auto qci = static_cast<EpsBearer::Qci>(m_plan.flows[flow].qci);
            m_lte->ActivateDataRadioBearer(m_ues[ue].device, EpsBearer(qci));
        }
    }

    void AwaitBearers(int waitedMs)
    {
        const auto isReady = [](const Ue& ue) {
            return GetBearers(ue.device->GetRrc()).size() == ue.flows.size();
        };
        if (std::all_of(m_ues.begin(), m_ues.end(), isReady))
        {
            m_enb->GetRrc()->SetAttribute("SystemInformationPeriodicity", TimeValue(Hours(2)));
            // ns-3's own events for a subframe come first, so a step sees the subframe's decision.
            Simulator::Schedule(MilliSeconds(m_plan.settleMs) + NanoSeconds(1),
                                &Experiment::StartTraffic,
                                this);
            return;
        }
        if (waitedMs > ATTACH_TIMEOUT_MS)
        {
            throw std::runtime_error(
                "some UEs could not attach. Check the scenario's [ns3] table.");
        }
        Simulator::Schedule(MilliSeconds(10), &Experiment::AwaitBearers, this, waitedMs + 10);
    }

    void StartTraffic()
    {
        m_start = Simulator::Now();
        m_flows.resize(m_plan.flows.size());
        std::cout << "rntis";
        for (Ue& ue : m_ues)
        {
            const uint16_t rnti = ue.device->GetRrc()->GetRnti();
            m_ueOfRnti[rnti] = &ue;
            std::cout << ' ' << rnti;
            const auto near = GetBearers(ue.device->GetRrc());
            const auto far = GetBearers(m_enb->GetRrc()->GetUeManager(rnti));
            for (size_t i = 0; i < ue.flows.size(); ++i)
            {
                StartFlow(ue, ue.flows[i], near.at(i), far.at(i));
            }
        }
        if (m_scheduler)
        {
            m_scheduler->TraceConnectWithoutContext("Decision",
                                                    MakeCallback(&Experiment::OnDecision, this));
        }
        std::cout << std::endl;
        m_downlink->SkipIdleSubframes(m_plan.skipIdleDownlink);
        m_downlink->GetGrantTotals() = {};
        m_controlBytesBefore = GetControlBytes();
        SendArrivals();
        Simulator::Schedule(MilliSeconds(1), &Experiment::Step, this, 1);
    }

    void StartFlow(Ue& ue,
                   int index,
                   Ptr<LteDataRadioBearerInfo> near,
                   Ptr<LteDataRadioBearerInfo> far)
    {
        const uint16_t rnti = ue.device->GetRrc()->GetRnti();
        auto oracle = m_plan.sendTruth ? m_scheduler : nullptr;
        Flow& flow = *(m_flows[index] = std::make_unique<Flow>(index, rnti, near, far, oracle));
        flow.ShareGroupBytes(ue.queuedBytes);
        if (m_plan.flows[index].source == "tcp-upload")
        {
            m_uploads.push_back(std::make_unique<TcpUpload>(flow));
        }
        else if (m_plan.flows[index].source == "full-buffer")
        {
            UintegerValue bufferBytes;
            near->m_rlc->GetAttribute("MaxTxBufferSize", bufferBytes);
            m_fullBuffers.emplace_back(&flow, bufferBytes.Get());
        }
    }

    void SendArrivals()
    {
        for (; m_nextArrival < m_arrivals.size(); ++m_nextArrival)
        {
            const Sdu& sdu = m_arrivals[m_nextArrival];
            const Time wait = m_start + NanoSeconds(sdu.arrivalNs) - Simulator::Now();
            if (wait.IsStrictlyPositive())
            {
                Simulator::Schedule(wait, &Experiment::SendArrivals, this);
                return;
            }
            m_flows.at(sdu.flow)->Send(Create<Packet>(sdu.bytes));
        }
    }

    void Step(int subframe)
    {
        SampleHol(subframe);
        if (subframe % PROGRESS_SUBFRAMES == 0)
        {
            std::cout << "subframe " << subframe << std::endl;
        }
        if (subframe == m_plan.subframes)
        {
            Simulator::Stop();
            return;
        }
        m_fading->Advance();
        for (auto [flow, bufferBytes] : m_fullBuffers)
        {
            flow->TopUp(bufferBytes);
        }
        Simulator::Schedule(MilliSeconds(1), &Experiment::Step, this, subframe + 1);
    }

    void SampleHol(int subframe)
    {
        for (size_t i = 0; i < m_ues.size(); ++i)
        {
            HolSample sample{subframe, static_cast<int>(i), -1, m_ues[i].estimatedHolMs};
            m_ues[i].estimatedHolMs = -1;
            for (int flow : m_ues[i].flows)
            {
                sample.trueMs = std::max<float>(sample.trueMs, m_flows[flow]->GetHolMs());
            }
            if (sample.trueMs >= 0 || sample.estimatedMs >= 0)
            {
                m_hol.Add(sample);
            }
        }
    }

    void OnDecision(const ulsched::Decision& decision)
    {
        ++m_decisions;
        m_agentDecisions += decision.verdict == ulsched::Verdict::kAgent;
        if (decision.round_trip_ns > 0)
        {
            m_roundTrips.Add(decision.round_trip_ns);
        }
        for (const auto& estimate : decision.estimates)
        {
            if (auto found = m_ueOfRnti.find(estimate.rnti); found != m_ueOfRnti.end())
            {
                found->second->estimatedHolMs = std::max(0.0F, estimate.hol_ms);
            }
        }
    }

    void OnSdu(Ptr<Packet> packet)
    {
        EpsBearerTag tag;
        if (!m_uploads.empty() && packet->RemovePacketTag(tag))
        {
            for (const auto& upload : m_uploads)
            {
                upload->Offer(tag.GetRnti(), tag.GetBid(), packet);
            }
        }
    }

    uint64_t GetControlBytes() const
    {
        const auto mac = m_signalling.GetCounters();
        return mac.blockBytes - mac.sduBytes - mac.paddingBytes;
    }

    Plan m_plan;
    std::string m_folder;
    std::vector<Sdu> m_arrivals;
    size_t m_nextArrival{0};
    Output m_hol;
    Output m_roundTrips;
    Ptr<LteHelper> m_lte;
    Ptr<LteEnbNetDevice> m_enb;
    Ptr<UlschedFfMacScheduler> m_scheduler;
    UlschedSignallingHelper m_signalling;
    std::unique_ptr<Fading> m_fading;
    Ptr<CellChannel> m_downlink;
    std::vector<Ue> m_ues;
    std::map<uint16_t, Ue*> m_ueOfRnti;
    std::vector<std::unique_ptr<Flow>> m_flows;
    std::vector<std::pair<Flow*, uint32_t>> m_fullBuffers;
    std::vector<std::unique_ptr<TcpUpload>> m_uploads;
    Time m_start;
    uint64_t m_decisions{0};
    uint64_t m_agentDecisions{0};
    uint64_t m_controlBytesBefore{0};
};

void
Run(const std::string& folder)
{
    const Plan plan = ReadPlan(folder + "/plan.txt");
    for (const auto& [name, value] : plan.defaults)
    {
        if (!Config::SetDefaultFailSafe(name, StringValue(value)) &&
            !Config::SetGlobalFailSafe(name, StringValue(value)))
        {
            throw std::runtime_error("this ns-3 has no attribute " + name + " that can be \"" +
                                     value + "\". Check the scenario's [ns3] table.");
        }
    }
    Experiment experiment(plan, folder);
    Simulator::Run();
    experiment.WriteResults();
    Simulator::Destroy();
}

} // namespace
} // namespace scenario

int
main(int argc, char* argv[])
{
    // End with whoever reads the output, even while waiting for an agent that will never come.
    std::thread([] {
        pollfd output{STDOUT_FILENO, 0, 0};
        while (poll(&output, 1, -1) < 0)
        {
        }
        std::_Exit(1);
    }).detach();
    try
    {
        scenario::Run(argc == 2 ? argv[1] : ".");
    }
    catch (const std::exception& error)
    {
        std::cerr << "ulsched: " << error.what() << std::endl;
        std::_Exit(1); // ns-3 cannot be torn down from the middle of an event
    }
}
