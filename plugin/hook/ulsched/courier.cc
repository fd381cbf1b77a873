#include "ulsched/courier.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include <stdexcept>

namespace ulsched {
namespace {

constexpr size_t kParcels = 512;  // more than the reports that may be unanswered

}  // namespace

// Filling the frames makes the kernel map their pages now, rather than during a subframe.
Courier::Ring::Ring(size_t frame_bytes) : parcels_(kParcels, {std::string(frame_bytes, 0), {}}) {}

Courier::Courier(const Options& options, Link* link)
    : link_(*link), bell_fd_(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) {
  if (bell_fd_ < 0) throw std::invalid_argument("too many files are open. Raise `ulimit -n`.");
  RunPlaced(options, [this] { thread_ = std::thread(&Courier::Run, this); });
}

Courier::~Courier() {
  stopping_ = true;
  eventfd_write(bell_fd_, 1);
  thread_.join();
  close(bell_fd_);
}

bool Courier::Send(const std::string& frame) {
  Parcel* parcel = reports_.Back();
  if (parcel == nullptr || !connected_) return false;
  parcel->frame.assign(frame);
  reports_.Push();
  eventfd_write(bell_fd_, 1);
  return true;
}

bool Courier::Receive(std::string* frame, Clock::time_point* arrived) {
  Parcel* parcel = replies_.Front();
  if (parcel == nullptr) return false;
  frame->swap(parcel->frame);
  *arrived = parcel->arrived;
  replies_.Pop();
  return true;
}

// A frame that finds no room, either way, is lost. The sequence numbers then show the gap.
void Courier::Run() {
  std::string frame;
  while (!stopping_) {
    for (; Parcel* report = reports_.Front(); reports_.Pop()) link_.Send(report->frame);
    if (link_.Receive(&frame)) {
      if (Parcel* reply = replies_.Back()) {
        reply->frame.swap(frame);
        reply->arrived = Clock::now();
        replies_.Push();
      }
      continue;
    }
    connected_ = link_.Writable();
    eventfd_t rings;
    if (link_.AwaitNewsOr(bell_fd_)) eventfd_read(bell_fd_, &rings);
  }
}

}  // namespace ulsched
