// An ordinary ns-3 program, which knows nothing of ulsched. plain_lte.sh puts it under the agent.
#include "ns3/lte-helper.h"
#include "ns3/mobility-helper.h"
#include "ns3/simulator.h"

int main() {
  ns3::NodeContainer enb(1), ues(3);
  ns3::MobilityHelper().Install(ns3::NodeContainer(enb, ues));

  const auto lte = ns3::CreateObject<ns3::LteHelper>();
  lte->SetSchedulerType("ns3::PfFfMacScheduler");  // keeps the downlink
  const auto enb_device = lte->InstallEnbDevice(enb).Get(0);
  const auto ue_devices = lte->InstallUeDevice(ues);
  lte->Attach(ue_devices, enb_device);
  lte->ActivateDataRadioBearer(ue_devices, ns3::EpsBearer());  // without a core: full buffers

  ns3::Simulator::Stop(ns3::Seconds(0.3));
  ns3::Simulator::Run();
  ns3::Simulator::Destroy();
}
