#include "logbook.h"

#include <pthread.h>

#include <cerrno>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <stdexcept>
#include <thread>

namespace ulsched {
namespace enb {
namespace {

constexpr size_t max_waiting_bytes = 8 << 20;  // beyond this, lines are dropped
constexpr std::chrono::milliseconds write_period(50);
const char* const verdict_names[] = {"stock", "agent", "late", "absent", "invalid", "deferred"};

std::string json(const std::vector<int>& numbers) {
  std::string text;
  for (int number : numbers) text += (text.empty() ? "" : ",") + std::to_string(number);
  return "[" + text + "]";
}

void write_for_ever() {
  const sched_param ordinary{};  // the thread that starts this one may have real-time priority
  pthread_setschedparam(pthread_self(), SCHED_OTHER, &ordinary);
  for (;;) {
    std::this_thread::sleep_for(write_period);
    logbook::get().flush();
  }
}

}  // namespace

logbook& logbook::get() {
  static auto* const only = new logbook;  // never destroyed: its thread runs until exit
  return *only;
}

void logbook::start(const std::string& trace_file) {
  std::call_once(started_, [&] {
    const char* const variable = std::getenv("ULSCHED_SRSENB_TRACE");
    const std::string path = trace_file.empty() && variable != nullptr ? variable : trace_file;
    if (!path.empty()) {
      trace_file_ = std::fopen(path.c_str(), "ae");
      if (trace_file_ == nullptr) {
        throw std::invalid_argument("cannot write the trace " + path + " (" + std::strerror(errno) +
                                    "). Name another file.");
      }
      trace_ = "{\"version\":1}\n";
    }
    std::atexit([] { get().flush(); });
    std::thread(write_for_ever).detach();
  });
}

void logbook::notify(const std::string& message) {
  append(messages_, ("ulsched: " + message + "\n").c_str());
}

void logbook::trace_subframe(uint32_t carrier, uint32_t tti, const subframe_tally& tally,
                             const subframe_use& use) {
  if (trace_file_ == nullptr) return;
  int prbs = 0;
  std::string blocks;
  for (const transmission& each : use.issued) {
    const Grant& grant = each.grant;
    prbs += grant.prbs;
    blocks += (blocks.empty() ? "" : ",") +
              json({grant.rnti, grant.first_prb, grant.prbs, grant.mcs, each.first});
  }
  char head[320];
  std::snprintf(
      head, sizeof head,
      "{\"cell\":%u,\"tti\":%u,\"verdict\":\"%s\",\"overtaken\":%s,\"round_trip_ns\":%lld,"
      "\"agent_grants\":%d,\"refused_grants\":%d,\"enb_grants\":%d,\"prbs\":%d,"
      "\"placing_ns\":%lld,\"ahead_subframes\":%d",
      carrier, tti, verdict_names[static_cast<int>(tally.verdict)],
      tally.overtaken ? "true" : "false", static_cast<long long>(tally.round_trip_ns),
      tally.agent_grants, tally.refused_grants, tally.enb_grants, prbs,
      static_cast<long long>(tally.placing_ns), tally.ahead_subframes);
  const std::string line =
      head + (",\"blocks\":[" + blocks) + "],\"control_prbs\":" + json(use.control_prbs) +
      ",\"waiting\":" + json(use.waiting) + ",\"held_up\":" + json(use.held_up) + "}\n";
  append(trace_, line.c_str());
}

void logbook::trace_block(uint32_t carrier, uint32_t tti, Rnti rnti, uint32_t bytes, bool decoded,
                          int padding_bytes, float enb_snr_db) {
  if (trace_file_ == nullptr) return;
  char snr[16] = "null", line[256];
  if (std::isfinite(enb_snr_db)) std::snprintf(snr, sizeof snr, "%.1f", enb_snr_db);
  std::snprintf(line, sizeof line,
                "{\"cell\":%u,\"tti\":%u,\"rnti\":%d,\"block_bytes\":%u,\"decoded\":%s,"
                "\"padding_bytes\":%d,\"snr_db\":%s}\n",
                carrier, tti, rnti, bytes, decoded ? "true" : "false", padding_bytes, snr);
  append(trace_, line);
}

void logbook::append(std::string& waiting, const char* text) {
  std::lock_guard<std::mutex> lock(mutex_);
  if (waiting.size() < max_waiting_bytes) waiting += text;
}

void logbook::flush() {
  std::lock_guard<std::mutex> one_writer(writing_);
  std::string messages, trace;
  {
    std::lock_guard<std::mutex> lock(mutex_);
    messages.swap(messages_);
    trace.swap(trace_);
  }
  if (!messages.empty()) {
    std::fputs(messages.c_str(), stdout);
    std::fflush(stdout);
  }
  if (trace_file_ != nullptr && !trace.empty()) {
    std::fputs(trace.c_str(), trace_file_);
    std::fflush(trace_file_);
  }
}

}  // namespace enb
}  // namespace ulsched
