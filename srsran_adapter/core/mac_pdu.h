// What the scheduler needs from an uplink MAC PDU (TS 36.321, 6.1.2, 6.1.3 and 6.2.1).
#ifndef ULSCHED_SRSRAN_MAC_PDU_H
#define ULSCHED_SRSRAN_MAC_PDU_H

#include <array>
#include <cstddef>
#include <cstdint>

#include "ulsched/types.h"

namespace ulsched {
namespace enb {

constexpr int lcids = 11;  // CCCH and ten logical channels

struct mac_pdu {
  bool well_formed = false;  // if not, the rest is empty
  std::array<int, lcids> sdu_bytes{};
  int padding_bytes = 0;
  bool has_bsr = false;
  PerLcg bsr_index{};  // after a short BSR the other groups are 0; after a truncated one, kUnknown
  bool has_phr = false;
  float phr_db = 0;
  Rnti c_rnti = 0;  // not 0 if a connected UE sent this block in a random access
};

mac_pdu read_mac_pdu(const uint8_t* pdu, size_t bytes);

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_MAC_PDU_H
