// SPDX-License-Identifier: MIT
#include "ulsched-ff-mac-scheduler.h"

#include "ulsched-cell.h"
#include "ulsched-sap-tap.h"

#include "ns3/boolean.h"
#include "ns3/lte-enb-mac.h"
#include "ns3/lte-ue-rrc.h"
#include "ns3/rng-seed-manager.h"
#include "ns3/simulator.h"
#include "ns3/string.h"
#include "ns3/uinteger.h"

#include <algorithm>
#include <cmath>
#include <iostream>
#include <random>

namespace ns3
{

using namespace ulsched_detail;

NS_OBJECT_ENSURE_REGISTERED(UlschedFfMacScheduler);

namespace
{

int
WholeBudgetMs(Time budget)
{
    return budget.IsZero() ? 0 : std::max<int64_t>(budget.GetMilliSeconds(), 1);
}

} // namespace

namespace
{

/// \return latencies that follow the seed and run, and leave ns-3's own random streams alone
std::function<int64_t(Subframe)>
SimulatedLatency(Time least, Time meanJitter, uint16_t cellId)
{
    std::seed_seq seed{static_cast<uint32_t>(RngSeedManager::GetSeed()),
                       static_cast<uint32_t>(RngSeedManager::GetRun()),
                       static_cast<uint32_t>(cellId)};
    return [leastUs = least.GetMicroSeconds(),
            jitterUs = meanJitter.GetMicroSeconds(),
            bits = std::mt19937(seed)](Subframe) mutable {
        const double uniform = (bits() + 0.5) / (std::mt19937::max() + 1.0);
        return leastUs + std::llround(-std::log(uniform) * jitterUs);
    };
}

} // namespace

TypeId
UlschedFfMacScheduler::GetTypeId()
{
    using Self = UlschedFfMacScheduler;
    static TypeId tid =
        TypeId("ns3::UlschedFfMacScheduler")
            .SetParent<FfMacScheduler>()
            .SetGroupName("Ulsched")
            .AddConstructor<Self>()
            .AddAttribute("InnerScheduler",
                          "The stock scheduler for the downlink, random access and fallback, with "
                          "any attributes: ns3::RrFfMacScheduler[UlGrantMcs=2]",
                          StringValue("ns3::PfFfMacScheduler"),
                          MakeObjectFactoryAccessor(&Self::m_innerFactory),
                          MakeObjectFactoryChecker())
            .AddAttribute("Endpoint",
                          "The agent's ZeroMQ endpoint. If empty: $ULSCHED_ENDPOINT, or else where "
                          "`ulsched agent` listens by default",
                          StringValue(""),
                          MakeStringAccessor(&Self::m_endpoint),
                          MakeStringChecker())
            .AddAttribute(
                "Timing",
                "lockstep, deadline, ahead or adaptive. All but the first go by "
                "AgentLatency and AgentJitter, not by the wall clock, so they are repeatable too",
                StringValue("lockstep"),
                MakeStringAccessor(&Self::m_timing),
                MakeStringChecker())
            .AddAttribute("Budget",
                          "In deadline timing, the latency beyond which a reply is late",
                          TimeValue(MicroSeconds(500)),
                          MakeTimeAccessor(&Self::m_budget),
                          MakeTimeChecker(MicroSeconds(1), Seconds(1)))
            .AddAttribute("AheadSubframes",
                          "In ahead timing, how long before its subframe a decision is asked for",
                          UintegerValue(2),
                          MakeUintegerAccessor(&Self::m_aheadSubframes),
                          MakeUintegerChecker<uint32_t>(1, 16))
            .AddAttribute("AgentLatency",
                          "The least simulated round trip to the agent",
                          TimeValue(Seconds(0)),
                          MakeTimeAccessor(&Self::m_agentLatency),
                          MakeTimeChecker(Seconds(0), Seconds(1)))
            .AddAttribute("AgentJitter",
                          "The mean of an exponential time that is added to AgentLatency",
                          TimeValue(Seconds(0)),
                          MakeTimeAccessor(&Self::m_agentJitter),
                          MakeTimeChecker(Seconds(0), Seconds(1)))
            .AddAttribute("WallClock",
                          "For a simulation that runs in real time: a reply takes the time that it "
                          "really takes, in place of AgentLatency and AgentJitter",
                          BooleanValue(false),
                          MakeBooleanAccessor(&Self::m_wallClock),
                          MakeBooleanChecker())
            .AddAttribute("AgentTimeout",
                          "The wall-clock wait for a reply, after which the agent counts as absent",
                          TimeValue(Seconds(30)),
                          MakeTimeAccessor(&Self::m_agentTimeout),
                          MakeTimeChecker(MilliSeconds(1), Hours(24)))
            .AddAttribute("HookOptions",
                          "Further options of the hook, as name=value,name=value",
                          StringValue(""),
                          MakeStringAccessor(&Self::m_hookOptions),
                          MakeStringChecker())
            .AddAttribute("FallBack",
                          "If the agent is absent or its reply invalid, let the inner scheduler "
                          "serve the uplink instead of stopping the program",
                          BooleanValue(false),
                          MakeBooleanAccessor(&Self::m_fallBack),
                          MakeBooleanChecker())
            .AddAttribute("MaxGrants",
                          "The most new grants that the agent may issue in a subframe; 0: no limit",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_maxGrants),
                          MakeUintegerChecker<uint32_t>(0, ulsched::kMaxPrbs))
            .AddAttribute("HarqEnabled",
                          "If false, HARQ is off in both directions",
                          BooleanValue(true),
                          MakeBooleanAccessor(&Self::m_harqEnabled),
                          MakeBooleanChecker())
            .AddAttribute("MaxRetransmissions",
                          "Of an uplink block. ns-3 soft-combines no more than three",
                          UintegerValue(3),
                          MakeUintegerAccessor(&Self::m_maxRetransmissions),
                          MakeUintegerChecker<uint32_t>(0, 6))
            .AddAttribute("SubbandPrbs",
                          "The width of the sub-bands in which SINR is reported; 0: a fifth of the "
                          "band",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_subbandPrbs),
                          MakeUintegerChecker<uint32_t>(0, ulsched::kMaxPrbs))
            .AddAttribute("SendTruth",
                          "The program calls NotifyTrueArrival and NotifyTrueQueue, for the oracle "
                          "estimator",
                          BooleanValue(false),
                          MakeBooleanAccessor(&Self::m_sendTruth),
                          MakeBooleanChecker())
            .AddAttribute("WantEstimates",
                          "Ask the agent for its delay estimates, for the Estimate trace source",
                          BooleanValue(false),
                          MakeBooleanAccessor(&Self::m_wantEstimates),
                          MakeBooleanChecker())
            .AddTraceSource("Decision",
                            "Once a subframe: who serves it, and the wall-clock round trip",
                            MakeTraceSourceAccessor(&Self::m_decisionTrace),
                            "ns3::UlschedFfMacScheduler::DecisionTracedCallback")
            .AddTraceSource("Grant",
                            "A grant for a new block, whoever chose it",
                            MakeTraceSourceAccessor(&Self::m_grantTrace),
                            "ns3::UlschedFfMacScheduler::GrantTracedCallback")
            .AddTraceSource(
                "Estimate",
                "With WantEstimates: the estimated head-of-line delay of a UE with data",
                MakeTraceSourceAccessor(&Self::m_estimateTrace),
                "ns3::UlschedFfMacScheduler::EstimateTracedCallback")
            .AddTraceSource("Harq",
                            "The outcome of one transmission of a block",
                            MakeTraceSourceAccessor(&Self::m_harqTrace),
                            "ns3::UlschedFfMacScheduler::HarqTracedCallback")
            .AddTraceSource("Aqm",
                            "Queue management has marked or dropped a packet",
                            MakeTraceSourceAccessor(&Self::m_aqmTrace),
                            "ns3::UlschedFfMacScheduler::AqmTracedCallback")
            .AddTraceSource("Bsr",
                            "A buffer status report has reached the eNB",
                            MakeTraceSourceAccessor(&Self::m_bsrTrace),
                            "ns3::UlschedFfMacScheduler::BsrTracedCallback");
    return tid;
}

