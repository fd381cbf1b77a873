// SPDX-License-Identifier: MIT
// Holds the simulation to the wall clock, and joins it to the networks of `ulsched emulate`.
#ifndef ULSCHED_SCENARIO_LIVE_H
#define ULSCHED_SCENARIO_LIVE_H

#include "bearer.h"

#include "ns3/flow-id-tag.h"

#include <array>
#include <chrono>
#include <map>
#include <poll.h>
#include <sys/prctl.h>
#include <tuple>
#include <unistd.h>

namespace scenario
{

/**
 * A millisecond is simulated once it has passed on the wall clock. A real packet so enters the
 * cell at the instant at which it was sent, and leaves it late by the time that simulating takes.
 */
class LiveLink
{
  public:
    /// \param tunnels the TUN devices of the server, and then of each live flow
    LiveLink(const Plan& plan, const std::string& folder, const std::vector<int>& tunnels)
        : m_plan(plan),
          m_nextFlow(plan.flows.size()),
          m_clockFile(folder + "/clock.bin"),
          m_serviceFile(folder + "/services.bin")
    {
        for (const int tunnel : tunnels)
        {
            m_ends.push_back({tunnel});
        }
        prctl(PR_SET_TIMERSLACK, 1);
        // It comes after the subframe's own events, and after the experiment's step.
        Simulator::Schedule(NanoSeconds(2), &LiveLink::AwaitMillisecond, this);
    }

    /// Call it for each live flow in order, when traffic starts.
    void AddPhone(int flow, Bearer& bearer)
    {
        End& phone = m_ends.at(++m_phones);
        phone.flow = flow;
        phone.bearer = &bearer;
        m_originNs = GetWallNs() - Simulator::Now().GetNanoSeconds();
    }

    /// Takes an SDU of a live flow that the eNB has received, or else its UE.
    void Deliver(Ptr<Packet> packet, bool atEnb)
    {
        const size_t bytes = packet->CopyData(m_ip.data(), m_ip.size());
        const End* phone = FindAddressee();
        if (phone && atEnb)
        {
            SendDown(*phone, Create<Packet>(m_ip.data(), bytes));
            return;
        }
        // It fails only if a user has taken the device down, which loses the packet.
        std::ignore = write((phone ? *phone : m_ends[0]).tunnel, m_ip.data(), bytes);
    }

    void Flush()
    {
        m_clockFile.Flush();
        m_serviceFile.Flush();
    }

  private:
    static constexpr int64_t SUBFRAME_NS = 1'000'000;
    /// From AwaitMillisecond until just before the next subframe's events.
    static constexpr int64_t LAST_INSTANT_NS = SUBFRAME_NS - 3;
    /// For each phone. It is 190 Mbit/s, so it holds back only a flood.
    static constexpr int PACKETS_PER_SUBFRAME = 16;
    static constexpr size_t SERVICES_PER_PHONE = 64;
    static constexpr uint32_t SERVER_ADDRESS = 10 << 24 | 45 << 16 | 1; ///< the phones' follow
    static constexpr int IP_HEADER_BYTES = 20;

    using Service = std::pair<int, int>; ///< a protocol, and the lower of two ports

    /// The server or a phone.
    struct End
    {
        int tunnel;
        int flow{-1};
        Bearer* bearer{nullptr};
        int packetsLeft{0};
        std::map<Service, int> flowOfService{};
        Service latest{};
    };

    static int64_t GetWallNs()
    {
        return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch())
            .count();
    }

    /// The agent must be able to follow. So it gets time to connect and to set the cell and its UEs
    /// up, and a late simulation catches up at no more than twice the clock's speed.
    int64_t GetShortestSubframeNs() const
    {
        if (m_phones > 0)
        {
            return SUBFRAME_NS / 2;
        }
        return Simulator::Now() < MilliSeconds(5) ? 40 * SUBFRAME_NS : 3 * SUBFRAME_NS;
    }

    void AwaitMillisecond()
    {
        if (m_originNs == 0)
        {
            m_originNs = GetWallNs();
        }
        const int64_t beginsNs = m_originNs + Simulator::Now().GetNanoSeconds();
        if (m_phones > 0)
        {
            Simulator::Schedule(NanoSeconds(LAST_INSTANT_NS), &LiveLink::NoteLag, this);
        }
        for (End& end : m_ends)
        {
            end.packetsLeft = PACKETS_PER_SUBFRAME * (end.bearer ? 1 : m_phones);
        }
        const int64_t dueNs = std::max(beginsNs + SUBFRAME_NS, m_wokeNs + GetShortestSubframeNs());
        do
        {
            AwaitPackets(std::max<int64_t>(dueNs - GetWallNs(), 0), beginsNs);
            m_wokeNs = GetWallNs();
        } while (m_wokeNs < dueNs);
        Simulator::Schedule(NanoSeconds(SUBFRAME_NS), &LiveLink::AwaitMillisecond, this);
    }

