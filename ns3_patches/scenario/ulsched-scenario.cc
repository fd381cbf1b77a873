// SPDX-License-Identifier: MIT
// LENA cells with the UEs, traffic and fading that `ulsched simulate` planned in a folder.
#include "air-log.h"
#include "bearer.h"
#include "network.h"
#include "plan.h"
#include "tcp-transfer.h"

#include "ns3/config.h"
#include "ns3/lte-radio-bearer-tag.h"
#include "ns3/string.h"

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

/// Connects a function to a trace source that has one argument.
template <typename Argument>
void
Connect(Object& source, const char* name, std::function<void(Argument)> sink)
{
    source.TraceConnectWithoutContext(name, Callback<void, Argument>(sink));
}

/// Sends the traffic, and records what becomes of it.
class Experiment : public Network
{
  public:
    Experiment(Plan plan, const std::string& folder)
        : Network(std::move(plan), folder),
          m_arrivals(ReadRows<Arrival>(folder + "/arrivals.bin")),
          m_hol(folder + "/hol.bin"),
          m_roundTrips(folder + "/round_trips.bin"),
          m_downloads(folder + "/downloads.bin")
    {
    }

    void WriteResults()
    {
        Output sdus(m_folder + "/sdus.bin");
        for (const auto& bearer : m_bearers)
        {
            for (const Sdu& sdu : bearer->GetSdus())
            {
                sdus.Add(sdu);
            }
        }
        Output files(m_folder + "/files.bin");
        for (const auto& [flow, transfer] : m_transfers)
        {
            for (const FileRow& file : transfer->GetFiles())
            {
                files.Add(file);
            }
        }
        uint64_t issued = 0;
        uint64_t refused = 0;
        for (const Cell& cell : m_cells)
        {
            const auto hook = cell.scheduler ? cell.scheduler->GetCounters() : ulsched::Counters{};
            issued += hook.grants_issued;
            refused += hook.grants_refused;
        }
        Output totals(m_folder + "/totals.txt");
        totals << "agent_subframes " << m_agentDecisions << "\ngrants_issued " << issued
               << "\ngrants_refused " << refused << "\n";
        for (Output* output : {&sdus, &files, &m_hol, &m_roundTrips, &m_downloads, &totals})
        {
            output->Finish();
        }
        m_log->Finish();
    }

  private:
    void StartTraffic() override
    {
        m_start = Simulator::Now();
        m_log = std::make_unique<AirLog>(m_folder);
        m_uplink->SetLog(m_log.get());
        m_downlink->SetLog(m_log.get());
        m_bearers.resize(m_plan.bearers.size());
        std::cout << "rntis";
        for (size_t ue = 0; ue < m_ues.size(); ++ue)
        {
            std::cout << ' ' << m_ues[ue].device->GetRrc()->GetRnti();
            StartUe(ue);
        }
        std::cout << std::endl;
        for (size_t flow = 0; flow < m_plan.flows.size(); ++flow)
        {
            StartFlow(flow);
        }
        for (Cell& cell : m_cells)
        {
            Listen(cell);
        }
        m_downlink->SkipIdleSubframes();
        SendArrivals();
        Simulator::Schedule(MilliSeconds(1), &Experiment::Step, this, 1);
    }

    void StartUe(int number)
    {
        Ue& ue = m_ues[number];
        const uint16_t rnti = ue.device->GetRrc()->GetRnti();
        ue.cell->ueOfRnti[rnti] = number;
        const auto near = GetBearers(ue.device->GetRrc());
        const auto far = GetBearers(ue.cell->enb->GetRrc()->GetUeManager(rnti));
        const auto scheduler = ue.cell->scheduler;
        for (size_t i = 0; i < ue.bearers.size(); ++i)
        {
            auto& bearer = m_bearers[ue.bearers[i]] =
                std::make_unique<Bearer>(rnti,
                                         near.at(i),
                                         far.at(i),
                                         m_plan.sendTruth ? scheduler : nullptr,
                                         [this, number](int bytes, int dataBytes) {
                                             m_log->NotifyContent(number, bytes, dataBytes);
                                         });
            bearer->ShareGroupBytes(ue.queuedBytes);
            if (const int budgetMs = m_plan.bearers[ue.bearers[i]].budgetMs; budgetMs && scheduler)
            {
                scheduler->SetBudget(rnti, bearer->GetLcid(), MilliSeconds(budgetMs));
            }
        }
        if (const auto mac = ue.device->GetObject<UlschedUeMac>())
        {
            Connect<uint16_t>(*mac, "Sr", [this, number](uint16_t) { m_log->NotifySr(number); });
            Connect<const UlschedBlockInfo&>(*mac, "Block", [this, number](const auto& block) {
                m_log->NotifyContent(number, block.controlBytes, 0);
            });
        }
    }

