// SPDX-License-Identifier: MIT
// The files that ulsched.hosts.ns3.plan writes for this program, and those that it reads back.
#ifndef ULSCHED_SCENARIO_PLAN_H
#define ULSCHED_SCENARIO_PLAN_H

#include <cstdint>
#include <fstream>
#include <iomanip>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace scenario
{

// Times and subframes count from the start of traffic.

/// An SDU of a listed flow.
struct Arrival
{
    int64_t arrivalNs;
    int32_t flow;
    int32_t bytes;
};

/// One file of a file-upload flow.
struct FileRow
{
    static constexpr int64_t UNFINISHED = -1;

    int64_t startNs;
    int64_t completeNs; ///< or UNFINISHED
    int64_t flow;
};

/// Bytes of a download that reach the UE's application, in order.
struct DownloadRow
{
    int64_t receivedNs;
    int32_t flow;
    int32_t bytes;
};

/// How far the simulation was behind the wall clock, when it reached the end of a subframe.
struct ClockRow
{
    int64_t behindNs;
};

/// A flow of the results that holds a live flow's packets of one protocol and port.
struct ServiceRow
{
    int32_t flow;
    int32_t plannedFlow;
    int32_t protocol;
    int32_t port;
};

struct UePlan
{
    size_t cell;
    bool skipsIdleDownlink;
    std::vector<double> pathLossDb; ///< to each eNB, at the start
};

struct BearerPlan
{
    int ue;
    int qci;
    int lcg;
    int budgetMs;       ///< 0: its QCI's
    double reliability; ///< 0: the agent's
};

struct FlowPlan
{
    int bearer;
    std::string source;   ///< listed, live, full-buffer, tcp-upload, tcp-download or file-upload
    std::string tcp;      ///< the type of its congestion control, or "default"
    int64_t discardNs{0}; ///< 0: never
    int64_t pauseNs{0};   ///< between files
    std::vector<int64_t> fileBytes;
};

struct Plan
{
    int64_t subframes{0};
    bool useAgent{false};
    bool sendTruth{false};
    bool lteSignalling{false};
    int attachGapMs{0};
    int settleMs{0};
    size_t cells{0};
    bool overlap{false}; ///< the agent has a core of its own
    bool watched{false}; ///< someone reads the records while they are written
    std::vector<UePlan> ues;
    std::vector<BearerPlan> bearers;
    std::vector<FlowPlan> flows;
    std::vector<std::pair<std::string, std::string>> defaults;
};

template <typename Value>
std::vector<Value>
ReadValues(std::istream& in, size_t count)
{
    std::vector<Value> values(count);
    for (Value& value : values)
    {
        in >> value;
    }
    return values;
}

inline Plan
ReadPlan(const std::string& path)
{
    std::ifstream in(path);
    Plan plan;
    in >> plan.subframes >> plan.useAgent >> plan.sendTruth >> plan.lteSignalling >>
        plan.attachGapMs >> plan.settleMs >> plan.cells >> plan.overlap >> plan.watched;
    for (std::string kind; in >> kind && kind != "end";)
    {
        if (kind == "ue")
        {
            auto& ue = plan.ues.emplace_back();
            in >> ue.cell >> ue.skipsIdleDownlink;
            ue.pathLossDb = ReadValues<double>(in, plan.cells);
        }
        else if (kind == "bearer")
        {
            auto& bearer = plan.bearers.emplace_back();
            in >> bearer.ue >> bearer.qci >> bearer.lcg >> bearer.budgetMs >> bearer.reliability;
        }
        else if (kind == "flow")
        {
            auto& flow = plan.flows.emplace_back();
            size_t files = 0;
            in >> flow.bearer >> flow.source >> flow.tcp >> flow.discardNs >> flow.pauseNs >> files;
            flow.fileBytes = ReadValues<int64_t>(in, files);
        }
        else
        {
            auto& [name, value] = plan.defaults.emplace_back();
            in >> name >> std::quoted(value);
        }
    }
    if (!in)
    {
        throw std::runtime_error("cannot read " + path + ". Start this with `ulsched simulate`.");
    }
    return plan;
}

template <typename Row>
std::vector<Row>
ReadRows(const std::string& path)
{
    std::ifstream in(path, std::ios::binary | std::ios::ate);
    std::vector<Row> rows(in ? static_cast<size_t>(in.tellg()) / sizeof(Row) : 0);
    in.seekg(0).read(reinterpret_cast<char*>(rows.data()), rows.size() * sizeof(Row));
    if (!in)
    {
        throw std::runtime_error("cannot read " + path + ".");
    }
    return rows;
}

} // namespace scenario

#endif // ULSCHED_SCENARIO_PLAN_H
