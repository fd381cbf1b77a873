// SPDX-License-Identifier: MIT
#ifndef ULSCHED_FF_MAC_SCHEDULER_H
#define ULSCHED_FF_MAC_SCHEDULER_H

#include "ulsched/types.h"

#include "ns3/ff-mac-scheduler.h"
#include "ns3/nstime.h"
#include "ns3/object-factory.h"
#include "ns3/traced-callback.h"

#include <memory>
#include <string>

namespace ulsched
{
struct Options;
}

namespace ns3
{

class LteEnbNetDevice;
class LteUeNetDevice;
class UlschedCell;
class UlschedSapTap;

/// A grant for a new block, issued in this subframe.
struct UlschedGrantInfo
{
    ulsched::Grant grant;
    int blockBytes;
    ulsched::GrantOrigin origin; ///< kHost for Msg3 and the inner scheduler's
};

/// The outcome of one transmission of a block.
struct UlschedHarqInfo
{
    uint16_t rnti;
    int64_t grantSubframe; ///< of the block's first grant
    int transmissions;     ///< so far, this one included
    int blockBytes;
    ulsched::HarqOutcome outcome;
    ulsched::PerLcg sduBytes; ///< RLC PDU bytes of each LCG, if it was decoded
};

/**
 * A scheduler whose new uplink grants come from the ulsched agent.
 *
 * A stock scheduler inside it serves the downlink, random access, and any uplink subframe that the
 * agent does not. Subframes are numbered by the simulation time in milliseconds.
 */
class UlschedFfMacScheduler : public FfMacScheduler
{
  public:
    static TypeId GetTypeId();
    UlschedFfMacScheduler();
    ~UlschedFfMacScheduler() override;

    /// \return the eNB's scheduler if it is one of these, or else null
    static Ptr<UlschedFfMacScheduler> Find(Ptr<LteEnbNetDevice> enb);

    /// Wraps the scheduler that a newly installed eNB already has, in place of InnerScheduler.
    static Ptr<UlschedFfMacScheduler> Adopt(Ptr<LteEnbNetDevice> enb);

    /// \return the totals so far; they stay valid after Simulator::Destroy
    ulsched::Counters GetCounters() const;

    /**
     * Tells the agent a bearer's delay budget, and the share of its packets that are to be within
     * it. Either may be 0, for that of its class or QCI. The bearer must be set up.
     */
    void SetBudget(uint16_t rnti, int lcid, Time budget, double reliability = 0);

    /// Tells the UE's present cell the same, unless the bearer has a stricter value. It is cheap,
    /// and does nothing without such a cell or bearer.
    static void OfferBudget(Ptr<LteUeNetDevice> ue, int lcid, Time budget, double reliability = 0);

    /// Gives a UE a number from 1 for a user's policy to know it by, in place of its IMSI.
    void SetSerial(uint16_t rnti, uint32_t serial);

    /// Lets a user's policy count subframes from this time.
    void SetOrigin(Time origin);

    /**
     * In lockstep timing, simulates each further subframe while the agent decides it, which saves
     * time if that has a core of its own. While the agent decides every subframe, the UEs get the
     * same DCIs at the same times. But the traces of a decision, the MAC's UlScheduling too, fire
     * at the subframe's end, and its round trip lasts until then.
     */
    void SetOverlap(bool overlap);

    /// For the oracle estimator, with SendTruth: a packet has just entered a UE's queue.
    void NotifyTrueArrival(uint16_t rnti, int lcg, int bytes);

    /// For the oracle estimator, with SendTruth: the present size of a UE's queue.
    void NotifyTrueQueue(uint16_t rnti, int lcg, int bytes);

    void SetFfMacCschedSapUser(FfMacCschedSapUser* s) override;
    void SetFfMacSchedSapUser(FfMacSchedSapUser* s) override;
    FfMacCschedSapProvider* GetFfMacCschedSapProvider() override;
    FfMacSchedSapProvider* GetFfMacSchedSapProvider() override;
    void SetLteFfrSapProvider(LteFfrSapProvider* s) override;
    LteFfrSapUser* GetLteFfrSapUser() override;

    using DecisionTracedCallback = void (*)(const ulsched::Decision& decision);
    using GrantTracedCallback = void (*)(const UlschedGrantInfo& grant);
    using EstimateTracedCallback = void (*)(uint16_t rnti, double holMs);
    using HarqTracedCallback = void (*)(const UlschedHarqInfo& harq);
    using AqmTracedCallback = void (*)(uint16_t rnti, uint8_t lcid, ulsched::PacketFate fate);
    using BsrTracedCallback = void (*)(uint16_t rnti,
                                       int64_t createdSubframe,
                                       const ulsched::PerLcg& index);

  protected:
    void DoInitialize() override;
    void DoDispose() override;

  private:
    friend class UlschedCell;

    // Each is made on first use: the first two once the attributes are set, the cell once its eNB
    // is complete.
    FfMacScheduler& GetInner();
    UlschedSapTap& GetTap();
    UlschedCell& GetCell();

    void Wrap(Ptr<FfMacScheduler> inner);
    ulsched::Options GetHookOptions(uint16_t cellId) const;

    ObjectFactory m_innerFactory;
    std::string m_endpoint;
    std::string m_timing;
    Time m_budget;
    uint32_t m_aheadSubframes;
    Time m_agentLatency;
    Time m_agentJitter;
    bool m_wallClock;
    Time m_agentTimeout;
    std::string m_hookOptions;
    bool m_fallBack;
    uint32_t m_maxGrants;
    bool m_harqEnabled;
    uint32_t m_maxRetransmissions;
    uint32_t m_subbandPrbs;
    bool m_sendTruth;
    bool m_wantEstimates;
    bool m_overlap{false};
    Time m_origin;

    TracedCallback<const ulsched::Decision&> m_decisionTrace;
    TracedCallback<const UlschedGrantInfo&> m_grantTrace;
    TracedCallback<uint16_t, double> m_estimateTrace;
    TracedCallback<const UlschedHarqInfo&> m_harqTrace;
    TracedCallback<uint16_t, int64_t, const ulsched::PerLcg&> m_bsrTrace;
    TracedCallback<uint16_t, uint8_t, ulsched::PacketFate> m_aqmTrace;

    Ptr<FfMacScheduler> m_inner;
    bool m_adopted{false}; ///< the eNB owns m_inner
    std::unique_ptr<UlschedCell> m_cell;
    std::unique_ptr<UlschedSapTap> m_tap;
    ulsched::Counters m_finalCounters;
};

} // namespace ns3

#endif // ULSCHED_FF_MAC_SCHEDULER_H
