// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SCENARIO_CELL_CHANNEL_H
#define ULSCHED_SCENARIO_CELL_CHANNEL_H

#include "plan.h"
#include "receiver.h"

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

/// The multipath taps of every link from a UE to an eNB, and then each UE's change of path gain.
/// They are read from standard input one subframe at a time.
class Fading
{
  public:
    using Complex = std::complex<float>;

    /// \param steering each tap's weight on each PRB, as (PRBs, taps)
    Fading(std::vector<Complex> steering, size_t prbs, size_t ues, size_t cells)
        : m_steering(std::move(steering)),
          m_tapCount(m_steering.size() / prbs),
          m_taps(ues * cells * m_tapCount),
          m_pathChanges(ues)
    {
        Advance();
    }

    void Advance()
    {
        Read(m_taps);
        Read(m_pathChanges);
    }

    /// \return a UE's path gain now, over that at the start
    double GetPathChange(size_t ue) const
    {
        return m_pathChanges[ue];
    }

    double GetGain(size_t link, size_t prb) const
    {
        Complex sum;
        for (size_t tap = 0; tap < m_tapCount; ++tap)
        {
            sum += m_steering[prb * m_tapCount + tap] * m_taps[link * m_tapCount + tap];
        }
        return sum.real() * sum.real() + sum.imag() * sum.imag();
    }

  private:
    template <typename Value>
    static void Read(std::vector<Value>& values)
    {
        if (std::fread(values.data(), sizeof(Value), values.size(), stdin) != values.size())
        {
            throw std::runtime_error("the process that started this simulation has ended.");
        }
    }

    std::vector<Complex> m_steering;
    size_t m_tapCount;
    std::vector<Complex> m_taps;
    std::vector<float> m_pathChanges;
};

/**
 * The links between eNBs and UEs. Each direction has an instance. Every eNB hears every UE, but a
 * UE hears only its own eNB.
 */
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

    void AddEnb(Ptr<SpectrumPhy> phy)
    {
        m_enbs.push_back(phy);
    }

    void AddUe(Ptr<LteUeNetDevice> ue, Ptr<SpectrumPhy> phy, const UePlan& plan)
    {
        std::vector<double> gains;
        for (const double lossDb : plan.pathLossDb)
        {
            gains.push_back(std::pow(10, -lossDb / 10));
        }
        m_links.push_back(
            {phy, ue->GetRrc(), plan.cell, gains, plan.skipsIdleDownlink, false, false});
    }

    /// Only the uplink has multipath, so that power control sees path loss alone.
    void SetFading(const Fading* fading, bool isUplink)
    {
        m_fading = fading;
        m_isUplink = isUplink;
    }

    /// From now on a UE that may skip gets the downlink only in subframes that address it. The
    /// others would tell it nothing new, yet they take most of ns-3's time.
    void SkipIdleSubframes()
    {
        m_skipIdle = true;
    }

    void StartTx(Ptr<SpectrumSignalParameters> signal) override
    {
        m_txSigParamsTrace(signal);
        m_isUplink ? SendUp(signal) : SendDown(signal);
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
        size_t cell;
        std::vector<double> gains; ///< to each eNB
        bool maySkip;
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
        for (size_t cell = 0; cell < m_enbs.size(); ++cell)
        {
            const double gain = m_links[ue].gains[cell] * m_fading->GetPathChange(ue);
            auto received = signal->Copy();
            size_t prb = 0;
            for (auto psd = received->psd->ValuesBegin(), end = received->psd->ValuesEnd();
                 psd != end;
                 ++psd, ++prb)
            {
                if (*psd > 0)
                {
                    *psd *= gain * m_fading->GetGain(ue * m_enbs.size() + cell, prb);
                }
            }
            if (cell == m_links[ue].cell)
            {
                m_receiver->Equalise(*received->psd);
            }
            Simulator::ScheduleNow(&SpectrumPhy::StartRx, m_enbs[cell], received);
        }
    }

    void SendDown(Ptr<SpectrumSignalParameters> signal)
    {
        const size_t cell = std::find(m_enbs.begin(), m_enbs.end(), signal->txPhy) - m_enbs.begin();
        if (auto control = DynamicCast<LteSpectrumSignalParametersDlCtrlFrame>(signal))
        {
            ReadControl(cell, control->ctrlMsgList);
        }
        for (size_t ue = 0; ue < m_links.size(); ++ue)
        {
            const Link& link = m_links[ue];
            const bool skips = m_skipIdle && link.maySkip && !link.addressed;
            if (link.cell == cell && link.listening && !skips)
            {
                auto received = signal->Copy();
                // Until it has read the MIB, a UE listens to the six PRBs in the middle.
                const auto sent = signal->psd->GetSpectrumModel();
                if (const auto heard = link.phy->GetRxSpectrumModel(); heard != sent)
                {
                    received->psd = SpectrumConverter(sent, heard).Convert(signal->psd);
                }
                *received->psd *= link.gains[cell] * m_fading->GetPathChange(ue);
                Simulator::ScheduleNow(&SpectrumPhy::StartRx, link.phy, received);
            }
        }
    }

    void ReadControl(size_t cell, const std::list<Ptr<LteControlMessage>>& messages)
    {
        for (auto& link : m_links)
        {
            link.addressed &= link.cell != cell;
        }
        for (const auto& message : messages)
        {
            if (message->GetMessageType() == LteControlMessage::UL_DCI)
            {
                Address(cell, StaticCast<UlDciLteControlMessage>(message)->GetDci().m_rnti);
            }
            else if (message->GetMessageType() == LteControlMessage::DL_DCI)
            {
                Address(cell, StaticCast<DlDciLteControlMessage>(message)->GetDci().m_rnti);
            }
        }
    }

    void Address(size_t cell, uint16_t rnti)
    {
        for (auto& link : m_links)
        {
            link.addressed |= link.cell == cell && link.rrc->GetRnti() == rnti;
        }
    }

    std::vector<Link> m_links;
    std::vector<Ptr<SpectrumPhy>> m_enbs;
    const Fading* m_fading{nullptr};
    Ptr<Receiver> m_receiver{CreateObject<Receiver>()};
    bool m_isUplink{false};
    bool m_skipIdle{false};
};

} // namespace scenario

#endif // ULSCHED_SCENARIO_CELL_CHANNEL_H
