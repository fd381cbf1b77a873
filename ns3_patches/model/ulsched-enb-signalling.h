// SPDX-License-Identifier: MIT
#ifndef ULSCHED_ENB_SIGNALLING_H
#define ULSCHED_ENB_SIGNALLING_H

#include "ulsched-buffer-view.h"
#include "ulsched-common.h"

#include "ns3/object.h"
#include "ns3/packet.h"

#include <map>
#include <optional>

namespace ns3
{

/**
 * The MAC control elements of one block. They travel as one more packet in it, on a logical channel
 * that the eNB's MAC ignores, and so are decoded, delayed or lost with it.
 */
struct UlschedControlElements
{
    static constexpr uint8_t LCID = 31;

    struct Bsr
    {
        ulsched::Subframe created; ///< a real eNB knows it from the block's first grant
        ulsched::PerLcg index;
    };

    struct Phr
    {
        float headroomDb;
        int prbs;
    };

    std::optional<Bsr> bsr;
    std::optional<Phr> phr;

    /// The block's RLC bytes less those of its packets. They differ where a PDU is in segments.
    ulsched::PerLcg segmentBytes{};

    Ptr<Packet> ToPacket() const;
    static UlschedControlElements FromPacket(const Packet& packet);
};

/**
 * The eNB's end of UlschedUeMac, aggregated to its LteEnbNetDevice. It hands what UEs signal to a
 * listener. A stock scheduler reads only BSRs, so in each subframe it gets one from a BufferView.
 */
class UlschedEnbSignalling : public Object
{
  public:
    class Listener
    {
      public:
        virtual ~Listener() = default;
        virtual void ReceiveSr(uint16_t rnti) = 0;
        virtual void ReceiveControlElements(uint16_t rnti,
                                            const UlschedControlElements& elements) = 0;

        /// What its stock scheduler should take the UE to hold in the next subframe.
        virtual void ReceiveBacklog(uint16_t rnti, int bytes) = 0;
    };

    static TypeId GetTypeId();

    /// \return the eNB's, which is made if it has none
    static Ptr<UlschedEnbSignalling> Install(Ptr<LteEnbNetDevice> enb);

    /// Notes the timers of a UE that may come. The cell announces the longest of each.
    void Expect(int srPeriodSubframes, int periodicBsrSubframes);

    int GetSrPeriodSubframes() const;
    int GetPeriodicBsrSubframes() const;
    void SetListener(Listener* listener);

    /// A UE sends a scheduling request in this subframe. PUCCH is taken to be lossless.
    void ReceiveSr(uint16_t rnti);

  private:
    void ReceivePdu(Ptr<const Packet> pdu);
    void NotifyGrant(uint32_t, uint32_t, uint16_t rnti, uint8_t, uint16_t blockBytes, uint8_t);
    ulsched_detail::BufferView& GetView(uint16_t rnti);
    void FeedStockScheduler();

    LteEnbNetDevice* m_enb{nullptr}; ///< aggregated with this object, so it lives as long
    Listener* m_listener{nullptr};
    std::map<uint16_t, ulsched_detail::BufferView> m_views;
    bool m_feeding{false}; ///< FeedStockScheduler is scheduled
    int m_srPeriodSubframes{0};
    int m_periodicBsrSubframes{0};
};

} // namespace ns3

#endif // ULSCHED_ENB_SIGNALLING_H
