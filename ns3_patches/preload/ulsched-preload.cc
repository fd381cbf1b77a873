// SPDX-License-Identifier: MIT
// `ulsched ns3 run` preloads this into an already compiled program. It stands in for
// Simulator::Run, by which time the program has built its eNBs with the schedulers of its choice.
#include "ns3/simulator.h"
#include "ns3/string.h"
#include "ns3/ulsched-common.h"
#include "ns3/ulsched-ff-mac-scheduler.h"

#include <cstdlib>
#include <dlfcn.h>
#include <fstream>
#include <set>
#include <sstream>
#include <string>
#include <unistd.h>

namespace
{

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

/// Applies the attributes that `--set` gave: Name=value, one a line.
void
Configure(ns3::UlschedFfMacScheduler& scheduler, const char* settings)
{
    std::istringstream lines(settings ? settings : "");
    for (std::string line; std::getline(lines, line);)
    {
        const size_t equals = line.find('=');
        const ns3::StringValue value(line.substr(equals + 1));
        if (!scheduler.SetAttributeFailSafe(line.substr(0, equals), value))
        {
            ns3::ulsched_detail::Stop("--set " + line +
                                      ": no such attribute, or not a value of it. docs/ns3.md "
                                      "lists the attributes.");
        }
    }
}

} // namespace

void
ns3::Simulator::Run()
{
    static Tally tally;
    for (const auto& enb : ulsched_detail::AllEnbs())
    {
        const auto scheduler = UlschedFfMacScheduler::Adopt(enb);
        Configure(*scheduler, std::getenv("ULSCHED_ATTRIBUTES"));
        tally.Watch(scheduler);
    }
    tally.Write();
    const auto run = reinterpret_cast<void (*)()>(dlsym(RTLD_NEXT, "_ZN3ns39Simulator3RunEv"));
    if (!run)
    {
        ulsched_detail::Stop("ns-3's own Simulator::Run was not found. Build ns-3 with shared "
                             "libraries.");
    }
    run();
    tally.Write();
}
