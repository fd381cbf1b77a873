// SPDX-License-Identifier: MIT
// An ordinary LTE program that knows nothing of ulsched: UDP in both directions through the EPC.
// It prints what it measured, from ns-3's own traces, as one line of JSON.
#include "ns3/boolean.h"
#include "ns3/command-line.h"
#include "ns3/config.h"
#include "ns3/double.h"
#include "ns3/inet-socket-address.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-static-routing-helper.h"
#include "ns3/lte-enb-net-device.h"
#include "ns3/lte-helper.h"
#include "ns3/lte-ue-net-device.h"
#include "ns3/lte-ue-phy.h"
#include "ns3/lte-ue-rrc.h"
#include "ns3/mobility-helper.h"
#include "ns3/point-to-point-epc-helper.h"
#include "ns3/random-variable-stream.h"
#include "ns3/seq-ts-header.h"
#include "ns3/simulator.h"
#include "ns3/udp-socket-factory.h"
#include "ns3/uinteger.h"

#include <algorithm>
#include <csignal>
#include <fstream>
#include <iostream>
#include <map>
#include <set>
#include <utility>

using namespace ns3;

/// probe.cc defines it, in the build that uses the module.
void Instrument(NetDeviceContainer enbs, NetDeviceContainer ues) __attribute__((weak));

namespace
{

constexpr uint16_t PORT = 9000;
constexpr uint16_t GBR_PORT = 9001;
constexpr double START_S = 0.3; ///< every UE is connected by then
constexpr double SITE_DISTANCE_M = 500;

struct Settings
{
    uint32_t enbs = 1;
    uint32_t ues = 3;
    uint32_t prbs = 25;
    double seconds = 0.3;
    double drainSeconds = 0.2;
    double radiusM = 200;
    double intervalMs = 20;
    uint32_t bytes = 300;
    std::string scheduler;
    bool harq = true;
    bool handover = false;
    bool gbr = false;
    std::string reuse;
    int status = 0;
    double crashS = 0;
    double stepS = 0;
    std::string log;
};

struct Direction
{
    uint64_t sent = 0;
    std::vector<double> delaysMs;

    void Receive(Ptr<Socket> socket)
    {
        while (const auto packet = socket->Recv())
        {
            SeqTsHeader header;
            packet->PeekHeader(header);
            delaysMs.push_back((Simulator::Now() - header.GetTs()).GetSeconds() * 1e3);
        }
    }

    void Print(const char* name)
    {
        std::sort(delaysMs.begin(), delaysMs.end());
        std::cout << '"' << name << "\": {\"sent\": " << sent
                  << ", \"received\": " << delaysMs.size() << ", \"p95_ms\": "
                  << (delaysMs.empty() ? 0 : delaysMs[delaysMs.size() * 95 / 100]) << "}, ";
    }
};

Settings g_settings;
Direction g_up;
Direction g_down;
int g_handovers = 0;
int g_overlaps = 0;
uint64_t g_grantDigest = 0;
std::map<uint16_t, std::set<int>> g_prbsOfCell;

void
Send(Ptr<Socket> socket, Ptr<RandomVariableStream> gapMs, Direction* direction)
{
    if (Simulator::Now() < Seconds(START_S + g_settings.seconds))
    {
        const SeqTsHeader header;
        const auto packet = Create<Packet>(g_settings.bytes - header.GetSerializedSize());
        packet->AddHeader(header);
        socket->Send(packet);
        ++direction->sent;
        Simulator::Schedule(Seconds(gapMs->GetValue() / 1e3), &Send, socket, gapMs, direction);
    }
}

void
StartFlow(Ptr<Node> from, InetSocketAddress to, double intervalMs, Direction& direction)
{
    static int64_t stream = 0;
    const auto gapMs = CreateObject<ExponentialRandomVariable>();
    gapMs->SetAttribute("Mean", DoubleValue(intervalMs));
    gapMs->SetStream(stream++);
    const auto socket = Socket::CreateSocket(from, UdpSocketFactory::GetTypeId());
    socket->Connect(to);
    Simulator::Schedule(Seconds(START_S + gapMs->GetValue() / 1e3),
                        &Send,
                        socket,
                        gapMs,
                        &direction);
}

void
Listen(Ptr<Node> node, uint16_t port, Direction& direction)
{
    const auto socket = Socket::CreateSocket(node, UdpSocketFactory::GetTypeId());
    socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), port));
    socket->SetRecvCallback(MakeCallback(&Direction::Receive, &direction));
}

