// SPDX-License-Identifier: MIT
#ifndef ULSCHED_CELL_H
#define ULSCHED_CELL_H

#include "ulsched-enb-limits.h"
#include "ulsched-enb-signalling.h"
#include "ulsched-harq.h"
#include "ulsched/hook.h"

#include "ns3/ff-mac-sched-sap.h"
#include "ns3/lte-amc.h"
#include "ns3/lte-ffr-sap.h"
#include "ns3/lte-ue-net-device.h"

#include <array>
#include <map>
#include <memory>
#include <vector>

namespace ns3
{

class UlschedFfMacScheduler;

/**
 * One cell's uplink: it tells the hook what the eNB hears (ulsched-cell-events.cc), and turns each
 * decision into DCIs (ulsched-cell.cc). It runs HARQ for every block, whoever granted it.
 */
class UlschedCell : public UlschedEnbSignalling::Listener
{
  public:
    using Trigger = FfMacSchedSapProvider::SchedUlTriggerReqParameters;

    UlschedCell(UlschedFfMacScheduler& owner, Ptr<LteEnbNetDevice> enb);

    ulsched::Hook& GetHook();

    void AddUe(uint16_t rnti);
    void RemoveUe(uint16_t rnti);
    void AddBearer(uint16_t rnti, const LogicalChannelConfigListElement_s& channel);
    void RemoveBearer(uint16_t rnti, int lcid);

    /// \return the bearer as the agent knows it, or null
    const ulsched::Bearer* FindBearer(uint16_t rnti, int lcid);

    /// Either may be 0, for the agent's own. The bearer must be set up.
    void SetBudget(uint16_t rnti, int lcid, int budgetMs, double reliability);

    void SetSerial(uint16_t rnti, uint32_t serial);

    void ReceiveSr(uint16_t rnti) override;
    void ReceiveControlElements(uint16_t rnti, const UlschedControlElements& elements) override;
    void ReceiveBacklog(uint16_t rnti, int bytes) override;
    void ReceiveStockBsr(const MacCeListElement_s& element);
    void ReceiveSinr(const FfMacSchedSapProvider::SchedUlCqiInfoReqParameters& report);

    /// Notes a grant in a random access response, which comes just before Begin.
    void ReserveMsg3(const UlGrant_s& grant);

    /// Places the retransmissions. \return whether the agent is at work, so that Finish can wait
    bool Begin(const Trigger& trigger);

    /// \return this subframe's DCIs
    std::vector<UlDciListElement_s> Finish();

  private:
    using Block = ulsched_detail::Block;
    using Blocks = std::vector<Block>;

    struct Ue
    {
        ulsched::UeConfig config;
        int backlogBytes{0};             ///< its latest BSR, less the grants since
        std::vector<float> sounding;     ///< its latest SRS, in dB for each PRB
        int segmentBytes{0};             ///< see GetResendBlockBytes
        LteUeNetDevice* device{nullptr}; ///< once it has been looked for and found

        /// A stock UE on RLC AM: the BSR that it should have made, in each recent subframe.
        std::map<ulsched::Subframe, ulsched::PerLcg> dueBsrs;
    };

    struct Begun
    {
        Trigger trigger;
        ulsched::Opportunity present;
        ulsched::Opportunity forecast;
        size_t inResponses; ///< the subframe's first blocks, which need no DCI
    };

    // ulsched-cell-events.cc
    Ue* FindUe(uint16_t rnti);
    void Announce(Ue& ue);
    void RefreshBarredPrbs(const ulsched::PrbMask& usable);
    void ReceiveBsr(uint16_t rnti, ulsched::Subframe created, const ulsched::PerLcg& index);
    void ReceivePdu(Ptr<const Packet> pdu);
    void ReportSinr(uint16_t rnti, const std::vector<float>& sinrDb, int firstPrb, int prbs);
    void ReportHarq(const Block& block, ulsched::HarqOutcome outcome);

    // ulsched-cell-rlc.cc
    void RefreshResends(const ulsched::PrbMask& usable);
    void NoteDueBsrs();
    int LargestBlockBytes(const ulsched::PrbMask& allowed) const;
    LteUeNetDevice* FindDevice(Ue& ue) const;

    // ulsched-cell.cc
    ulsched::CellConfig Describe(Ptr<LteEnbNetDevice> enb) const;
    int BlockBytes(int prbs, int mcs) const;
    Blocks& BlocksOf(ulsched::Subframe granted);
    ulsched::PrbMask UsablePrbs();
    Blocks SettleFeedback(const Trigger& trigger);
    void Retransmit(Blocks failed, ulsched::PrbMask& free);
    bool SoundsAsGood(const Block& block, int firstPrb);
    void CheckVerdict(const ulsched::Decision& decision);
    void FallBack(const Trigger& trigger);
    void Issue(const ulsched::Grant& grant, ulsched::GrantOrigin origin);

    UlschedFfMacScheduler& m_owner;
    LteEnbRrc* m_rrc;
    LteFfrSapProvider* m_reuse{nullptr}; ///< null without frequency reuse
    Ptr<LteAmc> m_amc;
    Ptr<UlschedEnbLimits> m_limits{CreateObject<UlschedEnbLimits>()};
    ulsched::CellConfig m_config;
    std::unique_ptr<ulsched::Hook> m_hook;

    std::map<uint16_t, Ue> m_ues;
    std::array<Blocks, ulsched_detail::HARQ_ROUND_TRIP> m_inFlight;
    Blocks m_msg3;
    Begun m_begun{};
    bool m_isLockstep{true};
    bool m_innerIsCurrent{true}; ///< it knows each UE's backlogBytes
    bool m_agentFailed{false};   ///< and the user has been told
};

} // namespace ns3

#endif // ULSCHED_CELL_H
