// SPDX-License-Identifier: MIT
// The files that UlschedRecorder writes. ulsched.hosts.ns3.records is the other side.
#ifndef ULSCHED_RECORDS_H
#define ULSCHED_RECORDS_H

#include "ns3/nstime.h"

#include <cstdint>
#include <string>
#include <string_view>

namespace ns3::ulsched_detail
{

// Times and subframes count from the start of recording. UEs and cells count from 0, in the order
// of their nodes.

/// A PDCP SDU as it comes. Its place in the file is its serial number.
struct SduRow
{
    int64_t arrivalNs;
    int32_t flow;
    int32_t bytes;
    int64_t lcid; ///< 0 without a bearer
};

/// What became of it. An SDU without such a row is still in its queue.
struct FateRow
{
    static constexpr int64_t WAITING = -1;    ///< in the queue or in the air
    static constexpr int64_t LOST = -2;       ///< on the air
    static constexpr int64_t OVERFLOWED = -3; ///< RLC's buffer was full
    static constexpr int64_t DISCARDED = -4;  ///< its timer ran out
    static constexpr int64_t NO_BEARER = -5;  ///< its UE was not connected
    static constexpr int64_t RELEASED = -6;   ///< with its bearer, as at a handover

    int64_t serial;
    int64_t builtNs{WAITING};     ///< its last byte first left the queue
    int64_t receivedNs{WAITING};  ///< the latest of its PDUs was decoded
    int64_t deliveredNs{WAITING}; ///< by the eNB's PDCP; or one of the above
};

/// An SDU that the eNB's PDCP delivered, and queue management then marked or dropped.
struct AqmRow
{
    int64_t serial;
    int64_t timeNs;
    int64_t isDropped;
};

/// One UE in one subframe in which it held data, or was believed to.
struct HolRow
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

    // Reasons, after those of ulsched::Reason.
    static constexpr int8_t RETRANSMISSION = 6;
    static constexpr int8_t HOST = 7;

    int32_t subframe; ///< in which the eNB decided it
    int32_t cell;
    int32_t rnti;
    int32_t ue;
    int32_t blockBytes;
    int32_t dataBytes; ///< that it took from the UE's queues
    int32_t paddingBytes;
    float worth; ///< this and the next are NaN unless the agent made the grant
    float sinrDb;
    int8_t firstPrb;
    int8_t prbs;
    int8_t mcs;
    bool retransmission;
    Outcome outcome;
    int8_t reason;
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

/// From this time on, a UE has this RNTI in this cell.
struct LinkRow
{
    int64_t fromNs;
    int32_t ue;
    int32_t cell; ///< -1, and RNTI 0, while it is not connected
    int64_t rnti;
};

struct CellRow
{
    int32_t id;
    int32_t prbs;
};

struct UeRow
{
    int64_t imsi;
    int32_t node;
    int32_t sendsSrs; ///< it has an UlschedUeMac
};

/// A file that grows by whole rows. A failed write ends the run, since results would be missing.
class RowFile
{
  public:
    explicit RowFile(const std::string& path);
    RowFile(const RowFile&) = delete;
    RowFile& operator=(const RowFile&) = delete;
    ~RowFile();

    template <typename Row>
    void Add(const Row& row)
    {
        m_unwritten.append(reinterpret_cast<const char*>(&row), sizeof(Row));
    }

    /// Adds a row that may yet change. The Flush after the next one takes it back.
    template <typename Row>
    void AddForNow(const Row& row)
    {
        AddTextForNow({reinterpret_cast<const char*>(&row), sizeof(Row)});
    }

    void AddTextForNow(std::string_view text);
    void Flush();

  private:
    [[noreturn]] void Fail() const;

    std::string m_path;
    int m_descriptor;
    std::string m_unwritten;
    std::string m_forNow;
    int64_t m_finalBytes{0};
    int64_t m_fileBytes{0};
};

/// The files of one run, and its clock.
struct Records
{
    explicit Records(const std::string& folder);

    int64_t GetNowNs() const;
    int32_t GetSubframe() const;

    /// \return the serial number of an SDU that comes now
    int64_t AddSdu(int flow, int bytes, int lcid);

    RowFile sdus;
    RowFile fates;
    RowFile aqm;
    RowFile grants;
    RowFile signals;
    RowFile hol;
    RowFile roundTrips;
    RowFile links;
    RowFile cells;
    RowFile ues;
    RowFile totals;
    Time start;
    int64_t firstSubframe{0};
    int64_t sduCount{0};
    bool isOn{false};
};

} // namespace ns3::ulsched_detail

#endif // ULSCHED_RECORDS_H
