// SPDX-License-Identifier: MIT
#ifndef ULSCHED_ENB_LIMITS_H
#define ULSCHED_ENB_LIMITS_H

#include "ulsched/types.h"

#include "ns3/object.h"

namespace ns3
{

/// What a real eNB cannot grant or hear, though ns-3's can. By default there is no limit.
class UlschedEnbLimits : public Object
{
  public:
    static TypeId GetTypeId();

    /// \return the PRBs that PUCCH and PRACH take in this subframe of a band
    ulsched::PrbMask GetControlPrbs(int bandPrbs, ulsched::Subframe subframe) const;

    uint32_t m_pucchPrbs;
    uint32_t m_prachPeriod;
    uint32_t m_prachFirstPrb;
    uint32_t m_maxBlocks;
    uint32_t m_maxMcs;
    bool m_hearsSrs;
    bool m_hearsPhr;
};

} // namespace ns3

#endif // ULSCHED_ENB_LIMITS_H
