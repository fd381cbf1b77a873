#include "ulsched/link.h"

#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <zmq.h>

#include <algorithm>
#include <cerrno>
#include <future>
#include <stdexcept>

#include "ulsched.pb.h"
#include "ulsched/access.h"

namespace ulsched {
namespace {

constexpr int kQueuedFrames = 512;
constexpr int kReconnectMs = 20;
constexpr int kTcpSilenceMs = 3000;
constexpr uint64_t kTimeSliceNs = 100000;  // the least that Linux allows
constexpr std::chrono::seconds kRedialAfter(3);
constexpr std::chrono::milliseconds kLongestSleep(50);

int EndContext(void* context) {
  while (zmq_ctx_term(context) != 0 && errno == EINTR) {
  }
  return 0;
}

void Require(bool done, const std::string& action) {
  if (!done) throw std::invalid_argument("cannot " + action + ": " + zmq_strerror(errno) + ".");
}

template <typename Value>
void SetOption(void* socket, int option, Value value) {
  Require(zmq_setsockopt(socket, option, &value, sizeof value) == 0, "configure the socket");
}

void SetKeys(void* socket, const std::string& path) {
  const CurveKeys keys = ReadKeys(path);
  const auto set = [&](int option, const std::string& key) {
    Require(zmq_setsockopt(socket, option, key.c_str(), key.size() + 1) == 0,
            "use the keys in " + path);
  };
  set(ZMQ_CURVE_SERVERKEY, keys.peer_key);
  set(ZMQ_CURVE_PUBLICKEY, keys.public_key);
  set(ZMQ_CURVE_SECRETKEY, keys.secret_key);
}

// Since Linux 6.12 a thread that wakes with a shorter time slice than the running one's goes first,
// and any user may ask for that. Older kernels ignore it. glibc has no wrapper before 2.41.
void AskForShortSlices() {
  struct {
    uint32_t size, policy;
    uint64_t flags;
    int32_t nice;
    uint32_t priority;
    uint64_t runtime_ns, deadline_ns, period_ns;
  } attributes{};
  if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) != 0) return;
  attributes.runtime_ns = kTimeSliceNs;
  if (attributes.policy == SCHED_OTHER) syscall(SYS_sched_setattr, 0, &attributes, 0);
}

bool IsRealTime() {
  const int policy = sched_getscheduler(0) & ~SCHED_RESET_ON_FORK;
  return policy == SCHED_FIFO || policy == SCHED_RR;
}

void PlaceThisThread(const Options& options) {
  if (options.timing != Timing::kLockstep) AskForShortSlices();
  if (options.cpu >= 0) {
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    CPU_SET(options.cpu, &cpus);
    if (pthread_setaffinity_np(pthread_self(), sizeof cpus, &cpus) != 0) {
      throw std::invalid_argument("cpu is " + std::to_string(options.cpu) +
                                  ", which this process cannot use. `ulsched doctor` lists those "
                                  "that it can.");
    }
  }
  sched_param priority{};
  priority.sched_priority = options.realtime_priority;
  if (options.realtime_priority > 0 &&
      pthread_setschedparam(pthread_self(), SCHED_FIFO, &priority) != 0) {
    throw std::invalid_argument(
        "this process may not use real-time priority. Run it as root or raise `ulimit -r`, or "
        "remove realtime_priority.");
  }
}

}  // namespace

void RunPlaced(const Options& options, const std::function<void()>& start) {
  std::async(std::launch::async, [&] {
    PlaceThisThread(options);
    start();
  }).get();
}

Link::Link(const Options& options)
    : endpoint_(ResolveEndpoint(options)),
      dialled_(endpoint_),
      busy_poll_(options.busy_poll),
      io_cpu_(options.cpu),
      context_(nullptr, EndContext),
      socket_(nullptr, zmq_close) {
  // ZeroMQ's threads inherit the placement of the thread that opens the first socket. Its own
  // settings for that abort the process when the kernel says no.
  RunPlaced(options, [&] { Open(options); });
}

