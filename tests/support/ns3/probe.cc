// SPDX-License-Identifier: MIT
// Linked with lte-program.cc: installs the signalling helper if asked, and prints events, one a
// line, as "name subframe numbers...". Those named true_* come from ns-3's own traces.
#include "ns3/boolean.h"
#include "ns3/global-value.h"
#include "ns3/ipv4-l3-protocol.h"
#include "ns3/lte-enb-net-device.h"
#include "ns3/lte-radio-bearer-tag.h"
#include "ns3/lte-rlc-header.h"
#include "ns3/lte-ue-net-device.h"
#include "ns3/lte-ue-phy.h"
#include "ns3/lte-ue-rrc.h"
#include "ns3/node.h"
#include "ns3/simulator.h"
#include "ns3/ulsched-ff-mac-scheduler.h"
#include "ns3/ulsched-signalling-helper.h"

#include <iostream>

using namespace ns3;

namespace
{

constexpr int FIRST_DATA_LCID = 3;
constexpr int LAST_DATA_LCID = 10;

GlobalValue g_signalling("Signalling", "Install the helper", BooleanValue(), MakeBooleanChecker());
GlobalValue g_watchAir("WatchAir", "Print PDUs and power", BooleanValue(), MakeBooleanChecker());
UlschedSignallingHelper* g_helper;

bool
IsSet(const GlobalValue& flag)
{
    BooleanValue value;
    flag.GetValue(value);
    return value.Get();
}

template <typename... Numbers>
void
Print(const char* name, Numbers... numbers)
{
    std::cout << name << ' ' << Simulator::Now().GetMilliSeconds();
    ((std::cout << ' ' << static_cast<int64_t>(numbers)), ...);
    std::cout << '\n';
}

void
OnDecision(const ulsched::Decision& decision)
{
    Print("decision", decision.verdict);
}

void
OnGrant(const UlschedGrantInfo& info)
{
    const ulsched::Grant& grant = info.grant;
    Print("grant", grant.rnti, grant.first_prb, grant.prbs, info.blockBytes, info.origin);
}

void
OnHarq(const UlschedHarqInfo& harq)
{
    const int bytes = harq.sduBytes[0] + harq.sduBytes[1] + harq.sduBytes[2] + harq.sduBytes[3];
    Print("harq", harq.rnti, harq.grantSubframe, harq.transmissions, harq.outcome, bytes);
}

void
OnBsr(uint16_t rnti, int64_t created, const ulsched::PerLcg& index)
{
    Print("bsr", rnti, created, index[0], index[1], index[2], index[3]);
}

void
OnBlock(const UlschedBlockInfo& block)
{
    Print("block", block.rnti, block.blockBytes, block.sduBytes, block.controlBytes);
}

void
OnIpPacket(LteUeRrc* rrc, Ptr<const Packet> packet, Ptr<Ipv4>, uint32_t)
{
    const int64_t microseconds = Simulator::Now().GetMicroSeconds() % 1000;
    Print("true_arrival", rrc->GetRnti(), microseconds, packet->GetSize());
}

void
OnPower(uint16_t, uint16_t rnti, double dbm)
{
    Print("true_power", rnti, dbm * 1000);
}

/// Prints each RLC PDU on the air, read as one of RLC UM.
void
OnAir(Ptr<const PacketBurst> burst)
{
    for (const auto& pdu : burst ? burst->GetPackets() : std::list<Ptr<Packet>>())
    {
        LteRadioBearerTag tag;
        pdu->PeekPacketTag(tag);
        if (tag.GetLcid() >= FIRST_DATA_LCID && tag.GetLcid() <= LAST_DATA_LCID)
        {
            LteRlcHeader header;
            const int payload = pdu->GetSize() - pdu->PeekHeader(header);
            Print("true_pdu", tag.GetRnti(), header.GetSequenceNumber().GetValue(), payload);
        }
    }
}

void
PrintCounters()
{
    const UlschedSignallingCounters sent = g_helper->GetCounters();
    Print("signalled",
          sent.schedulingRequests,
          sent.regularBsrs,
          sent.periodicBsrs,
          sent.paddingBsrs,
          sent.phrs);
    delete g_helper;
}

void
WatchUe(Ptr<LteUeNetDevice> ue)
{
    if (const auto mac = ue->GetObject<UlschedUeMac>())
    {
        mac->TraceConnectWithoutContext("Block", MakeCallback(&OnBlock));
    }
    ue->GetNode()->GetObject<Ipv4L3Protocol>()->TraceConnectWithoutContext(
        "Tx",
        MakeBoundCallback(&OnIpPacket, PeekPointer(ue->GetRrc())));
    if (IsSet(g_watchAir))
    {
        ue->GetPhy()->GetUplinkPowerControl()->TraceConnectWithoutContext("ReportPuschTxPower",
                                                                          MakeCallback(&OnPower));
        ue->GetPhy()->GetUlSpectrumPhy()->TraceConnectWithoutContext("TxStart",
                                                                     MakeCallback(&OnAir));
    }
}

} // namespace

void
Instrument(NetDeviceContainer enbs, NetDeviceContainer ues)
{
    if (IsSet(g_signalling))
    {
        g_helper = new UlschedSignallingHelper;
        g_helper->Install(enbs, ues);
        Simulator::ScheduleDestroy(&PrintCounters);
    }
    for (auto enb = enbs.Begin(); enb != enbs.End(); ++enb)
    {
        if (const auto scheduler = UlschedFfMacScheduler::Find(DynamicCast<LteEnbNetDevice>(*enb)))
        {
            scheduler->TraceConnectWithoutContext("Decision", MakeCallback(&OnDecision));
            scheduler->TraceConnectWithoutContext("Grant", MakeCallback(&OnGrant));
            scheduler->TraceConnectWithoutContext("Harq", MakeCallback(&OnHarq));
            scheduler->TraceConnectWithoutContext("Bsr", MakeCallback(&OnBsr));
        }
    }
    for (auto ue = ues.Begin(); ue != ues.End(); ++ue)
    {
        WatchUe(DynamicCast<LteUeNetDevice>(*ue));
    }
}
