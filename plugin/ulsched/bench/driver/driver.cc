// Drives the real hook once per millisecond, in turns with a bare echo, and writes one Sample for
// each. load_driver.py starts it, and has the meaning of its arguments.
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <memory>
#include <thread>

#include "load.h"
#include "ulsched/link.h"

static thread_local int allocations = 0;

void* operator new(size_t bytes) {
  ++allocations;
  if (void* memory = std::malloc(bytes)) return memory;
  throw std::bad_alloc();
}

void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, size_t) noexcept { std::free(memory); }

namespace ulsched {
namespace {

constexpr int kTurnSubframes = 50;
constexpr std::chrono::milliseconds kMaxCatchUp(100);

struct Sample {
  int64_t time_ns;
  int64_t call_ns;  // how long the host was held up
  int64_t round_trip_ns;
  int32_t report_bytes, ahead_subframes, allocations, sleeps;
  uint8_t is_echo, verdict, grants, illegal_grants;
};

long SleepsSoFar() {
  rusage usage;
  getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_nvcsw;
}

int64_t Nanoseconds(Clock::duration span) { return std::chrono::nanoseconds(span).count(); }

// The hook's own socket and way of waiting, with nothing to build and nothing to check.
class Echo {
 public:
  explicit Echo(const Options& options) : options_(options), link_(options) {
    link_.AwaitWritable(Clock::now() + std::chrono::seconds(10));
  }

  Sample Exchange(int bytes) {
    const Clock::time_point start = Clock::now();
    const Clock::time_point deadline =
        start + std::chrono::microseconds(options_.timing == Timing::kDeadline
                                              ? options_.budget_us
                                              : 1000 * int64_t{options_.lockstep_timeout_ms});
    sent_.resize(std::max<size_t>(bytes, sizeof sequence_));
    std::memcpy(&sent_[0], &++sequence_, sizeof sequence_);
    Verdict verdict = link_.Send(sent_) ? Verdict::kLate : Verdict::kAbsent;
    while (verdict == Verdict::kLate &&
           link_.AwaitFrame(deadline, &received_) == Link::Wait::kFrame) {
      if (received_ == sent_) verdict = Verdict::kAgent;
    }
    Sample sample{};
    sample.call_ns = Nanoseconds(Clock::now() - start);
    sample.time_ns = Nanoseconds(start.time_since_epoch());
    sample.report_bytes = bytes;
    sample.is_echo = 1;
    sample.verdict = static_cast<uint8_t>(verdict);
    return sample;
  }

 private:
  const Options options_;
  Link link_;
  uint64_t sequence_ = 0;
  std::string sent_, received_;
};

class Metronome {
 public:
  explicit Metronome(int period_us) : period_(period_us) {}

  // Like an eNB that was held up, it then hurries through the subframes that it owes.
  void Wait() {
    next_ = std::max(next_ + period_, Clock::now() - kMaxCatchUp);
    // Several drivers then report at the same instant, as the cells of one eNB do.
    if (period_.count() > 0) next_ -= next_.time_since_epoch() % period_;
    std::this_thread::sleep_until(next_);
  }

 private:
  const std::chrono::microseconds period_;
  Clock::time_point next_ = Clock::now();
};

Sample RunSubframe(Subframe now, Load* load, Hook* hook) {
  const Opportunity& opportunity = load->Advance(now);
  const uint64_t bytes_before = hook->counters().report_bytes;
  Sample sample{};
  sample.ahead_subframes = hook->ahead_subframes();
  const long sleeps_before = SleepsSoFar();
  allocations = 0;
  const Clock::time_point start = Clock::now();
  const Decision& decision = hook->Decide(now, opportunity);
  sample.call_ns = Nanoseconds(Clock::now() - start);
  sample.allocations = allocations;
  sample.sleeps = static_cast<int32_t>(SleepsSoFar() - sleeps_before);
  sample.time_ns = Nanoseconds(start.time_since_epoch());
  sample.round_trip_ns = decision.round_trip_ns;
  sample.report_bytes = static_cast<int32_t>(hook->counters().report_bytes - bytes_before);
  sample.verdict = static_cast<uint8_t>(decision.verdict);
  sample.grants = static_cast<uint8_t>(decision.grants.size());
  sample.illegal_grants = static_cast<uint8_t>(load->Issue(now, decision));
  return sample;
}

// The calling thread stands for the eNB's worker. The hook's own threads are running by now, and
// so inherit nothing from it.
void Place(int cpu, int priority) {
  if (cpu >= 0) {
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    CPU_SET(cpu, &cpus);
    sched_setaffinity(0, sizeof cpus, &cpus);
  }
  // As srsenb does, where that is allowed: a page that the kernel has reclaimed blocks its reader.
  mlockall(MCL_CURRENT | MCL_ONFAULT);
  const sched_param wanted{priority};
  if (priority > 0 && sched_setscheduler(0, SCHED_FIFO, &wanted) != 0) {
    throw std::invalid_argument("the host may not take real-time priority " +
                                std::to_string(priority) + ". Raise `ulimit -r`.");
  }
}

void Run() {
  std::string option_text, endpoint, echo_endpoint;
  for (std::string* line : {&option_text, &endpoint, &echo_endpoint}) std::getline(std::cin, *line);
  LoadShape shape;
  Subframe subframes = 0;
  int period_us = 0, cpu = -1, priority = 0;
  std::cin >> shape.connected >> shape.backlogged >> shape.subbands >> shape.churn_subframes >>
      subframes >> period_us >> cpu >> priority;
  const Tables tables(std::cin);
  if (!std::cin) throw std::invalid_argument("the driver's input is incomplete.");

  Options options = ParseOptions(option_text);
  options.endpoint = endpoint;
  Hook hook(options, Load::Cell(shape),
            [&](int prbs, int mcs) { return tables.block_bytes[prbs][mcs]; });
  options.endpoint = echo_endpoint;
  const auto echo = echo_endpoint.empty() ? nullptr : std::make_unique<Echo>(options);
  Load load(shape, tables, &hook);
  Place(cpu, priority);

  Metronome metronome(period_us);
  std::vector<Sample> turn;
  for (Subframe now = 1; now <= subframes;) {
    turn.clear();
    for (; turn.size() < kTurnSubframes && now <= subframes; ++now) {
      metronome.Wait();
      turn.push_back(RunSubframe(now, &load, &hook));
    }
    for (size_t i = 0, reports = turn.size(); echo && i < reports; ++i) {
      metronome.Wait();
      turn.push_back(echo->Exchange(turn[i].report_bytes));
    }
    std::fwrite(turn.data(), sizeof(Sample), turn.size(), stdout);
    std::fflush(stdout);
  }
}

}  // namespace
}  // namespace ulsched

int main() {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  try {
    ulsched::Run();
  } catch (const std::invalid_argument& error) {
    std::cerr << error.what() << "\n";
    return 1;
  }
}
