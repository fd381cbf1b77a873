// SPDX-License-Identifier: MIT
#ifndef ULSCHED_BEARER_LOG_H
#define ULSCHED_BEARER_LOG_H

#include "ulsched-records.h"

#include "ns3/lte-mac-sap.h"
#include "ns3/lte-radio-bearer-info.h"
#include "ns3/lte-rlc-sap.h"
#include "ns3/simple-ref-count.h"

#include <array>
#include <deque>
#include <functional>
#include <optional>
#include <utility>

namespace ns3::ulsched_detail
{

/**
 * Follows each SDU of one bearer from the UE's PDCP to the eNB's, and changes nothing.
 *
 * It surrounds the UE's RLC and keeps an exact copy of its queue, which is the ground truth for
 * head-of-line delay. Both ends own it, and it owns neither.
 */
class BearerLog : public SimpleRefCount<BearerLog>,
                  private LteRlcSapProvider,
                  private LteMacSapProvider,
                  private LteRlcSapUser
{
  public:
    static constexpr int PDCP_HEADER_BYTES = 2;

    struct Listener
    {
        /// \return the flow of the SDU in this PDCP PDU
        std::function<int(const Packet& pdu)> flowOf;
        /// The queue has grown or shrunk by these bytes.
        std::function<void(int bytes)> onQueue;
        /// RLC has sent a PDU of this size, which took those bytes from the queue.
        std::function<void(int bytes, int dataBytes)> onPdu;
        /// RLC's buffer, of this size, had no room for an SDU.
        std::function<void(bool acknowledged, int64_t bufferBytes)> onOverflow;
    };

    BearerLog(Records& records,
              const LteDataRadioBearerInfo& ue,
              const LteDataRadioBearerInfo& enb,
              Listener listener);

    /// \return the age of the oldest byte that is not yet in a PDU; negative if there is none
    float GetHolMs() const;

    int64_t GetQueuedBytes() const;

    /// The eNB has decoded one of this bearer's PDUs, perhaps out of order or once again.
    void NotifyDecoded(const Packet& pdu);

    /// Queue management has marked or dropped the SDU that PDCP is delivering.
    void NotifyAqm(bool isDropped);

    /// Drops an SDU, unless a PDU has some of it. \return its place in RLC's queue, if it did
    std::optional<size_t> Discard(int64_t serial);

    /// The UE has given the bearer up, with its queue. What is on the air may still arrive.
    void Release();

    /// Gives up on SDUs that can no longer come. With `evenOpen`, writes the others for now.
    void Write(bool evenOpen);

    /// \return whether it is released, and no SDU of it is left
    bool IsOver() const;

  private:
    static constexpr int RLC_SEQUENCE_NUMBERS = 1024;
    static constexpr int STATUS_PDU = -1;

    struct Sdu
    {
        FateRow fate;
        int64_t arrivalNs;
        int pdcpNumber;
        int bytes; ///< with PDCP's header
        int unsentBytes;
    };

    struct PduHeader
    {
        int number; ///< its sequence number, or STATUS_PDU
        int bytes;
    };

    using Sdus = std::deque<Sdu>;

    void TransmitPdcpPdu(TransmitPdcpPduParameters params) override;
    void ReportBufferStatus(ReportBufferStatusParameters params) override;
    void TransmitPdu(TransmitPduParameters params) override;
    void ReceivePdcpPdu(Ptr<Packet> pdu) override;
    void OnDrop(Ptr<const Packet>);
    void OnDelivery(uint16_t, uint8_t, uint32_t pduBytes, uint64_t delayNs);

    static Sdus::iterator From(Sdus& sdus, int64_t serial);
    PduHeader ReadHeader(const Packet& pdu) const;
    void Drain(int number, int bytes);
    void AddQueued(int bytes);
    void Settle(FateRow fate, int64_t deliveredNs);

    Records& m_records;
    Listener m_listener;
    int m_lcid;
    bool m_acknowledged;
    int64_t m_patienceNs;
    int64_t m_bufferBytes;
    LteRlcSapProvider* m_rlc;
    LteMacSapProvider* m_mac;
    LteRlcSapUser* m_enbPdcp;

    Sdus m_queued;
    Sdus m_sent;
    int64_t m_queuedBytes{0};
    /// The first and the last SDU in each PDU that is not yet decoded.
    std::array<std::optional<std::pair<int64_t, int64_t>>, RLC_SEQUENCE_NUMBERS> m_undecoded;
    int m_nextRlcNumber{0};
    int m_deliveringPdcpNumber{0};
    std::optional<int64_t> m_deliveringSerial;
    int64_t m_reportedBytes{0};
    bool m_heardDrop{false};
    bool m_released{false};
};

} // namespace ns3::ulsched_detail

#endif // ULSCHED_BEARER_LOG_H
