// Where srsenb's events enter the adapter. Any thread may call these; none waits for the agent.
// A `tti` is that of reception, 0 to 10239. A `carrier` is the eNB's index of a cell.
#ifndef ULSCHED_SRSRAN_TAPS_H
#define ULSCHED_SRSRAN_TAPS_H

#include <cstdint>

namespace ulsched {
namespace enb {

// The RRC's timers, before any cell exists. A BSR period below 1 means none.
void tap_timers(int sr_period_subframes, int bsr_period_subframes, int max_transmissions);

void tap_bearer(uint16_t rnti, int lcid, int qci, bool acknowledged_mode, int discard_ms);
void tap_category(uint16_t rnti, int category, bool supports_64qam);

// The core's end of the tunnel of a UE's first bearer. It lasts while the phone is idle, so it
// tells a returning phone from a new one without any identity. Only a count leaves this process.
void tap_tunnel(uint16_t rnti, uint64_t tunnel);

void tap_sr(uint32_t tti, uint16_t rnti);
void tap_pusch_snr(uint32_t carrier, uint32_t tti, uint16_t rnti, float snr_db);

// A transport block that was received, well or not.
void tap_block(uint32_t carrier, uint32_t tti, uint16_t rnti, const uint8_t* pdu, uint32_t bytes,
               bool decoded);

// An IP packet on its way from PDCP to the core, which queue management may mark in place.
// Returns false if it is to be dropped.
bool tap_packet(uint16_t rnti, uint32_t lcid, uint8_t* ip, uint32_t bytes);

// Whether the PUSCH ordered for this TTI is a retransmission that the adapter moved.
bool was_moved(uint32_t carrier, uint32_t tti, uint16_t rnti);

// Gives each moved retransmission an ACK beside its DCI, on the way from the MAC to the PHY. A UE
// that hears the DCI follows it either way (TS 36.321, 5.4.2.1). One that misses it then keeps the
// block and stays silent, where a NACK would make it send on PRBs that another UE has been given.
template <typename Carriers>
void tap_phich(uint32_t tti, Carriers& carriers) {
  for (uint32_t carrier = 0; carrier < carriers.size(); ++carrier) {
    for (uint32_t i = 0; i < carriers[carrier].nof_phich; ++i) {
      auto& phich = carriers[carrier].phich[i];
      if (!phich.ack && was_moved(carrier, tti, phich.rnti)) phich.ack = true;
    }
  }
}

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_TAPS_H
