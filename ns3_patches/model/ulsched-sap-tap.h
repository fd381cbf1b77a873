// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SAP_TAP_H
#define ULSCHED_SAP_TAP_H

#include "ns3/ff-mac-csched-sap.h"
#include "ns3/ff-mac-sched-sap.h"
#include "ns3/ff-mac-scheduler.h"

#include <functional>
#include <vector>

namespace ns3
{

class UlschedCell;

/**
 * Stands between the eNB's MAC and the inner scheduler. Everything passes through unchanged and is
 * shown to the cell, except the uplink trigger, which the cell answers.
 */
class UlschedSapTap : public FfMacCschedSapProvider,
                      public FfMacSchedSapProvider,
                      public FfMacSchedSapUser
{
  public:
    /// \param cell makes the cell on first use, when the eNB is complete
    UlschedSapTap(Ptr<FfMacScheduler> inner, std::function<UlschedCell&()> cell);

    void SetMac(FfMacSchedSapUser* mac);

    /// \return the DCIs with which the inner scheduler would serve this subframe
    std::vector<UlDciListElement_s> AskInner(const SchedUlTriggerReqParameters& trigger);

    /// Gives the inner scheduler BSRs that did not come through the MAC.
    void TellInner(std::vector<MacCeListElement_s> bsrs);

    void CschedCellConfigReq(const CschedCellConfigReqParameters& params) override;
    void CschedUeConfigReq(const CschedUeConfigReqParameters& params) override;
    void CschedLcConfigReq(const CschedLcConfigReqParameters& params) override;
    void CschedLcReleaseReq(const CschedLcReleaseReqParameters& params) override;
    void CschedUeReleaseReq(const CschedUeReleaseReqParameters& params) override;

    void SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters& params) override;
    void SchedDlPagingBufferReq(const SchedDlPagingBufferReqParameters& params) override;
    void SchedDlMacBufferReq(const SchedDlMacBufferReqParameters& params) override;
    void SchedDlTriggerReq(const SchedDlTriggerReqParameters& params) override;
    void SchedDlRachInfoReq(const SchedDlRachInfoReqParameters& params) override;
    void SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters& params) override;
    void SchedUlTriggerReq(const SchedUlTriggerReqParameters& params) override;
    void SchedUlNoiseInterferenceReq(const SchedUlNoiseInterferenceReqParameters& params) override;
    void SchedUlSrInfoReq(const SchedUlSrInfoReqParameters& params) override;
    void SchedUlMacCtrlInfoReq(const SchedUlMacCtrlInfoReqParameters& params) override;
    void SchedUlCqiInfoReq(const SchedUlCqiInfoReqParameters& params) override;

    void SchedDlConfigInd(const SchedDlConfigIndParameters& params) override;
    void SchedUlConfigInd(const SchedUlConfigIndParameters& params) override;

  private:
    /// Hands the MAC its DCIs, if they are still due. No UE or bearer may change before that.
    void FinishSubframe();

    FfMacCschedSapProvider* m_innerControl;
    FfMacSchedSapProvider* m_inner;
    FfMacSchedSapUser* m_mac{nullptr};
    std::function<UlschedCell&()> m_cell;
    std::vector<UlDciListElement_s> m_innerDcis;
    bool m_unfinished{false};
};

} // namespace ns3

#endif // ULSCHED_SAP_TAP_H