UlschedFfMacScheduler::UlschedFfMacScheduler() = default;

UlschedFfMacScheduler::~UlschedFfMacScheduler() = default;

Ptr<UlschedFfMacScheduler>
UlschedFfMacScheduler::Find(Ptr<LteEnbNetDevice> enb)
{
    if (const auto adopter = enb->GetObject<UlschedFfMacScheduler>())
    {
        return adopter;
    }
    const auto carrier = DynamicCast<ComponentCarrierEnb>(enb->GetCcMap().at(0));
    return DynamicCast<UlschedFfMacScheduler>(carrier->GetFfMacScheduler());
}

Ptr<UlschedFfMacScheduler>
UlschedFfMacScheduler::Adopt(Ptr<LteEnbNetDevice> enb)
{
    const auto carrier = SoleCarrier(enb);
    if (const auto present = Find(enb))
    {
        return present;
    }
    if (!Simulator::Now().IsZero())
    {
        Stop("an eNB can be adopted only before the simulation starts. Call Adopt earlier.");
    }
    const auto scheduler = CreateObject<UlschedFfMacScheduler>();
    scheduler->m_adopted = true;
    scheduler->Wrap(carrier->GetFfMacScheduler());
    enb->AggregateObject(scheduler);

    const auto mac = carrier->GetMac();
    scheduler->SetFfMacSchedSapUser(mac->GetFfMacSchedSapUser());
    mac->SetFfMacSchedSapProvider(scheduler->GetFfMacSchedSapProvider());
    mac->SetFfMacCschedSapProvider(scheduler->GetFfMacCschedSapProvider());
    return scheduler;
}

