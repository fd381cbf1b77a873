// SPDX-License-Identifier: MIT
// LENA cells with the UEs, traffic and fading that `ulsched simulate` planned in a folder.
// `ulsched emulate` adds the descriptors of its tunnels to the arguments.
#include "bearer.h"
#include "live.h"
#include "network.h"
#include "plan.h"
#include "tcp-transfer.h"

#include "ns3/config.h"
#include "ns3/string.h"

#include <csignal>
#include <cstdlib>
#include <filesystem>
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

/// One in this many does not overlap, to time its round trip. No usual period is a multiple.
constexpr int TIMED_SUBFRAMES = 17;

/// Ctrl-C ends an emulation early, with results.
volatile std::sig_atomic_t g_isInterrupted = 0;

/// Sends the traffic, and records what becomes of it.
class Experiment : public Network
{
  public:
    Experiment(Plan plan, const std::string& folder, const std::vector<int>& tunnels)
        : Network(std::move(plan), folder),
          m_arrivals(ReadRows<Arrival>(folder + "/arrivals.bin")),
          m_recorder(folder, m_sending),
          m_downloads(folder + "/downloads.bin")
    {
        if (!tunnels.empty())
        {
            m_live = std::make_unique<LiveLink>(m_plan, folder, tunnels);
        }
    }

    void WriteResults()
    {
        RowFile files(m_folder + "/files.bin");
        for (const auto& [flow, transfer] : m_transfers)
        {
            for (const FileRow& file : transfer->GetFiles())
            {
                files.Add(file);
            }
        }
        files.Flush();
        FlushOwnFiles();
        m_recorder.Write();
    }

  private:
    void FlushOwnFiles()
    {
        m_downloads.Flush();
        if (m_live)
        {
            m_live->Flush();
        }
    }

    void StartTraffic() override
    {
        m_start = Simulator::Now();
        m_recorder.Start();
        if (m_plan.watched)
        {
            m_recorder.WriteAtOnce();
        }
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
        m_downlink->SkipIdleSubframes();
        SendArrivals();
        Simulator::Schedule(MilliSeconds(1), &Experiment::Step, this, 1);
    }

    void StartUe(int number)
    {
        Ue& ue = m_ues[number];
        const uint16_t rnti = ue.device->GetRrc()->GetRnti();
        const auto far = GetBearers(ue.cell->enb->GetRrc()->GetUeManager(rnti));
        auto planned = ue.bearers.begin();
        for (const auto& [lcid, near] : GetBearers(ue.device->GetRrc()))
        {
            m_bearers[*planned] =
                std::make_unique<Bearer>(m_recorder, m_sending, number, rnti, *near, *far.at(lcid));
            const auto& plan = m_plan.bearers[*planned++];
            if ((plan.budgetMs > 0 || plan.reliability > 0) && ue.cell->scheduler)
            {
                ue.cell->scheduler->SetBudget(rnti,
                                              lcid,
                                              MilliSeconds(plan.budgetMs),
                                              plan.reliability);
            }
        }
    }

    void StartFlow(int flow)
    {
        const FlowPlan& plan = m_plan.flows[flow];
        if (plan.source == "full-buffer")
        {
            m_fullBuffers.push_back(flow);
        }
        else if (plan.source == "live")
        {
            m_live->AddPhone(flow, GetBearer(flow));
        }
        else if (plan.source != "listed")
        {
            m_transfers[flow] =
                std::make_unique<TcpTransfer>(flow, plan, GetBearer(flow), m_downloads);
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
                                     MakeDatagram(sdu.flow, sdu.bytes),
                                     m_plan.flows[sdu.flow].discardNs);
        }
    }

    void Step(int subframe)
    {
        if (subframe % PROGRESS_SUBFRAMES == 0)
        {
            std::cout << "subframe " << subframe << std::endl;
            FlushOwnFiles();
        }
        if (subframe == m_plan.subframes || g_isInterrupted)
        {
            Simulator::Stop();
            return;
        }
        for (size_t cell = 0; m_plan.overlap && cell < m_cells.size(); ++cell)
        {
            const int next = subframe + 1; // the last one ends as it begins
            m_cells[cell].scheduler->SetOverlap(next % TIMED_SUBFRAMES && next < m_plan.subframes);
        }
        m_fading->Advance();
        for (const int flow : m_fullBuffers)
        {
            GetBearer(flow).TopUp(flow);
        }
        Simulator::Schedule(MilliSeconds(1), &Experiment::Step, this, subframe + 1);
    }

    void OnSdu(Ptr<Packet> packet) override
    {
        PassOn(packet, true);
    }

    void OnDownlinkSdu(Ptr<Packet> packet) override
    {
        PassOn(packet, false);
    }

    void PassOn(Ptr<Packet> packet, bool atEnb)
    {
        FlowIdTag tag;
        if (!packet->FindFirstMatchingByteTag(tag))
        {
            return;
        }
        if (const auto found = m_transfers.find(tag.GetFlowId()); found != m_transfers.end())
        {
            found->second->Deliver(packet, atEnb);
        }
        else
        {
            m_live->Deliver(packet, atEnb);
        }
    }

    std::vector<Arrival> m_arrivals;
    size_t m_nextArrival{0};
    SendingFlow m_sending;
    Recorder m_recorder;
    RowFile m_downloads;
    std::vector<std::unique_ptr<Bearer>> m_bearers;
    std::vector<int> m_fullBuffers;                          ///< their flows
    std::map<int, std::unique_ptr<TcpTransfer>> m_transfers; ///< by flow
    std::unique_ptr<LiveLink> m_live;                        ///< null unless it runs in real time
    Time m_start;
};

void
Run(const std::string& folder, const std::vector<int>& tunnels)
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
    Experiment experiment(plan, folder, tunnels);
    Simulator::Run();
    experiment.WriteResults();
    Simulator::Destroy();
}

} // namespace
} // namespace scenario

int
main(int argc, char* argv[])
{
    const std::string folder = argc > 1 ? argv[1] : ".";
    std::vector<int> tunnels;
    for (int i = 2; i < argc; ++i)
    {
        tunnels.push_back(std::atoi(argv[i]));
    }
    if (!tunnels.empty())
    {
        std::signal(SIGINT, [](int) { scenario::g_isInterrupted = 1; });
        std::signal(SIGPIPE, SIG_IGN); // the thread below ends it
    }
    // End with whoever reads the output, even while waiting for an agent that will never come.
    std::thread([folder, isLive = !tunnels.empty()] {
        pollfd output{STDOUT_FILENO, 0, 0};
        while (poll(&output, 1, -1) < 0)
        {
        }
        if (std::error_code ignored; isLive) // that process was killed, and cannot tidy up
        {
            std::filesystem::remove_all(folder, ignored);
        }
        std::_Exit(1);
    }).detach();
    try
    {
        scenario::Run(folder, tunnels);
    }
    catch (const std::exception& error)
    {
        std::cerr << "ulsched: " << error.what() << std::endl;
        std::_Exit(1); // ns-3 cannot be torn down from the middle of an event
    }
}
