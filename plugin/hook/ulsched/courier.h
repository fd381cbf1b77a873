// A thread that uses the socket on behalf of a host that must never wait. ZeroMQ's calls allocate
// and take locks. The host's calls here do neither: they use two rings, and wake this thread.
#ifndef ULSCHED_COURIER_H
#define ULSCHED_COURIER_H

#include <atomic>
#include <string>
#include <thread>
#include <vector>

#include "ulsched/link.h"

namespace ulsched {

// A frame of up to this size is passed on without allocating. Only snapshots are usually larger.
constexpr size_t kUsualFrameBytes = 4096;

class Courier {
 public:
  // While it lives, no other thread may use the link's socket. Throws std::invalid_argument.
  Courier(const Options& options, Link* link);
  ~Courier();

  bool connected() const { return connected_; }
  bool Send(const std::string& frame);

  // Exchanges `frame` for one that has already arrived.
  bool Receive(std::string* frame, Clock::time_point* arrived);

 private:
  struct Parcel {
    std::string frame;
    Clock::time_point arrived;
  };

  // From one thread to one other. Each gets a null pointer if there is no room, or no parcel.
  class Ring {
   public:
    explicit Ring(size_t frame_bytes);
    Parcel* Back() { return pushed_ - popped_ < parcels_.size() ? At(pushed_) : nullptr; }
    void Push() { ++pushed_; }
    Parcel* Front() { return popped_ < pushed_ ? At(popped_) : nullptr; }
    void Pop() { ++popped_; }

   private:
    Parcel* At(uint64_t count) { return &parcels_[count % parcels_.size()]; }

    std::vector<Parcel> parcels_;
    std::atomic<uint64_t> pushed_{0};
    std::atomic<uint64_t> popped_{0};
  };

  void Run();

  Link& link_;
  Ring reports_{kUsualFrameBytes};
  Ring replies_{0};
  std::atomic<bool> connected_{false};
  std::atomic<bool> stopping_{false};
  const int bell_fd_;
  std::thread thread_;
};

}  // namespace ulsched

#endif  // ULSCHED_COURIER_H
