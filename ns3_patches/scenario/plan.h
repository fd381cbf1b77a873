// SPDX-License-Identifier: MIT
// The files that ulsched.experiments.plan writes for this program, and those that it reads back.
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

/// One PDCP SDU. Times count from the start of traffic.
struct Sdu
{
    static constexpr int64_t WAITING = -1; ///< in the queue or in the air
    static constexpr int64_t LOST = -2;    ///< a later one was delivered without it
    static constexpr int64_t DROPPED = -3; ///< the UE's buffer was full

    int64_t arrivalNs;
    int64_t deliveredNs;
    int32_t flow;
    int32_t bytes;
};

/// One UE in one subframe in which it held data, or was believed to.
struct HolSample
{
    int32_t subframe;
    int32_t ue;
    float trueMs;      ///< negative if its queues were empty
    float estimatedMs; ///< negative if there was no estimate
};

struct FlowPlan
{
    int ue;
    int qci;
    std::string source; ///< listed, full-buffer or tcp-upload
};

struct Plan
{
    int64_t subframes{0};
    bool useAgent{false};
    bool sendTruth{false};
    bool lteSignalling{false};
    bool skipIdleDownlink{false};
    int attachGapMs{0};
    int settleMs{0};
    std::vector<double> pathLossDb;
    std::vector<FlowPlan> flows;
    std::vector<std::pair<std::string, std::string>> defaults;
};

inline Plan
ReadPlan(const std::string& path)
{
    std::ifstream in(path);
    Plan plan;
    in >> plan.subframes >> plan.useAgent >> plan.sendTruth >> plan.lteSignalling >>
        plan.skipIdleDownlink >> plan.attachGapMs >> plan.settleMs;
    for (std::string kind; in >> kind && kind != "end";)
    {
        if (kind == "ue")
        {
            in >> plan.pathLossDb.emplace_back();
        }
        else if (kind == "flow")
        {
            auto& flow = plan.flows.emplace_back();
            in >> flow.ue >> flow.qci >> flow.source;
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

/// A file of results. A failed write ends the run, since results would be missing.
class Output : public std::ofstream
{
  public:
    explicit Output(const std::string& path)
        : std::ofstream(path, std::ios::binary),
          m_path(path)
    {
    }

    template <typename Row>
    void Add(const Row& row)
    {
        write(reinterpret_cast<const char*>(&row), sizeof(Row));
    }

    void Finish()
    {
        close();
        if (fail())
        {
            throw std::runtime_error("cannot write " + m_path + ". Free some space on its disk.");
        }
    }

  private:
    std::string m_path;
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_PLAN_H
