// SPDX-License-Identifier: MIT
#include "ulsched-sap-tap.h"

#include "ulsched-cell.h"

#include "ns3/simulator.h"

#include <utility>

namespace ns3
{

/// The PHY takes DCIs until the next subframe. UlschedEnbSignalling must see them by 990 us.
constexpr int FINISH_AFTER_US = 989;

UlschedSapTap::UlschedSapTap(Ptr<FfMacScheduler> inner, std::function<UlschedCell&()> cell)
    : m_innerControl(inner->GetFfMacCschedSapProvider()),
      m_inner(inner->GetFfMacSchedSapProvider()),
      m_cell(std::move(cell))
{
    inner->SetFfMacSchedSapUser(this);
}

void
UlschedSapTap::SetMac(FfMacSchedSapUser* mac)
{
    m_mac = mac;
}

std::vector<UlDciListElement_s>
UlschedSapTap::AskInner(const SchedUlTriggerReqParameters& trigger)
{
    m_inner->SchedUlTriggerReq(trigger);
    return std::exchange(m_innerDcis, {});
}

void
UlschedSapTap::TellInner(std::vector<MacCeListElement_s> bsrs)
{
    SchedUlMacCtrlInfoReqParameters params{};
    params.m_macCeList = std::move(bsrs);
    m_inner->SchedUlMacCtrlInfoReq(params);
}

void
UlschedSapTap::CschedCellConfigReq(const CschedCellConfigReqParameters& params)
{
    m_innerControl->CschedCellConfigReq(params);
}

void
UlschedSapTap::CschedUeConfigReq(const CschedUeConfigReqParameters& params)
{
    FinishSubframe();
    m_innerControl->CschedUeConfigReq(params);
    m_cell().AddUe(params.m_rnti);
}

void
UlschedSapTap::CschedLcConfigReq(const CschedLcConfigReqParameters& params)
{
    FinishSubframe();
    m_innerControl->CschedLcConfigReq(params);
    for (const auto& channel : params.m_logicalChannelConfigList)
    {
        m_cell().AddBearer(params.m_rnti, channel);
    }
}

void
UlschedSapTap::CschedLcReleaseReq(const CschedLcReleaseReqParameters& params)
{
    FinishSubframe();
    m_innerControl->CschedLcReleaseReq(params);
    for (const int lcid : params.m_logicalChannelIdentity)
    {
        m_cell().RemoveBearer(params.m_rnti, lcid);
    }
}

void
UlschedSapTap::CschedUeReleaseReq(const CschedUeReleaseReqParameters& params)
{
    FinishSubframe();
    m_innerControl->CschedUeReleaseReq(params);
    m_cell().RemoveUe(params.m_rnti);
}

void
UlschedSapTap::SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters& params)
{
    m_inner->SchedDlRlcBufferReq(params);
}

void
UlschedSapTap::SchedDlPagingBufferReq(const SchedDlPagingBufferReqParameters& params)
{
    m_inner->SchedDlPagingBufferReq(params);
}

void
UlschedSapTap::SchedDlMacBufferReq(const SchedDlMacBufferReqParameters& params)
{
    m_inner->SchedDlMacBufferReq(params);
}

void
UlschedSapTap::SchedDlTriggerReq(const SchedDlTriggerReqParameters& params)
{
    m_inner->SchedDlTriggerReq(params);
}

void
UlschedSapTap::SchedDlRachInfoReq(const SchedDlRachInfoReqParameters& params)
{
    m_inner->SchedDlRachInfoReq(params);
}

void
UlschedSapTap::SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters& params)
{
    m_inner->SchedDlCqiInfoReq(params);
}

void
UlschedSapTap::SchedUlTriggerReq(const SchedUlTriggerReqParameters& params)
{
    m_unfinished = true;
    if (m_cell().Begin(params))
    {
        Simulator::Schedule(MicroSeconds(FINISH_AFTER_US), &UlschedSapTap::FinishSubframe, this);
    }
    else
    {
        FinishSubframe();
    }
}

void
UlschedSapTap::FinishSubframe()
{
    if (!std::exchange(m_unfinished, false))
    {
        return;
    }
    SchedUlConfigIndParameters result;
    result.m_dciList = m_cell().Finish();
    if (!result.m_dciList.empty())
    {
        m_mac->SchedUlConfigInd(result);
    }
}

void
UlschedSapTap::SchedUlNoiseInterferenceReq(const SchedUlNoiseInterferenceReqParameters& params)
{
    m_inner->SchedUlNoiseInterferenceReq(params);
}

void
UlschedSapTap::SchedUlSrInfoReq(const SchedUlSrInfoReqParameters& params)
{
    m_inner->SchedUlSrInfoReq(params);
}

void
UlschedSapTap::SchedUlMacCtrlInfoReq(const SchedUlMacCtrlInfoReqParameters& params)
{
    m_inner->SchedUlMacCtrlInfoReq(params);
    for (const auto& element : params.m_macCeList)
    {
        m_cell().ReceiveStockBsr(element);
    }
}

void
UlschedSapTap::SchedUlCqiInfoReq(const SchedUlCqiInfoReqParameters& params)
{
    m_inner->SchedUlCqiInfoReq(params);
    m_cell().ReceiveSinr(params);
}

void
UlschedSapTap::SchedDlConfigInd(const SchedDlConfigIndParameters& params)
{
    for (const auto& response : params.m_buildRarList)
    {
        m_cell().ReserveMsg3(response.m_grant);
    }
    m_mac->SchedDlConfigInd(params);
}

void
UlschedSapTap::SchedUlConfigInd(const SchedUlConfigIndParameters& params)
{
    m_innerDcis = params.m_dciList;
}

} // namespace ns3
