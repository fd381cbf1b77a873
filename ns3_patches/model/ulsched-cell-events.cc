// SPDX-License-Identifier: MIT
// What the eNB learns of its UEs, passed on to the hook.
#include "ulsched-aqm-gate.h"
#include "ulsched-cell.h"
#include "ulsched-ff-mac-scheduler.h"
#include "ulsched-sap-tap.h"

#include "ns3/lte-common.h"
#include "ns3/lte-enb-rrc.h"
#include "ns3/lte-radio-bearer-tag.h"
#include "ns3/lte-vendor-specific-parameters.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace ns3
{

using namespace ulsched_detail;

namespace
{

/// A stock UE splits a grant equally over its channels, and sends nothing on one that gets less.
constexpr int STOCK_BYTES_PER_CHANNEL = 8;

/// A subheader and the smallest RLC AM PDU, beside a short BSR.
constexpr int SIGNALLED_MIN_BLOCK_BYTES = 10;

/// Below this the PHY heard no signal at all.
constexpr float SILENCE_DB = -100;

} // namespace

UlschedCell::Ue*
UlschedCell::FindUe(uint16_t rnti)
{
    const auto found = m_ues.find(rnti);
    return found == m_ues.end() ? nullptr : &found->second;
}

void
UlschedCell::AddUe(uint16_t rnti)
{
    if (const auto [entry, isNew] = m_ues.try_emplace(rnti); isNew)
    {
        entry->second.config.rnti = rnti;
        entry->second.config.max_mcs = m_limits->m_maxMcs;
        Announce(entry->second);
    }
}

void
UlschedCell::RemoveUe(uint16_t rnti)
{
    const auto isItsBlock = [rnti](const Block& block) { return block.grant.rnti == rnti; };
    for (Blocks& blocks : m_inFlight)
    {
        blocks.erase(std::remove_if(blocks.begin(), blocks.end(), isItsBlock), blocks.end());
    }
    m_ues.erase(rnti);
    m_hook->ReleaseUe(rnti);
}

void
UlschedCell::AddBearer(uint16_t rnti, const LogicalChannelConfigListElement_s& channel)
{
    const int lcid = channel.m_logicalChannelIdentity;
    RemoveBearer(rnti, lcid);
    if (Ue* ue = FindUe(rnti))
    {
        const bool signalling = lcid <= LAST_SIGNALLING_LCID;
        const bool am = signalling || FindRlcKind(m_rrc->GetUeManager(rnti), lcid) == RlcKind::AM;
        ue->config.bearers.push_back({lcid,
                                      channel.m_logicalChannelGroup,
                                      signalling ? 0 : channel.m_qci,
                                      am ? ulsched::RlcMode::kAm : ulsched::RlcMode::kUm});
        if (!signalling && ue->config.serial == 0)
        {
            ue->config.serial = m_rrc->GetUeManager(rnti)->GetImsi();
        }
        if (const auto bearer = signalling ? nullptr : GetBearers(m_rrc->GetUeManager(rnti))[lcid])
        {
            AqmGate::Install(bearer->m_pdcp, *m_hook, m_owner.m_aqmTrace);
        }
        Announce(*ue);
    }
}

void
UlschedCell::RemoveBearer(uint16_t rnti, int lcid)
{
    if (Ue* ue = FindUe(rnti))
    {
        auto& bearers = ue->config.bearers;
        const auto found = std::find_if(bearers.begin(), bearers.end(), [lcid](const auto& bearer) {
            return bearer.lcid == lcid;
        });
        if (found != bearers.end())
        {
            bearers.erase(found);
            Announce(*ue);
        }
    }
}

const ulsched::Bearer*
UlschedCell::FindBearer(uint16_t rnti, int lcid)
{
    if (const Ue* ue = FindUe(rnti))
    {
        for (const auto& bearer : ue->config.bearers)
        {
            if (bearer.lcid == lcid)
            {
                return &bearer;
            }
        }
    }
    return nullptr;
}

void
UlschedCell::SetBudget(uint16_t rnti, int lcid, int budgetMs, double reliability)
{
    if (!FindBearer(rnti, lcid))
    {
        Stop("RNTI " + std::to_string(rnti) + " has no logical channel " + std::to_string(lcid) +
             ". Call SetBudget once the bearer is set up.");
    }
    if (!(reliability >= 0 && reliability < 1))
    {
        Stop("SetBudget's reliability is " + std::to_string(reliability) +
             ". Give a share below 1, such as 0.999.");
    }
    Ue& ue = m_ues.at(rnti);
    for (auto& bearer : ue.config.bearers)
    {
        if (bearer.lcid == lcid)
        {
            bearer.budget_ms = budgetMs;
            bearer.reliability = reliability;
        }
    }
    Announce(ue);
}

void
UlschedCell::SetSerial(uint16_t rnti, uint32_t serial)
{
    if (Ue* ue = FindUe(rnti); ue && std::exchange(ue->config.serial, serial) != serial)
    {
        Announce(*ue);
    }
}

void
UlschedCell::Announce(Ue& ue)
{
    const auto& bearers = ue.config.bearers;
    const int channels = std::count_if(bearers.begin(), bearers.end(), [](const auto& bearer) {
        return bearer.lcid > LAST_SIGNALLING_LCID;
    });
    ue.config.min_block_bytes = m_config.sr_period_subframes > 0
                                    ? SIGNALLED_MIN_BLOCK_BYTES
                                    : STOCK_BYTES_PER_CHANNEL * std::max(channels, 1);
    m_hook->SetUe(ue.config);
}

void
UlschedCell::RefreshBarredPrbs(const PrbMask& usable)
{
    for (auto& [rnti, ue] : m_ues)
    {
        PrbMask barred;
        for (int prb = 0; prb < m_config.prbs; ++prb)
        {
            barred[prb] = usable[prb] && !m_reuse->IsUlRbgAvailableForUe(prb, rnti);
        }
        if (barred != ue.config.barred_prbs)
        {
            ue.config.barred_prbs = barred;
            Announce(ue);
        }
    }
}

void
UlschedCell::ReceiveSr(uint16_t rnti)
{
    if (FindUe(rnti))
    {
        m_hook->OnSr(rnti, CurrentSubframe());
    }
}

void
UlschedCell::ReceiveControlElements(uint16_t rnti, const UlschedControlElements& elements)
{
    if (elements.phr && m_limits->m_hearsPhr)
    {
        m_hook->OnPhr(rnti, elements.phr->headroomDb, elements.phr->prbs);
    }
    if (elements.bsr)
    {
        ReceiveBsr(rnti, elements.bsr->created, elements.bsr->index);
    }
    for (Block& block : BlocksOf(CurrentSubframe() + 1))
    {
        for (int lcg = 0; lcg < ulsched::kLcgs && block.grant.rnti == rnti; ++lcg)
        {
            block.sduBytes[lcg] += elements.segmentBytes[lcg];
        }
    }
}

void
UlschedCell::ReceiveBacklog(uint16_t rnti, int bytes)
{
    if (Ue* ue = FindUe(rnti))
    {
        ue->backlogBytes = bytes;
        m_innerIsCurrent = false;
    }
}

void
UlschedCell::ReceiveStockBsr(const MacCeListElement_s& element)
{
    const auto& levels = element.m_macCeValue.m_bufferStatus;
    const Ue* ue = FindUe(element.m_rnti);
    if (!ue || element.m_macCeType != MacCeListElement_s::BSR || levels.size() != ulsched::kLcgs)
    {
        return;
    }
    PerLcg index{levels[0], levels[1], levels[2], levels[3]};
    const auto due = ue->dueBsrs.find(CurrentSubframe() - STOCK_BSR_DELAY);
    if (due != ue->dueBsrs.end())
    {
        index = due->second;
    }
    ReceiveBsr(element.m_rnti, CurrentSubframe() - STOCK_BSR_AGE, index);
}

void
UlschedCell::ReceiveBsr(uint16_t rnti, Subframe created, const PerLcg& index)
{
    if (Ue* ue = FindUe(rnti))
    {
        ue->backlogBytes = 0;
        for (const int level : index)
        {
            ue->backlogBytes += BufferSizeLevelBsr::BsrId2BufferSize(std::max(level, 0));
        }
        m_hook->OnBsr(rnti, created, index);
        m_owner.m_bsrTrace(rnti, created, index);
    }
}

void
UlschedCell::ReceivePdu(Ptr<const Packet> pdu)
{
    LteRadioBearerTag tag;
    const Ue* ue = pdu->PeekPacketTag(tag) ? FindUe(tag.GetRnti()) : nullptr;
    if (!ue)
    {
        return;
    }
    // The outcome of what is decoded now reaches the scheduler in the next subframe.
    for (Block& block : BlocksOf(CurrentSubframe() + 1))
    {
        for (const auto& bearer : ue->config.bearers)
        {
            if (block.grant.rnti == tag.GetRnti() && bearer.lcid == tag.GetLcid())
            {
                block.sduBytes.at(bearer.lcg) += pdu->GetSize();
            }
        }
    }
}

void
UlschedCell::ReceiveSinr(const FfMacSchedSapProvider::SchedUlCqiInfoReqParameters& report)
{
    std::vector<float> sinrDb(m_config.prbs, SILENCE_DB);
    for (size_t prb = 0; prb < std::min(sinrDb.size(), report.m_ulCqi.m_sinr.size()); ++prb)
    {
        sinrDb[prb] = LteFfConverter::fpS11dot3toDouble(report.m_ulCqi.m_sinr[prb]);
    }
    if (report.m_ulCqi.m_type == UlCqi_s::PUSCH)
    {
        for (const Block& block : BlocksOf(CurrentSubframe()))
        {
            ReportSinr(block.grant.rnti, sinrDb, block.grant.first_prb, block.grant.prbs);
        }
        return;
    }
    for (const auto& extra : report.m_vendorSpecificList)
    {
        const auto sounder = DynamicCast<SrsCqiRntiVsp>(extra.m_value);
        if (Ue* ue = sounder && m_limits->m_hearsSrs ? FindUe(sounder->GetRnti()) : nullptr)
        {
            ReportSinr(ue->config.rnti, sinrDb, 0, m_config.prbs);
            ue->sounding = sinrDb;
        }
    }
}

void
UlschedCell::ReportSinr(uint16_t rnti, const std::vector<float>& sinrDb, int firstPrb, int prbs)
{
    const int width = m_config.subband_prbs;
    for (int from = firstPrb, to = 0; from < firstPrb + prbs; from = to)
    {
        to = std::min((from / width + 1) * width, firstPrb + prbs);
        const auto begin = sinrDb.begin() + from;
        const auto end = sinrDb.begin() + to;
        if (*std::min_element(begin, end) > SILENCE_DB)
        {
            // The mean in dB follows a block's capacity more closely than the linear mean does.
            const float meanDb = std::accumulate(begin, end, 0.0F) / (to - from);
            m_hook->OnSinr(rnti, CurrentSubframe() - 1, {from, to - from, prbs, meanDb});
        }
    }
}

void
UlschedCell::ReportHarq(const Block& block, ulsched::HarqOutcome outcome)
{
    const Rnti rnti = block.grant.rnti;
    if (!block.isMsg3)
    {
        constexpr PerLcg unknown{ulsched::kUnknown,
                                 ulsched::kUnknown,
                                 ulsched::kUnknown,
                                 ulsched::kUnknown};
        const bool decoded = outcome == ulsched::HarqOutcome::kDecoded;
        m_hook->OnHarq(rnti, block.firstGranted, outcome, decoded ? block.sduBytes : unknown);
    }
    m_owner.m_harqTrace(
        {rnti, block.firstGranted, block.transmissions, block.bytes, outcome, block.sduBytes});
}

} // namespace ns3
