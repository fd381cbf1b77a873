// SPDX-License-Identifier: MIT
#ifndef ULSCHED_UE_MAC_H
#define ULSCHED_UE_MAC_H

#include "ns3/nstime.h"
#include "ns3/object.h"
#include "ns3/traced-callback.h"

#include <map>
#include <memory>

namespace ns3
{

class LteUeNetDevice;
class UlschedEnbSignalling;

/// What a UE put into a new block. The three parts add up to blockBytes.
struct UlschedBlockInfo
{
    uint16_t rnti;
    int blockBytes;
    int sduBytes;     ///< RLC PDUs, with their headers
    int controlBytes; ///< MAC subheaders, BSR and PHR
    int paddingBytes;
};

/// Totals of what UEs sent. Retransmissions and Msg3 do not count.
struct UlschedSignallingCounters
{
    uint64_t schedulingRequests{0};
    uint64_t regularBsrs{0};
    uint64_t periodicBsrs{0};
    uint64_t paddingBsrs{0};
    uint64_t phrs{0};
    uint64_t blocks{0};
    uint64_t blockBytes{0};
    uint64_t sduBytes{0};
    uint64_t paddingBytes{0};
};

/**
 * The uplink half of a UE's MAC, after TS 36.321 section 5.4. It takes grants over from LteUeMac,
 * which keeps random access and the downlink. UlschedSignallingHelper aggregates one to each
 * LteUeNetDevice.
 */
class UlschedUeMac : public Object
{
  public:
    static TypeId GetTypeId();
    UlschedUeMac();
    ~UlschedUeMac() override;

    /// The eNBs that can hear scheduling requests, by cell ID.
    using Cells = std::map<uint16_t, Ptr<UlschedEnbSignalling>>;

    /// Steps between the UE's RRC, MAC and PHY. The UE must not be connected yet.
    void Attach(Ptr<LteUeNetDevice> ue, const Cells& cells);

    const UlschedSignallingCounters& GetCounters() const;
    int GetSrPeriodSubframes() const;
    int GetPeriodicBsrSubframes() const;

    using BlockTracedCallback = void (*)(const UlschedBlockInfo& block);
    using SrTracedCallback = void (*)(uint16_t rnti);

  protected:
    void DoDispose() override;

  private:
    class Uplink;

    Time m_srPeriod;
    Time m_periodicBsrTimer;
    Time m_retxBsrTimer;
    Time m_periodicPhrTimer;
    TracedCallback<const UlschedBlockInfo&> m_blockTrace;
    TracedCallback<uint16_t> m_srTrace;
    UlschedSignallingCounters m_counters;
    std::unique_ptr<Uplink> m_uplink;
};

} // namespace ns3

#endif // ULSCHED_UE_MAC_H
