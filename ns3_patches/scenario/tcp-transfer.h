// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SCENARIO_TCP_TRANSFER_H
#define ULSCHED_SCENARIO_TCP_TRANSFER_H

#include "bearer.h"

#include "ns3/error-model.h"
#include "ns3/flow-id-tag.h"
#include "ns3/inet-socket-address.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-l3-protocol.h"
#include "ns3/node.h"
#include "ns3/queue.h"
#include "ns3/simple-channel.h"
#include "ns3/simple-net-device.h"
#include "ns3/socket.h"
#include "ns3/tcp-l4-protocol.h"

#include <functional>
#include <limits>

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

/**
 * Transfers by ns-3's TCP over a bearer: an endless one either way, or files that are uploaded with
 * a connection each. An upload's acknowledgements skip the downlink, and so are never lost.
 */
class TcpTransfer
{
  public:
    /// \param downloads gets a DownloadRow for what the UE receives
    TcpTransfer(int flow, const FlowPlan& plan, Bearer& bearer, RowFile& downloads)
        : m_flow(flow),
          m_plan(plan),
          m_isDownload(plan.source == "tcp-download"),
          m_downloads(downloads),
          m_start(Simulator::Now())
    {
        m_client = CreateObject<TunnelDevice>([this, &bearer](Ptr<Packet> packet) {
            packet->AddByteTag(FlowIdTag(m_flow));
            bearer.Send(m_flow, packet, m_plan.discardNs);
        });
        m_server = CreateObject<TunnelDevice>([this, &bearer](Ptr<Packet> packet) {
            if (m_isDownload)
            {
                packet->AddByteTag(FlowIdTag(m_flow));
                Simulator::Schedule(MilliSeconds(RETURN_PATH_MS),
                                    &Bearer::SendDown,
                                    &bearer,
                                    packet);
                return;
            }
            Simulator::ScheduleWithContext(m_client->GetNode()->GetId(),
                                           MilliSeconds(RETURN_PATH_MS),
                                           &TunnelDevice::Deliver,
                                           m_client,
                                           packet);
        });
        MakeHost(m_client, "10.0.0.1");
        MakeHost(m_server, "10.0.0.2");
        m_listener = MakeSocket(m_server);
        m_listener->Bind(InetSocketAddress(Ipv4Address::GetAny(), PORT));
        m_listener->Listen();
        m_listener->SetAcceptCallback(MakeNullCallback<bool, Ptr<Socket>, const Address&>(),
                                      MakeCallback(&TcpTransfer::Accept, this));
        Simulator::ScheduleNow(&TcpTransfer::Connect, this);
    }

    /// Takes an SDU of this flow that the eNB has received, or else the UE.
    void Deliver(Ptr<Packet> packet, bool atEnb)
    {
        const auto host = atEnb ? m_server : m_client;
        Simulator::ScheduleWithContext(host->GetNode()->GetId(),
                                       Time(0),
                                       &TunnelDevice::Deliver,
                                       host,
                                       packet);
    }

    const std::vector<FileRow>& GetFiles() const
    {
        return m_files;
    }

  private:
    static constexpr int RETURN_PATH_MS = 10; ///< from the server
    static constexpr uint16_t PORT = 9;

    void MakeHost(Ptr<TunnelDevice> device, const char* address) const
    {
        auto node = CreateObject<Node>();
        InternetStackHelper stack;
        stack.SetIpv6StackInstall(false);
        stack.Install(node);
        if (m_plan.tcp != "default")
        {
            const TypeIdValue congestionControl(TypeId::LookupByName(m_plan.tcp));
            node->GetObject<TcpL4Protocol>()->SetAttribute("SocketType", congestionControl);
        }
        device->SetAddress(Mac48Address::Allocate());
        device->SetMtu(1500);
        device->SetChannel(CreateObject<SimpleChannel>());
        node->AddDevice(device);
        auto ipv4 = node->GetObject<Ipv4>();
        const uint32_t interface = ipv4->AddInterface(device);
        ipv4->AddAddress(interface, Ipv4InterfaceAddress(address, "255.255.255.0"));
        ipv4->SetUp(interface);
    }

    static Ptr<Socket> MakeSocket(Ptr<TunnelDevice> device)
    {
        return Socket::CreateSocket(device->GetNode(),
                                    TypeId::LookupByName("ns3::TcpSocketFactory"));
    }

    void Connect()
    {
        m_unsentBytes = std::numeric_limits<int64_t>::max();
        if (!m_plan.fileBytes.empty())
        {
            m_unsentBytes = m_plan.fileBytes.at(m_files.size());
            m_files.push_back({GetNowNs(), FileRow::UNFINISHED, m_flow});
        }
        m_missingBytes = m_unsentBytes;
        const auto socket = MakeSocket(m_client);
        Use(socket, !m_isDownload);
        socket->Bind();
        socket->Connect(InetSocketAddress("10.0.0.2", PORT));
    }

    void Accept(Ptr<Socket> socket, const Address&)
    {
        Use(socket, m_isDownload);
        if (m_isDownload)
        {
            Simulator::ScheduleNow(&TcpTransfer::Fill, this, socket, 0);
        }
    }

    void Use(Ptr<Socket> socket, bool sends)
    {
        if (sends)
        {
            m_sender = socket;
            socket->SetSendCallback(MakeCallback(&TcpTransfer::Fill, this));
        }
        else
        {
            socket->SetRecvCallback(MakeCallback(&TcpTransfer::Drain, this));
        }
    }

    void Drain(Ptr<Socket> socket)
    {
        while (socket->GetRxAvailable() > 0)
        {
            const int bytes = socket->Recv()->GetSize();
            if (m_isDownload)
            {
                m_downloads.Add(DownloadRow{GetNowNs(), m_flow, bytes});
            }
            if ((m_missingBytes -= bytes) == 0)
            {
                m_files.back().completeNs = GetNowNs();
                Simulator::ScheduleNow(&TcpTransfer::Finish, this, socket);
            }
        }
    }

    void Finish(Ptr<Socket> receiver)
    {
        m_sender->Close();
        receiver->Close();
        Simulator::Schedule(NanoSeconds(m_plan.pauseNs), &TcpTransfer::Connect, this);
    }

    void Fill(Ptr<Socket> socket, uint32_t)
    {
        const int64_t bytes = std::min<int64_t>(socket->GetTxAvailable(), m_unsentBytes);
        if (socket == m_sender && bytes > 0)
        {
            m_unsentBytes -= bytes;
            socket->Send(Create<Packet>(bytes));
        }
    }

    int64_t GetNowNs() const
    {
        return (Simulator::Now() - m_start).GetNanoSeconds();
    }

    int m_flow;
    const FlowPlan& m_plan;
    bool m_isDownload;
    RowFile& m_downloads;
    Time m_start;
    std::vector<FileRow> m_files;
    int64_t m_unsentBytes{0};
    int64_t m_missingBytes{0}; ///< at the receiver
    Ptr<TunnelDevice> m_client;
    Ptr<TunnelDevice> m_server;
    Ptr<Socket> m_sender;
    Ptr<Socket> m_listener;
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_TCP_TRANSFER_H
