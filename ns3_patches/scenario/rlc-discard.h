// SPDX-License-Identifier: MIT
// ns-3's RLC has no way to take an SDU back, which PDCP's discard timer needs (TS 36.323, 5.4).
#ifndef ULSCHED_SCENARIO_RLC_DISCARD_H
#define ULSCHED_SCENARIO_RLC_DISCARD_H

#include "ns3/lte-rlc-am.h"
#include "ns3/lte-rlc-um.h"

namespace scenario
{

/// Removes the SDU at this place in the queue of new data, and tells the MAC.
void DiscardSdu(ns3::LteRlcAm& rlc, size_t place);
void DiscardSdu(ns3::LteRlcUm& rlc, size_t place);

/// Defines DiscardSdu. C++ lets an explicit instantiation name private members.
template <typename Rlc, auto Queue, auto QueuedBytes, auto Report>
struct Discarder
{
    friend void DiscardSdu(Rlc& rlc, size_t place)
    {
        auto& queue = rlc.*Queue;
        rlc.*QueuedBytes -= queue.at(place).m_pdu->GetSize();
        queue.erase(queue.begin() + place);
        (rlc.*Report)();
    }
};

template struct Discarder<ns3::LteRlcAm,
                          &ns3::LteRlcAm::m_txonBuffer,
                          &ns3::LteRlcAm::m_txonBufferSize,
                          &ns3::LteRlcAm::DoReportBufferStatus>;
template struct Discarder<ns3::LteRlcUm,
                          &ns3::LteRlcUm::m_txBuffer,
                          &ns3::LteRlcUm::m_txBufferSize,
                          &ns3::LteRlcUm::DoReportBufferStatus>;

} // namespace scenario

#endif // ULSCHED_SCENARIO_RLC_DISCARD_H
