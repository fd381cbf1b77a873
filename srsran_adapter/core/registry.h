// The cells of this process, so that a tap, which holds no object of ours, can reach them.
#ifndef ULSCHED_SRSRAN_REGISTRY_H
#define ULSCHED_SRSRAN_REGISTRY_H

#include <algorithm>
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

  void post_to_all(const event& posted) {
    std::lock_guard<std::mutex> lock(mutex_);
    for (cell* each : cells_) each->post(posted);
  }

 private:
  std::mutex mutex_;
  rrc_timers timers_;
  std::vector<cell*> cells_;
};

}  // namespace enb
}  // namespace ulsched

#endif  // ULSCHED_SRSRAN_REGISTRY_H
