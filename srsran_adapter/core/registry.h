// The cells of this process, so that a tap, which holds no object of ours, can reach them.
#ifndef ULSCHED_SRSRAN_REGISTRY_H
#define ULSCHED_SRSRAN_REGISTRY_H

#include <algorithm>
#include <map>
#include <mutex>
#include <vector>

#include "cell.h"

namespace ulsched {
namespace enb {

class registry {
 public:
  static registry& get() {
    static auto* const only = new registry;  // never destroyed: PHY workers may outlive main()
    return *only;
  }

  void set_timers(const rrc_timers& timers) {
    std::lock_guard<std::mutex> lock(mutex_);
    timers_ = timers;
  }

  rrc_timers timers() {
    std::lock_guard<std::mutex> lock(mutex_);
    return timers_;
  }

  // Numbers tunnels in the order of their first use. The one unused for longest is forgotten.
  uint32_t serial_of(uint64_t tunnel) {
    constexpr size_t max_tunnels = 4096;
    std::lock_guard<std::mutex> lock(mutex_);
    phone& found = phones_[tunnel];
    if (found.serial == 0) found.serial = ++serials_;
    found.last_use = ++uses_;
    if (phones_.size() > max_tunnels) {
      const auto older = [](const auto& a, const auto& b) {
        return a.second.last_use < b.second.last_use;
      };
      phones_.erase(std::min_element(phones_.begin(), phones_.end(), older));
    }
    return found.serial;
  }

  void add(cell* added) {
    std::lock_guard<std::mutex> lock(mutex_);
    cells_.push_back(added);
  }

  void remove(cell* removed) {
    std::lock_guard<std::mutex> lock(mutex_);
    cells_.erase(std::remove(cells_.begin(), cells_.end(), removed), cells_.end());
  }

  void post(uint32_t carrier, const event& posted) {
    std::lock_guard<std::mutex> lock(mutex_);
    for (cell* each : cells_) {
      if (each->carrier() == carrier) each->post(posted);
    }
  }

  bool was_moved(uint32_t carrier, uint32_t tti, Rnti rnti) {
    std::lock_guard<std::mutex> lock(mutex_);
    return std::any_of(cells_.begin(), cells_.end(), [&](cell* each) {
      return each->carrier() == carrier && each->was_moved(tti, rnti);
    });
  }

  PacketFate on_packet(Rnti rnti, int lcid, uint8_t* ip, int bytes) {
    std::lock_guard<std::mutex> lock(mutex_);
    for (cell* each : cells_) {
      const PacketFate fate = each->on_packet(rnti, lcid, ip, bytes);
      if (fate != PacketFate::kPassed) return fate;
    }
    return PacketFate::kPassed;
  }

  void post_to_all(const event& posted) {
    std::lock_guard<std::mutex> lock(mutex_);
    for (cell* each : cells_) each->post(posted);
  }

 private:
  struct phone {
    uint32_t serial = 0;
    uint64_t last_use = 0;
  };

  std::mutex mutex_;
  rrc_timers timers_;
  std::vector<cell*> cells_;
  std::map<uint64_t, phone> phones_;
  uint32_t serials_ = 0;
  uint64_t uses_ = 0;
};

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_REGISTRY_H
