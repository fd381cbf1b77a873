// SPDX-License-Identifier: MIT
// The files that ulsched.experiments.plan writes for this program, and those that it reads back.
#ifndef ULSCHED_SCENARIO_PLAN_H
#define ULSCHED_SCENARIO_PLAN_H

#include <cerrno>
#include <cstdint>
#include <cstring>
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

/// One PDCP SDU.
struct Sdu
{
    static constexpr int64_t WAITING = -1; ///< in the queue or in the air
    static constexpr int64_t LOST = -2;    ///< a later one was delivered without it
    static constexpr int64_t DROPPED = -3; ///< the UE's buffer was full, or its timer ran out

    int64_t arrivalNs;
    int64_t builtNs;    ///< its last byte first left the queue; else WAITING
    int64_t receivedNs; ///< the latest of its PDUs was decoded; else WAITING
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

/// One uplink DCI, and what came of it.
struct GrantRow
{
    enum Outcome : int8_t
    {
        UNUSED,
        DECODED,
        FAILED,
        PENDING, ///< when the run ended
    };

    int32_t subframe; ///< in which the eNB decided it
    int32_t ue;
    int32_t blockBytes;
    int32_t dataBytes; ///< that it took from the UE's queues
    int32_t paddingBytes;
    int8_t firstPrb;
    int8_t prbs;
    int8_t mcs;
    bool retransmission;
    Outcome outcome;
};

/// An SR or a BSR that reached the eNB.
struct SignalRow
{
    static constexpr int32_t SR = -1;

    int64_t madeNs;
    int64_t receivedNs;
    int32_t ue;
    int32_t bytes; ///< that a BSR reports at most, or SR
};

/// One file of a file-upload flow.
struct FileRow
{
    int64_t startNs;
    int64_t completeNs; ///< or Sdu::WAITING
    int64_t flow;
};

/// Bytes of a download that reach the UE's application, in order.
struct DownloadRow
{
    int64_t receivedNs;
    int32_t flow;
    int32_t bytes;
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
    int budgetMs; ///< 0: its QCI's
};

struct FlowPlan
{
    int bearer;
    std::string source;   ///< listed, full-buffer, tcp-upload, tcp-download or file-upload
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
        plan.attachGapMs >> plan.settleMs >> plan.cells;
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
            in >> bearer.ue >> bearer.qci >> bearer.budgetMs;
        }
        else if (kind == "flow")
        {
            auto& flow = plan.flows.emplace_back();
            size_t files = 0;
            in >> flow.bearer >> flow.source >> flow.discardNs >> flow.pauseNs >> files;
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
        Check();
    }

    void Finish()
    {
        close();
        Check();
    }

  private:
    void Check() const
    {
        if (fail())
        {
            throw std::runtime_error(
                "cannot write " + m_path + ": " + std::strerror(errno) +
                ". Free some space, or set TMPDIR to a folder on another disk.");
        }
    }

    std::string m_path;
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_PLAN_H
