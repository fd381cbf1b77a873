// SPDX-License-Identifier: MIT
#include "ulsched-resends.h"

#include "ulsched-ue-mac.h"

#include "ns3/boolean.h"
#include "ns3/lte-radio-bearer-info.h"
#include "ns3/lte-rlc-am.h"
#include "ns3/lte-ue-mac.h"
#include "ns3/lte-ue-rrc.h"
#include "ns3/simulator.h"

#include <algorithm>

namespace ns3::ulsched_detail
{

namespace
{

constexpr int RLC_SEQUENCE_NUMBERS = 1024;

/// Beside the PDU in a block of UlschedUeMac: its subheader, a long BSR and a PHR.
constexpr int SIGNALLED_COMPANY_BYTES = 7;

/// UlschedUeMac cuts a PDU once smaller blocks have gone by. After this many tries it gets them.
constexpr int SIGNALLED_WHOLE_TRIES = 2;

/// For a stock UE: as many as RLC's usual maxRetxThreshold, after which a phone would give up.
constexpr int STOCK_WHOLE_TRIES = 4;

constexpr int AM_SEGMENT_HEADER_BYTES = 4;
constexpr int AM_BYTES_PER_SDU = 2; ///< a length field, as ns-3's RLC UM counts it

/// Lets the RLC put a PDU of any size into the block that it fills in this subframe.
void
AllowAnySize(Ptr<LteRlcAm> rlc)
{
    const char* name = "TxOpportunityForRetxAlwaysBigEnough";
    BooleanValue before;
    rlc->GetAttribute(name, before);
    rlc->SetAttribute(name, BooleanValue(true));
    Simulator::Schedule(MicroSeconds(900), [=] { rlc->SetAttribute(name, before); });
}

} // namespace

struct WaitingPdu
{
    Ptr<LteRlcAm> rlc;
    int bytes;
    int tries; ///< to send it again, so far
};

/// \return the PDUs that the UE is to send again, in order, up to `count` of them
std::vector<WaitingPdu> GetWaitingPdus(LteUeRrc& rrc, size_t count);

/// \return how many logical channels the stock MAC divides a block among
int CountBusyChannels(LteUeMac& mac);

/// See GetUnsentBytes.
std::map<int, int> ReadUnsentBytes(LteUeNetDevice& ue);

/// Defines those three, for this file alone. C++ lets an explicit instantiation name private
/// members.
template <auto Bearers,
          auto Pdus,
          auto PduBytes,
          auto OldestUnacknowledged,
          auto Sdus,
          auto SduBytes,
          auto Reports>
struct ResendReader
{
    friend std::map<int, int> ReadUnsentBytes(LteUeNetDevice& ue)
    {
        return CountUnsent(ue);
    }

    friend std::vector<WaitingPdu> GetWaitingPdus(LteUeRrc& rrc, size_t count)
    {
        return ListPdus(rrc, count);
    }

    friend int CountBusyChannels(LteUeMac& mac)
    {
        return CountReports(mac);
    }

    static std::vector<WaitingPdu> ListPdus(LteUeRrc& rrc, size_t count)
    {
        std::vector<WaitingPdu> pdus;
        for (const auto& [id, bearer] : rrc.*Bearers)
        {
            auto* rlc = dynamic_cast<LteRlcAm*>(PeekPointer(bearer->m_rlc));
            int leftBytes = rlc ? rlc->*PduBytes : 0;
            for (int n = 0; n < RLC_SEQUENCE_NUMBERS && leftBytes > 0 && pdus.size() < count; ++n)
            {
                const int number = (rlc->*OldestUnacknowledged).GetValue() + n;
                const auto& entry = (rlc->*Pdus).at(number % RLC_SEQUENCE_NUMBERS);
                if (entry.m_pdu)
                {
                    const int bytes = entry.m_pdu->GetSize();
                    pdus.push_back({Ptr<LteRlcAm>(rlc), bytes, entry.m_retxCount});
                    leftBytes -= bytes;
                }
            }
        }
        return pdus;
    }

    static std::map<int, int> CountUnsent(LteUeNetDevice& ue)
    {
        std::map<int, int> bytes;
        const auto& reports = *ue.GetMac().*Reports;
        for (const auto& [lcid, report] : reports)
        {
            bytes[lcid] = report.txQueueSize + report.retxQueueSize + report.statusPduSize;
        }
        for (const auto& [id, bearer] : *ue.GetRrc().*Bearers)
        {
            auto* rlc = dynamic_cast<LteRlcAm*>(PeekPointer(bearer->m_rlc));
            const auto report = reports.find(bearer->m_logicalChannelIdentity);
            if (rlc && report != reports.end())
            {
                bytes[report->first] = rlc->*SduBytes + AM_BYTES_PER_SDU * (rlc->*Sdus).size() +
                                       rlc->*PduBytes + report->second.statusPduSize;
            }
        }
        return bytes;
    }

    static int CountReports(LteUeMac& mac)
    {
        int count = 0;
        for (const auto& [lcid, report] : mac.*Reports)
        {
            count += report.txQueueSize + report.retxQueueSize + report.statusPduSize > 0;
        }
        return count;
    }
};

template struct ResendReader<&LteUeRrc::m_drbMap,
                             &LteRlcAm::m_retxBuffer,
                             &LteRlcAm::m_retxBufferSize,
                             &LteRlcAm::m_vtA,
                             &LteRlcAm::m_txonBuffer,
                             &LteRlcAm::m_txonBufferSize,
                             &LteUeMac::m_ulBsrReceived>;

std::map<int, int>
GetUnsentBytes(LteUeNetDevice& ue)
{
    return ReadUnsentBytes(ue);
}

int
GetResendBlockBytes(LteUeNetDevice& ue,
                    int& segmentBytes,
                    const std::vector<int>& unbuiltBytes,
                    int buildingBytes,
                    int largestBytes)
{
    const bool isSignalled = ue.GetObject<UlschedUeMac>() != nullptr;
    const int wholeTries = isSignalled ? SIGNALLED_WHOLE_TRIES : STOCK_WHOLE_TRIES;
    const auto pdus = GetWaitingPdus(*ue.GetRrc(), unbuiltBytes.size() + 1);
    // The stock MAC divides a block equally among its busy channels.
    const int channels = isSignalled ? 1 : std::max(CountBusyChannels(*ue.GetMac()), 1);
    const auto neededBytes = [&](size_t pdu) {
        if (pdu >= pdus.size() || pdus[pdu].tries >= wholeTries)
        {
            return 0;
        }
        const int bytes = channels * pdus[pdu].bytes + (isSignalled ? SIGNALLED_COMPANY_BYTES : 0);
        return bytes <= largestBytes ? bytes : 0;
    };
    if (isSignalled || pdus.empty() || neededBytes(0) > 0)
    {
        segmentBytes = 0;
    }
    else if (buildingBytes > 0)
    {
        segmentBytes += buildingBytes / channels - AM_SEGMENT_HEADER_BYTES;
        if (segmentBytes >= pdus[0].bytes)
        {
            AllowAnySize(pdus[0].rlc);
            segmentBytes = 0;
        }
    }

    size_t next = 0;
    for (const int bytes : unbuiltBytes)
    {
        next += bytes >= neededBytes(next);
    }
    return neededBytes(next);
}

} // namespace ns3::ulsched_detail
