// SPDX-License-Identifier: MIT
#ifndef ULSCHED_PRELOAD_IP_FLOWS_H
#define ULSCHED_PRELOAD_IP_FLOWS_H

#include "flow-budgets.h"
#include "flow-row.h"

#include "ns3/ipv4-l3-protocol.h"
#include "ns3/ipv6-l3-protocol.h"
#include "ns3/ulsched-recorder.h"

#include <cstring>
#include <map>

namespace preload
{

using namespace ns3;
using ulsched_detail::Recorder;

/// Records a program's uplink, with a flow for each UE, protocol, and pair of addresses and ports.
class IpFlows : private Recorder::Flows
{
  public:
    explicit IpFlows(const std::string& folder)
        : m_file(folder + "/flows.bin"),
          m_recorder(folder, *this)
    {
        m_recorder.Start();
    }

    void Write()
    {
        m_recorder.Write();
    }

  private:
    static constexpr int TCP = 6;
    static constexpr int UDP = 17;
    static constexpr int IPV6_FRAGMENT = 44;
    static constexpr int IPV6_HEADER_BYTES = 40;

    int FlowOf(int ue, int qci, const Packet& pdu) override
    {
        return Number(Read(ue, pdu, ulsched_detail::BearerLog::PDCP_HEADER_BYTES), qci);
    }

    void NotifyBearer(int ue, int qci, LteUeNetDevice& device, int lcid) override
    {
        m_budgets.NotifyBearer(ue, qci, device, lcid);
    }

    /// What a UE sends without a bearer never reaches PDCP.
    void NotifyUe(int ue, LteUeNetDevice& device) override
    {
        Watch<Ipv4, Ipv4L3Protocol>(ue, device);
        Watch<Ipv6, Ipv6L3Protocol>(ue, device);
    }

    template <typename Ip, typename Protocol>
    void Watch(int ue, LteUeNetDevice& device)
    {
        const auto onSend = [this, ue, &device](auto packet, auto ip, uint32_t interface) {
            if (m_recorder.HasBearer(ue) || PeekPointer(ip->GetNetDevice(interface)) != &device)
            {
                return;
            }
            // IPv6 looks for neighbours by multicast as soon as it starts.
            if (const FlowRow row = Read(ue, *packet, 0); row.destination[0] != 0xff)
            {
                m_recorder.NotifyNoBearer(Number(row, 0), packet->GetSize());
            }
        };
        if (const auto protocol = device.GetNode()->GetObject<Protocol>())
        {
            ulsched_detail::Connect<Ptr<const Packet>, Ptr<Ip>, uint32_t>(*protocol, "Tx", onSend);
        }
    }

    FlowRow Read(int ue, const Packet& packet, int offset)
    {
        uint8_t bytes[72] = {}; // PDCP's header, the longest of IPv4, and the ports
        packet.CopyData(bytes, sizeof(bytes));
        const uint8_t* ip = bytes + offset;
        const auto word = [](const uint8_t* at) { return at[0] << 8 | at[1]; };
        FlowRow row{};
        row.ue = ue;
        row.ipVersion = ip[0] >> 4 == 6 ? 6 : 4;
        const bool isV6 = row.ipVersion == 6;
        const int addressBytes = isV6 ? 16 : 4;
        std::memcpy(row.source.data(), ip + (isV6 ? 8 : 12), addressBytes);
        std::memcpy(row.destination.data(), ip + (isV6 ? 24 : 16), addressBytes);
        row.protocol = ip[isV6 ? 6 : 9];
        const uint8_t* payload = ip + (isV6 ? IPV6_HEADER_BYTES : 4 * (ip[0] & 0x0f));
        bool isLaterFragment = !isV6 && (word(ip + 6) & 0x1fff) != 0;
        if (isV6 && row.protocol == IPV6_FRAGMENT)
        {
            row.protocol = payload[0];
            isLaterFragment = word(payload + 2) >> 3 != 0;
            payload += 8;
        }
        if (isLaterFragment) // it has no ports, and follows the first at once
        {
            row.sourcePort = m_latest.sourcePort;
            row.port = m_latest.port;
        }
        else if (row.protocol == TCP || row.protocol == UDP)
        {
            row.sourcePort = word(payload);
            row.port = word(payload + 2);
        }
        return m_latest = row;
    }

    int Number(FlowRow row, int qci)
    {
        const auto [entry, isNew] = m_flows.try_emplace(row, m_flows.size(), qci);
        auto& [flow, knownQci] = entry->second;
        if (isNew || (qci != 0 && qci != knownQci))
        {
            row.flow = flow;
            row.qci = knownQci = qci;
            m_file.Add(row);
            m_file.Flush();
            m_budgets.NotifyFlow(row);
        }
        return flow;
    }

    ulsched_detail::RowFile m_file;
    std::map<FlowRow, std::pair<int, int>> m_flows; ///< each one's number and QCI
    FlowRow m_latest{};
    FlowBudgets m_budgets;
    Recorder m_recorder;
};

} // namespace preload

#endif // ULSCHED_PRELOAD_IP_FLOWS_H
