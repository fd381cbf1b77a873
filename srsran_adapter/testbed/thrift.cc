// Preloaded into srsRAN's programs, so that a whole cell fits on a small machine. Each habit that
// it curbs serves a real radio's deadline, and a cell that is clocked by its samples has none.
#include <dlfcn.h>
#include <sys/prctl.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstring>
#include <ctime>

namespace {

// The stack polls four times a subframe, within these bounds. At a fixed period its polls would
// take the more CPU time, the busier the machine is.
constexpr long polls_per_subframe = 4, least_poll_ns = 500'000, most_poll_ns = 5'000'000;
constexpr long logging_poll_ns = 50'000'000;

std::atomic<long> protocol_poll_ns{least_poll_ns};

void note_subframe() {
  thread_local auto previous = std::chrono::steady_clock::now();
  const auto now = std::chrono::steady_clock::now();
  const long wanted_ns = std::chrono::nanoseconds(now - previous).count() / polls_per_subframe;
  previous = now;
  const long bounded_ns = std::min(std::max(wanted_ns, least_poll_ns), most_poll_ns);
  protocol_poll_ns += (bounded_ns - protocol_poll_ns) / 16;
}

// Timing every way to compute each FFT takes minutes. With no time for that, FFTW estimates.
__attribute__((constructor)) void forbid_measuring_ffts() {
  if (void* set_time_limit = dlsym(RTLD_DEFAULT, "fftwf_set_timelimit")) {
    reinterpret_cast<void (*)(double)>(set_time_limit)(0.0);
  }
}

bool is_protocol_stack() {
  char thread_name[16] = "";
  prctl(PR_GET_NAME, thread_name);
  return std::strncmp(thread_name, "srs", 3) != 0;  // the logger keeps the program's name
}

}  // namespace

extern "C" {

// It would fault in every buffer and stack, most of which are never used.
int mlockall(int) { return 0; }

// The ZeroMQ radio sleeps for as long as the samples last that it is asked for.
int usleep(unsigned microseconds) {
  if (microseconds > 900 && microseconds < 1100) note_subframe();
  static auto* const sleep = reinterpret_cast<int (*)(unsigned)>(dlsym(RTLD_NEXT, "usleep"));
  return sleep(microseconds);
}

// The protocol stack and the logger poll their queues every 100 us.
int nanosleep(const timespec* duration, timespec* remaining) {
  timespec stretched = *duration;
  if (duration->tv_sec == 0 && duration->tv_nsec <= 100'000) {
    stretched.tv_nsec = is_protocol_stack() ? protocol_poll_ns.load() : logging_poll_ns;
  }
  using Sleep = int(const timespec*, timespec*);
  static auto* const sleep = reinterpret_cast<Sleep*>(dlsym(RTLD_NEXT, "nanosleep"));
  return sleep(&stretched, remaining);
}

}  // extern "C"
