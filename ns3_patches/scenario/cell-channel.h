// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SCENARIO_CELL_CHANNEL_H
#define ULSCHED_SCENARIO_CELL_CHANNEL_H

#include "ns3/lte-control-messages.h"
#include "ns3/lte-spectrum-phy.h"
#include "ns3/lte-spectrum-signal-parameters.h"
#include "ns3/lte-ue-net-device.h"
#include "ns3/lte-ue-phy.h"
#include "ns3/lte-ue-rrc.h"
#include "ns3/simulator.h"
#include "ns3/spectrum-channel.h"
#include "ns3/spectrum-converter.h"

#include <algorithm>
#include <complex>
#include <cstdio>
#include <stdexcept>
#include <vector>

namespace scenario
{

using namespace ns3;

/// Every UE's multipath taps, read from standard input one subframe at a time.
class Fading
{
  public:
    using Complex = std::complex<float>;

    /// \param steering each tap's weight on each PRB, as (PRBs, taps)
    Fading(std::vector<Complex> steering, size_t prbs, size_t ues)
        : m_steering(std::move(steering)),
          m_tapCount(m_steering.size() / prbs),
          m_taps(ues * m_tapCount)
    {
        Advance();
    }

    void Advance()
    {
        if (std::fread(m_taps.data(), sizeof(Complex), m_taps.size(), stdin) != m_taps.size())
        {
            throw std::runtime_error("the process that started this simulation has ended.");
        }
    }

    double GetGain(size_t ue, size_t prb) const
    {
        Complex sum;
        for (size_t tap = 0; tap < m_tapCount; ++tap)
        {
            sum += m_steering[prb * m_tapCount + tap] * m_taps[ue * m_tapCount + tap];
        }
        return sum.real() * sum.real() + sum.imag() * sum.imag();
    }

  private:
    std::vector<Complex> m_steering;
    size_t m_tapCount;
    std::vector<Complex> m_taps;
};

/// What the eNB granted, counted from the DCIs on the air, whoever scheduled them.
struct GrantTotals
{
    uint64_t blocks{0};
    uint64_t blockBytes{0};
    uint64_t retransmissions{0};
    uint64_t prbs{0};
};

/// The links between one eNB and its UEs. Each direction has an instance.
class CellChannel : public SpectrumChannel
{
  public:
    static TypeId GetTypeId()
    {
        static TypeId tid = TypeId("ns3::UlschedCellChannel")
                                .SetParent<SpectrumChannel>()
                                .AddConstructor<CellChannel>();
        return tid;
    }

    void AddUe(Ptr<LteUeNetDevice> ue, Ptr<SpectrumPhy> phy, double pathLossDb)
    {
        m_links.push_back({phy, ue->GetRrc(), std::pow(10, -pathLossDb / 10), false, false});
    }

    /// Makes this the uplink, which fades. The downlink does not, so power control sees path loss.
    void SetUplink(Ptr<SpectrumPhy> enb, const Fading* fading)
    {
        m_enb = enb;
        m_fading = fading;
    }

    /// From now on a UE gets the downlink only in subframes that address it. The others would tell
    /// it nothing new, since its path loss is constant, yet they take most of ns-3's time.
    void SkipIdleSubframes(bool skip)
    {
        m_skipIdle = skip;
    }

    GrantTotals& GetGrantTotals()
    {
        return m_totals;
    }

    void StartTx(Ptr<SpectrumSignalParameters> signal) override
    {
        m_enb ? SendUp(signal) : SendDown(signal);
    }

    void AddRx(Ptr<SpectrumPhy> phy) override
    {
        SetListening(phy, true);
    }

    void RemoveRx(Ptr<SpectrumPhy> phy) override
    {
        SetListening(phy, false);
    }

    std::size_t GetNDevices() const override
    {
        return m_links.size();
    }

    Ptr<NetDevice> GetDevice(std::size_t i) const override
    {
        return m_links.at(i).phy->GetDevice();
    }

  private:
    struct Link
    {
        Ptr<SpectrumPhy> phy;
        Ptr<LteUeRrc> rrc;
        double gain;
        bool listening;
        bool addressed; ///< in this subframe
    };

    void SetListening(Ptr<SpectrumPhy> phy, bool listening)
    {
        for (auto& link : m_links)
        {
            link.listening = link.phy == phy ? listening : link.listening;
        }
    }

    void SendUp(Ptr<SpectrumSignalParameters> signal)
    {
        size_t ue = 0;
        while (m_links.at(ue).phy != signal->txPhy)
        {
            ++ue;
        }
        auto received = signal->Copy();
        size_t prb = 0;
        for (auto psd = received->psd->ValuesBegin(), end = received->psd->ValuesEnd(); psd != end;
             ++psd, ++prb)
        {
            if (*psd > 0)
            {
                *psd *= m_links[ue].gain * m_fading->GetGain(ue, prb);
            }
        }
        Simulator::ScheduleNow(&SpectrumPhy::StartRx, m_enb, received);
    }

    void SendDown(Ptr<SpectrumSignalParameters> signal)
    {
        if (auto control = DynamicCast<LteSpectrumSignalParametersDlCtrlFrame>(signal))
        {
            ReadControl(control->ctrlMsgList);
        }
        for (const auto& link : m_links)
        {
            if (link.listening && (link.addressed || !m_skipIdle))
            {
                auto received = signal->Copy();
                // Until it has read the MIB, a UE listens to the six PRBs in the middle.
                const auto sent = signal->psd->GetSpectrumModel();
                if (const auto heard = link.phy->GetRxSpectrumModel(); heard != sent)
                {
                    received->psd = SpectrumConverter(sent, heard).Convert(signal->psd);
                }
                *received->psd *= link.gain;
                Simulator::ScheduleNow(&SpectrumPhy::StartRx, link.phy, received);
            }
        }
    }

    void ReadControl(const std::list<Ptr<LteControlMessage>>& messages)
    {
        m_addressed.clear();
        for (const auto& message : messages)
        {
            if (message->GetMessageType() == LteControlMessage::UL_DCI)
            {
                const auto& dci = StaticCast<UlDciLteControlMessage>(message)->GetDci();
                m_addressed.push_back(dci.m_rnti);
                m_totals.prbs += dci.m_rbLen;
                ++(dci.m_ndi ? m_totals.blocks : m_totals.retransmissions);
                m_totals.blockBytes += dci.m_ndi ? dci.m_tbSize : 0;
            }
            else if (message->GetMessageType() == LteControlMessage::DL_DCI)
            {
                m_addressed.push_back(StaticCast<DlDciLteControlMessage>(message)->GetDci().m_rnti);
            }
        }
        for (auto& link : m_links)
        {
            link.addressed =
                std::count(m_addressed.begin(), m_addressed.end(), link.rrc->GetRnti());
        }
    }

    std::vector<Link> m_links;
    std::vector<uint16_t> m_addressed;
    Ptr<SpectrumPhy> m_enb;
    const Fading* m_fading{nullptr};
    bool m_skipIdle{false};
    GrantTotals m_totals;
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_CELL_CHANNEL_H
