// SPDX-License-Identifier: MIT
#include "ulsched-resends.h"

#include "ulsched-ue-mac.h"

#include "ns3/lte-radio-bearer-info.h"
#include "ns3/lte-rlc-am.h"
#include "ns3/lte-ue-mac.h"
#include "ns3/lte-ue-rrc.h"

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

} // namespace

/// \return the sizes of the PDUs that the UE is to send again, in order, up to `count` of them
std::vector<int> WaitingPduBytes(LteUeRrc& rrc, size_t count, int mostTries);

/// \return how many logical channels the stock MAC divides a block among
int CountBusyChannels(LteUeMac& mac);

/// Defines those two. C++ lets an explicit instantiation name private members.
template <auto Bearers, auto Pdus, auto PduBytes, auto OldestUnacknowledged, auto Reports>
struct ResendReader
{
    friend std::vector<int> WaitingPduBytes(LteUeRrc& rrc, size_t count, int mostTries)
    {
        return ListPdus(rrc, count, mostTries);
    }

    friend int CountBusyChannels(LteUeMac& mac)
    {
        return CountReports(mac);
    }

    static std::vector<int> ListPdus(LteUeRrc& rrc, size_t count, int mostTries)
    {
        std::vector<int> sizes;
        for (const auto& [id, bearer] : rrc.*Bearers)
        {
            const auto* rlc = dynamic_cast<const LteRlcAm*>(PeekPointer(bearer->m_rlc));
            int leftBytes = rlc ? rlc->*PduBytes : 0;
            for (int n = 0; n < RLC_SEQUENCE_NUMBERS && leftBytes > 0 && sizes.size() < count; ++n)
            {
                const int number = (rlc->*OldestUnacknowledged).GetValue() + n;
                const auto& entry = (rlc->*Pdus).at(number % RLC_SEQUENCE_NUMBERS);
                if (entry.m_pdu)
                {
                    sizes.push_back(entry.m_retxCount < mostTries ? entry.m_pdu->GetSize() : 0);
                    leftBytes -= entry.m_pdu->GetSize();
                }
            }
        }
        return sizes;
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
                             &LteUeMac::m_ulBsrReceived>;

int
GetResendBlockBytes(LteUeNetDevice& ue, const std::vector<int>& unbuiltBytes)
{
    const bool isSignalled = ue.GetObject<UlschedUeMac>() != nullptr;
    const int mostTries = isSignalled ? SIGNALLED_WHOLE_TRIES : INT32_MAX;
    const auto pduBytes = WaitingPduBytes(*ue.GetRrc(), unbuiltBytes.size() + 1, mostTries);
    const auto neededBytes = [&](size_t pdu) {
        if (pdu >= pduBytes.size() || pduBytes[pdu] == 0)
        {
            return 0;
        }
        return isSignalled ? pduBytes[pdu] + SIGNALLED_COMPANY_BYTES
                           : pduBytes[pdu] * std::max(CountBusyChannels(*ue.GetMac()), 1);
    };
    size_t next = 0;
    for (const int bytes : unbuiltBytes)
    {
        next += bytes >= neededBytes(next);
    }
    return neededBytes(next);
}

} // namespace ns3::ulsched_detail