void
NoteGrant(LteUeRrc* rrc, uint16_t rnti, const std::vector<int>& prbs)
{
    static std::map<std::pair<uint16_t, int>, int64_t> lastUse;
    const int64_t now = Simulator::Now().GetMilliSeconds();
    for (const int prb : prbs)
    {
        g_overlaps += std::exchange(lastUse[{rrc->GetCellId(), prb}], now) == now;
        g_prbsOfCell[rrc->GetCellId()].insert(prb);
        g_grantDigest = g_grantDigest * 1000003 + (now * 65536 + rnti) * 128 + prb;
    }
}

void
NoteHandover(uint64_t, uint16_t, uint16_t)
{
    ++g_handovers;
}

void
Place(NodeContainer enbs, NodeContainer ues)
{
    const auto positions = CreateObject<ListPositionAllocator>();
    for (uint32_t i = 0; i < enbs.GetN(); ++i)
    {
        positions->Add(Vector(i * SITE_DISTANCE_M, 0, 0));
    }
    for (uint32_t i = 0; i < ues.GetN(); ++i)
    {
        const double homeM = i % enbs.GetN() * SITE_DISTANCE_M;
        const double outM = g_settings.radiusM * (i + 1) / ues.GetN();
        positions->Add(Vector(g_settings.handover ? SITE_DISTANCE_M / 2 : homeM, outM, 0));
    }
    MobilityHelper mobility;
    mobility.SetPositionAllocator(positions);
    mobility.Install(NodeContainer(enbs, ues));
}

NetDeviceContainer
InstallEnbs(Ptr<LteHelper> lte, NodeContainer nodes)
{
    if (!g_settings.scheduler.empty())
    {
        lte->SetSchedulerType(g_settings.scheduler);
    }
    if (!g_settings.harq)
    {
        lte->SetSchedulerAttribute("HarqEnabled", BooleanValue(false));
    }
    lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(g_settings.prbs));
    lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(g_settings.prbs));
    NetDeviceContainer enbs;
    for (uint32_t i = 0; i < nodes.GetN(); ++i)
    {
        if (!g_settings.reuse.empty())
        {
            lte->SetFfrAlgorithmType(g_settings.reuse);
            lte->SetFfrAlgorithmAttribute("FrCellTypeId", UintegerValue(i % 3 + 1));
        }
        enbs.Add(lte->InstallEnbDevice(nodes.Get(i)));
    }
    lte->AddX2Interface(nodes);
    return enbs;
}

void
Connect(Ptr<LteHelper> lte, Ptr<EpcHelper> epc, Ptr<NetDevice> ue, Ptr<NetDevice> enb)
{
    const Ptr<Node> node = ue->GetNode();
    const Ipv4Address gateway = epc->GetUeDefaultGatewayAddress();
    const Ipv4Address address = epc->AssignUeIpv4Address(ue).GetAddress(0);
    Ipv4StaticRoutingHelper()
        .GetStaticRouting(node->GetObject<Ipv4>())
        ->SetDefaultRoute(gateway, 1);
    lte->Attach(ue, enb);

    Listen(node, PORT, g_down);
    StartFlow(epc->GetPgwNode(), {address, PORT}, 20, g_down);
    StartFlow(node, {gateway, PORT}, g_settings.intervalMs, g_up);
    if (g_settings.gbr)
    {
        EpcTft::PacketFilter filter;
        filter.remotePortStart = filter.remotePortEnd = GBR_PORT;
        const auto tft = Create<EpcTft>();
        tft->Add(filter);
        lte->ActivateDedicatedEpsBearer(ue, EpsBearer(EpsBearer::GBR_CONV_VIDEO), tft);
        StartFlow(node, {gateway, GBR_PORT}, g_settings.intervalMs, g_up);
    }

    const auto device = DynamicCast<LteUeNetDevice>(ue);
    device->GetPhy()->TraceConnectWithoutContext(
        "ReportUlPhyResourceBlocks",
        MakeBoundCallback(&NoteGrant, PeekPointer(device->GetRrc())));
    device->GetRrc()->TraceConnectWithoutContext("HandoverEndOk", MakeCallback(&NoteHandover));
}

