// SPDX-License-Identifier: MIT
// A cell's set-up, and one subframe of its uplink.
#include "ulsched-cell.h"

#include "ulsched-ff-mac-scheduler.h"
#include "ulsched-sap-tap.h"

#include "ns3/boolean.h"
#include "ns3/lte-common.h"
#include "ns3/lte-enb-phy.h"
#include "ns3/lte-enb-rrc.h"
#include "ns3/lte-fr-no-op-algorithm.h"

#include <algorithm>
#include <iostream>
#include <numeric>
#include <stdexcept>
#include <utility>

namespace ns3
{

using namespace ulsched_detail;
using ulsched::GrantOrigin;
using ulsched::HarqOutcome;
using ulsched::Verdict;

namespace
{

constexpr int DEFAULT_SUBBANDS = 5;
constexpr int MAX_SUBBANDS = 25;
constexpr int STOCK_OVERHEAD_BYTES = 4;     ///< an RLC header; stock UEs have no MAC header
constexpr int SIGNALLED_OVERHEAD_BYTES = 7; ///< also a subheader and a short BSR

/// A retransmission moves only to PRBs that sounded at most this much worse.
constexpr float MOVE_TOLERANCE_DB = 0.5;

int
DivideRoundingUp(int value, int divisor)
{
    return (value + divisor - 1) / divisor;
}

/// Without soundings, a failed block moves to the farthest PRBs apart from its own, as on srsenb.
void
Hop(Block& block, const PrbMask& open)
{
    const int old = block.grant.first_prb;
    int least = block.grant.prbs;
    for (int first = 0; first + block.grant.prbs <= ulsched::kMaxPrbs; ++first)
    {
        if (std::abs(first - old) >= least && (Span(first, block.grant.prbs) & ~open).none())
        {
            least = std::abs(first - old) + 1;
            block.grant.first_prb = first;
            block.innerKnows = false;
        }
    }
}

bool
HasBlockFor(const std::vector<Block>& blocks, Rnti rnti)
{
    return std::any_of(blocks.begin(), blocks.end(), [rnti](const Block& block) {
        return block.grant.rnti == rnti;
    });
}

} // namespace

UlschedCell::UlschedCell(UlschedFfMacScheduler& owner, Ptr<LteEnbNetDevice> enb)
    : m_owner(owner),
      m_rrc(PeekPointer(enb->GetRrc())),
      m_amc(CreateObject<LteAmc>()),
      m_config(Describe(enb))
{
    try
    {
        const ulsched::Options options = owner.GetHookOptions(enb->GetCellId());
        m_isLockstep = options.timing == ulsched::Timing::kLockstep;
        m_hook = std::make_unique<ulsched::Hook>(options, m_config, [this](int prbs, int mcs) {
            return BlockBytes(prbs, mcs);
        });
    }
    catch (const std::exception& error)
    {
        Stop(std::string("ns3::UlschedFfMacScheduler: ") + error.what());
    }
    const auto carrier = SoleCarrier(enb);
    carrier->GetPhy()->GetUlSpectrumPhy()->TraceConnectWithoutContext(
        "RxEndOk",
        MakeCallback(&UlschedCell::ReceivePdu, this));
    if (!DynamicCast<LteFrNoOpAlgorithm>(carrier->GetFfrAlgorithm()))
    {
        m_reuse = carrier->GetFfrAlgorithm()->GetLteFfrSapProvider();
    }
    if (const auto signalling = enb->GetObject<UlschedEnbSignalling>())
    {
        signalling->SetListener(this);
    }
}

ulsched::CellConfig
UlschedCell::Describe(Ptr<LteEnbNetDevice> enb) const
{
    BooleanValue harq(true);
    m_owner.m_inner->GetAttributeFailSafe("HarqEnabled", harq);

    ulsched::CellConfig cell;
    cell.name = "ns-3 cell " + std::to_string(enb->GetCellId());
    cell.prbs = SoleCarrier(enb)->GetUlBandwidth();
    cell.build_delay_subframes = BUILD_DELAY;
    cell.feedback_delay_subframes = HARQ_ROUND_TRIP;
    cell.harq_round_trip_subframes = HARQ_ROUND_TRIP;
    cell.max_transmissions = 1 + (harq.Get() ? m_owner.m_maxRetransmissions : 0);
    if (const auto signalling = enb->GetObject<UlschedEnbSignalling>())
    {
        cell.sr_period_subframes = signalling->GetSrPeriodSubframes();
        cell.bsr_period_subframes = signalling->GetPeriodicBsrSubframes();
    }
    const bool stock = cell.sr_period_subframes == 0;
    cell.block_overhead_bytes = stock ? STOCK_OVERHEAD_BYTES : SIGNALLED_OVERHEAD_BYTES;
    cell.reports_unused_grants = stock;
    cell.cell_id = enb->GetCellId();
    cell.quirks.stated = cell.quirks.no_resegmentation = true;
    cell.quirks.no_padding_bsr = cell.quirks.one_pdu_per_block = stock;
    cell.subband_prbs = m_owner.m_subbandPrbs > 0 ? std::min<int>(m_owner.m_subbandPrbs, cell.prbs)
                                                  : DivideRoundingUp(cell.prbs, DEFAULT_SUBBANDS);
    if (const int least = DivideRoundingUp(cell.prbs, MAX_SUBBANDS); cell.subband_prbs < least)
    {
        Stop("ns3::UlschedFfMacScheduler::SubbandPrbs gives more than " +
             std::to_string(MAX_SUBBANDS) + " sub-bands. Set it to " + std::to_string(least) +
             " or more.");
    }
    cell.sends_truth = m_owner.m_sendTruth;
    cell.wants_estimates = m_owner.m_wantEstimates;
    cell.wants_reasons = true;
    return cell;
}

ulsched::Hook&
UlschedCell::GetHook()
{
    return *m_hook;
}

int
UlschedCell::BlockBytes(int prbs, int mcs) const
{
    return m_amc->GetUlTbSizeFromMcs(mcs, prbs) / 8;
}

UlschedCell::Blocks&
UlschedCell::BlocksOf(Subframe granted)
{
    return m_inFlight[granted % HARQ_ROUND_TRIP];
}

void
UlschedCell::ReserveMsg3(const UlGrant_s& grant)
{
    Block block;
    block.grant = {grant.m_rnti, grant.m_rbStart, grant.m_rbLen, grant.m_mcs};
    block.bytes = grant.m_tbSize;
    block.firstGranted = CurrentSubframe();
    block.isMsg3 = true;
    block.innerKnows = true;
    m_msg3.push_back(block);
    m_owner.m_grantTrace({block.grant, block.bytes, GrantOrigin::kHost});
}

bool
UlschedCell::Begin(const Trigger& trigger)
{
    const Subframe now = CurrentSubframe();
    const int maxGrants = m_owner.m_maxGrants > 0 ? m_owner.m_maxGrants : m_config.prbs;
    const int maxBlocks = m_limits->m_maxBlocks;
    const PrbMask usable = UsablePrbs();
    const auto openIn = [&](Subframe subframe) {
        return usable & ~m_limits->GetControlPrbs(m_config.prbs, subframe);
    };
    const ulsched::Opportunity forecast{openIn(now + m_hook->ahead_subframes()),
                                        std::min(maxGrants, maxBlocks),
                                        {}};
    ulsched::Opportunity present{openIn(now), maxGrants, {}};

    m_hook->SetOrigin(m_owner.m_origin.GetMilliSeconds());
    RefreshResends(usable);
    Blocks failed = SettleFeedback(trigger);
    Blocks& blocks = BlocksOf(now) = std::exchange(m_msg3, {});
    const size_t inResponses = blocks.size();
    // ns-3 cannot put off a block that PRACH leaves no room for, so it may lie on PRACH's PRBs.
    PrbMask room = openIn(now - 1) | openIn(now) | openIn(now + 1);
    for (const Block& block : blocks)
    {
        room &= ~block.Prbs();
    }
    Retransmit(std::move(failed), room);
    for (size_t i = inResponses; i < blocks.size() && !m_limits->m_hearsSrs; ++i)
    {
        room |= blocks[i].Prbs();
        const PrbMask& barred = m_ues.at(blocks[i].grant.rnti).config.barred_prbs;
        Hop(blocks[i], room & present.free_prbs & ~barred);
        room &= ~blocks[i].Prbs();
    }
    present.free_prbs &= room;
    present.max_grants = std::clamp<int>(maxBlocks - static_cast<int>(blocks.size()), 0, maxGrants);
    for (const Block& block : blocks)
    {
        present.busy.push_back(block.grant.rnti);
    }

    const bool overlaps = m_owner.m_overlap && m_isLockstep;
    if (overlaps)
    {
        m_hook->AskEarly(now, present);
    }
    m_begun = {trigger, std::move(present), forecast, inResponses};
    return overlaps;
}

std::vector<UlDciListElement_s>
UlschedCell::Finish()
{
    const auto& [trigger, present, forecast, inResponses] = m_begun;
    Blocks& blocks = BlocksOf(CurrentSubframe());
    const ulsched::Decision& decision = m_hook->Decide(CurrentSubframe(), present, &forecast);
    CheckVerdict(decision);
    m_owner.m_decisionTrace(decision);
    for (const auto& estimate : decision.estimates)
    {
        m_owner.m_estimateTrace(estimate.rnti, estimate.hol_ms);
    }
    if (decision.verdict == Verdict::kAgent)
    {
        m_innerIsCurrent = false;
        for (Block& block : blocks)
        {
            block.innerKnows = false;
        }
        for (const Grant& grant : decision.grants)
        {
            Issue(grant, GrantOrigin::kAgent);
        }
    }
    else
    {
        FallBack(trigger);
    }

    std::vector<UlDciListElement_s> dcis;
    for (size_t i = inResponses; i < blocks.size(); ++i)
    {
        dcis.push_back(blocks[i].ToDci());
    }
    return dcis;
}

PrbMask
UlschedCell::UsablePrbs()
{
    PrbMask usable = Span(0, m_config.prbs);
    if (m_reuse)
    {
        const std::vector<bool> reserved = m_reuse->GetAvailableUlRbg();
        for (size_t prb = 0; prb < std::min(reserved.size(), usable.size()); ++prb)
        {
            usable[prb] = usable[prb] && !reserved[prb];
        }
        RefreshBarredPrbs(usable);
    }
    return usable;
}

/// Reports the blocks that have come to an end. \return those to send again
UlschedCell::Blocks
UlschedCell::SettleFeedback(const Trigger& trigger)
{
    Blocks failed;
    const auto& feedback = trigger.m_ulInfoList;
    for (const Block& block : BlocksOf(CurrentSubframe()))
    {
        const auto heard = std::find_if(feedback.begin(), feedback.end(), [&](const auto& entry) {
            return entry.m_rnti == block.grant.rnti;
        });
        if (heard == feedback.end())
        {
            // A UE that would have sent padding, or a retransmission, has missed its DCI.
            const bool mayIdle = m_config.reports_unused_grants || block.isMsg3;
            const bool unused = mayIdle && block.transmissions == 1;
            ReportHarq(block, unused ? HarqOutcome::kUnused : HarqOutcome::kLost);
        }
        else if (heard->m_receptionStatus == UlInfoListElement_s::Ok)
        {
            ReportHarq(block, HarqOutcome::kDecoded);
        }
        else if (block.transmissions >= m_config.max_transmissions)
        {
            ReportHarq(block, HarqOutcome::kLost);
        }
        else
        {
            failed.push_back(block);
        }
    }
    return failed;
}

void
UlschedCell::Retransmit(Blocks failed, PrbMask& free)
{
    PlaceRetransmissions(
        failed,
        free,
        [this](const Block& block, int first) {
            const PrbMask& barred = m_ues.at(block.grant.rnti).config.barred_prbs;
            return block.isMsg3 || (Span(first, block.grant.prbs) & barred).none();
        },
        [this](const Block& block, int first) { return SoundsAsGood(block, first); });
    for (Block& block : failed)
    {
        Blocks& issued = BlocksOf(CurrentSubframe());
        const bool sent = block.grant.first_prb >= 0 && !HasBlockFor(issued, block.grant.rnti);
        ReportHarq(block, sent ? HarqOutcome::kRetrying : HarqOutcome::kLost);
        if (sent)
        {
            ++block.transmissions;
            issued.push_back(block);
        }
    }
}

bool
UlschedCell::SoundsAsGood(const Block& block, int firstPrb)
{
    const std::vector<float>& sounding = m_ues.at(block.grant.rnti).sounding;
    const auto meanDb = [&](int first) {
        const auto begin = sounding.begin() + first;
        return std::accumulate(begin, begin + block.grant.prbs, 0.0F) / block.grant.prbs;
    };
    return !sounding.empty() &&
           meanDb(firstPrb) >= meanDb(block.grant.first_prb) - MOVE_TOLERANCE_DB;
}

void
UlschedCell::CheckVerdict(const ulsched::Decision& decision)
{
    if (decision.verdict == Verdict::kAgent)
    {
        m_agentFailed = false;
    }
    if (decision.verdict != Verdict::kAbsent && decision.verdict != Verdict::kInvalid)
    {
        return;
    }
    const std::string problem =
        m_config.name + ", at " + std::to_string(CurrentSubframe()) + " ms: " + decision.problem;
    if (!m_owner.m_fallBack)
    {
        Stop(problem + "\nTo let the inner scheduler take over instead, set "
                       "ns3::UlschedFfMacScheduler::FallBack to true.");
    }
    if (!std::exchange(m_agentFailed, true))
    {
        std::cerr << "ulsched: " << problem << "\nThe inner scheduler serves the uplink meanwhile."
                  << std::endl;
    }
}

void
UlschedCell::FallBack(const Trigger& trigger)
{
    UlschedSapTap& tap = m_owner.GetTap();
    if (!std::exchange(m_innerIsCurrent, true))
    {
        // It has seen neither the agent's grants nor the reports that travel in blocks.
        std::vector<MacCeListElement_s> bsrs;
        for (const auto& [rnti, ue] : m_ues)
        {
            bsrs.push_back(MakeStockBsr(rnti, ue.backlogBytes));
        }
        tap.TellInner(std::move(bsrs));
    }

    // It hears only of its own failed blocks: for any other it would replay an old DCI.
    const Blocks reserved = BlocksOf(CurrentSubframe());
    Trigger own = trigger;
    own.m_ulInfoList.clear();
    PrbMask taken;
    for (const Block& block : reserved)
    {
        taken |= block.Prbs();
        if (block.innerKnows && block.transmissions > 1)
        {
            UlInfoListElement_s& failure = own.m_ulInfoList.emplace_back();
            failure.m_rnti = block.grant.rnti;
            failure.m_receptionStatus = UlInfoListElement_s::NotOk;
        }
    }

    for (const UlDciListElement_s& dci : tap.AskInner(own))
    {
        const Ue* ue = FindUe(dci.m_rnti);
        if (dci.m_ndi == 0 || !ue)
        {
            continue;
        }
        const Grant wanted{dci.m_rnti, dci.m_rbStart, dci.m_rbLen, dci.m_mcs};
        const Grant grant = LongestFreePart(wanted, taken);
        const bool whole = grant.prbs == wanted.prbs;
        const bool usable = grant.prbs > 0 && (whole || BlockBytes(grant.prbs, grant.mcs) >=
                                                            ue->config.min_block_bytes);
        if (usable && !HasBlockFor(reserved, grant.rnti))
        {
            Issue(grant, GrantOrigin::kHost);
            BlocksOf(CurrentSubframe()).back().innerKnows = whole;
        }
        else
        {
            // It has counted this grant against the UE's queue.
            m_innerIsCurrent = false;
        }
    }
}

void
UlschedCell::Issue(const Grant& grant, GrantOrigin origin)
{
    Block block;
    block.grant = grant;
    block.bytes = BlockBytes(grant.prbs, grant.mcs);
    block.firstGranted = CurrentSubframe();
    BlocksOf(block.firstGranted).push_back(block);

    int& backlogBytes = m_ues.at(grant.rnti).backlogBytes;
    const int drained = std::max(block.bytes - m_config.block_overhead_bytes, 0);
    backlogBytes = std::max(backlogBytes - drained, 0);
    m_hook->OnApplied(block.firstGranted, grant, block.bytes, origin);
    m_owner.m_grantTrace({grant, block.bytes, origin});
}

} // namespace ns3
