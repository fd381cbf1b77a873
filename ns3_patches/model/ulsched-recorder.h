// SPDX-License-Identifier: MIT
#ifndef ULSCHED_RECORDER_H
#define ULSCHED_RECORDER_H

#include "ulsched-air-log.h"
#include "ulsched-bearer-log.h"
#include "ulsched-ff-mac-scheduler.h"

#include "ns3/lte-ue-net-device.h"
#include "ns3/spectrum-signal-parameters.h"

#include <deque>
#include <map>
#include <set>
#include <vector>

namespace ns3::ulsched_detail
{

/**
 * Writes the ground truth of a simulation's uplink into a folder, under any scheduler.
 *
 * It only listens: it makes no event, packet or random number, and keeps none of ns-3's objects
 * alive. It holds what is queued or on the air, and writes the rest every 10 subframes, so that a
 * crash loses no more. It must live as long as the simulation runs.
 */
class Recorder
{
  public:
    /// Tells flows apart.
    class Flows
    {
      public:
        virtual ~Flows() = default;

        /// \return the flow, from 0, of the SDU in this PDCP PDU
        virtual int FlowOf(int ue, int qci, const Packet& pdu) = 0;

        virtual void NotifyUe(int /* ue */, LteUeNetDevice&)
        {
        }

        /// A bearer was set up at both ends, or handed over.
        virtual void NotifyBearer(int /* ue */, int /* qci */, LteUeNetDevice&, int /* lcid */)
        {
        }
    };

    /// Make it once the eNBs have their schedulers, and before any UE has sent data.
    Recorder(const std::string& folder, Flows& flows);

    /// Records from now on. This is time 0.
    void Start();

    /// From now on it writes at the start of every subframe, for someone who reads along.
    void WriteAtOnce();

    /// Writes everything as it stands. The simulation may go on afterwards.
    void Write();

    /// \return the log of one of a UE's present bearers, or null
    BearerLog* FindBearer(int ue, int lcid) const;

    bool HasBearer(int ue) const;

    /// A UE drops a packet for want of a bearer.
    void NotifyNoBearer(int flow, int bytes);

    /// \return the serial number of the next SDU
    int64_t GetSduCount() const;

  private:
    struct Cell
    {
        LteEnbNetDevice* enb;
        UlschedFfMacScheduler* scheduler; ///< null under a stock one
        int number;
        AirLog air;
        std::map<Rnti, int> ueOfRnti; ///< kept after it leaves, since its blocks may follow
    };

    struct Bearer
    {
        Cell* cell;
        Rnti rnti;
        int lcid;
        bool isPresent;
        Ptr<BearerLog> log;
    };

    struct Ue
    {
        LteUeNetDevice* device;
        int number;
        Cell* cell{nullptr}; ///< null while it is not connected
        Rnti rnti{0};
        std::vector<Bearer> bearers{};
        PerLcg queuedBytes{};
        HolRow hol{0, 0, -1, -1};
    };

    void AddCell(Ptr<LteEnbNetDevice> enb);
    void AddNewUes();
    void Refresh(Ue& ue);
    void RefreshBearers(Ue& ue);
    void AddBearer(Ue& ue, const LteDataRadioBearerInfo& near, const LteDataRadioBearerInfo& far);
    void WriteLink(const Ue& ue);
    Cell* FindCell(uint16_t cellId);
    Ue* FindUe(const Cell* cell, Rnti rnti);

    void OnDownlink(Ptr<SpectrumSignalParameters> signal);
    void OnUplink(Ptr<SpectrumSignalParameters> signal);
    void OnReception(Cell& cell, const Packet& pdu, bool decoded);
    void OnDecision(const Cell& cell, const ulsched::Decision& decision);
    void OnAqm(const Cell& cell, Rnti rnti, int lcid, ulsched::PacketFate fate);
    void StartSubframe();
    void Flush(bool evenOpen);

    Records m_records;
    Flows& m_flows;
    std::deque<Cell> m_cells;
    std::deque<Ue> m_ues;
    std::set<const void*> m_watched; ///< channels and UEs
    std::map<std::string, int64_t> m_totals;
    int64_t m_cellSubframes{0};
    int64_t m_agentSubframes{0};
    int m_subframe{-1};
    int m_flushSubframes{10};
};

} // namespace ns3::ulsched_detail

#endif // ULSCHED_RECORDER_H
