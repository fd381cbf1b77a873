// The socket to the agent. No call blocks beyond the deadline that it is given.
#ifndef ULSCHED_LINK_H
#define ULSCHED_LINK_H

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "ulsched/options.h"

namespace ulsched {

using Clock = std::chrono::steady_clock;

// Calls `start` in a thread with the options' CPU and priority, which the threads that it starts
// inherit. Throws std::invalid_argument if the kernel refuses them.
void RunPlaced(const Options& options, const std::function<void()>& start);

class Link {
 public:
  enum class Wait { kFrame, kTimeout, kDisconnected };

  explicit Link(const Options& options);  // throws std::invalid_argument

  const std::string& endpoint() const { return endpoint_; }

  // Whether an agent is connected, and its queue has room.
  bool Writable();
  bool AwaitWritable(Clock::time_point deadline);

  // Makes the next Writable dial a worker of the agent. Any thread may call it.
  void MoveTo(uint32_t worker) { wanted_worker_ = worker; }

  bool Send(const std::string& frame);
  bool Receive(std::string* frame);  // one that has already arrived
  Wait AwaitFrame(Clock::time_point deadline, std::string* frame);

  // Sleeps until a frame arrives, an agent connects or `fd` can be read, and says whether it can.
  // It also returns now and then by itself, for Writable to notice a lost agent.
  bool AwaitNewsOr(int fd);

 private:
  using Handle = std::unique_ptr<void, int (*)(void*)>;

  void Open(const Options& options);
  void Dial(uint32_t worker);
  int Events();
  void Sleep(Clock::duration longest);

  const std::string endpoint_;
  std::string dialled_;
  std::atomic<uint32_t> wanted_worker_{0};  // 0: no move is asked for
  const bool busy_poll_;
  const int io_cpu_;
  Handle context_;
  Handle socket_;
  int wake_fd_ = -1;
  Clock::time_point redial_at_;
  bool was_writable_ = true;
};

}  // namespace ulsched

#endif  // ULSCHED_LINK_H
