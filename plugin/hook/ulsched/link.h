// The socket to the agent. No call blocks beyond the deadline that it is given.
#ifndef ULSCHED_LINK_H
#define ULSCHED_LINK_H

#include <chrono>
#include <memory>
#include <string>

#include "ulsched/options.h"

namespace ulsched {

using Clock = std::chrono::steady_clock;

class Link {
 public:
  enum class Wait { kFrame, kTimeout, kDisconnected };

  explicit Link(const Options& options);  // throws std::invalid_argument

  const std::string& endpoint() const { return endpoint_; }

  // Whether an agent is connected, and its queue has room.
  bool Writable();
  bool AwaitWritable(Clock::time_point deadline);

  bool Send(const std::string& frame);
  bool Receive(std::string* frame);  // one that has already arrived
  Wait AwaitFrame(Clock::time_point deadline, std::string* frame);

 private:
  using Handle = std::unique_ptr<void, int (*)(void*)>;

  void Open(const Options& options);
  int Events();
  void Sleep(Clock::duration longest);

  const std::string endpoint_;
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
