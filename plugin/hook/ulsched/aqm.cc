#include "ulsched/aqm.h"

#include <algorithm>

namespace ulsched {
namespace {

// Speech, games, pings and TCP's acknowledgements are smaller, and a bulk transfer's are larger.
constexpr int kSmallPacketBytes = 576;
// A flow's weight fades as its queue passes about this much.
constexpr float kMemoryBytes = 30000;
// TCP surely slows down for a signal, while UDP may be a video call that only loses a frame.
constexpr float kTcpWeight = 8;
// A signal waits this long for a packet to take it. CoDel's next one is due soon after.
constexpr int kPendingSubframes = 50;

constexpr int kTcp = 6;
constexpr int kUdp = 17;
enum Ecn { kNotCapable, kScalableCapable, kClassicCapable, kCongested };  // RFC 3168, RFC 9331

struct Header {
  uint64_t key = 0;  // of its addresses, protocol and ports
  int protocol = 0;
  int ecn = kNotCapable;
};

// FNV-1a.
void Mix(const uint8_t* bytes, int count, uint64_t* key) {
  for (int i = 0; i < count; ++i) *key = (*key ^ bytes[i]) * 0x100000001b3;
}

// Returns false for all but IPv6, and IPv4 without options.
bool Read(const uint8_t* ip, Header* header) {
  const bool is_v6 = ip[0] >> 4 == 6;
  if (!is_v6 && ip[0] != 0x45) return false;
  header->protocol = is_v6 ? ip[6] : ip[9];
  header->ecn = (is_v6 ? ip[1] >> 4 : ip[1]) & 3;
  header->key = 0xcbf29ce484222325 + header->protocol;
  Mix(is_v6 ? ip + 8 : ip + 12, is_v6 ? 32 : 8, &header->key);
  const bool is_fragment = !is_v6 && ((ip[6] & 0x3f) != 0 || ip[7] != 0);
  if ((header->protocol == kTcp || header->protocol == kUdp) && !is_fragment) {
    Mix(is_v6 ? ip + 40 : ip + 20, 4, &header->key);
  }
  return true;
}

void MarkCongested(uint8_t* ip) {
  if (ip[0] >> 4 == 6) {
    ip[1] |= kCongested << 4;
    return;
  }
  const int before = ip[0] << 8 | ip[1];
  ip[1] |= kCongested;
  // RFC 1624, equation 3.
  uint32_t sum = (~(ip[10] << 8 | ip[11]) & 0xffff) + (~before & 0xffff) + (ip[0] << 8 | ip[1]);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
  ip[10] = static_cast<uint8_t>(~sum >> 8);
  ip[11] = static_cast<uint8_t>(~sum);
}

}  // namespace

void Aqm::OnDecision(Subframe now, bool by_agent, const std::vector<QueueSignal>& signals) {
  now_ = now;
  by_agent_ = by_agent;
  if (!by_agent) return;
  for (const QueueSignal& each : signals) {
    Queue& queue = ues_[each.rnti][each.lcg];
    queue.scalable_until = now;
    if (each.signal != Signal::kScalable) {
      queue.pending_until = now + kPendingSubframes;
      queue.may_drop = each.signal == Signal::kDrop;
    }
  }
}

PacketFate Aqm::OnPacket(Rnti rnti, int lcg, uint8_t* ip, int bytes) {
  Header header;
  if (bytes <= kSmallPacketBytes || !Read(ip, &header)) return PacketFate::kPassed;
  Queue& queue = ues_.at(rnti)[lcg];
  const bool leads = AddAndLeads(header.key, header.protocol == kTcp, bytes, &queue);
  if (!leads || !by_agent_ || header.ecn == kCongested) return PacketFate::kPassed;

  const bool is_pending = now_ <= queue.pending_until;
  if (header.ecn == kNotCapable) {
    if (!is_pending || !queue.may_drop) return PacketFate::kPassed;
    queue.pending_until = -1;
    return PacketFate::kDropped;
  }
  const bool is_scalable = header.ecn == kScalableCapable && now_ <= queue.scalable_until;
  if (!is_pending && !is_scalable) return PacketFate::kPassed;
  queue.pending_until = -1;
  MarkCongested(ip);
  return PacketFate::kMarked;
}

// Counts a packet, and returns whether its flow is then the heaviest.
bool Aqm::AddAndLeads(uint64_t key, bool is_tcp, int bytes, Queue* queue) {
  auto& flows = queue->flows;
  const auto lighter = [](const Flow& a, const Flow& b) { return a.weight < b.weight; };
  const auto size = static_cast<float>(bytes);
  for (Flow& flow : flows) flow.weight *= kMemoryBytes / (kMemoryBytes + size);
  auto own = std::find_if(flows.begin(), flows.end(), [&](const Flow& f) { return f.key == key; });
  if (own == flows.end()) {
    own = std::min_element(flows.begin(), flows.end(), lighter);
    *own = {key, 0};
  }
  own->weight += is_tcp ? kTcpWeight * size : size;
  return own == std::max_element(flows.begin(), flows.end(), lighter);
}

}  // namespace ulsched
