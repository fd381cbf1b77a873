// SPDX-License-Identifier: MIT
#ifndef ULSCHED_PRELOAD_FLOW_BUDGETS_H
#define ULSCHED_PRELOAD_FLOW_BUDGETS_H

#include "flow-row.h"

#include "ns3/ulsched-ff-mac-scheduler.h"

#include <cstdlib>
#include <map>
#include <set>
#include <sstream>
#include <vector>

namespace preload
{

using namespace ns3;

/// Tells the scheduler the budgets of `--flow`, for the bearers that carry those flows.
class FlowBudgets
{
  public:
    /// Reads a rule from each line of $ULSCHED_FLOWS. hosts/ns3/ip_flows.py is the other side.
    FlowBudgets()
    {
        const char* text = std::getenv("ULSCHED_FLOWS");
        std::istringstream words(text ? text : "");
        for (Rule rule; words >> rule.budgetMs >> rule.reliability >> rule.protocol;)
        {
            for (Range* range : {&rule.port, &rule.ue, &rule.qci})
            {
                words >> range->first >> range->last;
            }
            words >> rule.ipVersion >> rule.prefixBits;
            for (int& byte : rule.network)
            {
                words >> byte;
            }
            m_rules.push_back(rule);
        }
    }

    /// A bearer was set up, or handed over. A rule that names no more than its UE and QCI counts
    /// from now on, so that the bearer's first packet is in time too.
    void NotifyBearer(int ue, int qci, LteUeNetDevice& device, int lcid)
    {
        Bearer& bearer = m_bearers[{ue, qci}];
        bearer.device = &device;
        bearer.lcid = lcid;
        for (const Rule* rule : bearer.rules)
        {
            Offer(bearer, *rule);
        }
        FlowRow any{};
        any.ue = ue;
        any.qci = qci;
        any.port = any.sourcePort = NO_PORT;
        NotifyFlow(any);
    }

    /// A flow sent its first packet on a bearer. The first rule that matches it counts.
    void NotifyFlow(const FlowRow& flow)
    {
        const auto bearer = m_bearers.find({flow.ue, flow.qci});
        for (const Rule& rule : m_rules)
        {
            if (bearer != m_bearers.end() && rule.Matches(flow))
            {
                bearer->second.rules.insert(&rule);
                return Offer(bearer->second, rule);
            }
        }
    }

  private:
    static constexpr int NO_PORT = -1; ///< only a rule without ports has it in its range
    static constexpr int ICMP = 1;
    static constexpr int ICMP_V6 = 58;

    struct Range
    {
        int64_t first;
        int64_t last;

        bool Has(int value) const
        {
            return first <= value && value <= last;
        }
    };

    struct Rule
    {
        double budgetMs; ///< 0 for none, as are the next two and `ipVersion`
        double reliability;
        int protocol;
        Range port;
        Range ue;
        Range qci;
        int ipVersion;
        int prefixBits;
        std::array<int, 16> network;

        bool Matches(const FlowRow& flow) const
        {
            const int flowProtocol = flow.protocol == ICMP_V6 ? ICMP : flow.protocol;
            const bool hasAddress =
                flow.ipVersion == ipVersion && (Holds(flow.source) || Holds(flow.destination));
            return (protocol == 0 || protocol == flowProtocol) && (ipVersion == 0 || hasAddress) &&
                   (port.Has(flow.port) || port.Has(flow.sourcePort)) && ue.Has(flow.ue) &&
                   qci.Has(flow.qci);
        }

        bool Holds(const std::array<uint8_t, 16>& address) const
        {
            for (int bit = 0; bit < prefixBits; ++bit)
            {
                if ((address[bit / 8] ^ network[bit / 8]) & (0x80 >> bit % 8))
                {
                    return false;
                }
            }
            return true;
        }
    };

    /// Bearers of one UE and QCI share an LCG, and so a budget.
    struct Bearer
    {
        LteUeNetDevice* device;
        int lcid;
        std::set<const Rule*> rules;
    };

    static void Offer(const Bearer& bearer, const Rule& rule)
    {
        if (rule.budgetMs > 0 || rule.reliability > 0)
        {
            const Time budget = Seconds(rule.budgetMs / 1e3);
            UlschedFfMacScheduler::OfferBudget(bearer.device,
                                               bearer.lcid,
                                               budget,
                                               rule.reliability);
        }
    }

    std::vector<Rule> m_rules;
    std::map<std::pair<int, int>, Bearer> m_bearers; ///< by UE and QCI
};

} // namespace preload

#endif // ULSCHED_PRELOAD_FLOW_BUDGETS_H