ulsched::Counters
UlschedFfMacScheduler::GetCounters() const
{
    return m_cell ? m_cell->GetHook().counters() : m_finalCounters;
}

void
UlschedFfMacScheduler::SetBudget(uint16_t rnti, int lcid, Time budget, double reliability)
{
    GetCell().SetBudget(rnti, lcid, WholeBudgetMs(budget), reliability);
}

void
UlschedFfMacScheduler::OfferBudget(Ptr<LteUeNetDevice> ue,
                                   int lcid,
                                   Time budget,
                                   double reliability)
{
    const uint16_t cellId = ue->GetRrc()->GetCellId();
    const uint16_t rnti = ue->GetRrc()->GetRnti();
    Ptr<LteEnbNetDevice> enb = ue->GetTargetEnb();
    if (!enb || enb->GetCellId() != cellId) // a handover does not change its target
    {
        const auto enbs = AllDevices<LteEnbNetDevice>();
        const auto found = std::find_if(enbs.begin(), enbs.end(), [cellId](const auto& each) {
            return each->GetCellId() == cellId;
        });
        enb = found == enbs.end() ? nullptr : *found;
    }
    const auto scheduler = enb ? Find(enb) : nullptr;
    const ulsched::Bearer* bearer =
        scheduler ? scheduler->GetCell().FindBearer(rnti, lcid) : nullptr;
    if (!bearer)
    {
        return;
    }
    int budgetMs = WholeBudgetMs(budget);
    if (budgetMs == 0 || (bearer->budget_ms > 0 && bearer->budget_ms < budgetMs))
    {
        budgetMs = bearer->budget_ms;
    }
    const float share = std::max<float>(reliability, bearer->reliability);
    if (budgetMs != bearer->budget_ms || share != bearer->reliability)
    {
        scheduler->GetCell().SetBudget(rnti, lcid, budgetMs, share);
    }
}

void
UlschedFfMacScheduler::SetSerial(uint16_t rnti, uint32_t serial)
{
    GetCell().SetSerial(rnti, serial);
}

void
UlschedFfMacScheduler::SetOrigin(Time origin)
{
    m_origin = origin;
}

void
UlschedFfMacScheduler::SetOverlap(bool overlap)
{
    m_overlap = overlap;
}

void
UlschedFfMacScheduler::NotifyTrueArrival(uint16_t rnti, int lcg, int bytes)
{
    if (m_cell && m_sendTruth)
    {
        m_cell->GetHook().OnTrueArrival(rnti, lcg, CurrentSubframe(), bytes);
    }
}

void
UlschedFfMacScheduler::NotifyTrueQueue(uint16_t rnti, int lcg, int bytes)
{
    if (m_cell && m_sendTruth)
    {
        m_cell->GetHook().OnTrueQueue(rnti, lcg, bytes);
    }
}

void
UlschedFfMacScheduler::SetFfMacCschedSapUser(FfMacCschedSapUser* s)
{
    GetInner().SetFfMacCschedSapUser(s);
}

void
UlschedFfMacScheduler::SetFfMacSchedSapUser(FfMacSchedSapUser* s)
{
    GetTap().SetMac(s);
}