void Link::Open(const Options& options) {
  context_.reset(zmq_ctx_new());
  Require(context_ != nullptr, "start ZeroMQ");
  socket_.reset(zmq_socket(context_.get(), ZMQ_DEALER));
  Require(socket_ != nullptr, "open a socket");
  void* socket = socket_.get();
  SetOption(socket, ZMQ_LINGER, 0);
  SetOption(socket, ZMQ_IMMEDIATE, 1);  // with no agent, a send fails instead of queueing
  SetOption(socket, ZMQ_SNDHWM, kQueuedFrames);
  SetOption(socket, ZMQ_RCVHWM, kQueuedFrames);
  SetOption(socket, ZMQ_MAXMSGSIZE, int64_t{wire::LIMIT_FRAME_BYTES});
  SetOption(socket, ZMQ_RECONNECT_IVL, kReconnectMs);
  SetOption(socket, ZMQ_TCP_MAXRT, kTcpSilenceMs);
  SetOption(socket, ZMQ_IPV6, int{endpoint_.find('[') != std::string::npos});
  if (!options.key_file.empty()) SetKeys(socket, options.key_file);
  size_t size = sizeof wake_fd_;
  Require(zmq_getsockopt(socket, ZMQ_FD, &wake_fd_, &size) == 0, "watch the socket");
  Require(zmq_connect(socket, endpoint_.c_str()) == 0, "connect to " + endpoint_);
}

int Link::Events() {
  int events = 0;
  size_t size = sizeof events;
  return zmq_getsockopt(socket_.get(), ZMQ_EVENTS, &events, &size) == 0 ? events : 0;
}

void Link::Dial(uint32_t worker) {
  zmq_disconnect(socket_.get(), dialled_.c_str());
  dialled_ = worker == 0 ? endpoint_ : endpoint_ + "." + std::to_string(worker);
  zmq_connect(socket_.get(), dialled_.c_str());
}

bool Link::Writable() {
  const uint32_t worker = wanted_worker_.exchange(0);
  if (worker > 0 && endpoint_.rfind("ipc://", 0) == 0) Dial(worker);
  const bool writable = (Events() & ZMQ_POLLOUT) != 0;
  if (!writable) {
    const Clock::time_point now = Clock::now();
    const bool redial = !was_writable_ && now >= redial_at_;
    // A worker may have gone. ZeroMQ also gives up for good on a peer that broke its framing or had
    // other keys.
    if (redial) Dial(0);
    if (redial || was_writable_) redial_at_ = now + kRedialAfter;
  }
  was_writable_ = writable;
  return writable;
}

bool Link::AwaitWritable(Clock::time_point deadline) {
  while (!Writable()) {
    const Clock::duration left = deadline - Clock::now();
    if (left <= Clock::duration::zero()) return false;
    Sleep(left);
  }
  return true;
}

bool Link::Send(const std::string& frame) {
  while (zmq_send(socket_.get(), frame.data(), frame.size(), ZMQ_DONTWAIT) < 0) {
    if (errno != EINTR) return false;
  }
  return true;
}

bool Link::Receive(std::string* frame) {
  zmq_msg_t message;
  zmq_msg_init(&message);
  const int size = zmq_msg_recv(&message, socket_.get(), ZMQ_DONTWAIT);
  if (size >= 0) frame->assign(static_cast<const char*>(zmq_msg_data(&message)), size);
  zmq_msg_close(&message);
  return size >= 0;
}

Link::Wait Link::AwaitFrame(Clock::time_point deadline, std::string* frame) {
  for (bool slept = false; !Receive(frame); slept = true) {
    const int events = slept ? Events() : ZMQ_POLLOUT;
    if (events == 0) return Wait::kDisconnected;
    const Clock::duration left = deadline - Clock::now();
    if (left <= Clock::duration::zero()) return Wait::kTimeout;
    if ((events & ZMQ_POLLIN) == 0) Sleep(left);
  }
  return Wait::kFrame;
}

bool Link::AwaitNewsOr(int fd) {
  const short wanted = was_writable_ ? ZMQ_POLLIN : ZMQ_POLLIN | ZMQ_POLLOUT;
  zmq_pollitem_t watched[] = {{socket_.get(), 0, wanted, 0}, {nullptr, fd, ZMQ_POLLIN, 0}};
  return zmq_poll(watched, 2, kLongestSleep.count()) > 0 && watched[1].revents != 0;
}

// zmq_poll counts whole milliseconds, so this waits on the socket's own descriptor.
void Link::Sleep(Clock::duration longest) {
  // A real-time thread's yield lets no ordinary thread run, so the reply could never come.
  if (busy_poll_ && !IsRealTime()) {
    // ZeroMQ's I/O thread may need this core to deliver the reply. If it is pinned to another, a
    // yield could only hand a whole time slice to some other process.
    if (io_cpu_ < 0 || io_cpu_ == sched_getcpu()) sched_yield();
    return;
  }
  const std::chrono::nanoseconds span = std::min<Clock::duration>(longest, kLongestSleep);
  const timespec timeout{0, static_cast<long>(span.count())};
  pollfd watched{wake_fd_, POLLIN, 0};
  ppoll(&watched, 1, &timeout, nullptr);
}

}  // namespace ulsched
