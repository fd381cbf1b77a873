#include "mac_pdu.h"

namespace ulsched {
namespace enb {
namespace {

enum control_lcid { phr = 26, c_rnti, truncated_bsr, short_bsr, long_bsr, padding };

constexpr size_t max_subheaders = 32;
constexpr int rest_of_pdu = -1;
constexpr float lowest_phr_db = -22.5f;  // the middle of level 0 (TS 36.133, table 9.1.8.4-1)

struct subheader {
  int lcid;
  int payload_bytes;
};

struct mac_header {
  std::array<subheader, max_subheaders> subheaders;
  size_t count = 0;
  size_t bytes = 0;
};

int control_bytes(int lcid) {
  return lcid == padding ? 0 : lcid == long_bsr ? 3 : lcid == c_rnti ? 2 : 1;
}

bool read_header(const uint8_t* pdu, size_t bytes, mac_header& header) {
  size_t& at = header.bytes;
  for (bool more = true; more;) {
    if (at >= bytes || header.count == max_subheaders) return false;
    more = (pdu[at] & 0x20) != 0;
    subheader next{pdu[at++] & 0x1f, rest_of_pdu};
    if (next.lcid >= phr) {
      next.payload_bytes = control_bytes(next.lcid);
    } else if (next.lcid >= lcids) {
      return false;
    } else if (more) {
      if (at >= bytes) return false;
      const bool long_length = (pdu[at] & 0x80) != 0;
      next.payload_bytes = pdu[at++] & 0x7f;
      if (long_length) {
        if (at >= bytes) return false;
        next.payload_bytes = next.payload_bytes << 8 | pdu[at++];
      }
    }
    header.subheaders[header.count++] = next;
  }
  return true;
}

void read_control(int lcid, const uint8_t* payload, mac_pdu& read) {
  switch (lcid) {
    case phr:
      read.has_phr = true;
      read.phr_db = lowest_phr_db + static_cast<float>(payload[0] & 0x3f);
      break;
    case c_rnti:
      read.c_rnti = static_cast<Rnti>(payload[0] << 8 | payload[1]);
      break;
    case truncated_bsr:
    case short_bsr:
      read.has_bsr = true;
      read.bsr_index.fill(lcid == short_bsr ? 0 : kUnknown);
      read.bsr_index[payload[0] >> 6] = payload[0] & 0x3f;
      break;
    case long_bsr: {
      const int bits = payload[0] << 16 | payload[1] << 8 | payload[2];
      read.has_bsr = true;
      for (int lcg = 0; lcg < kLcgs; ++lcg) read.bsr_index[lcg] = bits >> (18 - 6 * lcg) & 0x3f;
      break;
    }
    default:
      ++read.padding_bytes;  // its subheader
  }
}

}  // namespace

mac_pdu read_mac_pdu(const uint8_t* pdu, size_t bytes) {
  mac_header header;
  if (!read_header(pdu, bytes, header)) return {};
  mac_pdu read;
  size_t at = header.bytes;
  for (size_t i = 0; i < header.count; ++i) {
    const subheader& next = header.subheaders[i];
    const size_t size =
        next.payload_bytes == rest_of_pdu ? bytes - at : static_cast<size_t>(next.payload_bytes);
    if (size > bytes - at) return {};
    if (next.lcid < lcids) {
      read.sdu_bytes[next.lcid] += static_cast<int>(size);
    } else {
      read_control(next.lcid, pdu + at, read);
    }
    at += size;
  }
  read.padding_bytes += static_cast<int>(bytes - at);
  read.well_formed = true;
  return read;
}

}  // namespace enb
}  // namespace ulsched