FfMacCschedSapProvider*
UlschedFfMacScheduler::GetFfMacCschedSapProvider()
{
    return &GetTap();
}

FfMacSchedSapProvider*
UlschedFfMacScheduler::GetFfMacSchedSapProvider()
{
    return &GetTap();
}

void
UlschedFfMacScheduler::SetLteFfrSapProvider(LteFfrSapProvider* s)
{
    GetInner().SetLteFfrSapProvider(s);
}

LteFfrSapUser*
UlschedFfMacScheduler::GetLteFfrSapUser()
{
    return GetInner().GetLteFfrSapUser();
}

void
UlschedFfMacScheduler::DoInitialize()
{
    GetInner().Initialize();
    FfMacScheduler::DoInitialize();
}

void
UlschedFfMacScheduler::DoDispose()
{
    m_finalCounters = GetCounters();
    if (const uint64_t failed = m_finalCounters.absent + m_finalCounters.invalid)
    {
        std::cerr << "ulsched: the agent failed in " << failed << " of a cell's "
                  << m_finalCounters.subframes << " subframes, which the inner scheduler served."
                  << std::endl;
    }
    m_cell.reset();
    m_tap.reset();
    if (m_inner && !m_adopted)
    {
        m_inner->Dispose();
    }
    m_inner = nullptr;
    FfMacScheduler::DoDispose();
}

FfMacScheduler&
UlschedFfMacScheduler::GetInner()
{
    if (m_inner)
    {
        return *m_inner;
    }
    const TypeId type = m_innerFactory.GetTypeId();
    if (!type.IsChildOf(FfMacScheduler::GetTypeId()) || type == GetTypeId())
    {
        Stop("ns3::UlschedFfMacScheduler::InnerScheduler cannot be " + type.GetName() +
             ". Name a stock scheduler, such as ns3::PfFfMacScheduler.");
    }
    const auto inner = m_innerFactory.Create<FfMacScheduler>();
    if (m_ulCqiFilter == PUSCH_UL_CQI)
    {
        inner->SetAttribute("UlCqiFilter", StringValue("PUSCH_UL_CQI"));
    }
    Wrap(inner);
    return *m_inner;
}

UlschedSapTap&
UlschedFfMacScheduler::GetTap()
{
    GetInner();
    return *m_tap;
}

UlschedCell&
UlschedFfMacScheduler::GetCell()
{
    if (m_cell)
    {
        return *m_cell;
    }
    // ns-3 does not tell a scheduler which eNB it belongs to.
    for (const auto& enb : AllDevices<LteEnbNetDevice>())
    {
        if (PeekPointer(Find(enb)) == this)
        {
            m_cell = std::make_unique<UlschedCell>(*this, enb);
            return *m_cell;
        }
    }
    Stop("ns3::UlschedFfMacScheduler is not on an eNB's first carrier. Carrier aggregation is not "
         "supported: set ns3::LteHelper::UseCa to false.");
}

void
UlschedFfMacScheduler::Wrap(Ptr<FfMacScheduler> inner)
{
    if (!m_harqEnabled)
    {
        inner->SetAttribute("HarqEnabled", BooleanValue(false));
    }
    m_inner = inner;
    m_tap = std::make_unique<UlschedSapTap>(inner, [this]() -> UlschedCell& { return GetCell(); });
}

ulsched::Options
UlschedFfMacScheduler::GetHookOptions(uint16_t cellId) const
{
    ulsched::Options options;
    options.endpoint = m_endpoint;
    options.budget_us = m_budget.GetMicroSeconds();
    options.ahead_subframes = m_aheadSubframes;
    options.lockstep_timeout_ms = m_agentTimeout.GetMilliSeconds();
    options = ulsched::ParseOptions("timing=" + m_timing, options);
    options = ulsched::ParseOptions(m_hookOptions, options);
    if (m_wallClock)
    {
        return options;
    }
    if (options.timing != ulsched::Timing::kLockstep)
    {
        options.simulated_latency_us = SimulatedLatency(m_agentLatency, m_agentJitter, cellId);
    }
    else if (!(m_agentLatency + m_agentJitter).IsZero())
    {
        Stop("AgentLatency and AgentJitter do nothing in lockstep timing. Set "
             "ns3::UlschedFfMacScheduler::Timing to deadline or ahead.");
    }
    return options;
}

} // namespace ns3
