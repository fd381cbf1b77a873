// SPDX-License-Identifier: MIT
#ifndef ULSCHED_UE_TAP_H
#define ULSCHED_UE_TAP_H

#include "ns3/lte-control-messages.h"
#include "ns3/lte-ue-cmac-sap.h"
#include "ns3/lte-ue-mac.h"
#include "ns3/lte-ue-net-device.h"
#include "ns3/lte-ue-phy-sap.h"
#include "ns3/lte-ue-phy.h"
#include "ns3/lte-ue-rrc.h"

namespace ns3::ulsched_detail
{

/**
 * Surrounds a stock LteUeMac and passes on everything between it, the RRC and the PHY, apart from
 * its BSRs. A subclass overrides what it takes over.
 */
class UeTap : public LteUeCmacSapProvider, public LteUePhySapUser, public LteUePhySapProvider
{
  public:
    explicit UeTap(Ptr<LteUeNetDevice> ue)
        : m_macControl(ue->GetMac()->GetLteUeCmacSapProvider()),
          m_mac(ue->GetMac()->GetLteUePhySapUser()),
          m_phy(ue->GetPhy()->GetLteUePhySapProvider())
    {
        ue->GetRrc()->SetLteUeCmacSapProvider(this);
        ue->GetPhy()->SetLteUePhySapUser(this);
        ue->GetMac()->SetLteUePhySapProvider(this);
    }

    // From the RRC to the MAC.

    void ConfigureRach(RachConfig config) override
    {
        m_macControl->ConfigureRach(config);
    }

    void StartContentionBasedRandomAccessProcedure() override
    {
        m_macControl->StartContentionBasedRandomAccessProcedure();
    }

    void StartNonContentionBasedRandomAccessProcedure(uint16_t rnti,
                                                      uint8_t preamble,
                                                      uint8_t mask) override
    {
        m_macControl->StartNonContentionBasedRandomAccessProcedure(rnti, preamble, mask);
    }

    void AddLc(uint8_t lcid, LogicalChannelConfig config, LteMacSapUser* rlc) override
    {
        m_macControl->AddLc(lcid, config, rlc);
    }

    void RemoveLc(uint8_t lcid) override
    {
        m_macControl->RemoveLc(lcid);
    }

    void Reset() override
    {
        m_macControl->Reset();
    }

    void SetRnti(uint16_t rnti) override
    {
        m_macControl->SetRnti(rnti);
    }

    void SetImsi(uint64_t imsi) override
    {
        m_macControl->SetImsi(imsi);
    }

    /// The RRC's call to the MAC has this name too, and all that the MAC does is pass it on.
    void NotifyConnectionSuccessful() override
    {
        m_phy->NotifyConnectionSuccessful();
    }

    // From the PHY to the MAC.

    void ReceivePhyPdu(Ptr<Packet> pdu) override
    {
        m_mac->ReceivePhyPdu(pdu);
    }

    void SubframeIndication(uint32_t frame, uint32_t subframe) override
    {
        m_mac->SubframeIndication(frame, subframe);
    }

    void ReceiveLteControlMessage(Ptr<LteControlMessage> message) override
    {
        m_mac->ReceiveLteControlMessage(message);
    }

    // From the MAC to the PHY.

    void SendMacPdu(Ptr<Packet> pdu) override
    {
        m_phy->SendMacPdu(pdu);
    }

    void SendLteControlMessage(Ptr<LteControlMessage> message) override
    {
        if (message->GetMessageType() != LteControlMessage::BSR)
        {
            m_phy->SendLteControlMessage(message);
        }
    }

    void SendRachPreamble(uint32_t preamble, uint32_t raRnti) override
    {
        m_phy->SendRachPreamble(preamble, raRnti);
    }

  private:
    LteUeCmacSapProvider* m_macControl;
    LteUePhySapUser* m_mac;
    LteUePhySapProvider* m_phy;
};

} // namespace ns3::ulsched_detail

#endif // ULSCHED_UE_TAP_H