    /// The subframe's uplink packets have been delivered.
    void NoteLag()
    {
        m_clockFile.Add(ClockRow{GetWallNs() - m_originNs - Simulator::Now().GetNanoSeconds()});
    }

    void AwaitPackets(int64_t timeoutNs, int64_t beginsNs)
    {
        m_polled.clear();
        for (const End& end : m_ends)
        {
            m_polled.push_back({end.packetsLeft > 0 ? end.tunnel : -1, POLLIN, 0});
        }
        const timespec timeout{0, timeoutNs};
        ppoll(m_polled.data(), m_polled.size(), &timeout, nullptr);
        for (size_t i = 0; i < m_ends.size(); ++i)
        {
            while (m_polled[i].revents && m_ends[i].packetsLeft > 0)
            {
                const ssize_t bytes = read(m_ends[i].tunnel, m_ip.data(), m_ip.size());
                if (bytes < 0)
                {
                    break;
                }
                --m_ends[i].packetsLeft;
                const int64_t waitNs = std::min(GetWallNs() - beginsNs, LAST_INSTANT_NS);
                Admit(m_ends[i], bytes, NanoSeconds(waitNs));
            }
        }
    }

    /// Lets the packet that was just read enter the cell.
    void Admit(End& from, size_t bytes, Time wait)
    {
        if (bytes < IP_HEADER_BYTES || m_ip[0] >> 4 != 4)
        {
            return;
        }
        const auto packet = Create<Packet>(m_ip.data(), bytes);
        if (from.bearer)
        {
            packet->AddByteTag(FlowIdTag(from.flow));
            const int64_t discardNs = m_plan.flows[from.flow].discardNs;
            Simulator::Schedule(wait, &Bearer::Send, from.bearer, FlowOf(from), packet, discardNs);
        }
        else if (const End* phone = FindAddressee())
        {
            Simulator::Schedule(wait, &LiveLink::SendDown, std::cref(*phone), packet);
        }
    }

    static void SendDown(const End& phone, Ptr<Packet> packet)
    {
        packet->AddByteTag(FlowIdTag(phone.flow));
        phone.bearer->SendDown(packet);
    }

    int ReadWord(int at) const
    {
        return m_ip[at] << 8 | m_ip[at + 1];
    }

    /// \return the phone that the packet in hand is for, or null
    const End* FindAddressee() const
    {
        const uint32_t number = (uint32_t(ReadWord(16)) << 16 | ReadWord(18)) - SERVER_ADDRESS;
        return number >= 1 && number < m_ends.size() ? &m_ends[number] : nullptr;
    }

    /// Each service that a phone uses is a flow of the results. Its first has the plan's number.
    int FlowOf(End& phone)
    {
        const int protocol = m_ip[9];
        const int ports = 4 * (m_ip[0] & 0x0f);
        if ((ReadWord(6) & 0x1fff) == 0) // a later fragment follows its first at once
        {
            const bool hasPorts = protocol == 6 || protocol == 17;
            phone.latest = {protocol,
                            hasPorts ? std::min(ReadWord(ports), ReadWord(ports + 2)) : 0};
        }
        auto& flows = phone.flowOfService;
        if (flows.size() >= SERVICES_PER_PHONE && !flows.count(phone.latest))
        {
            phone.latest.second = 0;
        }
        if (!flows.count(phone.latest))
        {
            const int flow = flows.empty() ? phone.flow : m_nextFlow++;
            flows[phone.latest] = flow;
            m_serviceFile.Add(
                ServiceRow{flow, phone.flow, phone.latest.first, phone.latest.second});
        }
        return flows[phone.latest];
    }

    const Plan& m_plan;
    int m_nextFlow;
    RowFile m_clockFile;
    RowFile m_serviceFile;
    std::vector<End> m_ends; ///< the server first
    std::vector<pollfd> m_polled;
    int m_phones{0};
    int64_t m_originNs{0}; ///< the wall clock at simulated time 0
    int64_t m_wokeNs{0};
    std::array<uint8_t, 65535> m_ip{}; ///< the packet in hand
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_LIVE_H
