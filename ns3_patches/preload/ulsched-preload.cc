// SPDX-License-Identifier: MIT
// `ulsched ns3 run` preloads this into an already compiled program. It stands in for
// Simulator::Run, by which time the program has built its eNBs with the schedulers of its choice.
#include "ip-flows.h"

#include "ns3/lte-ue-rrc.h"
#include "ns3/simulator.h"
#include "ns3/string.h"
#include "ns3/ulsched-common.h"
#include "ns3/ulsched-enb-signalling.h"
#include "ns3/ulsched-ff-mac-scheduler.h"
#include "ns3/ulsched-ue-mac.h"

#include <cstdlib>
#include <dlfcn.h>
#include <fstream>
#include <set>
#include <sstream>
#include <string>
#include <sys/stat.h>
#include <unistd.h>

namespace
{

using namespace ns3;
using ulsched_detail::AllDevices;

/// The totals of each cell that this process has run, which `ulsched ns3 run` reads from a file.
class Tally
{
  public:
    ~Tally()
    {
        Write(); // the program may have called exit() during a run
    }

    void Watch(ns3::Ptr<ns3::UlschedFfMacScheduler> scheduler)
    {
        // It is kept for good: its totals outlive Simulator::Destroy, and at exit ns-3's own state
        // may be gone before this is.
        if (m_schedulers.emplace(ns3::PeekPointer(scheduler)).second)
        {
            scheduler->Ref();
        }
    }

    void Write() const
    {
        const char* folder = std::getenv("ULSCHED_TALLY_DIR");
        if (!folder || m_schedulers.empty())
        {
            return;
        }
        std::ofstream file(std::string(folder) + "/" + std::to_string(getpid()) + ".tally");
        for (const auto* scheduler : m_schedulers)
        {
            const ulsched::Counters counters = scheduler->GetCounters();
            file << counters.subframes << ' ' << counters.agent << ' ' << counters.deferred << ' '
                 << counters.grants_issued << ' ' << counters.grants_refused << '\n';
        }
    }

  private:
    std::set<const ns3::UlschedFfMacScheduler*> m_schedulers;
};

/// Applies attributes from a variable of the environment: Name=value, one a line.
void
Configure(Object& object, const char* variable)
{
    const char* settings = std::getenv(variable);
    std::istringstream lines(settings ? settings : "");
    for (std::string line; std::getline(lines, line);)
    {
        const size_t equals = line.find('=');
        const StringValue value(line.substr(equals + 1));
        if (!object.SetAttributeFailSafe(line.substr(0, equals), value))
        {
            ulsched_detail::Stop("--set " + line +
                                 ": no such attribute, or not a value of it. docs/ns3.md "
                                 "lists the attributes.");
        }
    }
}

/// Gives LTE's signalling to each UE that the program has not given it itself.
void
InstallSignalling()
{
    UlschedUeMac::Cells cells;
    for (const auto& enb : AllDevices<LteEnbNetDevice>())
    {
        cells[enb->GetCellId()] = UlschedEnbSignalling::Install(enb);
    }
    for (const auto& ue : AllDevices<LteUeNetDevice>())
    {
        if (!ue->GetObject<UlschedUeMac>() && ue->GetRrc()->GetRnti() == 0)
        {
            const auto mac = CreateObject<UlschedUeMac>();
            Configure(*mac, "ULSCHED_SIGNALLING");
            mac->Attach(ue, cells);
            ue->AggregateObject(mac);
        }
    }
}

/// Records the first LTE simulation that the command runs, in however many calls of Run.
class Measurement
{
  public:
    void Resume()
    {
        const char* folder = std::getenv("ULSCHED_RECORDS_DIR");
        if (folder && !m_hasBegun && !AllDevices<LteEnbNetDevice>().empty())
        {
            m_hasBegun = true;
            const std::string records = std::string(folder) + "/records";
            if (mkdir(records.c_str(), 0700) == 0)
            {
                // Never deleted: ns-3's objects may call it until the last of them has gone.
                m_flows = new preload::IpFlows(records);
            }
            else
            {
                std::ofstream(records + "/not-the-only-simulation");
            }
            Simulator::ScheduleDestroy(&Measurement::End, this);
        }
        m_isRunning = true;
    }

    void Pause()
    {
        if (std::exchange(m_isRunning, false) && m_flows)
        {
            m_flows->Write();
        }
    }

  private:
    void End()
    {
        Pause();
        m_flows = nullptr;
        m_hasBegun = false;
    }

    preload::IpFlows* m_flows{nullptr};
    bool m_hasBegun{false};
    bool m_isRunning{false};
};

} // namespace

void
ns3::Simulator::Run()
{
    static Tally tally;
    // Never destroyed, since a program may call Simulator::Destroy from a destructor at exit.
    static Measurement& measurement = *new Measurement;
    // It may also call exit() during a run.
    [[maybe_unused]] static const int atExit = std::atexit([] { measurement.Pause(); });
    if (std::getenv("ULSCHED_SIGNALLING"))
    {
        InstallSignalling();
    }
    for (const auto& enb : AllDevices<LteEnbNetDevice>())
    {
        if (std::getenv("ULSCHED_ATTRIBUTES")) // else the program's own scheduler serves
        {
            const auto scheduler = UlschedFfMacScheduler::Adopt(enb);
            Configure(*scheduler, "ULSCHED_ATTRIBUTES");
            tally.Watch(scheduler);
        }
    }
    tally.Write();
    const auto run = reinterpret_cast<void (*)()>(dlsym(RTLD_NEXT, "_ZN3ns39Simulator3RunEv"));
    if (!run)
    {
        ulsched_detail::Stop("ns-3's own Simulator::Run was not found. Build ns-3 with shared "
                             "libraries.");
    }
    measurement.Resume();
    run();
    measurement.Pause();
    tally.Write();
}
