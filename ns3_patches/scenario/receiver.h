// SPDX-License-Identifier: MIT
#ifndef ULSCHED_SCENARIO_RECEIVER_H
#define ULSCHED_SCENARIO_RECEIVER_H

#include "ns3/boolean.h"
#include "ns3/double.h"
#include "ns3/object.h"
#include "ns3/spectrum-value.h"

#include <algorithm>
#include <cmath>

namespace scenario
{

using namespace ns3;

/**
 * A real SC-FDMA receiver. ns-3 decodes each PRB at its own SINR, as if the uplink were OFDMA and
 * the channel known. After an MMSE equaliser every symbol has one SNR instead,
 *
 *     1 / mean(1 / (1 + SNR of a PRB)) - 1,
 *
 * and errors in the channel's estimate then cost the more, the weaker the signal is.
 */
class Receiver : public Object
{
  public:
    static TypeId GetTypeId()
    {
        static TypeId tid =
            TypeId("ns3::UlschedReceiver")
                .SetParent<Object>()
                .AddConstructor<Receiver>()
                .AddAttribute("Enabled",
                              "If false, the receiver is ns-3's ideal one",
                              BooleanValue(false),
                              MakeBooleanAccessor(&Receiver::m_enabled),
                              MakeBooleanChecker())
                .AddAttribute("NoiseFigure",
                              "That of LteEnbPhy, in dB",
                              DoubleValue(0),
                              MakeDoubleAccessor(&Receiver::m_noiseFigureDb),
                              MakeDoubleChecker<double>())
                .AddAttribute("Loss",
                              "The dB that it loses at an SNR of 0 dB",
                              DoubleValue(0),
                              MakeDoubleAccessor(&Receiver::m_lossDb),
                              MakeDoubleChecker<double>())
                .AddAttribute("LossSlope",
                              "By how much that falls with each dB of SNR, down to 0",
                              DoubleValue(0),
                              MakeDoubleAccessor(&Receiver::m_lossSlope),
                              MakeDoubleChecker<double>());
        return tid;
    }

    /// Replaces one UE's received spectrum by the flat one that ns-3 decodes equally well.
    void Equalise(SpectrumValue& psd) const
    {
        if (!m_enabled)
        {
            return;
        }
        const double noiseWattsPerHz = std::pow(10, (-174 - 30 + m_noiseFigureDb) / 10);
        const auto isUsed = [](double wattsPerHz) { return wattsPerHz > 0; };
        double prbs = 0;
        double error = 0;
        for (auto value = psd.ValuesBegin(); value != psd.ValuesEnd(); ++value)
        {
            prbs += isUsed(*value);
            error += isUsed(*value) / (1 + *value / noiseWattsPerHz);
        }
        if (prbs == 0)
        {
            return;
        }
        const double snrDb = 10 * std::log10(std::max(prbs / error - 1, 1e-6));
        const double lossDb = std::max(m_lossDb - m_lossSlope * snrDb, 0.0);
        const double snr = std::pow(10, (snrDb - lossDb) / 10);
        std::replace_if(psd.ValuesBegin(), psd.ValuesEnd(), isUsed, snr * noiseWattsPerHz);
    }

  private:
    bool m_enabled;
    double m_noiseFigureDb;
    double m_lossDb;
    double m_lossSlope;
};

NS_OBJECT_ENSURE_REGISTERED(Receiver);

} // namespace scenario

#endif // ULSCHED_SCENARIO_RECEIVER_H
