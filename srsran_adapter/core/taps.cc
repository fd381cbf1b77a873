#include "taps.h"

#include <cmath>
#include <utility>

#include "cell.h"
#include "logbook.h"
#include "registry.h"

namespace ulsched {
namespace enb {

namespace {

// A PHY worker measures a PUSCH, and then hands over its block.
thread_local event latest_snr(event::kind::snr, 0, 0);

}  // namespace

void tap_timers(int sr_period_subframes, int bsr_period_subframes, int max_transmissions) {
  registry::get().set_timers(
      {sr_period_subframes, std::max(bsr_period_subframes, 0), std::max(max_transmissions, 1)});
}

void tap_bearer(uint16_t rnti, int lcid, int qci, bool acknowledged_mode, int discard_ms) {
  if (lcid < 0 || lcid >= lcids) return;
  event bearer(event::kind::bearer, 0, rnti);
  bearer.bearer = {lcid, 0, qci, acknowledged_mode ? RlcMode::kAm : RlcMode::kUm, 0, discard_ms};
  registry::get().post_to_all(bearer);
}

void tap_category(uint16_t rnti, int category, bool supports_64qam) {
  event limit(event::kind::category, 0, rnti);
  limit.max_block_bytes = max_block_bytes(category, supports_64qam);
  registry::get().post_to_all(limit);
}

void tap_tunnel(uint16_t rnti, uint64_t tunnel) {
  event known(event::kind::serial, 0, rnti);
  known.serial = registry::get().serial_of(tunnel);
  registry::get().post_to_all(known);
}

void tap_sr(uint32_t tti, uint16_t rnti) {
  registry::get().post_to_all(event(event::kind::sr, tti, rnti));
  logbook::get().trace_sr(tti, rnti);
}

void tap_pusch_snr(uint32_t carrier, uint32_t tti, uint16_t rnti, float snr_db) {
  event snr(event::kind::snr, tti, rnti);
  snr.snr_db = snr_db;
  registry::get().post(carrier, snr);
  latest_snr = snr;
}

void tap_block(uint32_t carrier, uint32_t tti, uint16_t rnti, const uint8_t* pdu, uint32_t bytes,
               bool decoded) {
  event block(event::kind::block, tti, rnti);
  if (decoded) {
    block.pdu = read_mac_pdu(pdu, bytes);
    registry::get().post(carrier, block);
  }
  const bool measured = latest_snr.tti == tti && std::exchange(latest_snr.rnti, 0) == rnti;
  logbook::get().trace_block(carrier, tti, rnti, bytes, decoded, block.pdu,
                             measured ? latest_snr.snr_db : NAN);
}

bool tap_packet(uint16_t rnti, uint32_t lcid, uint8_t* ip, uint32_t bytes) {
  const auto size = static_cast<int>(bytes);
  const PacketFate fate = registry::get().on_packet(rnti, static_cast<int>(lcid), ip, size);
  if (fate != PacketFate::kPassed) logbook::get().trace_aqm(rnti, size, fate);
  return fate != PacketFate::kDropped;
}

bool was_moved(uint32_t carrier, uint32_t tti, uint16_t rnti) {
  return registry::get().was_moved(carrier, tti, rnti);
}

}  // namespace enb
}  // namespace ulsched
