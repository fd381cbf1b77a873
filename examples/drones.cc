// An ordinary ns-3 program, which knows nothing of ulsched. Drones fly between two cells and are
// handed over. Each sends video and telemetry, and the first also downloads a map.
// docs/tutorial.md compiles it, and compares schedulers on it.
#include <iostream>

#include "ns3/bulk-send-helper.h"
#include "ns3/command-line.h"
#include "ns3/config.h"
#include "ns3/constant-velocity-mobility-model.h"
#include "ns3/double.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-static-routing-helper.h"
#include "ns3/lte-helper.h"
#include "ns3/mobility-helper.h"
#include "ns3/packet-sink-helper.h"
#include "ns3/packet-sink.h"
#include "ns3/point-to-point-epc-helper.h"
#include "ns3/random-variable-stream.h"
#include "ns3/simulator.h"
#include "ns3/udp-socket-factory.h"
#include "ns3/uinteger.h"

using namespace ns3;

constexpr uint16_t kVideoPort = 5600, kTelemetryPort = 14550, kMapPort = 8080;
constexpr double kSiteDistanceM = 600, kSpeedMPerS = 30, kStartS = 0.3;

// 30 frames a second, about 700 kbit/s. Every 30th is an I frame, six times as large as a P frame.
void SendFrame(Ptr<Socket> socket, Ptr<UniformRandomVariable> random, int frame) {
  int bytes = (frame % 30 == 0 ? 15000 : 2500) * random->GetValue(0.8, 1.2);
  for (; bytes > 0; bytes -= 1200) socket->Send(Create<Packet>(std::min(bytes, 1200)));
  Simulator::Schedule(Seconds(1.0 / 30), &SendFrame, socket, random, frame + 1);
}

void SendTelemetry(Ptr<Socket> socket) {
  socket->Send(Create<Packet>(80));
  Simulator::Schedule(MilliSeconds(20), &SendTelemetry, socket);
}

Ptr<PacketSink> Listen(Ptr<Node> node, const std::string& factory, uint16_t port) {
  PacketSinkHelper sink(factory, InetSocketAddress(Ipv4Address::GetAny(), port));
  return DynamicCast<PacketSink>(sink.Install(node).Get(0));
}

Ptr<Socket> Connect(Ptr<Node> node, Ipv4Address address, uint16_t port) {
  const auto socket = Socket::CreateSocket(node, UdpSocketFactory::GetTypeId());
  socket->Connect(InetSocketAddress(address, port));
  return socket;
}

int main(int argc, char* argv[]) {
  unsigned count = 4;
  double seconds = 4;
  // ns-3's default of 10 kB is less than one I frame.
  Config::SetDefault("ns3::LteRlcUm::MaxTxBufferSize", UintegerValue(1'000'000));
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1400));
  CommandLine line;
  line.AddValue("drones", "How many", count);
  line.AddValue("seconds", "Simulated time", seconds);
  line.Parse(argc, argv);

  const auto lte = CreateObject<LteHelper>();
  const auto epc = CreateObject<PointToPointEpcHelper>();
  lte->SetEpcHelper(epc);
  lte->SetHandoverAlgorithmType("ns3::A3RsrpHandoverAlgorithm");
  lte->SetHandoverAlgorithmAttribute("Hysteresis", DoubleValue(0.5));
  lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(50));

  // A fixed stream gives every scheduler the same flights and frames.
  const auto random = CreateObject<UniformRandomVariable>();
  random->SetStream(1);
  const NodeContainer enbs(2), drones(count);
  MobilityHelper mobility;
  mobility.SetMobilityModel("ns3::ConstantVelocityMobilityModel");
  mobility.Install(NodeContainer(enbs, drones));
  for (unsigned i = 0; i < 2; ++i) {
    enbs.Get(i)->GetObject<MobilityModel>()->SetPosition(Vector(i * kSiteDistanceM, 0, 30));
  }
  for (unsigned i = 0; i < count; ++i) {
    const double heading = i % 2 == 0 ? 1 : -1;
    const double x = kSiteDistanceM / 2 - heading * random->GetValue(1, 10);
    const auto flight = drones.Get(i)->GetObject<ConstantVelocityMobilityModel>();
    flight->SetPosition(Vector(x, random->GetValue(-50, 50), 80));
    flight->SetVelocity(Vector(heading * kSpeedMPerS, 0, 0));
  }

  const NetDeviceContainer cells = lte->InstallEnbDevice(enbs);
  const NetDeviceContainer modems = lte->InstallUeDevice(drones);
  lte->AddX2Interface(enbs);
  InternetStackHelper().Install(drones);
  const Ipv4InterfaceContainer addresses = epc->AssignUeIpv4Address(modems);
  lte->AttachToClosestEnb(modems, cells);

  const Ipv4Address ground = epc->GetUeDefaultGatewayAddress();
  const auto video = Listen(epc->GetPgwNode(), "ns3::UdpSocketFactory", kVideoPort);
  const auto telemetry = Listen(epc->GetPgwNode(), "ns3::UdpSocketFactory", kTelemetryPort);
  const auto map = Listen(drones.Get(0), "ns3::TcpSocketFactory", kMapPort);
  BulkSendHelper("ns3::TcpSocketFactory", InetSocketAddress(addresses.GetAddress(0), kMapPort))
      .Install(epc->GetPgwNode())
      .Start(Seconds(kStartS));
  for (unsigned i = 0; i < count; ++i) {
    const Ptr<Node> drone = drones.Get(i);
    Ipv4StaticRoutingHelper()
        .GetStaticRouting(drone->GetObject<Ipv4>())
        ->SetDefaultRoute(ground, 1);
    const Time start = Seconds(kStartS + random->GetValue(0, 0.03));
    const int frame = random->GetInteger(0, 29);
    Simulator::Schedule(start, &SendFrame, Connect(drone, ground, kVideoPort), random, frame);
    Simulator::Schedule(start, &SendTelemetry, Connect(drone, ground, kTelemetryPort));
  }

  Simulator::Stop(Seconds(seconds));
  Simulator::Run();
  std::cout << "Bytes received: video " << video->GetTotalRx() << ", telemetry "
            << telemetry->GetTotalRx() << ", map " << map->GetTotalRx() << std::endl;
  Simulator::Destroy();
}