    void StartFlow(int flow)
    {
        const FlowPlan& plan = m_plan.flows[flow];
        if (plan.source == "full-buffer")
        {
            m_fullBuffers.push_back(flow);
        }
        else if (plan.source != "listed")
        {
            m_transfers[flow] =
                std::make_unique<TcpTransfer>(flow, plan, GetBearer(flow), m_downloads);
        }
    }

    void Listen(Cell& cell)
    {
        if (cell.scheduler)
        {
            Connect<const ulsched::Decision&>(
                *cell.scheduler,
                "Decision",
                [this, &cell](const auto& decision) { OnDecision(cell, decision); });
        }
        for (const bool decoded : {true, false})
        {
            Connect<Ptr<const Packet>>(
                *cell.enb->GetPhy()->GetUlSpectrumPhy(),
                decoded ? "RxEndOk" : "RxEndError",
                [this, &cell, decoded](auto pdu) { OnReception(cell, *pdu, decoded); });
        }
    }

    Bearer& GetBearer(int flow)
    {
        return *m_bearers.at(m_plan.flows.at(flow).bearer);
    }

    void SendArrivals()
    {
        for (; m_nextArrival < m_arrivals.size(); ++m_nextArrival)
        {
            const Arrival& sdu = m_arrivals[m_nextArrival];
            const Time wait = m_start + NanoSeconds(sdu.arrivalNs) - Simulator::Now();
            if (wait.IsStrictlyPositive())
            {
                Simulator::Schedule(wait, &Experiment::SendArrivals, this);
                return;
            }
            GetBearer(sdu.flow).Send(sdu.flow,
                                     Create<Packet>(sdu.bytes),
                                     m_plan.flows[sdu.flow].discardNs);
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
        for (const int flow : m_fullBuffers)
        {
            GetBearer(flow).TopUp(flow);
        }
        Simulator::Schedule(MilliSeconds(1), &Experiment::Step, this, subframe + 1);
    }

    void SampleHol(int subframe)
    {
        for (size_t i = 0; i < m_ues.size(); ++i)
        {
            HolSample sample{subframe, static_cast<int>(i), -1, m_ues[i].estimatedHolMs};
            m_ues[i].estimatedHolMs = -1;
            for (int bearer : m_ues[i].bearers)
            {
                sample.trueMs = std::max<float>(sample.trueMs, m_bearers[bearer]->GetHolMs());
            }
            if (sample.trueMs >= 0 || sample.estimatedMs >= 0)
            {
                m_hol.Add(sample);
            }
        }
    }

    void OnDecision(const Cell& cell, const ulsched::Decision& decision)
    {
        m_agentDecisions += decision.verdict == ulsched::Verdict::kAgent;
        if (decision.round_trip_ns > 0)
        {
            m_roundTrips.Add(decision.round_trip_ns);
        }
        for (const auto& estimate : decision.estimates)
        {
            if (auto found = cell.ueOfRnti.find(estimate.rnti); found != cell.ueOfRnti.end())
            {
                m_ues[found->second].estimatedHolMs = std::max(0.0F, estimate.hol_ms);
            }
        }
    }

    void OnReception(const Cell& cell, const Packet& pdu, bool decoded)
    {
        LteRadioBearerTag tag;
        if (!pdu.PeekPacketTag(tag) || !cell.ueOfRnti.count(tag.GetRnti()))
        {
            return;
        }
        const int ue = cell.ueOfRnti.at(tag.GetRnti());
        m_log->NotifyReception(ue, tag.GetLcid(), pdu, decoded);
        for (const int bearer : m_ues[ue].bearers)
        {
            if (decoded && m_bearers[bearer]->GetLcid() == tag.GetLcid())
            {
                m_bearers[bearer]->NotifyDecoded(pdu);
            }
        }
    }

    void OnSdu(Ptr<Packet> packet) override
    {
        PassToTcp(packet, true);
    }

    void OnDownlinkSdu(Ptr<Packet> packet) override
    {
        PassToTcp(packet, false);
    }

    void PassToTcp(Ptr<Packet> packet, bool atEnb)
    {
        if (FlowIdTag tag; packet->FindFirstMatchingByteTag(tag))
        {
            m_transfers.at(tag.GetFlowId())->Deliver(packet, atEnb);
        }
    }

    std::vector<Arrival> m_arrivals;
    size_t m_nextArrival{0};
    Output m_hol;
    Output m_roundTrips;
    Output m_downloads;
    std::unique_ptr<AirLog> m_log;
    std::vector<std::unique_ptr<Bearer>> m_bearers;
    std::vector<int> m_fullBuffers;                          ///< their flows
    std::map<int, std::unique_ptr<TcpTransfer>> m_transfers; ///< by flow
    Time m_start;
    uint64_t m_agentDecisions{0};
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