void
ParseSettings(int argc, char* argv[])
{
    CommandLine line;
    line.AddValue("enbs", "eNBs, in a row", g_settings.enbs);
    line.AddValue("ues", "UEs in all", g_settings.ues);
    line.AddValue("prbs", "Bandwidth", g_settings.prbs);
    line.AddValue("seconds", "Of traffic", g_settings.seconds);
    line.AddValue("drain", "Seconds after the traffic", g_settings.drainSeconds);
    line.AddValue("radius", "Metres to the farthest UE", g_settings.radiusM);
    line.AddValue("interval", "Mean milliseconds between uplink packets", g_settings.intervalMs);
    line.AddValue("bytes", "UDP payload", g_settings.bytes);
    line.AddValue("scheduler", "For SetSchedulerType", g_settings.scheduler);
    line.AddValue("harq", "For SetSchedulerAttribute", g_settings.harq);
    line.AddValue("handover", "Hand each UE over to the next eNB", g_settings.handover);
    line.AddValue("gbr", "Add a flow on a GBR bearer to each UE", g_settings.gbr);
    line.AddValue("reuse", "For SetFfrAlgorithmType", g_settings.reuse);
    line.AddValue("status", "To exit with", g_settings.status);
    line.AddValue("crash", "The second at which to die", g_settings.crashS);
    line.AddValue("step", "Seconds for each call of Simulator::Run", g_settings.stepS);
    line.AddValue("log", "A file to add a line to", g_settings.log);
    line.Parse(argc, argv);
}

void
PrintResults()
{
    std::cout << '{';
    g_up.Print("uplink");
    g_down.Print("downlink");
    std::cout << "\"prbs\": [";
    const char* separator = "";
    for (const auto& [cellId, prbs] : g_prbsOfCell)
    {
        std::cout << std::exchange(separator, ", ") << '[' << *prbs.begin() << ", "
                  << *prbs.rbegin() << ']';
    }
    std::cout << "], \"handovers\": " << g_handovers << ", \"overlaps\": " << g_overlaps
              << ", \"grant_digest\": " << g_grantDigest << '}' << std::endl;
}

} // namespace

int
main(int argc, char* argv[])
{
    ParseSettings(argc, argv);
    const auto lte = CreateObject<LteHelper>();
    const auto epc = CreateObject<PointToPointEpcHelper>();
    lte->SetEpcHelper(epc);

    const NodeContainer enbNodes(g_settings.enbs);
    const NodeContainer ueNodes(g_settings.ues);
    Place(enbNodes, ueNodes);
    const NetDeviceContainer enbs = InstallEnbs(lte, enbNodes);
    const NetDeviceContainer ues = lte->InstallUeDevice(ueNodes);
    InternetStackHelper().Install(ueNodes);
    Listen(epc->GetPgwNode(), PORT, g_up);
    Listen(epc->GetPgwNode(), GBR_PORT, g_up);
    for (uint32_t i = 0; i < ues.GetN() && enbs.GetN() > 0; ++i)
    {
        const auto home = enbs.Get(i % enbs.GetN());
        Connect(lte, epc, ues.Get(i), home);
        if (g_settings.handover)
        {
            const Time when = Seconds(START_S + g_settings.seconds / 3) + MilliSeconds(7 * i);
            lte->HandoverRequest(when, ues.Get(i), home, enbs.Get((i + 1) % enbs.GetN()));
        }
    }
    if (Instrument)
    {
        Instrument(enbs, ues);
    }

    if (g_settings.crashS > 0)
    {
        Simulator::Schedule(Seconds(g_settings.crashS), +[] { std::raise(SIGKILL); });
    }
    const Time end = Seconds(START_S + g_settings.seconds + g_settings.drainSeconds);
    const Time step = Seconds(g_settings.stepS);
    while (step.IsStrictlyPositive() && Simulator::Now() + 2 * step < end)
    {
        Simulator::Stop(step);
        Simulator::Run();
    }
    Simulator::Stop(end - Simulator::Now());
    Simulator::Run();
    std::ofstream(g_settings.log, std::ios::app) << "ran\n";
    Simulator::Destroy();
    PrintResults();
    return g_settings.status;
}
