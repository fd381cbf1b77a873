// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SCENARIO_TCP_UPLOAD_H
#define ULSCHED_SCENARIO_TCP_UPLOAD_H

#include "flow.h"

#include "ns3/error-model.h"
#include "ns3/inet-socket-address.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-l3-protocol.h"
#include "ns3/node.h"
#include "ns3/queue.h"
#include "ns3/simple-channel.h"
#include "ns3/simple-net-device.h"
#include "ns3/socket.h"

#include <functional>

namespace scenario
{

using namespace ns3;

/// One end of an IP tunnel.
class TunnelDevice : public SimpleNetDevice
{
  public:
    explicit TunnelDevice(std::function<void(Ptr<Packet>)> send)
        : m_send(std::move(send))
    {
    }

    bool Send(Ptr<Packet> packet, const Address&, uint16_t) override
    {
        m_send(packet);
        return true;
    }

    bool NeedsArp() const override
    {
        return false;
    }

    void Deliver(Ptr<Packet> packet)
    {
        const auto address = Mac48Address::ConvertFrom(GetAddress());
        Receive(packet, Ipv4L3Protocol::PROT_NUMBER, address, address);
    }

  private:
    std::function<void(Ptr<Packet>)> m_send;
};

/// An endless transfer by ns-3's TCP over a flow's bearer. Acknowledgements return without loss.
class TcpUpload
{
  public:
    explicit TcpUpload(Flow& flow)
        : m_flow(flow)
    {
        m_client = CreateObject<TunnelDevice>([this](Ptr<Packet> data) { m_flow.Send(data); });
        m_server = CreateObject<TunnelDevice>([this](Ptr<Packet> ack) {
            Simulator::ScheduleWithContext(m_client->GetNode()->GetId(),
                                           MilliSeconds(RETURN_PATH_MS),
                                           &TunnelDevice::Deliver,
                                           m_client,
                                           ack);
        });
        m_sender = MakeSocket(m_client, "10.0.0.1");
        m_listener = MakeSocket(m_server, "10.0.0.2");
        Simulator::ScheduleNow(&TcpUpload::Connect, this);
    }

    /// Takes an SDU that the eNB has received, if it is this flow's.
    void Offer(uint16_t rnti, uint8_t bearerId, Ptr<Packet> packet)
    {
        if (m_flow.Carries(rnti, bearerId))
        {
            Simulator::ScheduleWithContext(m_server->GetNode()->GetId(),
                                           Time(0),
                                           &TunnelDevice::Deliver,
                                           m_server,
                                           packet);
        }
    }

  private:
    static constexpr int RETURN_PATH_MS = 10;
    static constexpr uint16_t PORT = 9;

    static Ptr<Socket> MakeSocket(Ptr<TunnelDevice> device, const char* address)
    {
        auto node = CreateObject<Node>();
        InternetStackHelper stack;
        stack.SetIpv6StackInstall(false);
        stack.Install(node);
        device->SetAddress(Mac48Address::Allocate());
        device->SetMtu(1500);
        device->SetChannel(CreateObject<SimpleChannel>());
        node->AddDevice(device);
        auto ipv4 = node->GetObject<Ipv4>();
        const uint32_t interface = ipv4->AddInterface(device);
        ipv4->AddAddress(interface, Ipv4InterfaceAddress(address, "255.255.255.0"));
        ipv4->SetUp(interface);
        return Socket::CreateSocket(node, TypeId::LookupByName("ns3::TcpSocketFactory"));
    }

    void Connect()
    {
        m_listener->Bind(InetSocketAddress(Ipv4Address::GetAny(), PORT));
        m_listener->Listen();
        m_listener->SetAcceptCallback(MakeNullCallback<bool, Ptr<Socket>, const Address&>(),
                                      MakeCallback(&TcpUpload::Accept));
        m_sender->SetSendCallback(MakeCallback(&TcpUpload::Fill));
        m_sender->Bind();
        m_sender->Connect(InetSocketAddress("10.0.0.2", PORT));
    }

    static void Accept(Ptr<Socket> socket, const Address&)
    {
        socket->SetRecvCallback(MakeCallback(&TcpUpload::Drain));
    }

    static void Drain(Ptr<Socket> socket)
    {
        while (socket->GetRxAvailable() > 0)
        {
            socket->Recv();
        }
    }

    static void Fill(Ptr<Socket> socket, uint32_t)
    {
        if (const uint32_t bytes = socket->GetTxAvailable())
        {
            socket->Send(Create<Packet>(bytes));
        }
    }

    Flow& m_flow;
    Ptr<TunnelDevice> m_client;
    Ptr<TunnelDevice> m_server;
    Ptr<Socket> m_sender;
    Ptr<Socket> m_listener;
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_TCP_UPLOAD_H
