// SPDX-License-Identifier: MIT
// Three UEs with full buffers in one cell, whose uplink the agent schedules. Start `ulsched agent`
// first.
#include "ns3/command-line.h"
#include "ns3/double.h"
#include "ns3/lte-enb-net-device.h"
#include "ns3/lte-helper.h"
#include "ns3/mobility-helper.h"
#include "ns3/simulator.h"
#include "ns3/ulsched-ff-mac-scheduler.h"
#include "ns3/ulsched-signalling-helper.h"

#include <iostream>

using namespace ns3;

int
main(int argc, char* argv[])
{
    CommandLine(__FILE__).Parse(argc, argv);

    NodeContainer enbNodes(1);
    NodeContainer ueNodes(3);
    MobilityHelper mobility;
    mobility.SetPositionAllocator("ns3::GridPositionAllocator", "DeltaX", DoubleValue(300));
    mobility.Install(enbNodes);
    mobility.Install(ueNodes);

    const auto lte = CreateObject<LteHelper>();
    lte->SetSchedulerType("ns3::UlschedFfMacScheduler");
    const NetDeviceContainer enbs = lte->InstallEnbDevice(enbNodes);
    const NetDeviceContainer ues = lte->InstallUeDevice(ueNodes);

    UlschedSignallingHelper signalling; // optional: SRs, and BSRs inside transport blocks
    signalling.Install(enbs, ues);

    lte->Attach(ues, enbs.Get(0));
    lte->ActivateDataRadioBearer(ues, EpsBearer(EpsBearer::NGBR_VIDEO_TCP_DEFAULT));

    Simulator::Stop(Seconds(0.5));
    Simulator::Run();

    const auto scheduler = UlschedFfMacScheduler::Find(DynamicCast<LteEnbNetDevice>(enbs.Get(0)));
    const ulsched::Counters counters = scheduler->GetCounters();
    std::cout << "The agent decided " << counters.agent << " of " << counters.subframes
              << " subframes. The UEs sent " << signalling.GetCounters().sduBytes << " bytes.\n";
    Simulator::Destroy();
    return 0;
}
